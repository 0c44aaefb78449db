"""Lab Streaming Layer recordings, through pyxdf."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from bcida_bench import InputError
from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading.clock import Clock, follow
from bcida_datasets.local.reading.integrity import check_xdf
from bcida_datasets.local.reading.names import is_auxiliary
from bcida_datasets.local.reading.recording import Events, Recording
from bcida_datasets.local.reading.streams import XdfStream, eeg_stream, read_streams
from bcida_datasets.local.reading.triggers import marker_events
from bcida_datasets.local.text import code, fold

#: MNE-LSL writes a unit as its power of ten.
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}


def read(path: Path, manifest: Manifest) -> Recording:
    check_xdf(path)
    streams = read_streams(path)
    named = [fold(name) for name in (manifest.event_source, manifest.class_source) if name]
    markers = [stream for stream in streams if stream.is_marker(named)]
    eeg = eeg_stream([stream for stream in streams if stream not in markers], manifest.stream)
    names = [label for label, _, _ in eeg.channels]
    recording = Recording(
        kind="continuous", data=eeg.values.T, ch_names=names, sfreq=eeg.rate or None
    )
    recording.keep_time(_clock(eeg.stamps), manifest.sfreq)
    if len(names) != len(recording.data) or not all(names):
        recording.name_channels(manifest.channels, len(recording.data))
    if len(eeg.channels) == len(recording.data):
        _describe(recording, eeg)
    if not eeg.closed:
        recording.notes.append("was not closed properly, and may be cut off")
    for stream in markers:
        # A manifest may name one part of a restarted stream, by its number.
        parts = (f"{stream.name} {number}" for number in stream.numbers)
        name = next((part for part in parts if fold(part) in named), stream.name)
        recording.events[name] = _events(stream, recording, manifest)
    for stream in (eeg, *markers):
        if len(stream.numbers) > 1:
            recording.notes.append(f"joined the parts of the restarted stream {stream.name}")
    return recording


def _describe(recording: Recording, stream: XdfStream) -> None:
    """Each channel's unit and type. Where none is typed EEG, an unknown type may well be it."""
    typed = any(kind == "eeg" for _, kind, _ in stream.channels)
    for name, (_, kind, unit) in zip(recording.ch_names, stream.channels, strict=True):
        recording.units[name] = _POWERS.get(unit, unit)
        if kind not in ("", "eeg") and (typed or (kind != "exg" and is_auxiliary(kind))):
            recording.kinds[name] = kind


def _clock(stamps: np.ndarray) -> Clock:
    """Evened out as pyxdf does it, by a line through each stretch between two pauses."""
    if (clock := follow(stamps)) is None:
        raise InputError("the time stamps of its EEG stand still")
    lines = []
    for part in np.split(stamps, clock.breaks):
        rows = np.arange(len(part))
        fit = np.polyfit(rows, part - part[0], min(len(part) - 1, 1))
        lines.append(part[0] + np.polyval(fit, rows))
    return replace(clock, times=np.concatenate(lines))


def _events(stream: XdfStream, recording: Recording, manifest: Manifest) -> Events:
    stamps, values = stream.stamps, stream.values
    if stream.is_regular and np.median(np.diff(stamps)) < 0.05:
        steps = marker_events(values[:, 0], stream.rate, manifest)  # a trigger channel
        lengths = steps.lengths * (recording.sfreq or 0) / stream.rate
        events = Events.of(recording.samples_at(stamps[steps.samples]), steps.codes, lengths)
        return replace(events, notes=steps.notes)
    return Events.of(recording.samples_at(stamps), (",".join(map(code, row)) for row in values))
