from dataclasses import replace

import numpy as np
import pytest
import skada
from moabb.analysis.meta_analysis import compute_dataset_statistics, find_significant_differences
from moabb.datasets.fake import FakeDataset
from moabb.evaluations import CrossSubjectEvaluation
from moabb.evaluations.protocols import CrossSubjectMode
from moabb.paradigms import LeftRightImagery
from pyriemann.classification import MDM
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from pyriemann.transfer import MDWM, TLCenter, TLClassifier, TLRotate, TLScale, encode_domains
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bcida_bench import InputError, MethodSpec, covariances
from bcida_bench._registry.installed import load_registry
from bcida_bench.adapters import from_pyriemann, from_skada, to_moabb
from bcida_bench.checks import check_method
from synthetic import CHANNELS, SFREQ, dataset_of, make_trials, mean_scores, run

pytestmark = pytest.mark.slow

HANDS = ("left_hand", "right_hand")


@pytest.fixture(scope="module")
def shifted():
    """Each subject has other gains on two channels, which pass for a class unless adapted."""
    X, y, metadata = make_trials(subjects=3, trials=40, effect=1.4, classes=("a/1", "b/2"))
    X[:, :2] *= np.array([[1, 1], [2, 0.5], [0.5, 2]])[metadata["subject"] - 1, :, None]
    return X, y, metadata


def probabilities(results, subject="3"):
    rows = results.predictions[results.predictions.subject == subject]
    return rows.trial.to_numpy(), rows.filter(like="p_").to_numpy()


def test_a_skada_estimator_gives_what_skada_gives(shifted):
    X, y, metadata = shifted
    estimator = skada.CORAL(LogisticRegression())
    results = run(dataset_of(*shifted), from_skada(estimator))
    C, target = covariances(X), metadata["subject"] == 3
    vectors = TangentSpace().fit(C[~target]).transform(C)
    domains = np.where(target, -3, metadata["subject"])
    with config_context(enable_metadata_routing=True):
        estimator.fit(vectors, np.where(target, -1, y == "b/2"), sample_domain=domains)
        expected = estimator.predict_proba(vectors[target], sample_domain=domains[target])
    assert set(results.scores.access) == {"unlabeled"}
    np.testing.assert_allclose(probabilities(results)[1], expected, atol=1e-4)


def test_skadas_families_run_and_adapt(shifted):
    with config_context(enable_metadata_routing=True):
        weighted = LogisticRegression().set_fit_request(sample_weight=True)
        scaled = skada.make_da_pipeline(skada.PerDomain(StandardScaler()), LogisticRegression())
        own = skada.make_da_pipeline(TangentSpace(), skada.CORALAdapter(), LogisticRegression())
        methods = [
            from_skada(skada.OTMapping(), "transport"),
            from_skada(skada.SubspaceAlignment(n_components=4), "subspace"),
            from_skada(skada.DiscriminatorReweight(weighted), "reweighting"),
            from_skada(skada.OTLabelProp(), "propagation"),
            from_skada(skada.JDOTClassifier(n_iter_max=3), "jdot"),
            from_skada(scaled, "scaled", twin="ts-lr"),
            from_skada(own, "own-features", vectorizer="passthrough"),
        ]
    scores = mean_scores(run(dataset_of(*shifted), methods))
    assert set(scores.index) == {*(spec.name for spec in methods), "ts-lr", "recenter-ts-lr"}
    assert scores[["transport", "scaled", "own-features"]].min() > scores["ts-lr"] + 0.1


def test_a_skada_adapter_without_a_classifier_is_refused():
    with pytest.raises(InputError, match="make_da_pipeline"):
        from_skada(skada.CORALAdapter())


def test_pyriemanns_recentring_learns_from_unlabelled_trials(shifted):
    pipeline = make_pipeline(TLCenter("anything"), TangentSpace(), LogisticRegression())
    results = run(dataset_of(*shifted), [from_pyriemann(pipeline, twin="ts-lr"), "recenter-ts-lr"])
    scores = mean_scores(results)
    assert set(results.scores.access) == {"unlabeled"}
    assert scores["pyriemann"] == pytest.approx(scores["recenter-ts-lr"], abs=0.01)
    assert scores["pyriemann"] > scores["ts-lr"] + 0.1


def test_a_pipeline_inside_a_pyriemann_pipeline_gives_what_its_steps_give(shifted):
    flat = make_pipeline(TLCenter(""), TLScale("", centered_data=True), MDM())
    nested = make_pipeline(make_pipeline(flat[0], make_pipeline(flat[1])), flat[2])
    methods = [from_pyriemann(flat, "flat"), from_pyriemann(nested, "nested")]
    predictions = run(dataset_of(*shifted), methods).predictions
    one, other = (rows.filter(like="p_").to_numpy() for _, rows in predictions.groupby("method"))
    np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize(
    "pipeline",
    [
        MDWM(0.5, "3"),
        make_pipeline(
            TLCenter("3"),
            TLScale("3", centered_data=True),
            TLRotate("3", maxiter=20),
            TLClassifier("3", MDM(), domain_weight={"1": 1, "2": 1, "3": 4}),
        ),
    ],
    ids=["mdwm", "procrustes"],
)
@pytest.mark.filterwarnings("ignore:Convergence")
def test_a_supervised_pyriemann_pipeline_gives_what_pyriemann_gives(shifted, pipeline):
    X, y, metadata = shifted
    method = from_pyriemann(pipeline)
    assert (method.access, method.calibration) == (("none",), "required")
    trials, ours = probabilities(run(dataset_of(*shifted), method, calibration=5))
    C, target = covariances(X), np.flatnonzero(metadata["subject"] == 3)
    given = np.concatenate([range(target[0]), *(target[y[target] == name][:5] for name in set(y))])
    labels = encode_domains(C[given], y[given] == "b/2", metadata["subject"][given])
    expected = clone(pipeline).fit(*labels).predict_proba(C[target[trials]])
    np.testing.assert_allclose(ours, expected, atol=1e-4)


def test_adapted_methods_pass_the_checks():
    check_method(from_skada(skada.CORAL(), paradigms=["imagery"]))
    pipeline = make_pipeline(TLCenter(""), CSP(4), TLClassifier("", LogisticRegression()))
    check_method(from_pyriemann(pipeline, paradigms=["imagery"]))


class Lateralised(FakeDataset):
    """Each hand weakens one channel; each subject has gains of their own."""

    def __init__(self):
        super().__init__(HANDS, 1, 1, 3, seed=0, sfreq=80, duration=124, n_events=40)

    def _get_single_subject_data(self, subject):
        data = super()._get_single_subject_data(subject)
        signals = data["0"]["0"]._data
        for onset in np.flatnonzero(signals[-1]):
            signals[int(signals[-1, onset]) - 1, onset : onset + 240] *= 0.8
        signals[:2] *= np.array([[1, 1], [2, 0.5], [0.5, 2]])[subject - 1, :, None]
        return data


@pytest.fixture
def in_moabb(tmp_path, monkeypatch):
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))

    def evaluate(pipelines, mode, **options):
        evaluation = CrossSubjectEvaluation(
            LeftRightImagery(scorer="accuracy"),
            [Lateralised()],
            cs_mode=mode,
            hdf5_path=str(tmp_path),
            overwrite=True,
            **options,
        )
        return evaluation.process(pipelines).groupby("pipeline").score.mean()

    return evaluate


class Spy(ClassifierMixin, BaseEstimator):
    seen = []  # noqa: RUF012

    def fit(self, X, y, domains, context, X_target_unlabeled=None, X_target_labeled=None):
        sizes = [
            0 if part is None else len(part) for part in (X_target_unlabeled, X_target_labeled)
        ]
        self.seen.append((context.access, *sizes, len(set(domains)), frozenset(y)))
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return self.classes_[[0] * len(X)]


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        (CrossSubjectMode.TRAIN, ("none", 0, 0)),
        (CrossSubjectMode.TRAIN_TRIALWISE, ("none", 0, 0)),
        (CrossSubjectMode.TRAIN_AND_TARGET_UNLABELED_20P, ("unlabeled", 8, 0)),
        (CrossSubjectMode.TRAIN_AND_TARGET_UNLABELED_FULL, ("unlabeled", 40, 0)),
        (CrossSubjectMode.TRAIN_AND_TARGET_LABELED_50P, ("none", 0, 20)),
    ],
)
def test_each_of_moabbs_modes_reaches_the_method(in_moabb, mode, expected):
    spec = MethodSpec("spy", Spy, access=["unlabeled", "none"], calibration="optional")
    Spy.seen.clear()
    in_moabb({"spy": to_moabb(spec, sfreq=80, classes=HANDS)}, mode)
    assert Spy.seen == [(*expected, 2, frozenset(HANDS))] * 3


def test_inside_moabb_a_method_scores_as_it_does_here(in_moabb):
    names = ["ea-csp-lda", "csp-lda", "ts-lr:C=0.001|1"]
    mode = CrossSubjectMode.TRAIN_AND_TARGET_UNLABELED_FULL
    inside = in_moabb({name: to_moabb(name) for name in names}, mode, return_epochs=True)
    here = mean_scores(run(Lateralised(), names), "accuracy")[names]
    assert inside.to_dict() == pytest.approx(here.to_dict(), abs=1e-6)
    assert inside["ea-csp-lda"] > inside["csp-lda"] + 0.1


@pytest.mark.parametrize(
    "spec",
    [
        entry.spec
        for entry in load_registry().methods
        if {"none", "unlabeled"} & set(entry.spec.access) and "imagery" in entry.spec.paradigms
        if not entry.spec.name.startswith("control-")
    ],
    ids=lambda spec: spec.name,
)
def test_every_offline_method_takes_a_calibration_slice_as_moabb_passes_it(spec):
    if "torch" in spec.requires:
        pytest.importorskip("skorch")
        spec = replace(spec, params={**spec.params, "epochs": 1})
    X, y, metadata = make_trials(effect=3)
    codes = (y == "b").astype(int)
    model = to_moabb(spec, sfreq=SFREQ, ch_names=CHANNELS)
    calibration = {"X_target_labeled": X[48:60], "y_target_labeled": codes[48:60]}
    model.fit(X[:48], codes[:48], subjects=metadata["subject"][:48], **calibration)
    assert model.predict_proba(X[60:]).shape == (12, 2)
    assert spec.requires or model.score(X[60:], codes[60:]) > 0.7


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("aelm", {}, "needs access online or feedback"),
        ("csp-lda", {}, "give to_moabb the sfreq"),
        ("coral", {"sfreq": 100}, "needs a cs_mode with target trials"),
        ("target-only", {"sfreq": 100}, "needs a cs_mode with labelled target trials"),
        ("mdm", {"sfreq": 100, "paradigm": "ssvep"}, "their names are the frequencies"),
    ],
)
def test_what_cannot_run_inside_moabb_says_why(method, options, message):
    X, y, _ = make_trials()
    with pytest.raises(InputError, match=message):
        to_moabb(method, **options).fit(X, (y == "b").astype(int))


def test_moabbs_own_ssvep_pipeline_gets_the_epochs_that_it_needs():
    methods = ["moabb.pipelines:SSVEP_CCA"]
    scores = mean_scores(run("simulated-ssvep:n_subjects=2,n_sessions=1,n_trials=24", methods))
    assert scores.item() > 0.45  # chance is at most a third


def test_moabbs_analysis_takes_our_scores():
    X, y, metadata = make_trials(subjects=8, sessions=2, trials=20, effect=1.4)
    gains = np.geomspace([0.4, 2.5], [2.5, 0.4], 8)
    X[:, :2] *= gains[metadata["subject"] - 1, :, None]
    results = run(dataset_of(X, y, metadata), "ea-csp-lda")
    frame = results.to_moabb()
    assert frame.groupby("pipeline").score.mean().to_dict() == pytest.approx(
        mean_scores(results).to_dict()
    )
    p, effect = find_significant_differences(compute_dataset_statistics(frame))
    assert p.loc["ea-csp-lda", "csp-lda"] < 0.05 < effect.loc["ea-csp-lda", "csp-lda"]

    from matplotlib import pyplot
    from moabb.analysis.plotting import paired_plot

    figure = paired_plot(frame, "ea-csp-lda", "csp-lda")
    assert len(figure.axes[0].collections[0].get_offsets()) == 8
    pyplot.close(figure)
