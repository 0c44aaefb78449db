"""Trials from a continuous recording."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bcida_bench import InputError, Preprocessing, bandpass
from bcida_datasets.local.cutting.labels import labelled
from bcida_datasets.local.cutting.onsets import trial_events
from bcida_datasets.local.limits import check_shape
from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading.recording import Recording
from bcida_datasets.local.text import CountedNote


@dataclass(frozen=True)
class Cuts:
    """Where trials lie in a recording, in samples and in the order of time.

    Attributes
    ----------
    events, y : each trial's event, and its class.
    first : from the event to a trial's first sample.
    length : of a trial.
    blocks : the block that each trial comes from, if they are the windows of a state.
    """

    events: np.ndarray
    y: np.ndarray
    first: int
    length: int
    blocks: np.ndarray | None = None

    def keeping(self, rows: np.ndarray) -> Cuts:
        blocks = None if self.blocks is None else self.blocks[rows]
        return replace(self, events=self.events[rows], y=self.y[rows], blocks=blocks)


def cued_cuts(recording: Recording, manifest: Manifest, preprocessing: Preprocessing) -> Cuts:
    """A trial for each event of a class, with both its ends included."""
    window = preprocessing.window or manifest.interval
    if window is None:
        raise InputError(
            "it is continuous, so trials need a start and an end: add a line like "
            "interval = [0, 3] to dataset.toml, or pass --window"
        )
    sfreq, notes = recording.sfreq, recording.notes
    assert sfreq is not None
    events = trial_events(recording, manifest)
    notes += events.notes if events.codes else [*events.notes, *recording.passed_over]
    kept, y = labelled(events.codes, manifest, "event", notes)
    check_onsets(events.samples[kept], recording.data.shape[1], sfreq)
    first, last = (round(edge * sfreq) for edge in window)
    return Cuts(events.samples[kept], y, first, last - first + 1)


def cut_trials(
    recording: Recording, rows: list[int], cuts: Cuts, preprocessing: Preprocessing
) -> tuple[np.ndarray, Cuts]:
    """Filter each unbroken stretch on its own, then cut. Also gives the cuts that were kept."""
    sfreq, notes, n_times = recording.sfreq, recording.notes, recording.data.shape[1]
    assert sfreq is not None
    y, length = cuts.y, cuts.length
    if length > n_times:
        notes.append(f"lasts only {n_times / sfreq:g} s, less than one trial")
        return np.empty((0, len(rows), 0)), cuts.keeping(np.arange(0))
    check_shape("cutting its trials", (len(y), len(rows), length))
    starts = cuts.events + cuts.first
    ends = starts + length

    everything = rows == list(range(len(recording.data)))
    signal = recording.data if everything else recording.data[rows]
    finite = np.isfinite(signal).all(axis=0)
    gaps = np.r_[0, np.cumsum(~finite)]
    moves = np.r_[0, np.cumsum((signal[:, 1:] != signal[:, :-1]).any(axis=0))]
    breaks = np.unique(np.clip(recording.breaks, 0, n_times)).astype(int)
    marked = np.zeros(len(y), dtype=bool)
    for start, end in recording.bad_spans:
        marked |= (starts < end) & (ends > start)
    faults = {
        "too near the start or end of the recording": (starts < 0) | (ends > n_times),
        "with NaN samples": gaps[ends.clip(0, n_times)] > gaps[starts.clip(0, n_times)],
        "with no signal": moves.take(ends - 1, mode="clip") == moves.take(starts, mode="clip"),
        "across a pause": breaks.searchsorted(starts, "right") < breaks.searchsorted(ends),
        "in stretches marked as bad": marked,
        **_repeats(starts, y),
    }
    good = np.ones(len(y), dtype=bool)
    for why, faulty in faults.items():
        if count := int((good & faulty).sum()):
            notes.append(CountedNote(count, "dropped", "trial", why))
        good &= ~faulty
    starts = starts[good]

    edges = np.unique(np.r_[0, np.flatnonzero(np.diff(finite)) + 1, breaks, n_times])
    X = np.empty((len(starts), len(rows), length))
    for start, end in pairwise(edges):
        inside = slice(*starts.searchsorted([start, end]))
        if len(onsets := starts[inside] - start):
            _filter_and_cut(signal[:, start:end], onsets, sfreq, preprocessing, X[inside])
    return X, cuts.keeping(good)


def _filter_and_cut(
    signal: np.ndarray, onsets: np.ndarray, sfreq: float, settings: Preprocessing, X: np.ndarray
) -> None:
    """Fill ``X``, a few channels at a time: the filter makes several copies of what it gets."""
    step = max(1, 2**18 // signal.shape[1])
    for top in range(0, len(signal), step):
        some = signal[top : top + step].astype(float, copy=False)
        if settings.band is not None:
            some = bandpass(some, sfreq, settings.band, causal=settings.causal)
        windows = sliding_window_view(some, X.shape[2], axis=1)
        X[:, top : top + step] = windows[:, onsets].swapaxes(0, 1)


def check_onsets(samples: np.ndarray, n_times: int, sfreq: float) -> None:
    """Onsets in another unit than we take them for fall outside the data or crowd together."""
    outside = int(((samples < 0) | (samples >= n_times)).sum())
    if outside > max(1, len(samples) / 4):
        raise InputError(
            f"{outside} of its {len(samples)} events lie outside its {n_times / sfreq:g} s. It is "
            "cut off, or onset_unit or sfreq in dataset.toml is wrong"
        )
    if len(samples) > 4 and (
        np.ptp(samples) < 0.02 * sfreq * len(set(samples.tolist())) + 1
        or n_times / 2 < samples.max() * sfreq < n_times
    ):
        raise InputError(
            f"its {len(samples)} events all lie within {np.ptp(samples) / sfreq:.2g} s. Check "
            "onset_unit and event_source in dataset.toml"
        )


def _repeats(starts: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    """Events on one sample would put the same trial in both calibration and test data."""
    again = np.diff(starts, prepend=starts[:1] - 1) == 0
    return {
        "marked with two classes at once": np.isin(starts, starts[again & (y != np.roll(y, 1))]),
        "marked a second time": again,
    }
