"""The windows of a mental state: its blocks in a recording, and even steps through each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bcida_bench import InputError, Preprocessing
from bcida_datasets.local.cutting.continuous import Cuts, check_onsets
from bcida_datasets.local.cutting.labels import classify, labelled
from bcida_datasets.local.cutting.onsets import trial_events
from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading.recording import Events, Recording
from bcida_datasets.local.reading.triggers import marker_events
from bcida_datasets.local.text import CountedNote, counted

#: Events that commonly last less than this many seconds are pulses, and only say when.
_PULSE = 0.5


def window_length(manifest: Manifest, preprocessing: Preprocessing) -> float | None:
    """In seconds. A window's event is its own start, so ``--window`` can only set its length."""
    if preprocessing.window is None:
        return manifest.window_length
    start, end = preprocessing.window
    if start:
        raise InputError(
            f"the windows of a state follow no event, so --window takes 0 and their length, like "
            f"0,4, and not {start:g},{end:g}. interval in dataset.toml picks a part of each block"
        )
    return end


def window_cuts(recording: Recording, manifest: Manifest, preprocessing: Preprocessing) -> Cuts:
    """A window leaves out its closing sample, so two that follow one another share none."""
    seconds, sfreq, notes = window_length(manifest, preprocessing), recording.sfreq, recording.notes
    assert sfreq is not None
    if seconds is None:
        raise InputError(
            "a state is cut into windows, which need a length in seconds: add a line like "
            "window_length = 4 to dataset.toml, or pass --window 0,4"
        )
    length, step = (round(each * sfreq) for each in (seconds, manifest.window_step or seconds))
    if length < 2 or step < 1:
        raise InputError(
            f"at {sfreq:g} Hz, window_length must hold two samples and window_step one. Both are "
            "in seconds"
        )
    begins, ends, y = _blocks(recording, manifest)
    # Spans of one class that touch are one block, however often it is marked.
    names = np.cumsum(np.r_[False, (y[1:] != y[:-1]) | (begins[1:] > ends[:-1] + 1)])[: len(y)]
    if manifest.interval:
        skip, stop = (round(edge * sfreq) for edge in manifest.interval)
        begins, ends = begins + skip, np.minimum(ends, begins + stop)
    counts = ((ends - begins - length) // step + 1).clip(0)
    if short := int((counts == 0).sum()):
        notes.append(
            CountedNote(short, "left out", "block", f"too short for a window of {seconds:g} s")
        )
    of_block = np.repeat(np.arange(len(y)), counts)
    steps_taken = np.arange(len(of_block)) - (np.cumsum(counts) - counts)[of_block]
    starts = begins[of_block] + step * steps_taken
    doubtful = np.zeros(len(starts), dtype=bool)
    for block in _in_conflict(begins, ends, y):
        inside = (starts < ends[block]) & (starts + length > begins[block])
        doubtful |= inside & (y[of_block] != y[block])
    if doubtful.any():
        notes.append(
            CountedNote(int(doubtful.sum()), "dropped", "trial", "in blocks of two classes")
        )
    kept = np.flatnonzero(~doubtful)
    kept = kept[np.argsort(starts[kept], kind="stable")]
    return Cuts(starts[kept], y[of_block[kept]], 0, length, names[of_block[kept]])


def as_blocks(recording: Recording, manifest: Manifest) -> tuple[Recording, Manifest]:
    """Saved epochs that are longer than a window, end to end, each a span of its class."""
    assert recording.labels is not None and recording.sfreq is not None
    n_epochs, _, n_times = recording.data.shape
    edges = n_times * np.arange(n_epochs)
    extents = (
        np.tile([0, n_times], (n_epochs, 1)) if recording.extents is None else recording.extents
    )
    tmin = (recording.tmin if manifest.tmin is None else manifest.tmin) or 0
    begins = np.maximum(extents[:, 0], round(-tmin * recording.sfreq))  # without the baseline
    lengths = (extents[:, 1] - begins).clip(0)
    joined = replace(
        recording,
        kind="continuous",
        data=np.hstack(list(recording.data)),
        events={"epochs": Events.of(edges + begins, recording.labels, lengths)},
        labels=None,
        file_class=None,
        breaks=edges[1:].tolist(),
    )
    return joined, replace(manifest, event_source=None, class_source=None, cues=None)


def _blocks(recording: Recording, manifest: Manifest) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first and past-the-last sample of each span that has a class, and that class."""
    sfreq, n_times = recording.sfreq, recording.data.shape[1]
    assert sfreq is not None
    events = _spans(recording, manifest)
    recording.notes += events.notes if events.codes else [*events.notes, *recording.passed_over]
    kept, y = labelled(events.codes, manifest, "event", recording.notes)
    begins, lengths = events.samples[kept], events.lengths[kept]
    check_onsets(begins, n_times, sfreq)
    lasting = lengths > 1
    if lasting.any() and np.median(lengths[lasting]) < _PULSE * sfreq:
        lasting[:] = False
    ends = begins + lengths
    if not lasting.all():
        stops = _stops(recording, begins, manifest)
        following = np.append(stops, n_times)[stops.searchsorted(begins, "right")]
        ends = np.where(lasting, ends, following)
        cut_short = int((~lasting & (following < n_times) & ~np.isin(following, begins)).sum())
        if cut_short and manifest.block_ends is None:
            rest = (
                "at the next event, which is of no class; block_ends names the codes that end one"
            )
            recording.notes.append(CountedNote(cut_short, "ended", "block", rest))
    if beyond := int((ends > n_times + sfreq).sum()):
        recording.warnings.append(f"ends within {counted(beyond, 'block')}, so it may be cut off")
    return begins, ends.clip(max=n_times), y


def _spans(recording: Recording, manifest: Manifest) -> Events:
    """Unless cues say where its blocks begin, a file that has one class is one block."""
    if not (manifest.cues or (manifest.events and recording.events)):
        of_file = [recording.file_class] if recording.file_class else recording.labels or []
        if len(of_file) == 1:
            return Events.of([0], of_file, [recording.data.shape[1]])
        if recording.states is not None and not manifest.event_source:
            return marker_events(recording.states, recording.sfreq, manifest)
    return trial_events(recording, manifest)


def _stops(recording: Recording, begins: np.ndarray, manifest: Manifest) -> np.ndarray:
    """The samples at which a block without a duration ends."""
    stops = [begins]
    for source in recording.events.values():
        if manifest.block_ends is not None:
            ending = classify(source.codes, {each: (each,) for each in manifest.block_ends})
            stops.append(source.samples[[each is not None for each in ending]])
        elif np.isin(begins, source.samples).all():
            stops.append(source.samples)
    return np.unique(np.concatenate(stops))


def _in_conflict(begins: np.ndarray, ends: np.ndarray, y: np.ndarray) -> list[int]:
    """The blocks that overlap one of another class."""
    if (begins[1:] >= ends[:-1]).all():
        return []
    return [
        i for i in range(len(y)) if ((begins < ends[i]) & (ends > begins[i]) & (y != y[i])).any()
    ]
