"""Trials that share samples are found, with or without onsets, and independent ones are not."""

import numpy as np
import pytest

from bcida_bench import Dataset, Domain, InputError, Preprocessing, bandpass
from bcida_bench._data.collection import open_collection

NAMES = np.array(["C3", "Cz", "C4", "Pz"])
SFREQ, LENGTH = 128, 256


class Sessions(Dataset):
    name = "made-up"

    def __init__(self, *sessions):
        self._sessions = sessions

    def subjects(self):
        return ["1"]

    def load(self, subject, task, preprocessing):
        return [domain_of(number, **fields) for number, fields in enumerate(self._sessions)]


def domain_of(number, **fields):
    n_trials, n_channels = fields.get("X", fields.get("covariances")).shape[:2]
    usual = {"y": np.arange(n_trials) % 2, "ch_names": NAMES[:n_channels], "sfreq": SFREQ}
    return Domain(session=str(number), **(usual | fields))


def collect(*sessions, **preprocessing):
    return open_collection(Sessions(*sessions), None, Preprocessing(**preprocessing))


def noise(*shape, seed=0):
    return 10 * np.random.default_rng(seed).standard_normal(shape)


def cut(signal, starts):
    return np.array([signal[:, start : start + LENGTH] for start in starts])


def true_pairs(ours, theirs=None, length=LENGTH):
    near = np.abs(np.subtract.outer(ours, ours if theirs is None else theirs)) < length - 1
    return np.argwhere(np.triu(near, 1) if theirs is None else near).tolist()


def standardised(X):
    return (X - X.mean(axis=2, keepdims=True)) / X.std(axis=2, keepdims=True)


SAVED_AS = {
    "they are": lambda X: X,
    "single-precision volts": lambda X: (X * 1e-6).astype(np.float32),
    "each standardised": standardised,
    "whole numbers": lambda X: np.rint(X).astype(np.int16),
    "one channel": lambda X: X[:, :1],
    "each filtered": lambda X: bandpass(X, SFREQ, (8, 32)),
}


@pytest.mark.parametrize("saved", SAVED_AS)
def test_shuffled_windows_are_placed_by_their_signal(saved):
    rng = np.random.default_rng(1)
    starts = rng.permutation(np.cumsum(rng.integers(1, 70, 60)))
    X = SAVED_AS[saved](cut(noise(4, 5000), starts))
    (domain,) = collect({"X": X}, resample=100).domains
    assert domain.overlaps.tolist() == true_pairs(starts)


@pytest.mark.parametrize("step", [128, 192, 230])
def test_windows_that_overlap_only_their_neighbours(step):
    starts = step * np.arange(20)
    (domain,) = collect({"X": cut(noise(4, 5000), starts)}).domains
    assert domain.overlaps.tolist() == true_pairs(starts)


def test_only_the_samples_inside_the_window_count():
    starts = 100 * np.arange(20)
    X = cut(noise(4, 5000), starts)
    assert len(collect({"X": X}, window=(0.5, 1.25)).domains[0].overlaps) == 0
    wider = collect({"X": X, "window": (0.5, 1.5)}).domains[0]
    assert wider.overlaps.tolist() == true_pairs(starts, length=129)


def test_onsets_count_within_their_recording_and_follow_dropped_trials():
    X = noise(7, 4, LENGTH)
    X[1, 0, 5] = np.nan
    last = (LENGTH - 1) / SFREQ
    session = {
        "X": X,
        "onsets": [0, 0.5, last, 2 * last - 1 / SFREQ, 0, 1, np.nan],
        "recordings": ["a", "a", "a", "a", "b", "b", "b"],
        "blocks": ["x", "x", "x", "y", "z", "z", "z"],
        "dropped": {"across a pause": 2},
    }
    (domain,) = collect(session).domains
    assert domain.overlaps.tolist() == [[1, 2], [3, 4]]
    assert domain.blocks.tolist() == [0, 0, 1, 2, 2, 2]
    assert domain.clear_of(np.array([0, 1, 4, 5]), np.array([2, 3])).tolist() == [0, 5]
    assert domain.dropped == {"across a pause": 2, "with NaN or infinity": 1}
    assert domain.n_loaded == 9


def test_onsets_of_another_length_are_refused():
    with pytest.raises(InputError, match="onsets needs a value for each of 4"):
        collect({"X": noise(4, 4, LENGTH), "onsets": [0, 1]})


@pytest.mark.parametrize("has_onsets", [False, True])
def test_windows_dealt_to_two_domains(has_onsets):
    starts = np.random.default_rng(2).permutation(37 * np.arange(80))
    X = cut(noise(4, 5000), starts)
    first = {"X": X[:40], "onsets": starts[:40] / SFREQ if has_onsets else None}
    apart = {"X": noise(30, 4, LENGTH, seed=3)}
    (overlap,) = collect(first, apart, {"X": X[40:] * 1e-6}).overlaps
    assert (overlap.first.session, overlap.second.session) == ("0", "2")
    assert overlap.pairs.tolist() == true_pairs(starts[:40], starts[40:])
    assert not overlap.is_copy


def test_domains_cut_from_one_named_file(tmp_path):
    def session(seed, onsets, name):
        return {"X": noise(2, 4, LENGTH, seed=seed), "onsets": onsets, "recordings": [name] * 2}

    path = str(tmp_path / "rest.edf")
    (overlap,) = collect(session(0, [0, 10], path), session(1, [11.9, 20], path)).overlaps
    assert overlap.pairs.tolist() == [[1, 0]]
    assert collect(session(0, [0, 10], "run 1"), session(1, [0, 10], "run 1")).overlaps == []


@pytest.mark.parametrize("kind", ["X", "covariances"])
def test_a_copy_with_fewer_channels_in_another_order_and_unit(kind):
    X, kept = noise(20, 4, LENGTH), [3, 1, 2]
    copy = X[::-1, kept] * 1e-6
    if kind == "covariances":
        X, copy = X @ X.mT, copy @ copy.mT
    (overlap,) = collect({kind: X}, {kind: copy, "ch_names": NAMES[kept]}).overlaps
    assert overlap.is_copy
    assert overlap.pairs.tolist() == [[row, 19 - row] for row in range(20)]


TIMES = np.arange(LENGTH) / SFREQ
ALIKE = {
    "noise": lambda X: X,
    "mains hum": lambda X: X + 1e4 * np.sin(2 * np.pi * 50 * TIMES),
    "a strong evoked response": lambda X: X + 10 * noise(4, LENGTH, seed=9),
    "a narrow band": lambda X: bandpass(X, SFREQ, (1, 3)),
    "few levels": lambda X: np.rint(X / 10),
    "a stimulus channel": lambda X: np.where(NAMES[:, None] == "Pz", noise(LENGTH, seed=9), X),
    "padding": lambda X: np.where(TIMES < 1, X, 0),
}


@pytest.mark.parametrize("alike", ALIKE)
def test_independent_trials_raise_no_alarm(alike):
    sessions = [{"X": ALIKE[alike](noise(300, 4, LENGTH, seed=seed))} for seed in (0, 1)]
    collection = collect(*sessions)
    assert collection.overlaps == []
    assert [len(domain.overlaps) for domain in collection.domains] == [0, 0]


def test_marks_that_left_the_cache_are_made_again(cache_dir):
    X = noise(10, 4, LENGTH)
    collection = collect({"X": X}, {"X": X})
    collection.loader.cache.path(collection.domains[0].marks_key).unlink()
    assert len(collection.overlaps) == 1
