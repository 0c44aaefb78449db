"""The streams of an XDF file: what each says of itself, and which of them holds the EEG."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass, replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from bcida_bench import InputError
from bcida_datasets.local.reading.names import is_auxiliary, is_eeg, is_housekeeping
from bcida_datasets.local.text import choose, fold, listing


@dataclass(frozen=True, eq=False)
class XdfStream:
    """``values`` has a row for each stamp, and ``channels`` a label, type and unit for each."""

    name: str
    kind: str
    rate: float
    stamps: np.ndarray
    values: Any
    channels: list[tuple[str, str, str]]
    closed: bool
    #: The file's numbers for it: several, if its program was started again.
    numbers: tuple[int, ...]

    @property
    def is_regular(self) -> bool:
        """Whether it holds numbers, and roughly as many a second as it claims."""
        if not isinstance(self.values, np.ndarray) or len(self.stamps) < 2:
            return False
        return bool(0 < np.median(np.diff(self.stamps)).clip(1e-9) * self.rate < 4)

    def is_marker(self, named: list[str]) -> bool:
        """By its type or the manifest's word, as programs give marker streams any rate."""
        if self.kind == "eeg" and isinstance(self.values, np.ndarray) and self.values.shape[1] > 1:
            return False
        said = re.search("marker|event|trig|stim", self.kind) or fold(self.name) in named
        return bool(said) or not self.is_regular


class SeveralStreamsError(InputError):
    def __init__(self, names: list[str]) -> None:
        #: The likeliest first.
        self.names = names
        super().__init__(
            f"it has the streams {listing(names)}. Choose one in dataset.toml, like "
            f'stream = "{names[0]}"'
        )


def read_streams(path: Path) -> list[XdfStream]:
    """With their stamps as stored: evening them out would move the markers.

    pyxdf skips what is damaged, and tells only its logger.
    """
    import pyxdf

    logger, log = logging.getLogger("pyxdf"), BufferingHandler(10**6)
    logger.addHandler(log)
    try:
        loaded, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(log)
    if errors := [entry for entry in log.buffer if entry.levelno >= logging.ERROR]:
        raise InputError(f"it is damaged: {errors[0].getMessage()}")
    found = [_stream(each) for each in loaded if len(each["time_stamps"])]
    streams: dict[str, XdfStream] = {}
    for stream in sorted(found, key=lambda each: each.stamps[0]):
        if stream.name not in streams:
            streams[stream.name] = stream
        elif _continues(streams[stream.name], stream):
            streams[stream.name] = _joined(streams[stream.name], stream)
        else:
            name = f"{stream.name} {stream.numbers[0]}"
            streams[name] = replace(stream, name=name)
    return sorted(streams.values(), key=lambda each: each.numbers)


def eeg_stream(streams: list[XdfStream], wanted: str | None) -> XdfStream:
    """Impedances may be typed as EEG, and the EEG not at all, so a guess is only advice."""
    if wanted:
        by_name = {stream.name: stream for stream in streams}
        return by_name[choose("stream", wanted, by_name)]
    if not streams:
        raise InputError("it has no stream of samples at a regular rate")
    typed = [stream for stream in streams if stream.kind == "eeg"]
    if len(typed or streams) > 1:
        raise SeveralStreamsError([each.name for each in sorted(streams, key=_likeness)[::-1]])
    return (typed or streams)[0]


def _likeness(stream: XdfStream) -> tuple[object, ...]:
    """Higher for what looks more like EEG."""
    eeg = [
        is_eeg(label) and not is_auxiliary(label) and not re.search("ohm|Ω", unit, re.IGNORECASE)
        for label, _, unit in stream.channels
    ]
    says_eeg = "eeg" in fold(f"{stream.kind} {stream.name}")
    other = is_housekeeping(stream.name) or is_auxiliary(stream.kind.replace("exg", ""))
    return stream.rate >= 64, not other, any(eeg), says_eeg, stream.rate, -stream.numbers[0]


def _continues(earlier: XdfStream, later: XdfStream) -> bool:
    """Whether they are one source, whose program was started again. Samples cannot overlap."""
    if type(earlier.values) is not type(later.values) or earlier.kind != later.kind:
        return False
    if len(earlier.values[0]) != len(later.values[0]):
        return False
    if not (earlier.is_regular or later.is_regular):
        return True
    alike = (earlier.rate, earlier.channels) == (later.rate, later.channels)
    return alike and later.stamps[0] > earlier.stamps[-1]


def _joined(earlier: XdfStream, later: XdfStream) -> XdfStream:
    if isinstance(earlier.values, np.ndarray):
        values = np.concatenate([earlier.values, later.values])
    else:
        values = earlier.values + later.values
    stamps, numbers = np.r_[earlier.stamps, later.stamps], earlier.numbers + later.numbers
    return replace(later, stamps=stamps, values=values, numbers=numbers)


def _stream(loaded: dict[str, Any]) -> XdfStream:
    info = loaded["info"]
    described = _children(_children(_children([info], "desc"), "channels"), "channel")
    return XdfStream(
        name=_field(info, "name"),
        kind=fold(_field(info, "type")),
        rate=float(_field(info, "nominal_srate")),
        stamps=loaded["time_stamps"],
        values=loaded["time_series"],
        channels=[
            (_field(each, "label"), fold(_field(each, "type")), _field(each, "unit"))
            for each in described
        ],
        closed="footer" in loaded,
        numbers=(info["stream_id"],),
    )


def _children(nodes: list[Any], name: str) -> list[Any]:
    return [child for node in nodes if isinstance(node, dict) for child in node.get(name, [])]


def _field(node: Any, name: str) -> str:
    return next((str(text).strip() for text in _children([node], name) if text), "")
