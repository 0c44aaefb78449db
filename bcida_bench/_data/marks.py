"""Finds, from the signals alone, trials that were cut from the same stretch of a recording.

A mark is a hash of the signal's shape around one of its steepest points. Such a point is a property
of the signal and not of the cut, so two trials that overlap have the same marks where they do,
whatever their unit, baseline and other channels. Marks that agree on the distance between two
trials place them in one recording, and trials that overlap too little for that are often placed
through those between them.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bcida_bench._cache.entries import Cache, array_digest, digest
from bcida_bench._contract.dataset import Domain
from bcida_bench._data.spans import Placement

#: The channels that are marked first: a copy with fewer channels is likely to keep some of these.
_FAVOURITES = ("C3", "C4", "Cz", "Pz", "Fz", "O1", "Oz", "F3")
_MARKED_CHANNELS = 8
#: Trials with onsets need marks only to be known again in another domain, which takes fewer.
_MARKS_PER_TRIAL, _MARKS_WITH_ONSETS = 48, 16
#: A shape is this many samples, about this many to the second, rounded to this many levels.
_SHAPE_SAMPLES, _SHAPE_RATE, _LEVELS = 12, 128, 50
#: Two trials overlap if marks at this many different moments agree on their distance.
_LEAST_MOMENTS = 3
#: Distances are compared in units of this many seconds, which is less than any sampling interval.
_TICK = 1e-6 * np.pi
_BLOCK_VALUES = 2**18


@dataclass(frozen=True)
class Marks:
    """The marks of one domain. Each array has a value for each mark."""

    hashes: np.ndarray
    rows: np.ndarray
    #: Seconds after the trial's event.
    times: np.ndarray
    channels: np.ndarray
    n_trials: int
    #: How many channels, and how many moments, must agree before one of its trials is placed.
    least_channels: int
    least_moments: int

    def store(self, cache: Cache) -> str:
        arrays = [self.hashes, self.rows, self.times, self.channels]
        rules = [self.n_trials, self.least_channels, self.least_moments]
        key = "trials/" + digest("marks", rules, [array_digest(array) for array in arrays])
        cache.put(key, rules, arrays)
        return key

    @classmethod
    def recall(cls, cache: Cache, key: str, share: float = 1) -> Marks:
        """With ``share`` below 1, only some marks: the same ones in every domain."""
        rules, arrays = cache.get(key)
        kept = (arrays[0] >> np.uint64(54)) < 1024 * share
        hashes, rows, times, channels = (array[kept] for array in arrays)
        return cls(hashes, rows, times, channels, *rules)


def expected_marks(n_trials: int) -> int:
    return 2 * n_trials * _MARKS_PER_TRIAL


def marks_of(domain: Domain, ch_names: Sequence[str], kept: np.ndarray) -> Marks:
    """The marks of the ``kept`` trials, taken before the engine filters or resamples them."""
    by_preference = sorted(range(len(ch_names)), key=lambda row: _preference(ch_names[row]))
    channels = np.array(by_preference[:_MARKED_CHANNELS])
    if domain.X is None:
        return _covariance_marks(np.asarray(domain.covariances)[kept], channels[:6])
    X, sfreq = np.asarray(domain.X), float(domain.sfreq or 0)
    n_marks = _MARKS_PER_TRIAL if domain.onsets is None else _MARKS_WITH_ONSETS
    step = max(1, _BLOCK_VALUES // (len(channels) * X.shape[2]))
    blocks = [(np.empty(0, np.uint64), np.empty(0, int), np.empty(0, int), np.empty(0, int))]
    for top in range(0, len(kept), step):
        signals = X[kept[top : top + step, None], channels].astype(float, copy=False)
        hashes, rows, which, samples = _signal_marks(signals, sfreq, n_marks)
        blocks.append((hashes, rows + top, which, samples))
    hashes, rows, which, samples = map(np.concatenate, zip(*blocks, strict=True))
    return Marks(
        hashes,
        rows.astype(np.int32),
        times=domain.tmin + samples / sfreq,
        channels=which.astype(np.int8),
        n_trials=len(kept),
        # One channel may be a stimulus or a counter, which repeats in independent trials.
        least_channels=min(2, len(np.unique(which))),
        least_moments=_LEAST_MOMENTS,
    )


def _preference(name: str) -> tuple[int, int]:
    """An order of channels that does not depend on which others a recording has."""
    rank = _FAVOURITES.index(name) if name in _FAVOURITES else len(_FAVOURITES)
    return rank, zlib.crc32(name.encode())


def _signal_marks(X: np.ndarray, sfreq: float, n_marks: int) -> tuple[np.ndarray, ...]:
    """The hash, trial, channel and sample of each mark; a trial gets up to twice ``n_marks``."""
    n_channels, n_times = X.shape[1:]
    stride = max(1, round(sfreq / _SHAPE_RATE))
    reach = stride * _SHAPE_SAMPLES // 2
    spacing = n_times * n_channels // n_marks
    with np.errstate(all="ignore"):  # a channel that is not used may hold NaN or infinity
        slopes = np.abs(np.diff(X))
        is_steepest = _peaks(slopes, spacing)
        # Trials that overlap little do so at their ends, so marks lie closer together there.
        width = reach + n_times // 16
        for end in (slice(None, width), slice(-width, None)):
            is_steepest[:, :, end] |= _peaks(slopes[:, :, end], spacing // 5)
        is_steepest[:, :, :reach] = is_steepest[:, :, max(0, n_times - reach) :] = False
        rows, channels, samples = np.nonzero(is_steepest)
        centres = (rows * n_channels + channels) * n_times + samples
        steps = np.diff(X.ravel()[np.arange(-reach, reach, stride)[:, None] + centres], axis=0)
        # Take out the strongest sinusoid. Mains hum or a steady rhythm looks alike in all trials.
        inner, outer = steps[1:-1], steps[:-2] + steps[2:]
        shapes = outer - inner * ((inner * outer).sum(axis=0) / (inner * inner).sum(axis=0))
        size = np.abs(shapes).max(axis=0)
        # Pulses, plateaus and pure tones say nothing of when they were recorded.
        telling = (size > 1e-4 * np.abs(steps).max(axis=0)) & (np.mean(steps != 0, axis=0) > 0.7)
        hashes = _hashed(np.rint(shapes[:, telling] * (_LEVELS / size[telling])))
    return hashes, rows[telling], channels[telling], samples[telling]


def _peaks(slopes: np.ndarray, spacing: int) -> np.ndarray:
    """Where a slope is the steepest of so many around it."""
    from scipy.ndimage import maximum_filter1d

    return np.asarray((slopes == maximum_filter1d(slopes, max(5, spacing) | 1)) & (slopes > 0))


def _covariance_marks(C: np.ndarray, channels: np.ndarray) -> Marks:
    """A mark for every three channels, precise enough to identify a trial by itself."""
    hashes = []
    for group in combinations(channels, min(3, len(channels))):
        part = C[:, list(group)][:, :, list(group)].reshape(len(C), len(group) ** 2).astype(float)
        if len(group) < 3:  # so few numbers must agree in every bit
            hashes.append(_hashed(np.ascontiguousarray(part).view(np.int64).T))
            continue
        with np.errstate(all="ignore"):
            shapes = np.rint(1e5 * part / np.abs(part).max(axis=1, keepdims=True))
        telling = np.isfinite(shapes).all(axis=1) & (np.abs(shapes) >= 10).all(axis=1)
        hashes.append(_hashed(np.where(telling[:, None], shapes, 0).T))
    every, rows = np.concatenate(hashes), np.tile(np.arange(len(C), dtype=np.int32), len(hashes))
    every, rows = every[every != 0], rows[every != 0]
    return Marks(every, rows, np.zeros(len(rows)), np.zeros(len(rows), np.int8), len(C), 1, 1)


def _hashed(columns: np.ndarray) -> np.ndarray:
    """64 bits for each column of whole numbers; 0 for a column of zeros."""
    hashes = np.zeros(columns.shape[1], dtype=np.uint64)
    for values in columns.astype(np.int64).view(np.uint64):
        hashes = (hashes ^ (hashes >> np.uint64(32)) ^ values) * np.uint64(0x9E3779B97F4A7C15)
    return hashes


def place_by_marks(domains: Sequence[Marks]) -> Placement | None:
    """Where the trials of these domains, one domain after another, lie; ``None`` if none meet."""
    neighbours: dict[int, list[tuple[int, float]]] = {}
    for first, second, distance in _links(domains):
        neighbours.setdefault(first, []).append((second, distance))
        neighbours.setdefault(second, []).append((first, -distance))
    if not neighbours:
        return None
    n_trials = sum(marks.n_trials for marks in domains)
    recordings, onsets = np.zeros(n_trials, dtype=int), np.full(n_trials, np.nan)
    number = 0
    for start in neighbours:
        if np.isnan(onsets[start]):
            number, onsets[start], reached = number + 1, 0, [start]
            for trial in reached:
                recordings[trial] = number
                for other, distance in neighbours[trial]:
                    if np.isnan(onsets[other]):
                        onsets[other] = onsets[trial] + distance
                        reached.append(other)
    return Placement(recordings, onsets)


def _links(domains: Sequence[Marks]) -> list[tuple[int, int, float]]:
    """Pairs of trials that overlap, and the seconds from the first one's event to the second's."""
    hashes = np.concatenate([marks.hashes for marks in domains])
    in_order = np.sort(hashes)
    repeated = in_order[1:][in_order[1:] == in_order[:-1]]
    if not len(repeated):
        return []
    shared = repeated[np.searchsorted(repeated, hashes).clip(max=len(repeated) - 1)] == hashes
    counts = [marks.n_trials for marks in domains]
    firsts = np.cumsum(counts) - counts
    trials = np.concatenate([m.rows + n for m, n in zip(domains, firsts, strict=True)])[shared]
    times = np.concatenate([marks.times for marks in domains])[shared]
    channels = np.concatenate([marks.channels for marks in domains])[shared]
    # Each mark votes only with the next trial in time that has it, so the work stays linear.
    order = np.lexsort((trials, -times, hashes[shared]))
    hashes, trials, times, channels = (a[order] for a in (hashes[shared], trials, times, channels))
    votes = np.flatnonzero((hashes[1:] == hashes[:-1]) & (trials[1:] != trials[:-1]))
    first, second, distances = trials[votes], trials[votes + 1], times[votes] - times[votes + 1]
    pairs = np.unique(first * sum(counts) + second, return_inverse=True)[1]
    ticks = np.unique(np.rint(distances / _TICK), return_inverse=True)[1]
    _, one, claims = np.unique(pairs * len(votes) + ticks, return_index=True, return_inverse=True)
    first, second, distances = first[one], second[one], distances[one]
    is_sure = np.ones(len(one), dtype=bool)
    for voters, least in (
        (times[votes], np.repeat([marks.least_moments for marks in domains], counts)),
        (channels[votes], np.repeat([marks.least_channels for marks in domains], counts)),
    ):
        names = np.unique(voters, return_inverse=True)[1]
        distinct = np.bincount(np.unique(claims * len(votes) + names) // max(1, len(votes)))
        is_sure &= distinct >= np.minimum(least[first], least[second])
    return list(zip(*(a[is_sure].tolist() for a in (first, second, distances)), strict=True))
