"""What a BIDS root says in place of a manifest.

The names of the files are enough to open one. MNE-BIDS is not used, as importing it would cost
every cached run more time than the rest of it takes.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from bcida_bench import InputError
from bcida_datasets.local.finding.layout import FileEntry
from bcida_datasets.local.limits import MAX_MANIFEST_BYTES, MAX_TABLE_BYTES
from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.text import fold, identifier, read_text

DESCRIPTION = "dataset_description.json"
_RECORDING = re.compile(
    r"sub-[^/]+/(ses-[^/]+/)?eeg/sub-[^/]+_eeg\.(edf|bdf|vhdr|set|fif|gdf)", re.I
)
_PARADIGMS = {
    "ssvep": r"ssvep",
    "errp": r"errp|\bern\b|\berror\b",
    "p300": r"p300|\bp3\b|oddball|non.?target|deviant",
}


def bids_entries(files: list[str]) -> list[FileEntry]:
    entries = []
    for path in filter(_RECORDING.fullmatch, files):
        named = _entities(path)
        entries.append(
            FileEntry(
                path,
                subject=identifier(named.pop("sub")),
                session=identifier(named.pop("ses", FileEntry.session)),
                task=identifier(named.pop("task", FileEntry.task)),
                run=identifier(named.pop("run", "")),
            )
        )
    return with_sidecars(entries, files, events=True)


def with_sidecars(
    entries: list[FileEntry], files: list[str], events: bool = False
) -> list[FileEntry]:
    """Each recording that has a BIDS name, with its tables of channels and dates, and of events."""
    sidecars: dict[tuple[str, str], list[str]] = {}
    for path in files:
        folder, _, name = path.rpartition("/")
        sidecars.setdefault((folder, name.rpartition("_")[2]), []).append(path)

    def applying(path: str, kind: str) -> list[str]:
        """The sidecars of a recording by BIDS's inheritance, the most specific first."""
        parts, own = path.split("/"), _entities(path).items()
        folders = ("/".join(parts[:depth]) for depth in range(len(parts)))
        found = [each for folder in folders for each in sidecars.get((folder, kind), [])]
        fitting = [each for each in found if _entities(each).items() <= own]
        return sorted(fitting, key=lambda each: (-each.count("/"), -len(each)))

    def described(entry: FileEntry) -> FileEntry:
        path = entry.path
        return replace(
            entry,
            events=next(iter(applying(path, "events.tsv")), None) if events else entry.events,
            channels=next(iter(applying(path, "channels.tsv")), None),
            dates=(*applying(path, "sessions.tsv"), *applying(path, "scans.tsv")),
        )

    return [described(each) if "sub" in _entities(each.path) else each for each in entries]


def _entities(path: str) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)(?=_)", path.rpartition("/")[2]))


def credits(root: Path) -> tuple[str, str]:
    """The citation and the licence. A run does not depend on them, so faults are passed over."""
    try:
        about = json.loads(read_text(root / DESCRIPTION, MAX_MANIFEST_BYTES, "cp1252"))
        found = (about.get("HowToAcknowledge") or about.get("DatasetDOI"), about.get("License"))
    except (OSError, ValueError, AttributeError, RecursionError):
        return "", ""
    citation, licence = (str(each) if each not in (None, "n/a") else "" for each in found)
    return citation, licence


def guess_paradigm(words: str) -> str:
    text = fold(words).replace("_", " ")
    return next((name for name, signs in _PARADIGMS.items() if re.search(signs, text)), "imagery")


def paradigm_of(root: Path, entry: FileEntry) -> str:
    """The paradigm that the name of a task and its events suggest."""
    try:
        events = read_text(root / entry.events, MAX_TABLE_BYTES, "cp1252") if entry.events else ""
    except (OSError, InputError):
        events = ""  # Loading reports it.
    return guess_paradigm(f"{entry.task} {events.partition(chr(10))[2][:100_000]}")


def guess_interval(
    paradigm: str, onsets: Sequence[float], durations: Sequence[float] = ()
) -> tuple[float, float]:
    """0.8 s of an evoked response; else the events' duration, or up to 4 s until the next one."""
    from statistics import median_low

    if paradigm in ("p300", "errp"):
        return 0.0, 0.8
    lasting = [each for each in durations if each >= 0.5]
    if len(lasting) > len(onsets) / 2:
        return 0.0, round(min(median_low(lasting), 10.0), 2)
    times = sorted(set(onsets))
    gaps = [later - earlier for earlier, later in pairwise(times)]
    return 0.0, min(max(int(median_low(gaps or [0]) * 2 + 0.01) / 2, 0.5), 4.0)


def interval_of(events: Path, paradigm: str, manifest: Manifest) -> tuple[float, float]:
    from bcida_datasets.local.cutting.labels import classify
    from bcida_datasets.local.reading import events as tables

    table = tables.read_event_table(events, manifest)
    labels = classify(tables.label_column(table, manifest), manifest.classes)
    timed = tables.onset_column(table, manifest)
    onsets = table.numbers(timed[0] if timed else table.column("onset"))
    rows = [i for i, label in enumerate(labels) if label is not None and abs(onsets[i]) < 1e12]
    durations = [table.values[column][row] for column in table.find(["duration"]) for row in rows]
    return guess_interval(paradigm, onsets[rows].tolist(), list(map(float, durations)))


def session_times(path: Path) -> dict[str, str]:
    """When each session of a ``sessions.tsv`` or ``scans.tsv`` began."""
    from bcida_datasets.local.reading.table import read_table

    table = read_table(path, known=["session_id", "filename"])
    times: dict[str, str] = {}
    for column in table.find(["acq_time"]):
        for name, time in zip(table.strings(0), table.strings(column), strict=True):
            if time and (session := re.search(r"ses-([^_/]+)", name)):
                key = identifier(session[1])
                times[key] = min(time, times.get(key, time))
    return times
