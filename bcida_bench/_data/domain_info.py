"""The small record of a domain from which a run is planned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bcida_bench._contract.dataset import Domain
from bcida_bench._data.load_request import LoadRequest
from bcida_bench._data.spans import Placement, distinct_pairs, no_pairs


@dataclass(frozen=True, eq=False)
class DomainInfo:
    """All that is known of a domain without reading its trials, which are in the cache."""

    request: LoadRequest
    session: str
    #: The cache key of the trials, a digest of their exact contents.
    key: str
    y: np.ndarray
    positions: np.ndarray
    ch_names: tuple[str, ...]
    sfreq: float | None
    tmin: float
    n_times: int
    amplitude: float
    #: Identifies the signals, and survives the rounding differences between machines.
    fingerprint: str
    files: list[str]
    notes: list[str]
    warnings: list[str]
    ordered: bool
    #: The channels, the rate and the times of the first and last sample, as the dataset gave them.
    loaded_names: list[str]
    loaded_sfreq: float | None
    loaded_window: tuple[float, float]
    #: The times of a trial's first and last sample, before any resampling.
    window: tuple[float, float]
    #: How many trials the loader and the engine left out, by reason.
    dropped: dict[str, int]
    #: The cache key of the marks by which its signal is known again.
    marks_key: str
    #: Where its trials lie, by the dataset's word and by their signals; ``None`` if unknown.
    stated: Placement | None
    inferred: Placement | None
    #: The names of the recordings that ``stated`` numbers.
    recordings: list[str]
    #: For each trial, a number for the stretch of one class from which it was cut.
    blocks: np.ndarray | None

    @classmethod
    def of(cls, request: LoadRequest, record: dict[str, Any]) -> DomainInfo:
        """From the plain data that a worker sends and the cache holds."""
        made: dict[str, Any] = {
            "y": np.array(record["y"], dtype=str),
            "positions": np.array(record["positions"], dtype=int),
        }
        made |= {name: tuple(record[name]) for name in ("ch_names", "window", "loaded_window")}
        if record["blocks"] is not None:
            made["blocks"] = np.array(record["blocks"], dtype=int)
        for name in ("stated", "inferred"):
            if record[name] is not None:
                numbers, onsets = record[name]
                made[name] = Placement(np.array(numbers, dtype=int), np.array(onsets, dtype=float))
        return cls(request, **(record | made))

    @property
    def subject(self) -> str:
        return self.request.subject

    @property
    def task(self) -> str:
        return self.request.task

    @property
    def n_bytes(self) -> int:
        """The size of its trials."""
        return 8 * len(self.y) * len(self.ch_names) * self.n_times

    @property
    def n_loaded(self) -> int:
        """The trials that were found, whether they were kept or dropped."""
        return len(self.y) + sum(self.dropped.values())

    @property
    def onsets(self) -> np.ndarray | None:
        """The time of each trial's event in its recording, if the dataset tells it."""
        return None if self.stated is None else self.stated.onsets

    @cached_property
    def overlaps(self) -> np.ndarray:
        """(n, 2): the pairs of its rows that share samples, the lower row first."""
        placements = [each for each in (self.stated, self.inferred) if each is not None]
        if not placements:
            return no_pairs()
        window, sfreq = self.extent
        return distinct_pairs([each.overlapping(np.array(window), sfreq) for each in placements])

    @property
    def extent(self) -> tuple[tuple[float, float], float]:
        """A trial's window and rate. A covariance has neither, and overlaps only its copies."""
        return (self.window, self.loaded_sfreq) if self.loaded_sfreq else ((0.0, 1e-3), 1e3)

    def clear_of(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Those of ``rows`` that share no sample with any of ``others``."""
        touched = self.overlaps[:, ::-1][np.isin(self.overlaps, others)]
        return np.asarray(rows[~np.isin(rows, touched)])

    def __str__(self) -> str:
        return place(self.request, self.session, self.files)


def origins_of(domain: Domain, kept: np.ndarray, inferred: Placement | None) -> dict[str, Any]:
    """The part of a domain's record that says where the trials that were kept came from."""
    names: list[str] = []
    stated = blocks = None
    if domain.onsets is not None:
        given = np.full(len(domain.onsets), "") if domain.recordings is None else domain.recordings
        names, numbers = _numbered(given, kept)
        stated = numbers, np.asarray(domain.onsets, dtype=float)[kept].tolist()
    if domain.blocks is not None:
        blocks = _numbered(domain.blocks, kept)[1]
    sfreq = None if domain.X is None else float(domain.sfreq or 0)
    seconds = (np.shape(domain.X)[2] - 1) / sfreq if domain.X is not None and sfreq else 0.0
    return {
        "loaded_names": [str(name) for name in domain.ch_names],
        "loaded_sfreq": sfreq,
        "loaded_window": (float(domain.tmin), float(domain.tmin) + seconds),
        "stated": stated,
        "inferred": inferred and (inferred.recordings.tolist(), inferred.onsets.tolist()),
        "recordings": names,
        "blocks": blocks,
    }


def _numbered(labels: Any, kept: np.ndarray) -> tuple[list[str], list[int]]:
    """The distinct labels as they first appear, and the index of each trial's among them."""
    index: dict[str, int] = {}
    numbers = [index.setdefault(str(label), len(index)) for label in np.asarray(labels)[kept]]
    return list(index), numbers


def place(request: LoadRequest, session: str, files: Sequence[str]) -> str:
    """How messages name a domain."""
    names = [Path(file).name for file in files if not file.endswith(".toml")]
    shown = ", ".join(names[:3]) + (", ..." if len(names) > 3 else "")
    return f"{request}, session {session}" + (f" ({shown})" if names else "")
