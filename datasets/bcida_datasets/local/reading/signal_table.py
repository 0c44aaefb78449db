"""Recordings saved as text, one row per sample."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from bcida_bench import InputError
from bcida_datasets.local.cutting.labels import classify
from bcida_datasets.local.manifest import Manifest, unit_name
from bcida_datasets.local.reading.axes import stack
from bcida_datasets.local.reading.clock import counts_samples, read_clock
from bcida_datasets.local.reading.dialect import column_key
from bcida_datasets.local.reading.events import LABEL_COLUMNS
from bcida_datasets.local.reading.names import (
    is_auxiliary,
    is_eeg,
    is_electrode,
    is_numbered,
    is_stimulus,
)
from bcida_datasets.local.reading.recording import Events, Recording, UnnamedChannelsError
from bcida_datasets.local.reading.shapes import clock_in, counts_up, holds_steps
from bcida_datasets.local.reading.table import TextTable, read_table
from bcida_datasets.local.reading.triggers import marker_events, simultaneous
from bcida_datasets.local.text import code, counted, fold, is_blank, is_number, listing

_TIME = re.compile(
    r"t|(lsl_|unix_|date_?)?(time_?stamps?|times?|seconds)(_([mnuμ]?s|sec|seconds|\d+hz))?"
)
_STATED_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|\b(?:sampling|srate|sfreq|fs))"
    r"(?:\W{0,2}hz)?\W{0,4}(?:eeg_)?(\d+(?:\.\d+)?)",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"(.+?)[\s_]*[\[(_ ]([^\s_\[(]+?)[\])]?")


def read(path: Path, manifest: Manifest) -> Recording:
    table = read_table(path, manifest.encoding, manifest.table.decimal)
    if len(table.lines) < 2:
        raise InputError(f"it has {counted(len(table.lines), 'row')} of samples")
    headless = table.header is None
    if headless and len(table.values) > 10 * len(table.lines):
        raise InputError("it has a row per channel; save it with a row per sample")
    if headless and len(manifest.channels or ()) == len(table.values):
        table.header = list(manifest.channels or ())
    wanted = manifest.table.marker or manifest.event_source
    if table.header is None:
        timed = bool(manifest.table.time) or _time_column(table) is not None
        n_set_apart = len({wanted, manifest.class_source} - {None}) + timed
        if len(manifest.channels or ()) + n_set_apart != len(table.values):
            _name_by_shape(table, manifest)
    time = table.column(manifest.table.time) if manifest.table.time else _time_column(table)
    states = [table.column(manifest.class_source)] if manifest.class_source else []
    markers = [table.column(wanted)] if wanted else table.find(LABEL_COLUMNS)
    markers = [column for column in markers if column not in states] or markers
    columns = [i for i in range(len(table.values)) if i not in (time, *markers, *states)]
    recording = _channels(table, columns, manifest)
    if headless and len(manifest.channels or ()) < len(table.values):
        recording.kinds.clear()  # The manifest names the EEG alone.
    recording.named_by_manifest = headless
    stated = _STATED_RATE.search(table.above)
    given = manifest.sfreq or (float(stated[1]) if stated else None)
    if time is not None and manifest.table.time is not False:
        _use_clock(recording, table, time, given)
    recording.sfreq = recording.sfreq or (None if manifest.sfreq else given)
    if table.hollow and manifest.events and recording.clock is None:
        raise InputError(
            f"line {table.hollow[0]} has only separators. If it is a lost sample, write NaN in it; "
            "if not, delete it. Otherwise the events after it would shift"
        )
    guessed = not markers and not any(map(is_stimulus, recording.ch_names))
    wordy = [c for c in columns if table.is_wordy(c) and len({*table.texts[c].values()}) < 256]
    markers += [
        c
        for c in wordy
        if not wanted and not table.unsure_of_text and (guessed or is_stimulus(table.name(c)))
    ]
    for column in markers:
        events = _dated(recording, table, column, manifest)
        events = events or marker_events(table.codes(column), recording.sfreq, manifest)
        recording.events[table.name(column)] = replace(events, guessed=guessed)
    if wanted and manifest.event_source and not manifest.table.marker:
        recording.events = {manifest.event_source: recording.events[table.name(markers[0])]}
    recording.states = table.codes(states[0]) if states else None
    _as_epochs(recording, [table.codes(column) for column in (states + markers)[:1]], manifest)
    return recording


def _name_by_shape(table: TextTable, manifest: Manifest) -> None:
    """Give a header to bare columns, of which the manifest may name just the EEG."""
    header, n_signals, given = [], 0, manifest.channels or ()
    timed = _time_column(table)
    for column, values in enumerate(table.values):
        if column == timed or (timed is None and clock_in(values)):
            name, timed = "time", column
        elif counts_up(values):
            name = "counter"
        elif table.is_wordy(column) or holds_steps(values) or np.isnan(values).all():
            name = "marker" if (np.nan_to_num(values) == 0).mean() > 0.5 else "other"
        else:
            n_signals += 1
            name = f"CH{n_signals}"
        header.append(f"other {column + 1}" if name in header else name)
    if len(given) != n_signals:
        raise UnnamedChannelsError(header, given)
    names = iter(given)
    table.header = [next(names) if name.startswith("CH") else name for name in header]


def _time_column(table: TextTable) -> int | None:
    """The first with a usual name, or else the first with times of day."""
    keys = (column_key(name) for name in table.header or [])
    named = (i for i, key in enumerate(keys) if _TIME.fullmatch(key))
    firsts = (texts.get(0, "") for texts in table.texts)
    timed = (i for i, cell in enumerate(firsts) if re.search(r"\d:\d\d:\d\d", cell))
    return next(chain(named, timed), None)


def _channels(table: TextTable, columns: list[int], manifest: Manifest) -> Recording:
    if table.header is None:
        recording = Recording(kind="continuous", data=table.values[columns], ch_names=[])
        recording.name_channels(manifest.channels, len(columns))
        for column in columns:
            table.numbers(column)
        recording.notes += table.notes
        return recording
    names, units = {}, {}
    for column in columns:
        names[column] = table.header[column].removeprefix("EEG.") or f"unnamed {column + 1}"
        split = _WITH_UNIT.fullmatch(names[column])
        if split and unit_name(split[2]):
            names[column], units[column] = split[1], split[2]
        elif split and names[column][-1] in ")]":
            units[column] = split[2]
        elif table.units and column < len(table.units):
            units[column] = table.units[column].strip("[]()")
    electrodes = [column for column in columns if is_electrode(names[column])]
    listed = [
        column for column in columns if fold(names[column]) in map(fold, manifest.channels or ())
    ]
    eeg = _eeg_columns(list(names.values()))
    kinds = {name: "other" for name in names.values() if name not in eeg}
    numeric = [
        column
        for column in columns
        if column in electrodes + listed
        or np.isfinite(table.values[column]).sum() > len(table.texts[column])
    ]
    for column in numeric:  # A slip counts only in a column that is used.
        unused = manifest.channels or names[column] in kinds or is_auxiliary(names[column])
        if column in listed or not unused:
            table.numbers(column)
    if wordy := [names[c] for c in columns if c not in numeric and table.texts[c]]:
        table.notes.append(f"left out {counted(len(wordy), 'column')} of text: {listing(wordy)}")
    if not numeric:
        raise InputError(f"no column holds a signal; there are {listing(table.header)}")
    return Recording(
        kind="continuous",
        data=table.values[numeric],
        ch_names=[names[column] for column in numeric],
        units={names[column]: unit for column, unit in units.items()},
        kinds=kinds,
        notes=table.notes,
    )


def _eeg_columns(names: list[str]) -> list[str]:
    """Tables carry all sorts of columns. Beside those that are surely EEG, the rest are none."""
    plain = [name for name in names if not is_auxiliary(name) or name.upper().startswith("EXG")]
    electrodes = [name for name in plain if is_electrode(name)]
    scalp = [name for name in electrodes if name[0] not in "AaMm" or name[1].isalpha()]
    inputs = [name for name in plain if is_numbered(name)]
    if len(inputs) > 1 >= len(scalp):  # Beside these, A1 and A2 are analogue inputs, and no ears.
        return inputs + scalp
    if len(electrodes) > 1:
        return electrodes
    stems = [re.sub(r"\d+", "#", name) for name in plain]
    series = [name for name, stem in zip(plain, stems, strict=True) if stems.count(stem) > 1]
    return [name for name in plain if is_eeg(name)] or series or names


def _use_clock(recording: Recording, table: TextTable, column: int, given: float | None) -> None:
    stamps, name = table.times(column), table.name(column)
    if (
        counts_samples(stamps)
        and not column_key(name).endswith("ms")
        and not table.is_wordy(column)
    ):
        return
    if clock := read_clock(stamps, given):
        recording.keep_time(clock, given)
    else:
        recording.notes.append(f"passed over the column {name}, whose times give no rate")


def _dated(
    recording: Recording, table: TextTable, column: int, manifest: Manifest
) -> Events | None:
    """OpenViBE puts events in a row near their time, and their exact time in another column."""
    dates = table.find(["event_date"])
    if not dates or recording.clock is None or table.find(["event_id"]) != [column]:
        return None
    codes, times = [], []
    for cell, date in zip(table.strings(column), table.strings(dates[0]), strict=True):
        if cell:
            codes += (parts := simultaneous(cell, manifest))
            times += date.split(":")[: len(parts)]
    if len(codes) != len(times) or not all(map(is_number, times)):
        return None
    return Events.of(recording.samples_at(np.array(times, dtype=float)), codes)


def _as_epochs(recording: Recording, marker: list[np.ndarray], manifest: Manifest) -> None:
    """If the time starts afresh for each label, the rows are trials one after another."""
    clock, sfreq = recording.clock, recording.sfreq
    if clock is None or sfreq is None or not clock.restarts:
        return
    starts = clock.times[[0, *clock.restarts]]
    ends = clock.times[[*(at - 1 for at in clock.restarts), -1]]
    if np.median(starts) >= np.median(ends) or np.ptp(starts) > (ends - starts).max() / 2:
        return
    for events in list(recording.events.values())[:1]:
        cued = [each is not None for each in classify(events.codes, manifest.classes)]
        if sum(cued) > 1.5 * len(starts):  # Whole runs, each with its own clock.
            return
    recording.kind, recording.tmin = "epochs", round(float(starts.min()), 6)
    trials = np.split(recording.data, clock.restarts, axis=1)
    recording.data, recording.extents = stack(trials, np.rint((starts - starts.min()) * sfreq))
    recording.events, recording.states, recording.breaks = {}, None, []
    for codes in marker:
        recording.labels = []
        for trial in np.split(codes, clock.restarts):
            held = [each for each in map(code, dict.fromkeys(trial.tolist())) if not is_blank(each)]
            recording.labels.append(next((each for each in held if each != "0"), "".join(held)))
