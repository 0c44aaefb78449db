"""Methods on ``mne.Epochs``, steps on epochs, steps that drop trials, and what a run records."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bcida_bench import MethodSpec, StepSpec
from bcida_bench._engine.feature_figures import TITLES
from synthetic import CHANNELS, SFREQ, dataset_of, make_trials, mean_scores, run, synthetic_dataset

SEEN = []


class MotorPower(TransformerMixin, BaseEstimator):
    def fit(self, epochs, y=None):
        return self

    def transform(self, epochs):
        SEEN.append(
            (epochs.info["sfreq"], epochs.ch_names, epochs.get_data().std(), epochs.event_id)
        )
        return np.log(epochs.get_data(picks=["C3", "Cz"], units="uV").var(axis=2))


ON_EPOCHS = make_pipeline(MotorPower(), LinearDiscriminantAnalysis())


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        ON_EPOCHS,
        MethodSpec("m", ON_EPOCHS, input="mne"),
        MethodSpec("m", ON_EPOCHS, steps="zscore"),
    ],
    ids=["bare", "declared", "chained"],
)
def test_a_method_gets_mne_epochs_in_volts_whose_test_events_tell_nothing(method):
    SEEN.clear()
    results = run(synthetic_dataset(subjects=2), method, twins=False)
    assert mean_scores(results).item() == 1
    is_declared = getattr(method, "input", "") == "mne"
    assert any("mne.Epochs" in warning for warning in results.run["warnings"]) != is_declared
    for sfreq, names, size, _ in SEEN:
        assert (sfreq, names) == (SFREQ, CHANNELS)
        assert 1e-7 < size < 1e-4
    assert [tuple(events) for *_, events in SEEN].count(("a", "b")) == 2
    assert {tuple(events) for *_, events in SEEN} == {("a", "b"), ("unknown",)}


def test_a_method_that_expects_epochs_and_asks_for_covariances_is_told_what_to_declare():
    scores = run(synthetic_dataset(), MethodSpec("m", ON_EPOCHS, input="covariances")).scores
    assert scores.reason.str.contains('input="mne"').all()


class NeedsEpochs(BaseEstimator):
    def fit(self, X, context):
        assert X.shape[1:] == (len(context.ch_names), context.sfreq)
        return self

    def transform(self, X):
        assert X.shape[2] == SFREQ
        return X


@pytest.mark.parametrize(
    ("classifier", "paradigm", "access"),
    [
        ("mdm", "imagery", "none"),
        ("recenter-ts-lr", "imagery", "unlabeled"),
        ("recenter-ts-lr", "imagery", "online"),
        ("de-lr", "imagery", "none"),
        ("mdm-pooled", "imagery", "none"),
        pytest.param("mdm", "p300", "none", marks=pytest.mark.slow),
    ],
)
def test_after_a_step_on_epochs_the_classifier_gets_its_usual_input(classifier, paradigm, access):
    step = StepSpec("cleaning", NeedsEpochs, input="epochs", access="none")
    methods = {"chain": MethodSpec("m", classifier, steps=step), "alone": classifier}
    data = dataset_of(*make_trials(subjects=2, effect=1.2), paradigm=paradigm)
    results = run(data, methods, access=access, calibration=2, twins=False)
    assert set(results.scores.status) == {"ok"}, set(results.scores.reason)
    one, other = (rows.p_a.to_numpy() for _, rows in results.predictions.groupby("method"))
    np.testing.assert_allclose(one, other, atol=1e-6)


class KeepsQuiet(NeedsEpochs):
    def keep(self, X):
        return X[:, 3, 0] < 500


class Counts(ClassifierMixin, BaseEstimator):
    def fit(self, X, y, subjects, domains, X_target_labeled, y_target_labeled):
        SEEN.append((*map(len, (X, y, subjects, domains, X_target_labeled)), set(y_target_labeled)))
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return np.full(len(X), "a")


def test_a_step_drops_source_and_calibration_trials_but_no_test_trial_and_no_whole_class():
    X, _, metadata = make_trials(subjects=1, sessions=2)
    X[[0, 5, 24, 26, 25, 40], 3, 0] = 1000  # all of class a's calibration trials, and one of b's
    step = StepSpec("reject", KeepsQuiet, input="epochs", access="none")
    chain = MethodSpec("m", Counts, calibration="required", steps=step)
    SEEN.clear()
    data = dataset_of(X, np.tile(["a", "b"], 24), metadata)
    results = run(data, chain, evaluation="cross-session", calibration=2, twins=False)
    assert [(22, 22, 22, 22, 3, {"a", "b"})] == SEEN
    assert results.predictions.trial.tolist() == list(range(4, 24))


def log_power(X):
    return np.log(X.var(axis=2))


def maker(tolerance=0.5):
    return make_pipeline(FunctionTransformer(log_power), LinearDiscriminantAnalysis(tol=tolerance))


class Scaled(NeedsEpochs):
    def __init__(self, gain=2):
        self.gain = gain


def test_the_record_has_every_parameter_with_its_default():
    methods = [MethodSpec("m", maker, steps=StepSpec("s", Scaled, access="none")), "csp-lda"]
    inputs = run(synthetic_dataset(), methods, twins=False).run["inputs"]
    recorded = {item["method"]: item["parameters"] for item in inputs}
    assert recorded["csp-lda"] == {"n_filters": 6}
    assert (
        recorded["m"].items()
        >= {
            "s.gain": 2,
            "tolerance": 0.5,
            "functiontransformer__func": "log_power",
            "lineardiscriminantanalysis__solver": "svd",
        }.items()
    )


@pytest.mark.parametrize(
    ("chain", "access"),
    [
        ("ea+mdm", "unlabeled"),
        ("recenter-ts-lr", "online"),
        ("zscore+de-lr", "source-free"),
        pytest.param("adabn+eegnet:epochs=2", "source-free", marks=pytest.mark.slow),
    ],
)
def test_every_chain_shows_the_target_moving_onto_the_source(chain, access):
    if "net" in chain:
        pytest.importorskip("torch")
    X, y, metadata = make_trials(subjects=2, trials=40, effect=1.3)
    X[metadata["subject"] == 2, 1:] *= 5
    shown = run(dataset_of(X, y, metadata), chain, access=access, twins=False).run["exhibits"]
    gaps = {}
    for moment, title in TITLES.items():
        groups = shown[0]["items"][title]["groups"]
        source, target = (
            np.array(groups["source: a"] + groups["source: b"]),
            np.array(groups["target"]),
        )
        assert source.shape == target.shape == (40, 2)
        gaps[moment] = (
            np.linalg.norm(source.mean(0) - target.mean(0)) / np.vstack([source, target]).std()
        )
    assert gaps["after"] < 1 < gaps["before"]
