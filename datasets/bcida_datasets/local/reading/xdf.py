"""Lab Streaming Layer recordings, through pyxdf."""

from __future__ import annotations

import logging
import re
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from bcida_bench import InputError
from bcida_datasets.local.manifest import MICROVOLTS_PER, Manifest, unit_name
from bcida_datasets.local.reading.clock import Clock, follow
from bcida_datasets.local.reading.integrity import check_xdf
from bcida_datasets.local.reading.recording import Events, Recording
from bcida_datasets.local.reading.triggers import marker_events
from bcida_datasets.local.text import choose, code, fold, listing


def read(path: Path, manifest: Manifest) -> Recording:
    check_xdf(path)
    streams = [stream for stream in _load(path) if len(stream["time_stamps"])]
    named = [fold(name) for name in (manifest.event_source, manifest.class_source) if name]
    eeg = _pick([each for each in streams if not _is_marker(each, named)], manifest.stream)
    described = _children(_children(_children([eeg["info"]], "desc"), "channels"), "channel")
    names = [_field(channel, "label") for channel in described]
    data = eeg["time_series"].T
    recording = Recording(
        kind="continuous",
        data=data,
        ch_names=names,
        sfreq=_rate(eeg) or None,
    )
    recording.keep_time(_clock(eeg["time_stamps"]), manifest.sfreq)
    if len(names) != len(data) or not all(names):
        recording.name_channels(manifest.channels, len(data))
        described = []
    types = {_field(channel, "label"): fold(_field(channel, "type")) for channel in described}
    if "eeg" in types.values():
        recording.kinds = {name: kind for name, kind in types.items() if kind not in ("", "eeg")}
    units = [unit_name(_field(channel, "unit")) for channel in described]
    if unit := next(filter(None, units), None):
        recording.microvolts = MICROVOLTS_PER[unit]
    if "footer" not in eeg:
        recording.notes.append("was not closed properly, and may be cut off")
    for stream in streams:
        if _is_marker(stream, named):
            name = _field(stream["info"], "name")
            name += f" {stream['info']['stream_id']}" if name in recording.events else ""
            recording.events[name] = _events(stream, recording, manifest)
    return recording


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


def _events(stream: dict[str, Any], recording: Recording, manifest: Manifest) -> Events:
    stamps, values = stream["time_stamps"], stream["time_series"]
    if _is_regular(stream) and np.median(np.diff(stamps)) < 0.05:
        steps = marker_events(values[:, 0], _rate(stream), manifest)  # a trigger channel
        lengths = steps.lengths * (recording.sfreq or 0) / _rate(stream)
        events = Events.of(recording.samples_at(stamps[steps.samples]), steps.codes, lengths)
        return replace(events, notes=steps.notes)
    return Events.of(recording.samples_at(stamps), (",".join(map(code, row)) for row in values))


def _load(path: Path) -> list[dict[str, Any]]:
    """The streams with their stamps as stored: evening them out would move the markers.

    pyxdf skips what is damaged, and tells only its logger.
    """
    logger, log = logging.getLogger("pyxdf"), BufferingHandler(10**6)
    logger.addHandler(log)
    try:
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(log)
    if errors := [entry for entry in log.buffer if entry.levelno >= logging.ERROR]:
        raise InputError(f"it is damaged: {errors[0].getMessage()}")
    return streams


def _pick(streams: list[dict[str, Any]], wanted: str | None) -> dict[str, Any]:
    names = [_field(stream["info"], "name") for stream in streams]
    if wanted:
        return streams[names.index(choose("stream", wanted, names))]
    eeg = [stream for stream in streams if fold(_field(stream["info"], "type")) == "eeg"] or streams
    if not eeg:
        raise InputError("it has no stream of samples at a regular rate")
    if len(eeg) > 1:
        raise InputError(
            f"it has the streams {listing(names)}. Choose one in dataset.toml, like "
            f'stream = "{_field(eeg[0]["info"], "name")}"'
        )
    return eeg[0]


def _rate(stream: dict[str, Any]) -> float:
    return float(_field(stream["info"], "nominal_srate"))


def _is_regular(stream: dict[str, Any]) -> bool:
    """Whether it holds numbers, and roughly as many a second as it claims."""
    stamps, numeric = stream["time_stamps"], isinstance(stream["time_series"], np.ndarray)
    return (
        numeric
        and len(stamps) > 1
        and 0 < np.median(np.diff(stamps)).clip(1e-9) * _rate(stream) < 4
    )


def _is_marker(stream: dict[str, Any], named: list[str]) -> bool:
    """By its type or the manifest's word, as programs give marker streams any rate."""
    kind, values = fold(_field(stream["info"], "type")), stream["time_series"]
    if kind == "eeg" and isinstance(values, np.ndarray) and values.shape[1] > 1:
        return False
    said = (
        re.search("marker|event|trig|stim", kind) or fold(_field(stream["info"], "name")) in named
    )
    return bool(said) or not _is_regular(stream)


def _children(nodes: list[Any], name: str) -> list[Any]:
    return [child for node in nodes if isinstance(node, dict) for child in node.get(name, [])]


def _field(node: Any, name: str) -> str:
    return next((str(text).strip() for text in _children([node], name) if text), "")
