"""Which trials share samples, once it is known where in their recordings they lie."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Placement:
    """For each trial, a number for its recording, and the time of its event there, or NaN."""

    recordings: np.ndarray
    onsets: np.ndarray

    def overlapping(self, windows: np.ndarray, sfreq: np.ndarray | float) -> np.ndarray:
        """(n, 2): the pairs of trials that share two samples or more, the lower index first.

        ``windows`` holds the times of a trial's first and last sample, for each or for all. One
        shared sample does not count: trials include both their ends, so neighbours touch.
        """
        rows = np.flatnonzero(np.isfinite(self.onsets))
        if len(rows) < 2:
            return no_pairs()
        spans = (self.onsets[:, None] + windows)[rows]
        spans[:, 1] -= 0.5 / np.broadcast_to(sfreq, self.onsets.shape)[rows]
        # With the recordings laid end to end, one sweep serves them all.
        spans += (np.ptp(spans) + 1) * self.recordings[rows, None]
        order = np.argsort(spans[:, 0], kind="stable")
        rows, spans = rows[order], spans[order]
        later = np.searchsorted(spans[:, 0], spans[:, 1]) - np.arange(len(rows)) - 1
        later = later.clip(min=0)
        first = np.repeat(np.arange(len(rows)), later)
        second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)
        return np.sort(np.column_stack([rows[first], rows[second]]), axis=1)


def no_pairs() -> np.ndarray:
    return np.empty((0, 2), dtype=int)


def distinct_pairs(pairs: list[np.ndarray]) -> np.ndarray:
    """Each pair of these arrays once, in rising order."""
    every = np.concatenate([no_pairs(), *pairs])
    base = every.max(initial=0) + 1
    return np.column_stack(np.divmod(np.unique(every[:, 0] * base + every[:, 1]), base))
