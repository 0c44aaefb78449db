"""From one recording to its labelled EEG trials."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bcida_bench import Domain, InputError, Preprocessing, channel_name
from bcida_datasets.local.cutting.channels import microvolts, pick_channels
from bcida_datasets.local.cutting.continuous import cued_cuts, cut_trials
from bcida_datasets.local.cutting.labels import labelled
from bcida_datasets.local.cutting.onsets import has_cues
from bcida_datasets.local.cutting.windows import as_blocks, window_cuts, window_length
from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading.recording import Recording
from bcida_datasets.local.text import CountedNote, counted

#: Seconds.
_SHORT_EPOCH = 10


def make_trials(recording: Recording, manifest: Manifest, preprocessing: Preprocessing) -> Domain:
    """The trials of one file. Notes are added to ``recording.notes``."""
    rows = pick_channels(recording, manifest.channels, preprocessing.channels or ())
    scale = microvolts(recording, rows, manifest.unit)[:, None]
    is_state, filters = manifest.paradigm == "state", True
    one_class = recording.file_class and recording.kind == "continuous" and not is_state
    if one_class and not has_cues(recording, manifest):
        _as_one_trial(recording, preprocessing.window or manifest.interval)
    if recording.kind != "continuous":
        _check_labels(recording)
        if is_state and _holds_several_windows(recording, manifest, preprocessing):
            # Short epochs may overlap, which the engine can only see before they are filtered.
            filters = recording.data.shape[2] > _SHORT_EPOCH * (recording.sfreq or 0)
            recording, manifest = as_blocks(recording, manifest)
    trials = Domain(
        y=[],
        ch_names=[channel_name(recording.ch_names[row]) for row in rows],
        sfreq=recording.sfreq,
        files=recording.files,
        notes=recording.notes,
        warnings=recording.warnings,
        ordered=recording.ordered,
    )
    if recording.kind == "continuous":
        assert recording.sfreq is not None
        cuts = (window_cuts if is_state else cued_cuts)(recording, manifest, preprocessing)
        X, cuts = cut_trials(recording, rows, cuts, preprocessing if filters else Preprocessing())
        X *= scale
        return replace(
            trials,
            X=X,
            y=cuts.y,
            tmin=cuts.first / recording.sfreq,
            onsets=cuts.events / recording.sfreq,
            blocks=np.zeros(len(X), dtype=int) if one_class else cuts.blocks,
            filtered=filters,
            causal=filters and preprocessing.causal,
        )
    assert recording.labels is not None
    kept, y = labelled(recording.labels, manifest, "trial", recording.notes)
    data = np.ascontiguousarray(recording.data[kept[:, None], rows], dtype=np.float64)
    if is_state:  # Saved windows of one class that follow one another are taken for one block.
        trials = replace(trials, blocks=np.cumsum(y != np.roll(y, 1)))
    if recording.kind == "covariances":
        return replace(trials, covariances=data[:, :, rows] * (scale * scale.T), y=y, sfreq=None)
    data *= scale
    tmin = recording.tmin if manifest.tmin is None else manifest.tmin
    sfreq, interval = recording.sfreq, manifest.interval
    assert sfreq is not None
    if recording.tmin is not None and abs(recording.tmin - (tmin or 0)) > 1 / sfreq:
        recording.notes.append(f"starts at {recording.tmin:g} s, but tmin says {tmin:g}")
    extents = None if recording.extents is None else recording.extents[kept]
    length = data.shape[2] if extents is None or not len(y) else np.median(np.ptp(extents, axis=1))
    exact = interval and tmin is None and abs(length - (interval[1] - interval[0]) * sfreq) <= 2
    trials = replace(trials, X=data, y=y, tmin=interval[0] if interval and exact else tmin or 0.0)
    if extents is not None and len(y):
        trials = _common_part(trials, extents, preprocessing.window or interval, recording.notes)
    if interval is None or exact or preprocessing.window or not len(trials.y):
        return trials
    return _within(trials, interval)


def _check_labels(recording: Recording) -> None:
    """Of saved trials. The class in a file's name goes to them all."""
    if recording.file_class:
        recording.labels = [recording.file_class] * len(recording.data)
    if recording.labels is None:
        raise InputError("it has no labels: save them as y, or name them in dataset.toml")
    if len(recording.labels) != len(recording.data):
        raise InputError(
            f"it has {counted(len(recording.data), 'trial')} (the array is "
            f"{' × '.join(map(str, recording.data.shape))} as trials × channels × times) but "
            f"{counted(len(recording.labels), 'label')}"
        )


def _holds_several_windows(
    recording: Recording, manifest: Manifest, preprocessing: Preprocessing
) -> bool:
    """Whether each saved epoch of a state is a block, and not yet a window."""
    length = window_length(manifest, preprocessing)
    if recording.sfreq is None or recording.kind != "epochs" or length is None:
        return False
    return recording.data.shape[2] > round(length * recording.sfreq) + 1


def _as_one_trial(recording: Recording, window: tuple[float, float] | None) -> None:
    """A file that has its class in its name, and no cues."""
    assert recording.sfreq is not None
    n_times = recording.data.shape[1]
    recording.kind, recording.extents = "epochs", np.array([[0, n_times]])
    recording.data = recording.data[None]
    if recording.clock and -60 < recording.clock.times[0] < 0 and not recording.clock.jitter:
        recording.tmin = round(float(recording.clock.times[0]), 6)
    if recording.breaks:
        recording.extents[0, 1] = min((at for at in recording.breaks if at > 0), default=n_times)
    if window and n_times > 4 * recording.sfreq * max(window[1] - min(window[0], 0), 2):
        recording.warnings.append(
            "gives one trial, though it is long enough for many; cues names the events to cut at"
        )


def _common_part(
    trials: Domain, extents: np.ndarray, window: tuple[float, float] | None, notes: list[str]
) -> Domain:
    """Trials that differ in extent, cut to what they share. A short one does not shorten all."""
    X, sfreq, lengths = trials.X, trials.sfreq, np.ptp(extents, axis=1)
    assert X is not None and sfreq is not None
    keep, why = lengths >= np.median(lengths) / 2, "of less than half the usual length"
    if window:
        first, last = (round((edge - trials.tmin) * sfreq) for edge in window)
        keep = (extents[:, 0] <= first) & (extents[:, 1] >= last)
        why = f"not covering {window[0]:g} to {window[1]:g} s"
    if not keep.all():
        notes.append(CountedNote(int((~keep).sum()), "dropped", "trial", why))
    start, end = extents[keep, 0].max(initial=0), extents[keep, 1].min(initial=X.shape[2])
    if end - start < 2:
        raise InputError(
            "its trials have no stretch of time in common; set interval in dataset.toml"
        )
    if not window and lengths[keep].max() > end - start:
        notes.append(
            f"cut trials of {lengths[keep].min()} to {lengths[keep].max()} samples to the "
            f"{end - start} that they share"
        )
    y, tmin = np.asarray(trials.y)[keep], trials.tmin + int(start) / sfreq
    blocks = None if trials.blocks is None else np.asarray(trials.blocks)[keep]
    return replace(trials, X=X[keep, :, start:end], y=y, tmin=tmin, blocks=blocks)


def _within(trials: Domain, interval: tuple[float, float]) -> Domain:
    """Saved epochs that are longer than the interval keep their margins until they are filtered."""
    X, sfreq = trials.X, trials.sfreq
    assert X is not None and sfreq is not None
    first, last = (round((edge - trials.tmin) * sfreq) for edge in interval)
    if first < 0 or last > X.shape[2]:
        raise InputError(
            f"its trials run from {trials.tmin:g} to {trials.tmin + X.shape[2] / sfreq:g} s, which "
            f"does not cover the interval {list(interval)}; set interval or tmin in dataset.toml"
        )
    return trials if X.shape[2] - (last - first) <= 2 else replace(trials, window=interval)
