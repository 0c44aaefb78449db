"""The views, the control classifiers and the limit of luck, each on its own."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score

from bcida_bench import Context, Dataset, Domain, InputError
from bcida_bench._audit.record import Audit
from bcida_bench._audit.rule import LUCK, Guess
from bcida_bench._engine.views import matching_rows
from bcida_plugins.controls.model import ControlRidge
from bcida_plugins.controls.order import Neighbours, places
from synthetic import run


def loaded(labels, positions=None, onsets=None):
    positions = range(len(labels)) if positions is None else positions
    return SimpleNamespace(y=np.array(list(labels)), positions=np.array(positions), onsets=onsets)


@pytest.mark.parametrize(
    ("own", "other", "rows"),
    [
        (loaded("abba"), loaded("abba"), [0, 1, 2, 3]),
        (loaded("aba", [0, 2, 3]), loaded("abb", [0, 1, 2]), [0, 2, -1]),
        (loaded("abbaab"), loaded("bbaaba"), [-1, 0, 1, 2, 3, 4]),
        (loaded("aabb", onsets=[0, 4, 8, 12]), loaded("abb", onsets=[4, 8, 12]), [-1, 0, 1, 2]),
        (loaded("aaa", onsets=[0, 4, 8]), loaded("aaa", onsets=[4, 8, 12]), [-1, 0, 1]),
        (loaded("ab"), None, [-1, -1]),
    ],
)
def test_trials_are_found_again_when_a_load_drops_some(own, other, rows):
    assert matching_rows(own, other).tolist() == rows


class Recorded(Dataset):
    """The first event comes too early for a window before it. Every sample tells the class."""

    name = "recorded"

    def subjects(self):
        return ["1", "2", "3"]

    def load(self, subject, task, preprocessing):
        rng = np.random.default_rng(int(subject))
        start, stop = preprocessing.window or (0, 1)
        y = rng.permutation(np.arange(30) % 2)[int(start < 0) :]
        X = rng.standard_normal((len(y), 2, round(100 * (stop - start)) + 1))
        X[:, 0] *= 1 + 3 * y[:, None]
        return [Domain(y=y, X=X, sfreq=100, tmin=start, ch_names=["C3", "C4"])]


def test_a_view_that_lacks_a_trial_keeps_the_others_with_their_labels():
    rows = Audit.of(run(Recorded(), "csp-lda", calibration=2, audit=True)).controls
    assert rows[rows.control == "before"].score.max() == 1


def in_order(*sequences):
    X = np.vstack([np.column_stack([range(len(y)), [len(y)] * len(y)]) for y in sequences])
    return X.astype(float), np.concatenate(sequences)


SHARED = np.random.default_rng(0).permutation(np.arange(200) % 2)


@pytest.mark.parametrize(
    ("source", "target", "least", "most"),
    [
        (np.repeat([0, 1], 30), np.repeat([0, 1], 45), 0.97, 1),
        (np.arange(120) // 10 % 3, np.arange(120) // 10 % 3, 0.9, 1),
        (np.arange(60) % 2, np.arange(60) % 2, 0.5, 0.5),
        (np.arange(60) % 4, np.arange(60) % 4, 0.25, 0.25),
        (SHARED, SHARED, 0.4, 0.6),
    ],
)
def test_order_finds_blocks_but_not_turns_or_a_shared_random_sequence(source, target, least, most):
    model, (X, y) = Neighbours().fit(*in_order(source, source, source)), in_order(target)
    assert least <= balanced_accuracy_score(y, model.predict(X)) <= most


def test_order_learns_the_target_s_own_blocks_from_calibration_trials():
    source = in_order(np.repeat([0, 1], 30), np.repeat([1, 0], 30))
    X, y = in_order(np.repeat([1, 0], 30))
    model = Neighbours().fit(*source, X[::6], y[::6])
    assert balanced_accuracy_score(y, model.predict(X)) > 0.9


def test_order_refuses_signals():
    with pytest.raises(InputError, match="--audit"):
        places(np.zeros((3, 2, 10)), Context())


@pytest.mark.parametrize("access", ["source-free", "online"])
def test_a_control_centres_each_domain_and_counts_a_rare_class_in_full(access):
    rng, y = np.random.default_rng(0), (np.arange(600) % 6 == 0).astype(int)
    domains = np.arange(600) // 200
    X = rng.standard_normal((600, 3)) + 3 * y[:, None] + 20 * domains[:, None]
    model = ControlRidge().fit(X[:400], y[:400], domains[:400], Context(access=access))
    if access == "online":
        for row in range(400, 600):
            model.update(X[[row]])
    else:
        model.adapt(X[400:])
    np.testing.assert_allclose(model.centre_, X[400:].mean(axis=0))
    assert balanced_accuracy_score(y[400:], model.predict(X[400:])) > 0.95


def test_luck_passes_the_limit_as_rarely_as_promised():
    """With one feature the folds share the most luck. Each study has the same four tests."""
    rng, y = np.random.default_rng(0), np.resize([-1, 1], 40)
    limit = Guess(0.5, 0.25 / 240, False).limit(pd.Series(), 4)
    X = rng.standard_normal((2000, 4, 6, 40))
    slopes = X @ y
    held_out = slopes.sum(axis=2, keepdims=True) - slopes
    scores = np.mean(np.sign(X * held_out[..., None]) == y, axis=(2, 3))
    assert np.mean((scores > limit).any(axis=1)) <= LUCK
    unshared = 0.5 + (limit - 0.5) / np.sqrt(2)
    assert np.mean((scores > unshared).any(axis=1)) > LUCK


def test_in_blocks_a_drift_that_suits_most_subjects_by_luck_is_within_the_limit():
    drifting, steady = pd.Series([1.0, 0.9, 1.0, 0.1, 0.9, 0.2]), pd.Series([0.7, 0.66] * 3)
    guess = Guess(0.5, 0.25 / 600, True)
    assert drifting.mean() < guess.limit(drifting, 3)
    assert steady.mean() > guess.limit(steady, 3)
