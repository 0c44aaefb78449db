"""From one recording to its labelled EEG trials."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bcida_bench import Domain, InputError, Preprocessing, bandpass, channel_name
from bcida_datasets.local.labels import classify, pick_events
from bcida_datasets.local.limits import check_shape
from bcida_datasets.local.manifest import MICROVOLTS_PER, Manifest
from bcida_datasets.local.recording import Recording
from bcida_datasets.local.text import Tally, counted, listing, natural

#: Many formats have no channel types, so the name is all there is to go by.
_NOT_EEG = re.compile(
    r"E[OMCKX]G|\b[HV]EO[LRUG]?\b|AUX|\b(STI|TRIG|TRG|STATUS|MARK|EVENT|LABEL|CLASS|TARGET|ANNOT|RESP|"
    r"GSR|EDA\b|PPG|PLET|PULSE|TEMP|ERG|SPO2|SAO2|ACC|GYR|MAG|MISC|PHOTO|AUDIO|BATT|COUNTER|"
    r"VALID|INTERPOL|PACKET|ANALOG|DIGITAL|OTHER|TIME|SAMPLE|INDEX|EPOCH|TRIAL|UNNAMED|"
    r"[XYZ]( DIR)?$)"
)


def other_channels(recording: Recording) -> list[str]:
    """The channels that their type or their name shows to be no good EEG."""
    names = [name for name in recording.ch_names if name not in recording.kinds]
    eeg = [name for name in names if not _NOT_EEG.search(name.upper().replace("_", " "))]
    # EXG is an extra input for BioSemi, but the EEG itself for OpenBCI.
    eeg = eeg or [name for name in names if name.upper().startswith("EXG")]
    return [name for name in recording.ch_names if name not in eeg]


def make_trials(recording: Recording, manifest: Manifest, preprocessing: Preprocessing) -> Domain:
    """The trials of one file. Notes are added to ``recording.notes``."""
    rows = _pick_channels(recording, manifest.channels, preprocessing.channels or ())
    scale = recording.microvolts or MICROVOLTS_PER[manifest.unit or "uV"]
    trials = Domain(
        y=[],
        ch_names=[channel_name(recording.ch_names[row]) for row in rows],
        sfreq=recording.sfreq,
        files=recording.files,
        notes=recording.notes,
    )
    if recording.kind == "continuous":
        X, y, start = _cut(recording, rows, manifest, preprocessing)
        X *= scale
        return replace(trials, X=X, y=y, tmin=start, filtered=True)
    if recording.labels is None:
        raise InputError("it has no labels: save them as y, or name them in dataset.toml")
    if len(recording.labels) != len(recording.data):
        raise InputError(
            f"it has {counted(len(recording.data), 'trial')} (the array is "
            f"{' × '.join(map(str, recording.data.shape))} as trials × channels × times) but "
            f"{counted(len(recording.labels), 'label')}"
        )
    kept, y = _labelled(recording.labels, manifest, "trial", recording.notes)
    data = np.ascontiguousarray(recording.data[kept[:, None], rows], dtype=np.float64)
    if recording.kind == "covariances":
        return replace(trials, covariances=data[:, :, rows] * scale**2, y=y, sfreq=None)
    data *= scale
    tmin = recording.tmin if manifest.tmin is None else manifest.tmin
    trials = replace(trials, X=data, y=y, tmin=tmin or 0.0)
    if manifest.interval is None:
        return trials
    assert recording.sfreq is not None
    start, end = manifest.interval
    if abs(data.shape[2] - (end - start) * recording.sfreq) <= 2 and tmin is None:
        return replace(trials, tmin=start)
    return trials if preprocessing.window else _cropped(trials, manifest.interval, preprocessing)


def _cropped(trials: Domain, interval: tuple[float, float], preprocessing: Preprocessing) -> Domain:
    """Saved epochs that are longer than the interval, filtered before they lose their margins."""
    X, sfreq = trials.X, trials.sfreq
    assert X is not None and sfreq is not None and preprocessing.band is not None
    first, last = (round((edge - trials.tmin) * sfreq) for edge in interval)
    if first < 0 or last > X.shape[2]:
        raise InputError(
            f"its trials run from {trials.tmin:g} to {trials.tmin + X.shape[2] / sfreq:g} s, which "
            f"does not cover the interval {list(interval)}; set interval or tmin in dataset.toml"
        )
    if X.shape[2] - (last - first) <= 2 or not len(X):
        return trials
    flat = (X[:, :, :1] == X).all(axis=(1, 2))
    X = bandpass(X, sfreq, preprocessing.band)[:, :, first : last + 1]
    X[flat] = 0
    return replace(trials, X=X, tmin=trials.tmin + first / sfreq, filtered=True)


def _pick_channels(
    recording: Recording, listed: Sequence[str] | None, requested: Sequence[str]
) -> list[int]:
    names, notes = recording.ch_names, recording.notes
    standard = [channel_name(name) for name in names]
    if listed is None or recording.named_by_manifest:
        others, asked = other_channels(recording), set(map(channel_name, requested))
        rows = [i for i, name in enumerate(names) if name not in others or standard[i] in asked]
        left = [name for i, name in enumerate(names) if i not in rows]
        for why, group in (
            ("marked as bad", [name for name in left if recording.kinds.get(name) == "bad"]),
            ("other than EEG", [name for name in left if recording.kinds.get(name) != "bad"]),
        ):
            if group:
                notes.append(f"left out {counted(len(group), 'channel')} {why}: {listing(group)}")
    else:
        wanted = [channel_name(name) for name in listed]
        rows = [i for name in wanted for i, each in enumerate(standard) if each == name]
        if missing := [name for name in wanted if name not in standard]:
            notes.append(f"lacks {counted(len(missing), 'listed channel')}: {listing(missing)}")
    if not rows:
        raise InputError(
            f"none of its channels ({listing(names)}) is {'listed' if listed else 'EEG'}; name the "
            "ones to use as channels in dataset.toml"
        )
    for name, count in Counter(standard[row] for row in rows).items():
        if count > 1:
            same = [names[row] for row in rows if standard[row] == name]
            raise InputError(f"the channels {listing(map(repr, same))} are all {name}")
    signal = recording.data
    if recording.kind == "covariances":
        signal = np.diagonal(signal, axis1=1, axis2=2)[..., None]
    empty = [row for row in rows if not np.isfinite(signal[..., row, :]).any()]
    if empty == rows:
        raise InputError("it holds no samples, or only NaN")
    if empty:
        gone = listing(names[row] for row in empty)
        notes.append(f"left out {counted(len(empty), 'channel')} with only NaN: {gone}")
    return [row for row in rows if row not in empty]


def _labelled(
    codes: Sequence[str], manifest: Manifest, noun: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the codes that belong to a class, and their classes."""
    labels = classify(codes, manifest.classes)
    if ignored := [each for each, label in zip(codes, labels, strict=True) if label is None]:
        names = listing(sorted({each or "(blank)" for each in ignored}, key=natural), 8)
        notes.append(Tally(len(ignored), "ignored", noun, f"of no class: {names}"))
    kept = [i for i, label in enumerate(labels) if label is not None]
    if not codes:
        notes.append(f"found no {noun}s")
    return np.array(kept, dtype=int), np.array([labels[i] for i in kept], dtype=str)


def _cut(
    recording: Recording, rows: list[int], manifest: Manifest, preprocessing: Preprocessing
) -> tuple[np.ndarray, np.ndarray, float]:
    """Filter each unbroken stretch on its own, then cut trials with both ends included."""
    window = preprocessing.window or manifest.interval
    if window is None:
        raise InputError(
            "it is continuous, so trials need a start and an end: add a line like "
            "interval = [0, 3] to dataset.toml, or pass --window"
        )
    sfreq, notes, n_times = recording.sfreq, recording.notes, recording.data.shape[1]
    assert sfreq is not None and preprocessing.band is not None
    events = pick_events(recording.events, manifest.event_source, manifest.classes)
    kept, y = _labelled(events.codes, manifest, "event", notes)
    _check_onsets(events.samples[kept], n_times, sfreq)
    first, last = (round(edge * sfreq) for edge in window)
    length = last - first + 1
    if length > n_times:
        notes.append(f"lasts only {n_times / sfreq:g} s, less than one trial")
        return np.empty((0, len(rows), 0)), y[:0], window[0]
    check_shape("cutting its trials", (len(y), len(rows), length))
    starts = events.samples[kept] + first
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
            notes.append(Tally(count, "dropped", "trial", why))
        good &= ~faulty
    starts, y = starts[good], y[good]

    edges = np.unique(np.r_[0, np.flatnonzero(np.diff(finite)) + 1, breaks, n_times])
    X = np.empty((len(y), len(rows), length))
    for start, end in pairwise(edges):
        inside = slice(*starts.searchsorted([start, end]))
        if len(onsets := starts[inside] - start):
            _filter_and_cut(signal[:, start:end], onsets, sfreq, preprocessing.band, X[inside])
    return X, y, first / sfreq


def _filter_and_cut(
    signal: np.ndarray, onsets: np.ndarray, sfreq: float, band: tuple[float, float], X: np.ndarray
) -> None:
    """Fill ``X``, a few channels at a time: the filter makes several copies of what it gets."""
    step = max(1, 2**18 // signal.shape[1])
    for top in range(0, len(signal), step):
        filtered = bandpass(signal[top : top + step].astype(float, copy=False), sfreq, band)
        windows = sliding_window_view(filtered, X.shape[2], axis=1)
        X[:, top : top + step] = windows[:, onsets].swapaxes(0, 1)


def _check_onsets(samples: np.ndarray, n_times: int, sfreq: float) -> None:
    """Onsets in another unit than we take them for fall outside the data or crowd together."""
    outside = int(((samples < 0) | (samples >= n_times)).sum())
    if outside > max(1, len(samples) / 4):
        raise InputError(
            f"{outside} of its {len(samples)} events lie outside its {n_times / sfreq:g} s. It is "
            "cut off, or onset_unit or sfreq in dataset.toml is wrong"
        )
    if len(samples) > 4 and np.ptp(samples) < 0.02 * sfreq * len(set(samples.tolist())) + 1:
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
