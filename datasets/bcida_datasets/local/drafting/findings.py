"""Read some of a folder's files with no manifest, and note what they hold and what they lack."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bcida_bench import InputError, channel_name
from bcida_datasets.local.cutting.channels import other_channels
from bcida_datasets.local.cutting.onsets import has_cues, trial_events
from bcida_datasets.local.drafting.classes import likeness, usable
from bcida_datasets.local.drafting.variables import guess_arrays
from bcida_datasets.local.finding.layout import FileEntry, suffix
from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading import ARRAYS, read_entry, reading
from bcida_datasets.local.reading.recording import (
    Events,
    NoRateError,
    Recording,
    UnnamedChannelsError,
)
from bcida_datasets.local.reading.streams import SeveralStreamsError
from bcida_datasets.local.reading.variables import read_variables
from bcida_datasets.local.text import counted

#: Stands in for the rate of a file that states none, so that the rest of it can be tried.
SOME_RATE = 250
_NO_RATE = "no rate given"


@dataclass
class FolderFindings:
    """What the files that were read have in them.

    Attributes
    ----------
    rows : a line on each file.
    codes : the counts of the codes in each source of events.
    cues : those of the source that looks most like classes in each file.
    chosen : the names of those sources.
    in_doubt : whether some file has more than one source.
    zero_is_a_gap : whether the code 0 stands for the stretches between held labels.
    onsets : the seconds and codes of the first file's cues.
    baseline : whether saved epochs start before their event.
    ends : when the saved epochs of each file end, in seconds.
    blocks : how many seconds each cue's class lasts, at most.
    most_classes : how many classes one file has, at most.
    unnamed : stand-ins for the names of channels, if the files have none.
    streams : the streams that may hold the EEG, the likeliest first, if that is in doubt.
    arrays : for each file, the variables that were guessed.
    """

    rows: list[str] = field(default_factory=list)
    unread: int = 0
    codes: dict[str, Counter[str]] = field(default_factory=dict)
    cues: Counter[str] = field(default_factory=Counter)
    chosen: set[str] = field(default_factory=set)
    in_doubt: bool = False
    zero_is_a_gap: bool = False
    onsets: list[tuple[float, str]] = field(default_factory=list)
    eeg: dict[str, None] = field(default_factory=dict)
    others: dict[str, None] = field(default_factory=dict)
    flat: dict[str, None] = field(default_factory=dict)
    variables: dict[str, None] = field(default_factory=dict)
    blocks: list[float] = field(default_factory=list)
    most_classes: int = 0
    unnamed: list[str] = field(default_factory=list)
    streams: list[str] = field(default_factory=list)
    lacks_rate: bool = False
    continuous: bool = False
    baseline: bool = False
    ends: list[float] = field(default_factory=list)
    arrays: list[dict[str, object]] = field(default_factory=list)


def look_at(root: Path, entries: list[FileEntry], manifest: Manifest) -> FolderFindings:
    findings = FolderFindings()
    for entry in entries:
        try:
            recording, rate = _read(root, entry, manifest, findings)
        except InputError as error:
            findings.rows.append(f"  {str(error).removeprefix(f'{root}{os.sep}')}")
            findings.unread += 1
            continue
        shape = recording.data.shape
        contents = {
            "continuous": f"{shape[-1]:,} samples, {rate}",
            "epochs": f"{shape[0]} trials of {shape[-1]} samples, {rate}",
            "covariances": f"{shape[0]} covariances",
        }[recording.kind]
        contents += f", from {recording.tmin:g} s" if recording.tmin else ""
        findings.rows.append(f"  {entry.path}: {counted(shape[-2], 'channel')}, {contents}")
        if recording.tmin is not None and recording.kind == "epochs" and rate != _NO_RATE:
            last = (
                shape[-1]
                if recording.extents is None
                else np.quantile(recording.extents[:, 1], 0.1)
            )
            findings.ends.append(recording.tmin + (float(last) - 1) / (recording.sfreq or 1))
            findings.baseline |= recording.tmin < 0
        others = other_channels(recording)
        for name in recording.ch_names:
            if name not in others:
                findings.eeg[channel_name(name)] = None
            else:
                (findings.flat if recording.kinds.get(name) == "flat" else findings.others)[
                    name
                ] = None
        _count_codes(recording, entry, manifest, findings)
    return findings


def _read(
    root: Path, entry: FileEntry, manifest: Manifest, findings: FolderFindings
) -> tuple[Recording, str]:
    """With stand-ins for what only a manifest can say, so that one fault does not hide the next."""
    if suffix(entry.path) in ARRAYS:
        with reading(root / entry.path):
            variables = read_variables(root / entry.path)
            findings.variables |= dict.fromkeys(variables)
            manifest = replace(manifest, arrays=guess_arrays(variables))
        findings.arrays.append(
            {key: value for key, value in vars(manifest.arrays).items() if value}
        )
    while True:
        try:
            recording = read_entry(root, entry, manifest)
        except InputError as error:
            if isinstance(error.__cause__, UnnamedChannelsError) and not manifest.channels:
                findings.unnamed = error.__cause__.placeholders
                manifest = replace(manifest, channels=tuple(findings.unnamed))
            elif isinstance(error.__cause__, SeveralStreamsError):
                findings.streams = findings.streams or error.__cause__.names
                manifest = replace(manifest, stream=error.__cause__.names[0])
            elif isinstance(error.__cause__, NoRateError) and not manifest.sfreq:
                findings.lacks_rate = True
                manifest = replace(manifest, sfreq=SOME_RATE)
            else:
                raise
        else:
            return recording, _NO_RATE if manifest.sfreq else f"{recording.sfreq or 0:g} Hz"


def _seconds_of(cues: Events, recording: Recording) -> list[float]:
    """Each cue's own duration, or else the time until the next one."""
    if recording.kind != "continuous" or not recording.sfreq:
        return []
    gaps = np.diff(cues.samples, append=recording.data.shape[1])
    return (np.where(cues.lengths > recording.sfreq, cues.lengths, gaps) / recording.sfreq).tolist()


def _count_codes(
    recording: Recording, entry: FileEntry, manifest: Manifest, findings: FolderFindings
) -> None:
    if recording.file_class:
        findings.codes.setdefault("the names", Counter()).update([recording.file_class])
        findings.cues.update([recording.file_class])
        findings.continuous |= recording.kind == "continuous" and has_cues(recording, manifest)
        if recording.kind == "continuous" and not findings.continuous:
            findings.blocks.append(recording.data.shape[1] / (recording.sfreq or 1))
        return
    findings.continuous |= recording.kind == "continuous"
    sources = {name: events for name, events in recording.events.items() if events.codes}
    if recording.labels:
        try:
            paired = recording.kind == "continuous" and trial_events(recording, manifest)
        except InputError:  # The draft's trial tells of it.
            paired = False
        sources = {"the labels": paired or Events.of([0] * len(recording.labels), recording.labels)}
    elif entry.events:
        sources = dict(zip(["the files of events"], sources.values(), strict=False))
    # A marker that takes its codes from the labels goes by both names.
    sources = dict({id(events): (name, events) for name, events in sources.items()}.values())
    scores = {}
    for name, events in sources.items():
        findings.codes.setdefault(name, Counter()).update(usable(events.codes))
        score = likeness(name, events.codes, per_trial=bool(recording.labels))
        scores[name] = score / (20 if events.guessed else 1)
    findings.in_doubt |= len(sources) > 1
    if any(scores.values()):
        findings.chosen.add(best := max(scores, key=scores.__getitem__))
        findings.cues.update(usable(sources[best].codes))
        seconds = (sources[best].samples / (recording.sfreq or 1)).tolist()
        findings.onsets = findings.onsets or list(zip(seconds, sources[best].codes, strict=True))
        findings.most_classes = max(findings.most_classes, len(set(usable(sources[best].codes))))
        findings.blocks += _seconds_of(sources[best], recording)
        if sources[best].rests:
            findings.cues["0"] += sources[best].rests
            findings.zero_is_a_gap = True
