"""Trials that share samples never stand on both sides of a split."""

from typing import ClassVar

import numpy as np
import pytest
from sklearn.dummy import DummyClassifier

from bcida_bench import Dataset, Domain, InputError, MethodSpec
from synthetic import CHANNELS, SFREQ, dataset_of, run, synthetic_dataset

LENGTH = SFREQ


def windows(seed, starts):
    """Cut from one recording of noise, whose first channel counts its samples."""
    signal = 10 * np.random.default_rng(seed).standard_normal((len(CHANNELS), 20_000))
    signal[0] = np.arange(20_000) / 100
    return np.array([signal[:, start : start + LENGTH] for start in starts])


def starts_of(X):
    return np.round(100 * X[:, 0, 0]).astype(int)


class Continuous(Dataset):
    """Two subjects with one block of each class, in windows every ``step`` samples."""

    name = "continuous"

    def __init__(self, step, paradigm="imagery", knows_spans=True):
        self.step, self.paradigm, self.knows_spans = step, paradigm, knows_spans

    def subjects(self):
        return ["1", "2"]

    def load(self, subject, task, preprocessing):
        starts = self.step * np.arange(120)
        is_state = self.paradigm == "state"
        y = np.repeat(["a", "b"], 60) if is_state else np.tile(np.repeat(["a", "b"], 4), 15)
        domain = Domain(
            X=windows(int(subject), starts),
            y=y,
            ch_names=CHANNELS,
            sfreq=SFREQ,
            filtered=True,
            onsets=starts / SFREQ if self.knows_spans else None,
            blocks=y if is_state else None,
        )
        return [domain]


class Spy(DummyClassifier):
    #: For each fold, the least distance between a labelled trial of the target and a tested one.
    gaps: ClassVar[list] = []

    def fit(self, X, y, X_target_labeled=None, X_target_unlabeled=None):
        labelled = starts_of(X if X_target_labeled is None else X_target_labeled)
        self.gaps.append(np.abs(labelled[:, None] - starts_of(X_target_unlabeled)).min())
        return super().fit(X, y)


@pytest.fixture
def spy():
    Spy.gaps.clear()
    return MethodSpec("spy", Spy, access="unlabeled", calibration="optional")


SPLITS = [
    {"calibration": 3},
    {"calibration": 3, "draws": 4},
    {"evaluation": "within-session"},
]


@pytest.mark.parametrize("options", SPLITS, ids=["first K", "draws", "within"])
@pytest.mark.parametrize("knows_spans", [True, False], ids=["continuous", "saved"])
@pytest.mark.parametrize("paradigm", ["imagery", "state"])
def test_no_tested_window_overlaps_with_a_labelled_one(spy, options, knows_spans, paradigm):
    results = run(Continuous(25, paradigm, knows_spans), spy, **options)
    assert set(results.scores.status) == {"ok"}
    assert min(Spy.gaps) == LENGTH
    assert any("overlap" in note for note in results.run["notes"])
    assert any("one block" in text for text in results.run["warnings"]) == (paradigm == "state")


@pytest.mark.parametrize("options", [*SPLITS, {"access": "feedback"}])
def test_independent_trials_are_all_kept_and_get_no_warning(options):
    record = run(synthetic_dataset(trials=40), "mdm", **options).run
    assert record["warnings"] == []
    assert not any("overlap" in note for note in record["notes"])


def test_a_state_across_subjects_has_no_block_on_both_sides():
    assert run(Continuous(25, "state"), "mdm").run["warnings"] == []


def test_under_feedback_overlapping_trials_are_warned_of():
    boards = run(Continuous(25), "mdm", access=["online", "feedback"]).run["boards"]
    warned = [any("under feedback each" in text for text in b["warnings"]) for b in boards]
    assert warned == [False, True]


def two_sessions(first, second):
    X = np.concatenate([windows(0, first), windows(0, second)])
    sessions = np.repeat([1, 2], [len(first), len(second)])
    y = np.array(["a", "b"])[np.arange(len(X)) % 2]
    return dataset_of(X, y, {"subject": np.ones(len(X), int), "session": sessions})


def test_windows_dealt_to_two_sessions_are_refused():
    starts = np.random.default_rng(0).permutation(30 * np.arange(80))
    with pytest.raises(InputError, match=r"session 1.*session 2.*overlap.*would leak"):
        run(two_sessions(starts[:40], starts[40:]), "mdm", evaluation="cross-session")


def test_sessions_that_touch_at_a_cut_lose_only_the_shared_source_trials(spy):
    starts = 60 * np.arange(80)
    results = run(two_sessions(starts[:40], starts[40:]), spy, evaluation="cross-session")
    assert (results.scores.n_source.item(), results.scores.n_test.item()) == (39, 40)
    assert min(Spy.gaps) >= LENGTH
    assert any("overlap" in text for text in results.run["warnings"])
