"""Events or labels in a file beside the recording."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bcida_bench import InputError
from bcida_datasets.local.cutting.labels import best_labels
from bcida_datasets.local.finding.layout import suffix
from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading.clock import DAY
from bcida_datasets.local.reading.dialect import column_key
from bcida_datasets.local.reading.integrity import check_fif
from bcida_datasets.local.reading.recording import NoRateError, Recording
from bcida_datasets.local.reading.table import TextTable, read_table
from bcida_datasets.local.reading.triggers import marker_events, simultaneous
from bcida_datasets.local.reading.variables import (
    as_array,
    read_variables,
    take,
    variable_name,
    vector,
)
from bcida_datasets.local.text import code, listing

#: The usual names of columns, the likeliest first.
LABEL_COLUMNS = (
    *("trial_type", "label", "labels", "class", "condition", "description", "marker", "markers"),
    *("event", "events", "event_id", "event_type", "event_code", "type", "code", "value"),
    *("trigger", "stim", "stimulus", "y", "typ", "classlabel", "true_y"),
)
_ENDINGS = {"": "s", "_s": "s", "_sec": "s", "_seconds": "s", "_ms": "ms"}
#: Those of onsets, with the unit that each name implies.
_ONSET_COLUMNS = {
    **{
        f"{name}{ending}": unit
        for name in ("onset", "time", "timestamp", "start")
        for ending, unit in _ENDINGS.items()
    },
    **dict.fromkeys(("sample", "samples", "onset_sample", "onset_samples"), "samples"),
    **dict.fromkeys(("latency", "position", "pos")),
}
#: A table of blocks has onsets for certain, so these are taken too.
_START_COLUMNS = {"start_time": "s", "begin": "s", "from": "s", "start_sample": "samples"}
#: Those of how long an event lasts, and of when it ends.
_DURATION_COLUMNS = {
    f"duration{ending}": unit
    for ending, unit in (_ENDINGS | {"": None, "_samples": "samples"}).items()
}
_END_COLUMNS = [
    f"{name}{ending}"
    for name in ("end", "stop", "offset", "to")
    for ending in (*_ENDINGS, "_time", "_sample")
]


def add_events(recording: Recording, path: Path, manifest: Manifest) -> None:
    """Put the file's events in place of the recording's own. Mere labels go with those."""
    if suffix(path.name) in (".fif", ".fif.gz"):
        recording.events, recording.labels = {}, None
        return _from_fif(recording, path)
    table = read_event_table(path, manifest)
    recording.notes += table.notes
    try:
        labels = label_column(table, manifest)
    except InputError:
        if manifest.event_table.label or not manifest.classes_elsewhere:
            raise
        labels = ["1"] * len(table.lines)
    timed = onset_column(table, manifest) if recording.kind == "continuous" else None
    if timed is None and (recording.kind != "continuous" or len(labels) != recording.data.shape[1]):
        recording.labels = labels
        return None
    if timed and manifest.event_source and not manifest.cues:
        return None
    recording.events, recording.labels = {}, None
    if timed is None:
        recording.events[path.name] = marker_events(np.array(labels), recording.sfreq, manifest)
        return None
    column, unit = timed
    onsets = table.times(column, strict=True)
    if table.is_wordy(column):
        onsets, manifest = _on_the_day(onsets, recording), replace(manifest, onset_unit="s")
    if unit is None and not manifest.onset_unit and len(table.find(["pos", "typ"])) == 2:
        first = 1 if manifest.first_sample is None else manifest.first_sample  # as BioSig counts
        unit, manifest = "samples", replace(manifest, first_sample=first)
    known = np.isfinite(onsets)
    labels = [label for label, keep in zip(labels, known, strict=True) if keep]
    as_mne = table.header is None and len(table.values) == 3 and not table.texts[2]
    samples = onset_samples(onsets[known], "samples" if as_mne else unit, recording, manifest)
    if as_mne and manifest.onset_unit in (None, "samples"):
        samples -= recording.first_samp
    lengths = _lengths(table, column, unit or "samples", recording, manifest)[known]
    parts = [simultaneous(label, manifest) for label in labels]
    rows = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
    recording.annotate(path.name, samples[rows], lengths[rows], [c for its in parts for c in its])
    return recording.events[path.name].count_lost(int((~known).sum()))


def _lengths(
    table: TextTable, onset: int, unit: str, recording: Recording, manifest: Manifest
) -> np.ndarray:
    """How many samples each event lasts, by a column of durations or of ends."""
    given = manifest.event_table
    durations = [table.column(given.duration)] if given.duration else table.find(_DURATION_COLUMNS)
    if durations and not given.end:
        if own := _DURATION_COLUMNS.get(column_key(table.name(durations[0]))):
            unit, manifest = own, replace(manifest, onset_unit=None)
        # A state's windows depend on them, so there a slip is an error.
        exact = manifest.paradigm == "state"
        lasting = table.times(durations[0], strict=True) if exact else table.values[durations[0]]
        return as_samples(lasting, unit, recording, manifest)
    if given.end or manifest.paradigm == "state":
        for end in [table.column(given.end)] if given.end else table.find(_END_COLUMNS):
            lasting = table.times(end, strict=True) - table.times(onset)
            if (lasting < 0).any():
                line = table.lines[int(np.argmax(lasting < 0))]
                raise InputError(
                    f"line {line}: {table.name(end)} comes before {table.name(onset)}. If it holds "
                    "durations, name it as duration under [event_table] in dataset.toml"
                )
            return as_samples(lasting, unit, recording, manifest)
    return np.zeros(len(table.lines))


def as_samples(
    lengths: np.ndarray, unit: str, recording: Recording, manifest: Manifest
) -> np.ndarray:
    """Lengths of time, which are in the unit of the onsets."""
    per_second = {"s": 1, "ms": 1e3}.get(manifest.onset_unit or unit)
    return lengths if per_second is None else lengths * (recording.sfreq or 1) / per_second


def _on_the_day(times: np.ndarray, recording: Recording) -> np.ndarray:
    """Times of day, moved by whole days onto the recording's clock."""
    if recording.clock is None:
        return times
    days = round((np.median(recording.clock.times) - np.nanmedian(times)) / DAY)
    dated = min(recording.clock.times[0], np.nanmin(times)) > 1000 * DAY
    return (
        times if dated or np.nanmin(times) < np.ptp(recording.clock.times) else times + days * DAY
    )


def read_event_table(path: Path, manifest: Manifest) -> TextTable:
    given = [name for name in vars(manifest.event_table).values() if name]
    if suffix(path.name) not in (".npy", ".npz", ".mat"):
        known = [*LABEL_COLUMNS, *_ONSET_COLUMNS, *map(column_key, given)]
        return read_table(path, manifest.encoding, manifest.table.decimal, known)
    header, columns = _array_columns(read_variables(path), given)
    wordy = [column.dtype.kind == "U" for column in columns]
    pairs = list(zip(columns, wordy, strict=True))
    values = np.array([np.full(len(c), np.nan) if text else c for c, text in pairs], dtype=float)
    texts = [dict(enumerate(column.tolist())) if text else {} for column, text in pairs]
    return TextTable(header, None, values, texts, list(range(1, values.shape[1] + 1)))


def _array_columns(
    variables: dict[str, Any], given: list[str]
) -> tuple[list[str] | None, list[np.ndarray]]:
    """The variables that are as long as the named ones, or as those with usual names."""
    named = {
        name: vector(take(variables, variable_name(variables, name)), name)
        for name in given
        if not name.isdecimal()
    }
    arrays, faults = {}, []
    for name, value in variables.items():
        try:
            arrays[name] = np.atleast_1d(as_array(name, value).squeeze())
        except InputError as error:
            faults.append(error)
    many = [array for array in arrays.values() if array.size > 1] or list(arrays.values())
    if not many:
        raise faults[0] if faults else InputError("it has no variables")
    if len(many) == 1 and not named and many[0].ndim < 3:
        table = np.atleast_2d(many[0].T)
        return None, list(table.T if len(table) > max(3, table.shape[1]) else table)
    fields = {name: array for name, array in arrays.items() if array.ndim == 1}
    leaves = {column_key(name.rpartition(".")[2]): array for name, array in fields.items()}
    usual = [
        leaves[key] for key in (*_ONSET_COLUMNS, *LABEL_COLUMNS) if len(leaves.get(key, ())) > 1
    ]
    lengths = [len(each) for each in named.values() or usual[:1] or fields.values()]
    if named and len(set(lengths)) > 1:
        raise InputError(f"{' and '.join(named)} differ in length: {listing(lengths)}")
    if not lengths:
        raise InputError(
            f"none of {listing(variables)} is one row or column; name one under [event_table]"
        )
    columns = {
        name if name in named else name.rpartition(".")[2]: array
        for name, array in fields.items()
        if len(array) == max(lengths)
    } | named
    return list(columns), list(columns.values())


def label_column(table: TextTable, manifest: Manifest) -> list[str]:
    if manifest.event_table.label:
        return table.strings(table.column(manifest.event_table.label))
    columns = table.find(LABEL_COLUMNS)
    if manifest.paradigm == "state":
        columns += table.find(["state", "task", "phase", "block"])
    lone = len(table.values) == 1 and not table.find(_ONSET_COLUMNS)
    if table.header is None or (lone and not columns):
        columns = [len(table.values) - 1]
    if not columns and (timed := onset_column(table, manifest)):
        timing = [timed[0], *table.find([*_DURATION_COLUMNS, *_END_COLUMNS])]
        rest = [column for column in range(len(table.values)) if column not in timing]
        columns = rest if len(rest) == 1 else []
    if not columns:
        raise InputError(
            f"none of its columns ({listing(table.header or [])}) is known to hold labels. Name "
            "one as label under [event_table] in dataset.toml"
        )
    sources = {table.name(column): table.strings(column) for column in columns}
    return best_labels(sources, None, manifest.classes)


def onset_column(table: TextTable, manifest: Manifest) -> tuple[int, str | None] | None:
    """The column of onsets, and their unit if its name tells."""
    columns = table.find(_ONSET_COLUMNS) if table.header else [0][: len(table.values) - 1]
    if not columns and manifest.paradigm == "state":
        columns = table.find(_START_COLUMNS)
    if manifest.event_table.onset:
        columns = [table.column(manifest.event_table.onset)]
    if not columns:
        return None
    return columns[0], (_ONSET_COLUMNS | _START_COLUMNS).get(column_key(table.name(columns[0])))


def onset_samples(
    onsets: np.ndarray, unit: str | None, recording: Recording, manifest: Manifest
) -> np.ndarray:
    """Onsets as samples from the start. The manifest's unit beats the one that was implied."""
    unit = manifest.onset_unit or unit
    fix = 'Set onset_unit to "s", "ms" or "samples" in dataset.toml'
    if unit is None:
        raise InputError(f"it does not say the unit of its onsets. {fix}")
    if unit == "samples":
        if (broken := onsets[onsets != np.rint(onsets)]).size and not manifest.onset_unit:
            raise InputError(f"the onset {broken[0]:g} is no whole number of samples. {fix}")
        return onsets - (manifest.first_sample or 0)
    if recording.sfreq is None:
        raise NoRateError
    seconds = onsets / (1e3 if unit == "ms" else 1)
    if recording.clock is None or not len(seconds):
        return seconds * recording.sfreq
    clock = recording.clock.times
    if recording.clock.jitter > 0.1:
        recording.warnings.append(
            f"has its events placed by time stamps that come in bursts, up to "
            f"{recording.clock.jitter:.1g} s late"
        )
    # With time stamps, onsets may be on their clock or count from the first of them.
    inside = [((at >= clock[0]) & (at <= clock[-1])).sum() for at in (seconds, seconds + clock[0])]
    return recording.samples_at(seconds if inside[0] >= inside[1] else seconds + clock[0])


def _from_fif(recording: Recording, path: Path) -> None:
    import mne
    from mne.io.constants import FIFF

    if FIFF.FIFFB_MNE_ANNOTATIONS in check_fif(path):
        marks, sfreq = mne.read_annotations(path), recording.sfreq or 1.0
        samples = marks.onset * sfreq - (recording.first_samp if marks.orig_time else 0)
        lengths, codes = marks.duration * sfreq, list(marks.description)
    else:
        events = mne.read_events(path, verbose="error")
        samples, codes = events[:, 0] - recording.first_samp, events[:, 2].tolist()
        lengths = np.zeros(len(samples))
    if recording.kind == "continuous":
        recording.annotate(path.name, samples, lengths, codes)
    else:
        recording.labels = [code(each) for each in codes]
