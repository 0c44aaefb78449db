import numpy as np
import pytest
from sklearn.feature_selection import f_classif

from bcida_bench import Context
from bcida_plugins.csp_transfer.model import (
    CSPTarget,
    CSPTransfer,
    fisher_ratio,
    log_band_power,
)
from planted import score, trials

N_CHANNELS = 24


def simple_commands(seed):
    """Channels 0 to 5 carry the class, in falling strength: even ones for "left"."""
    strength = np.zeros((2, N_CHANNELS))
    strength[0, 0:6:2] = strength[1, 1:6:2] = [2.0, 1.5, 1.0]
    return trials(seed, 120, n_channels=N_CHANNELS, effect=0, gains=strength[np.arange(120) % 2])


def test_the_fisher_ratio_finds_the_source_filters_that_the_new_task_uses():
    X, y = simple_commands(0)
    X_target, y_target = trials(1, 110, n_channels=N_CHANNELS, carriers=[4, 5])
    test = X_target[10:], y_target[10:]

    model = CSPTransfer(n_filters=2).fit(X, y, X_target[:10], y_target[:10])
    assert sorted(np.abs(model.filters_).argmax(axis=1)) == [4, 5]
    assert score(model, *test) > 0.95
    no_choice = CSPTransfer(n_filters=2, n_candidates=2).fit(X, y, X_target[:10], y_target[:10])
    assert score(no_choice, *test) < 0.7


def test_source_filters_beat_filters_learnt_from_a_few_noisy_trials():
    X, y = simple_commands(0)
    distractors = np.random.default_rng(1).normal(size=(110, N_CHANNELS))
    distractors[:, :6] = 0
    X_target, y_target = trials(1, 110, n_channels=N_CHANNELS, effect=0.6, gains=distractors)
    given, test = (X, y, X_target[:10], y_target[:10]), (X_target[10:], y_target[10:])
    assert score(CSPTransfer(n_filters=2).fit(*given), *test) > 0.9
    assert score(CSPTarget(n_filters=2).fit(*given), *test) < 0.75


def test_equally_many_filters_come_from_each_end():
    X, y = simple_commands(0)
    only_left = np.zeros((2, N_CHANNELS))
    only_left[0, [0, 2, 4]] = 2
    calibration = trials(1, 10, n_channels=N_CHANNELS, effect=0, gains=only_left[np.arange(10) % 2])
    filters = CSPTransfer().fit(X, y, *calibration).filters_
    left, right = (np.diag(filters @ X[y == name].mean(0) @ filters.T) for name in np.unique(y))
    assert (left > 2 * right).tolist() == [True, True, False, False]


@pytest.mark.parametrize("method", [CSPTransfer, CSPTarget])
def test_a_trials_overall_power_does_not_count(method):
    sets = [trials(seed, n) for seed, n in enumerate((60, 10, 20))]
    rng = np.random.default_rng(0)
    louder = [(X * rng.lognormal(sigma=2, size=(len(X), 1, 1)), y) for X, y in sets]

    def decisions(source, calibration, test, **settings):
        return (
            method(random_state=0, **settings).fit(*source, *calibration).decision_function(test[0])
        )

    np.testing.assert_allclose(decisions(*louder), decisions(*sets), atol=1e-3)
    plain = [decisions(*given, normalise=False) for given in (louder, sets)]
    assert np.abs(plain[0] - plain[1]).max() > 0.3


def test_one_channel_keeps_its_power():
    gains = 2 * (np.arange(40) % 2)[:, None]
    source, calibration, test = (trials(s, 40, n_channels=1, gains=gains) for s in range(3))
    assert score(CSPTransfer().fit(*source, *calibration), *test) > 0.9


def test_the_scalp_maps_peak_where_each_class_has_more_power():
    given = *trials(0, carriers=[2, 4]), *trials(1, 40, carriers=[2, 4])
    shown = CSPTransfer().fit(*given).exhibits()
    assert list(shown) == ["Transferred filters", "Filters of the calibration trials"]
    for exhibit in shown.values():
        peaks = {label: pattern.argmax() for label, pattern in exhibit["maps"].items()}
        assert peaks == {"more power in left": 2, "more power in right": 4}
    assert CSPTransfer().fit(*given, Context(paradigm="p300")).exhibits() == {}


def test_the_fisher_ratio_is_proportional_to_the_f_statistic():
    features, y = np.random.default_rng(0).normal(size=(14, 5)), np.arange(14) % 3
    np.testing.assert_allclose(fisher_ratio(features, y) * 11 / 2, f_classif(features, y)[0])


@pytest.mark.parametrize(("k", "n_classes"), [(1, 2), (2, 2), (1, 4), (3, 3)])
def test_it_copes_with_very_few_calibration_trials(k, n_classes):
    source, calibration, test = (
        trials(seed, n * n_classes, n_classes=n_classes, effect=1.5)
        for seed, n in enumerate((30, k, 20))
    )
    assert score(CSPTransfer().fit(*source, *calibration), *test) > 0.9


def test_band_power_is_read_at_the_motor_channels():
    time = np.arange(256) / 128
    X = np.zeros((1, 4, 256))
    X[0, 0], X[0, 1] = 9 * np.sin(2 * np.pi * 10 * time), 2 * np.sin(2 * np.pi * 10 * time)
    X[0, 3] = 4 * np.sin(2 * np.pi * 20 * time)
    features = log_band_power(X, Context(ch_names=("Oz", "C3", "Cz", "C4"), sfreq=128))
    assert np.isfinite(features).all()
    np.testing.assert_allclose(np.exp(features), [[2, 0, 0, 0, 0, 8]], atol=1e-4)
