"""The SSVEP baselines against MOABB's and scikit-learn's, and on planted responses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

from bcida_bench import Context, InputError, bandpass
from bcida_plugins.ssvep.cca import CCA, FilterBankCCA
from bcida_plugins.ssvep.signals import sub_band_edges, visual_channels
from bcida_plugins.ssvep.trca import (
    LST,
    TRCA,
    TargetTRCA,
    least_squares_transform,
    task_related_filter,
)

CLASSES, RATE = ("10", "12", "15"), 200.0
CHANNELS = ("O1", "Oz", "O2", "PO3", "PO4")
CONTEXT = Context(paradigm="ssvep", ch_names=CHANNELS, sfreq=RATE, band=(7, 90), classes=CLASSES)


def person(seed, per_class=8, harmonics=(0.25, 0.15), take=0, classes=CLASSES):
    """Phase-locked responses of two sources, with a person's own patterns and latencies."""
    head, rng = np.random.default_rng(seed), np.random.default_rng([seed, take + 1])
    patterns, delays = head.standard_normal((5, 2)), head.uniform(0, 0.1, (2, 1))
    y = np.tile(classes, per_class)
    X = rng.standard_normal((len(y), 5, 200))
    for trial, name in zip(X, y, strict=True):
        for n, size in enumerate(harmonics if name != "rest" else (), 1):
            angles = 2 * np.pi * n * float(name) * (np.arange(200) / RATE - delays)
            trial += size * patterns @ np.sin(angles)
    return bandpass(X, RATE, CONTEXT.band), y


def epochs(X, y):
    import mne

    events = np.column_stack([np.arange(len(y)), np.zeros(len(y), int), y.astype(int)])
    info, names = mne.create_info(list(CHANNELS), RATE, "eeg"), {c: int(c) for c in CLASSES}
    return mne.EpochsArray(X.copy(), info, events, event_id=names, verbose="error")


@pytest.mark.slow
def test_cca_equals_moabb():
    from moabb.pipelines import SSVEP_CCA

    X, y = person(0, harmonics=(0.12, 0.08))
    theirs, ours = SSVEP_CCA().fit(epochs(X, y), y), CCA().fit(X, y, CONTEXT)
    assert 0.4 < np.mean(ours.predict(X) == y) < 1
    assert list(ours.predict(X)) == theirs.predict(epochs(X, y))
    above_least = ours.scores(X) - ours.scores(X).min(axis=1, keepdims=True)
    shares = above_least / above_least.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(shares, theirs.predict_proba(epochs(X, y)), atol=0.01)


@pytest.mark.parametrize("ensemble", [True, False])
def test_trca_equals_moabb_on_the_same_filtered_trials(ensemble, monkeypatch):
    from moabb.pipelines import SSVEP_TRCA, classification

    # MOABB's filters are Chebyshev's, and it takes an average reference in passing.
    monkeypatch.setattr(classification, "filterbank", lambda X, *_: X.copy())
    (X, y), (test, truth) = (person(0, harmonics=(0.1,), take=take) for take in (0, 1))
    X, test = (A - A.mean(axis=1, keepdims=True) for A in (X, test))
    X, test = (A - A.mean(axis=2, keepdims=True) for A in (X, test))
    theirs = SSVEP_TRCA(1, ensemble, estimator="oas").fit(epochs(X, y), y)
    ours = TRCA(1, ensemble).fit(X, y, CONTEXT)
    np.testing.assert_allclose(ours.templates_[0], theirs.templates_[:, 0], atol=1e-10)
    for own, other, template in zip(
        ours.filters_[0], theirs.weights_[0], ours.templates_[0], strict=True
    ):
        assert abs(np.corrcoef(own @ template, other @ template)[0, 1]) > 0.99
    assert 0.5 < np.mean(ours.predict(test) == truth) < 1
    assert np.mean(ours.predict(test) == theirs.predict(epochs(test, truth))) > 0.9


def test_the_filter_maximises_the_covariance_between_pairs_of_trials():
    X = person(0, classes=("10",))[0]
    between = sum(a @ b.T for i, a in enumerate(X) for j, b in enumerate(X) if i != j)
    expected = eigh(between, np.mean(X @ X.mT, axis=0) / X.shape[-1])[1][:, -1]
    np.testing.assert_allclose(np.abs(task_related_filter(X)), np.abs(expected))


def test_the_transform_is_least_squares():
    X = person(0)[0]
    X -= X.mean(axis=2, keepdims=True)
    mixing = np.linalg.lstsq(X[1].T, X[0].T)[0].T
    np.testing.assert_allclose(least_squares_transform(X, X[0])[1], mixing @ X[1], atol=1e-10)


def test_the_filter_bank_finds_harmonics_beside_a_strong_alpha_rhythm():
    X, y = person(0, harmonics=(0.1, 0.3, 0.3))
    X += 0.5 * np.sin(2 * np.pi * 10 * np.arange(200) / RATE)
    plain, bank = (kind().fit(X, y, CONTEXT).score(X, y) for kind in (CCA, FilterBankCCA))
    assert bank > max(0.9, plain + 0.2)


def test_sub_bands_open_below_each_harmonic_inside_the_pass_band():
    assert sub_band_edges(replace(CONTEXT, band=(7, 45)), 7) == [0, 18, 28, 38]
    assert sub_band_edges(replace(CONTEXT, classes=("a", "b")), 7) == [0]


def test_transfer_beats_pooling_and_the_calibration_trials_alone():
    X, y = (np.concatenate(part) for part in zip(*map(person, range(4)), strict=True))
    scores = np.zeros(3)
    for seed in range(10, 14):
        own, test = (person(seed, n, (0.12, 0.08), take) for take, n in enumerate((2, 20)))
        scores += [k().fit(X, y, CONTEXT, *own).score(*test) / 4 for k in (LST, TRCA, TargetTRCA)]
    assert scores[0] > scores[1:].max() + 0.05


@pytest.mark.parametrize("kind", [CCA, TRCA])
def test_a_class_without_a_frequency_is_predicted_below_a_threshold_from_the_source(kind):
    classes = (*CLASSES, "rest")
    source, (X, y) = (person(0, 10, (0.5,), take, classes) for take in (0, 1))
    assert kind().fit(*source, replace(CONTEXT, classes=classes)).score(X, y) > 0.9


def test_names_may_carry_a_unit():
    X, y = person(0, harmonics=(0.5,))
    context = replace(CONTEXT, classes=tuple(f"{name}Hz" for name in CLASSES))
    assert CCA().fit(X, np.char.add(y, "Hz"), context).score(X, np.char.add(y, "Hz")) == 1


@pytest.mark.parametrize(
    ("names", "picks"),
    [(("AF3", "P7", "O1", "O2"), [2, 3]), (("TP9", "AF7", "TP10"), [0, 2]), (("a", "b"), [0, 1])],
)
def test_the_channels_nearest_the_visual_cortex_are_used(names, picks):
    assert list(visual_channels(names)) == picks


@pytest.mark.parametrize(
    ("model", "classes", "message"),
    [
        (CCA(), ("left", "right"), "named after flicker rates"),
        (CCA(channels="Oz"), CLASSES, "channels must be one of"),
        (CCA(n_harmonics=0), CLASSES, "n_harmonics must be"),
        (FilterBankCCA(n_bands=0), CLASSES, "n_bands must be"),
        (TRCA(ensemble="no"), CLASSES, "ensemble must be"),
        (LST(), CLASSES, "needs calibration trials"),
    ],
)
def test_bad_input_is_named(model, classes, message):
    with pytest.raises(InputError, match=message):
        model.fit(*person(0, 2), replace(CONTEXT, classes=classes))
