"""``auto`` on planted shifts, under every access level and paradigm, and on real recordings."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

from bcida_bench import Context, InputError, Preprocessing, bandpass
from bcida_plugins.auto import model as classifier
from bcida_plugins.auto.features import features
from bcida_plugins.auto.model import Auto, AutoSource
from bcida_plugins.ssvep.cca import CCA
from synthetic import mean_scores, run, synthetic_dataset

CHANNELS = ("C3", "Cz", "C4", "Pz")
HANDS = ("left_hand", "right_hand")
CONTEXT = Context(ch_names=CHANNELS, sfreq=100.0, tmin=0.5, band=(8.0, 32.0), classes=HANDS)


def domain(seed, y=None, gains=1.0, weakened=(2, 0), effect=0.6):
    """Features and labels of noise in which each hand weakens a channel."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.arange(60) % 2) if y is None else y
    X = rng.standard_normal((len(y), 4, 100)) * np.exp(0.1 * rng.standard_normal((len(y), 4, 1)))
    X[np.arange(len(y)), np.array(weakened)[y]] *= effect
    return features(X * np.reshape(gains, (-1, 1)), CONTEXT), np.array(HANDS)[y]


def fit(kind=Auto, access="none", sources=None, **target):
    sources = sources or [domain(seed) for seed in range(3)]
    X, y = (np.concatenate(part) for part in zip(*sources, strict=True))
    domains = np.repeat(np.arange(len(sources)), [len(labels) for _, labels in sources])
    return kind().fit(X, y, domains=domains, context=replace(CONTEXT, access=access), **target)


def score(model, X, y):
    return balanced_accuracy_score(y, model.predict(X))


def stream(model, X, y, feedback=False):
    predicted = []
    for row in range(len(X)):
        predicted.append(model.predict(X[[row]])[0])
        model.update(X[[row]], y[[row]] if feedback else None)
    return balanced_accuracy_score(y, predicted)


@pytest.fixture(scope="module")
def shifted():
    """A target whose C3 electrode has four times the gain, which looks like one class."""
    return domain(10, gains=[4, 1, 1, 1])


def test_unlabelled_trials_remove_a_shift_that_defeats_the_twin(shifted):
    assert score(fit(AutoSource), *shifted) < 0.6
    assert score(fit(access="unlabeled", X_target_unlabeled=shifted[0]), *shifted) > 0.95


def test_without_the_source_it_adapts_as_it_does_with_it(shifted):
    X = shifted[0]
    later, at_once = fit(access="source-free"), fit(access="unlabeled", X_target_unlabeled=X)
    later.adapt(X)
    np.testing.assert_allclose(later.predict_proba(X), at_once.predict_proba(X))


@pytest.mark.parametrize("access", ["online", "feedback"])
def test_a_stream_removes_the_shift(shifted, access):
    assert stream(fit(access=access), *shifted, feedback=access == "feedback") > 0.85


def test_one_calibration_trial_a_class_removes_the_shift(shifted):
    X, y = domain(11, y=np.arange(2), gains=[4, 1, 1, 1])
    assert score(fit(X_target_labeled=X, y_target_labeled=y), *shifted) > 0.85


def test_with_nothing_of_the_target_it_is_its_twin(shifted):
    X = shifted[0]
    np.testing.assert_array_equal(fit().predict_proba(X), fit(AutoSource).predict_proba(X))


def test_labels_overrule_a_source_that_points_the_wrong_way():
    test = domain(10, weakened=(0, 2))
    X, y = domain(11, y=np.arange(20) % 2, weakened=(0, 2))
    assert score(fit(AutoSource), *test) < 0.1
    assert score(fit(X_target_labeled=X, y_target_labeled=y), *test) > 0.9
    assert stream(fit(access="feedback"), *test, feedback=True) > 0.75


def test_an_imbalanced_target_is_recognised_and_not_split_down_the_middle(monkeypatch):
    X, y = domain(10, y=(np.arange(100) % 10 == 0).astype(int), gains=[2, 1, 1, 1])
    model = fit(access="unlabeled", X_target_unlabeled=X)
    assert model.proportions_ == pytest.approx([0.9, 0.1], abs=0.05)
    assert score(model, X, y) > 0.9

    monkeypatch.setattr(classifier, "locate", lambda *_, **__: (np.zeros(2), np.full(2, 0.5)))
    assert score(fit(access="unlabeled", X_target_unlabeled=X), X, y) < 0.9


def test_a_stream_sorted_by_class_is_not_recentred_on_its_first_class():
    assert stream(fit(access="online"), *domain(10, y=np.repeat([0, 1], 40))) > 0.9


def test_a_small_batch_of_one_class_is_not_split_down_the_middle():
    X, y = domain(10, y=np.zeros(8, dtype=int))
    assert np.mean(fit(access="unlabeled", X_target_unlabeled=X).predict(X) == y) == 1


def test_one_small_source_domain_is_enough(shifted):
    sources = [domain(0, y=np.arange(8) % 2)]
    model = fit(access="unlabeled", sources=sources, X_target_unlabeled=shifted[0])
    assert score(model, *shifted) > 0.9


def test_a_source_domain_may_lack_a_class(shifted):
    sources = [domain(0), domain(1, y=np.zeros(30, dtype=int), gains=[1, 1, 3, 1])]
    model = fit(access="unlabeled", sources=sources, X_target_unlabeled=shifted[0])
    assert score(model, *shifted) > 0.9


@pytest.mark.parametrize("y", [np.repeat([0, 1], 30), np.arange(60) % 3 // 2])
def test_a_very_large_source_is_thinned_whatever_the_order_of_its_classes(monkeypatch, shifted, y):
    monkeypatch.setattr(classifier, "MAX_SOURCE_TRIALS", 60)
    sources = [domain(seed, y) for seed in range(3)]
    model = fit(access="unlabeled", sources=sources, X_target_unlabeled=shifted[0])
    assert len(model.source_.held_out) == 60
    assert score(model, *shifted) > 0.9


@pytest.mark.parametrize("gains", [0.0, 1e4, [100, 1, 1, 1]])
def test_a_flat_trial_or_an_artefact_does_no_harm(shifted, gains):
    X = np.vstack([shifted[0], domain(12, y=np.arange(1), gains=gains)[0]])
    model = fit(access="unlabeled", X_target_unlabeled=X)
    assert np.isfinite(model.predict_proba(X)).all()
    assert score(model, *shifted) > 0.9


def test_the_view_that_holds_the_signal_gets_the_largest_share():
    rng = np.random.default_rng(0)
    y = np.arange(200) % 2
    X = rng.standard_normal((200, 4, 100))
    X[y == 0, 0, :50] *= 1.5
    X[y == 1, 0, 50:] *= 1.5
    shares = fit(AutoSource, sources=[(features(X, CONTEXT), np.array(HANDS)[y])]).shares_
    assert shares["phases"] > 0.6


@pytest.mark.parametrize("n_channels", [4, 30])
@pytest.mark.parametrize("tmin", [-0.2, 0.0, 0.3])
def test_nothing_is_read_of_the_half_second_after_an_imagery_cue(n_channels, tmin):
    context = replace(CONTEXT, ch_names=tuple(f"E{i}" for i in range(n_channels)), tmin=tmin)
    X = np.random.default_rng(0).standard_normal((3, n_channels, 200))
    cued, later, edge = X.copy(), X.copy(), round(100 * (0.5 - tmin))
    cued[..., :edge] *= 5
    later[..., edge] *= 5
    np.testing.assert_array_equal(features(cued, context), features(X, context))
    assert not np.array_equal(features(later, context), features(X, context))


def test_a_state_is_read_from_the_whole_window_and_all_over_the_head():
    names = ("Fz", "Pz", "O1", "O2", *(f"{row}{n}" for row in ("FC", "C", "CP") for n in "123456z"))
    context = Context(paradigm="state", ch_names=names, sfreq=100.0, band=(1.0, 35.0))
    rng, y = np.random.default_rng(0), np.arange(120) % 2
    X = rng.standard_normal((120, len(names), 100))
    X[y == 1, :4, :50] += 4 * bandpass(rng.standard_normal((60, 1, 50)), 100.0, (4, 8))
    F = features(X, context)
    model = AutoSource().fit(F[:80], y[:80], context=context)
    assert list(model.shares_) == ["broadband", "rhythms"]
    assert score(model, F[80:], y[80:]) > 0.8


@pytest.mark.slow
def test_from_the_forehead_it_finds_no_more_than_recentring(real_data):
    forehead = Preprocessing(channels=("Fp1", "Fp2", "AF7", "AF8", "F7", "F8"))
    options = {"task": "imagined", "access": "unlabeled", "twins": False}
    twelve, methods = real_data / "physionet" / "twelve.toml", ["auto", "recenter-ts-lr"]
    scores = mean_scores(run(twelve, methods, preprocessing=forehead, **options))
    assert scores["auto"] <= scores["recenter-ts-lr"]


def scalp(seed, context, broken=None):
    """Sources that reach every electrode. One has more power, or a wave, in the second class."""
    rng = np.random.default_rng(seed)
    y, sources = np.arange(80) % 2, rng.standard_normal((80, 4, 100))
    if context.paradigm == "p300":
        sources[y == 1, 0, 30:50] += 1.5
    else:
        sources[y == 1, 0] *= 1.7
    X = (np.eye(4) + 0.6) @ sources
    if broken is not None:
        X[:, 1] = broken * rng.standard_normal((80, 100))
    return features(X, context), np.array(context.classes)[y]


@pytest.mark.parametrize("paradigm", ["imagery", "p300"])
@pytest.mark.parametrize(("broken", "dead"), [(None, []), (0, ["Cz"]), (2, ["Cz"]), (9, ["Cz"])])
def test_an_electrode_that_is_flat_or_noise_is_left_out(paradigm, broken, dead):
    context = replace(CONTEXT, paradigm=paradigm, classes=("a", "b"), access="unlabeled")
    X, y = scalp(1, context, broken)
    model = Auto().fit(*scalp(0, context), context=context, X_target_unlabeled=X)
    assert model.dead_channels_ == dead
    assert score(model, X, y) > 0.9


FLICKER = Context(
    paradigm="ssvep",
    ch_names=("AF3", "F3", "T7", "P7", "O1", "O2", "P8", "T8", "F4", "AF4"),
    sfreq=128.0,
    band=(7.0, 45.0),
    classes=("10Hz", "12Hz", "8.5Hz"),
    access="unlabeled",
)


def headset(seed, size, y=None):
    """A response at two electrodes in no fixed phase, beside the person's own alpha rhythm."""
    rng, times = np.random.default_rng(seed), np.arange(256) / 128
    y = np.arange(30) % 3 if y is None else y
    X, alpha = rng.standard_normal((len(y), 10, 256)), rng.uniform(9, 11)
    X[:, 4:6] += bandpass(rng.standard_normal((len(y), 1, 256)), 128.0, (alpha - 1, alpha + 1))
    angles = 2 * np.pi * (np.array([10, 12, 8.5])[y, None] * times + rng.random((len(y), 1)))
    X[:, 4:6] += size * np.sin(angles)[:, None]
    return bandpass(X, 128.0, FLICKER.band), np.array(FLICKER.classes)[y]


def flicker_scores(size, y=None):
    """Of ``auto``, its twin and ``cca``, over six targets, from two sources."""
    X, labels = map(np.concatenate, zip(headset(0, size), headset(1, size), strict=True))
    source = features(X, FLICKER), labels, None, np.repeat([0, 1], 30), FLICKER
    twin, cca, scores = AutoSource().fit(*source), CCA().fit(X, labels, FLICKER), []
    for X, truth in (headset(seed, size, y) for seed in range(2, 8)):
        F = features(X, FLICKER)
        model = Auto().fit(*source, X_target_unlabeled=F)
        scores.append([score(model, F, truth), score(twin, F, truth), score(cca, X, truth)])
    return np.mean(scores, axis=0)


def test_a_weak_flicker_is_decoded_better_than_by_cca():
    auto, _, cca = flicker_scores(0.2)
    assert auto > cca > 0.45


def test_self_training_does_not_swallow_the_rare_stimuli():
    auto, twin, _ = flicker_scores(0.4, np.repeat([0, 1, 2], [3, 34, 3]))
    assert auto > twin - 0.03 > 0.8


def test_raw_epochs_are_refused_with_the_reason():
    with pytest.raises(InputError, match="output of its features function"):
        Auto().fit(np.ones((4, 4, 100)), np.array(HANDS * 2), context=CONTEXT)


@pytest.mark.slow
def test_noise_stays_at_chance_under_every_access_level():
    noise = synthetic_dataset(subjects=4, trials=60, effect=1.0)
    access = ["none", "unlabeled", "online", "feedback"]
    scores = run(noise, ["auto"], access=access, calibration=[2], twins=False).scores
    assert set(scores.status) == {"ok"}
    assert scores.groupby("access").balanced_accuracy.mean().between(0.4, 0.6).all()


@pytest.mark.parametrize(
    ("dataset", "metric", "floor"),
    [
        ("simulated:classes=4,n_channels=8,n_trials=48,snr=2", "balanced_accuracy", 0.4),
        ("simulated-p300:n_trials=90", "roc_auc", 0.6),
        ("simulated-errp:n_trials=60", "roc_auc", 0.65),
        ("simulated-ssvep:n_trials=24", "balanced_accuracy", 0.65),
    ],
)
@pytest.mark.slow
def test_it_decodes_every_paradigm(dataset, metric, floor):
    name = f"{dataset},n_subjects=3,n_sessions=1"
    scores = run(name, ["auto"], access=["unlabeled", "online"], twins=False).scores
    assert set(scores.status) == {"ok"}
    assert (scores.groupby("access")[metric].mean() > floor).all()


@pytest.mark.slow
def test_real_covariances_across_subjects(real_data):
    scores = mean_scores(run(real_data / "bci-iv-2a", ["auto"], access="unlabeled"))
    assert scores["auto"] > 0.75
    assert scores["auto-source"] > 0.655


@pytest.mark.slow
def test_real_p300_across_sessions(real_data):
    results = run(real_data / "muse-p300", ["auto"], evaluation="cross-session", access="unlabeled")
    assert mean_scores(results, "roc_auc")["auto"] > 0.70
