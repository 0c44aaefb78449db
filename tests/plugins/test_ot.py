import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import ttest_ind
from sklearn.base import clone

from bcida_bench import Context, InputError
from bcida_plugins.ot import transport as transport_module
from bcida_plugins.ot.event_related import PeakFeatures, Resolver, squared_t
from bcida_plugins.ot.model import OptimalTransport, SourceEnsemble, ZScored
from bcida_plugins.ot.transport import SOLVERS, TransportError, costs, transport, transport_plan
from planted import score, trials

ERRP = Context(paradigm="errp", sfreq=100, tmin=-0.1)
TIME = np.arange(80) / 100 - 0.1
QUICK = {"n_splits": 3, "random_state": 0}


def wave(latency):
    return np.exp(-(((TIME - latency) / 0.025) ** 2))


def potentials(seed, n=150, size=3.0, background=0.0):
    """A third are errors: an N200 at channel 1, a P300 at channel 2, a late wave at channel 3."""
    y = np.where(np.arange(n) % 3 == 0, "error", "correct")
    response = np.stack([0 * TIME, -wave(0.2), wave(0.3), wave(0.4), 0 * TIME])
    noise = np.random.default_rng(seed).normal(size=(n, 5, len(TIME)))
    return noise + (size * (y == "error")[:, None, None] + background) * response, y


@pytest.mark.parametrize(
    "settings", [*({"solver": solver} for solver in SOLVERS), {"features": "tangent"}], ids=str
)
def test_transport_undoes_a_shift_of_band_power(settings):
    source, (X, y) = trials(0, effect=1.2), trials(1, effect=1.2, gains=[2, 0, 0, 0, 0, 0])
    twin = SourceEnsemble(features=settings.get("features", "auto"), **QUICK)
    assert score(twin.fit(*source), X, y) < 0.7
    model = OptimalTransport(**settings, **QUICK).fit(*source, X_target_unlabeled=X)
    assert score(model, X, y) > 0.9


def test_transport_undoes_a_shift_of_event_related_amplitude():
    source, (X, y) = potentials(0), potentials(1, background=4)
    assert score(SourceEnsemble(**QUICK).fit(*source, ERRP), X, y) < 0.6
    assert score(OptimalTransport(**QUICK).fit(*source, ERRP, X_target_unlabeled=X), X, y) > 0.9


def test_each_source_domain_is_transported_on_its_own():
    parts = [trials(seed, gains=[gain, 0, 0, 0, 0, 0]) for seed, gain in enumerate((-3, 3))]
    source, (X, y) = map(np.concatenate, zip(*parts, strict=True)), trials(2)
    model = OptimalTransport(**QUICK)
    model.fit(*source, domains=np.repeat([0, 1], 60), X_target_unlabeled=X)
    assert score(model, X, y) > 0.9


def test_peaks_are_found_where_they_were_planted():
    X, y = potentials(0)
    np.testing.assert_allclose(
        squared_t(X, y), ttest_ind(X[y == "error"], X[y == "correct"]).statistic ** 2
    )
    assert PeakFeatures(100, -0.1).fit_transform(X, y).shape == (150, 9)
    channels, spans, signs = zip(*PeakFeatures(100, -0.1, 1).fit(X, y).peaks_, strict=True)
    assert (channels, signs) == ((1, 2, 3), (-1, 1, 1))
    np.testing.assert_allclose([TIME[span].mean() for span in spans], [0.2, 0.3, 0.4], atol=0.011)


def test_a_wave_between_two_windows_is_picked_once():
    X, y = potentials(0, size=0)
    X[y == "error", 2] += 4 * wave(0.35)
    X[y == "error", 3] += 2 * wave(0.44)
    channels, spans, _ = zip(*PeakFeatures(100, -0.1, 1).fit(X, y).peaks_[1:], strict=True)
    assert channels == (2, 3)
    np.testing.assert_allclose([TIME[span].mean() for span in spans], [0.35, 0.44], atol=0.011)
    assert len(PeakFeatures(100, -0.1, 1, peak_width=0.5).fit(X, y).peaks_) == 3


def test_xdawn_vectors_find_a_wave_outside_the_peak_windows():
    (X, y), (X_target, y_target) = potentials(0, size=0), potentials(1, size=0)
    X[y == "error", 2] += 3 * wave(0.6)
    X_target[y_target == "error", 2] += 3 * wave(0.6)
    peaks, xdawn = (
        OptimalTransport(features=name, **QUICK).fit(X, y, ERRP, X_target_unlabeled=X_target)
        for name in ("peaks", "xdawn")
    )
    assert score(peaks, X_target, y_target) < 0.65
    assert score(xdawn, X_target, y_target) > 0.9
    with pytest.raises(InputError, match="xdawn does not suit imagery"):
        SourceEnsemble(features="xdawn").fit(*trials(0))


@pytest.mark.parametrize("kind", ["lda", "svm", "forest"])
def test_a_single_classifier_is_the_ensembles_member_and_has_no_resolver(kind):
    source, (X, _) = potentials(0, size=1), potentials(1, size=1)
    whole = SourceEnsemble(**QUICK).fit(*source, ERRP)
    members = whole.ensemble_.ldas_[0], whole.ensemble_.svms_[0], whole.ensemble_.forest_
    member = clone(dict(zip(["lda", "svm", "forest"], members, strict=True))[kind])
    member.fit(whole.features_.transform(source[0]), source[1])
    single = SourceEnsemble(classifier=kind, **QUICK).fit(*source, ERRP)
    np.testing.assert_array_equal(single.predict(X), member.predict(whole.features_.transform(X)))


def test_the_control_undoes_each_domains_shift_by_z_scores():
    parts = [trials(seed, gains=[gain, 0, 0, 0, 0, 0]) for seed, gain in enumerate((-3, 3))]
    source = list(map(np.concatenate, zip(*parts, strict=True)))
    X, y = trials(2, gains=[0, 2, 0, 0, 0, 0])
    assert score(SourceEnsemble(**QUICK).fit(*source), X, y) < 0.7
    model = ZScored(**QUICK).fit(*source, domains=np.repeat([0, 1], 60), X_target_unlabeled=X)
    assert score(model, X, y) > 0.9


def test_large_sets_move_in_batches_to_nearly_the_same_places(monkeypatch):
    rng, y = np.random.default_rng(0), np.arange(600) % 8 == 0
    source, target = rng.normal(size=(2, 600, 3)) + 3 * y[:, None]
    whole, shapes = transport(source, y, 2 * target + 5), []

    def spy(cost, labels, *settings):
        shapes.append((*cost.shape, labels.sum()))
        return transport_plan(cost, labels, *settings)

    monkeypatch.setattr(transport_module, "MAX_BATCH", 200)
    monkeypatch.setattr(transport_module, "transport_plan", spy)
    batched = transport(source, y, 2 * target + 5)
    assert shapes == [(200, 200, 25)] * 3
    assert np.linalg.norm(batched - whole) < 0.2 * np.linalg.norm(whole - whole.mean(axis=0))
    np.testing.assert_allclose(transport(source, y, 2 * rng.permutation(target) + 5), batched)


def test_the_exhibits_show_the_move_and_the_responses():
    source, (X, _) = potentials(0), potentials(1, background=4)
    shown = OptimalTransport(**QUICK).fit(*source, ERRP, X_target_unlabeled=X).exhibits()

    def gap(title):
        *classes, target = shown[title]["groups"].values()
        return np.linalg.norm(np.concatenate(classes).mean(axis=0) - target.mean(axis=0))

    assert gap("Features after") < 0.2 * gap("Features before")
    lines = shown["Responses"]["lines"]
    difference = lines["target, predicted: error"] - lines["target, predicted: correct"]
    assert np.abs(difference).max() == pytest.approx(3, abs=0.7)


def test_the_target_has_no_say_in_the_choice_of_peaks():
    source, (X, _) = potentials(0), potentials(1, size=9)
    model = OptimalTransport(**QUICK).fit(*source, ERRP, X_target_unlabeled=X[:, ::-1])
    assert model.features_[0].peaks_ == PeakFeatures(100, -0.1).fit(*source).peaks_


def test_trials_that_miss_every_window_are_refused():
    with pytest.raises(InputError, match=r"span 0\.5 to 1\.3 s"):
        PeakFeatures(100, tmin=0.5).fit(*potentials(0))


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_resolver_is_a_softmax_with_the_papers_threshold(unit):
    # Templates at -1 and 1 with unit noise: p = exp(x) / (exp(-x) + exp(x)).
    traces, codes = unit * np.array([[-2.0], [0], [0], [2]]), np.array([0, 0, 1, 1])
    x = np.linspace(-2, 2, 41)
    p = Resolver(traces, codes, error=1, threshold=0.5).predict_proba(unit * x[:, None])[:, 1]
    np.testing.assert_allclose(p, expit(2 * x))
    strict = Resolver(traces, codes, error=1, threshold=0.8).predict_proba(unit * x[:, None])
    np.testing.assert_array_equal(strict.argmax(axis=1), p > 0.8)


def test_the_resolver_decides_the_uncertain_trials_only_and_does_better():
    source, (X, y) = potentials(0, 300, size=1), potentials(1, 600, size=1)
    model = SourceEnsemble(**QUICK).fit(*source, ERRP)
    votes = SourceEnsemble(epsilon=0.5, **QUICK).fit(*source, ERRP).predict_proba(X)
    uncertain = votes.max(axis=1) < 0.8
    np.testing.assert_array_equal(np.any(model.predict_proba(X) != votes, axis=1), uncertain)
    by_vote = model.classes_[votes.argmax(axis=1)]
    assert np.mean((model.predict(X) == y)[uncertain]) > np.mean((by_vote == y)[uncertain]) + 0.1


def test_neither_scale_nor_an_outlier_breaks_the_plan():
    source, target = np.random.default_rng(0).normal(size=(2, 300, 2))
    target[0], y = 1000, np.arange(300) % 2
    moved = transport(source, y, target)
    np.testing.assert_allclose(moved.mean(axis=0), target.mean(axis=0), rtol=0.1)
    np.testing.assert_allclose(transport(1e6 * source, y, 1e6 * target), 1e6 * moved, rtol=1e-6)


@pytest.mark.parametrize("solver", ["class-sinkhorn", "sinkhorn"])
def test_a_failed_plan_is_an_error(solver):
    cost = costs(*np.random.default_rng(0).normal(size=(2, 40, 6)))
    with pytest.raises(TransportError, match="raise reg"):
        transport_plan(cost, np.arange(40) % 2, solver, reg=1e-5, class_reg=0.1)


@pytest.mark.slow
def test_the_example_shows_the_papers_score_on_pure_noise(capsys):
    runpy.run_path(Path(__file__).parents[2] / "examples/ot_on_noise.py", run_name="__main__")
    rows = [line.rsplit(maxsplit=2) for line in capsys.readouterr().out.splitlines()[2:]]
    leaky = {name: float(value) for name, value, _ in rows}
    assert leaky["no transport"] < 56
    assert leaky["the author's settings"] > 80
    assert leaky["ot:reg=1,class_reg=1"] > 98
    assert all(44 < float(honest) < 56 for *_, honest in rows)
