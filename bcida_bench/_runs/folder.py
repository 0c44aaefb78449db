"""Reads and writes run folders."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any, cast

from bcida_bench._cache.entries import write_atomically
from bcida_bench._contract.errors import InputError, count
from bcida_bench._contract.schema import check_shape
from bcida_bench._runs.agreement import derived_scores
from bcida_bench._runs.csv_files import encode_table, read_table
from bcida_bench._runs.record import (
    AUDIT_COLUMNS,
    LABEL_COLUMNS,
    LATER_KEYS,
    LATER_METRICS,
    PREDICTION_COLUMNS,
    RUN_FORMAT,
    SCORE_COLUMNS,
    RunRecord,
    added_in_format_3,
)
from bcida_bench._runs.tables import RunTables

TABLES = {
    "scores.csv": SCORE_COLUMNS,
    "predictions.csv": PREDICTION_COLUMNS,
    "labels.csv": LABEL_COLUMNS,
}
_AUDIT, _TRACEBACKS = "audit.csv", "tracebacks.txt"
#: Files that only some runs have.
_OPTIONAL = (_AUDIT, _TRACEBACKS)
#: Stands in ``run.json`` while the tables are being replaced.
_UNFINISHED = "unfinished"
_LOCK = ".running"
_held: ContextVar[tuple[Path, ...]] = ContextVar("claimed folders", default=())


def run_files(tables: RunTables) -> dict[str, bytes]:
    """The contents of a run folder's files, by name."""
    frames = tables.scores, tables.predictions, tables.labels
    files = {name: encode_table(frame) for name, frame in zip(TABLES, frames, strict=True)}
    if not tables.audit.empty:
        files[_AUDIT] = encode_table(tables.audit[AUDIT_COLUMNS])
    if failures := tables.run["tracebacks"]:
        texts = (
            f"{each['method']}, in {count(each['folds'], 'fold')}:\n\n{each['text'].strip()}\n"
            for each in failures
        )
        files[_TRACEBACKS] = "\n\n".join(texts).encode(errors="backslashreplace")
    return files | {"run.json": (json.dumps(tables.run, indent=1) + "\n").encode()}


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of the folder meanwhile. The claim ends with the process, however."""
    from filelock import FileLock, Timeout

    places = [folder.absolute(), *folder.absolute().parents]
    new = list(takewhile(lambda path: not path.exists(), places))
    existing = places[len(new)]
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"cannot write the run to {folder}: {existing} is not a writable folder")
    path = folder.resolve() / _LOCK
    if path in _held.get():
        yield
        return
    lock = FileLock(path, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"another run is writing to {folder}. Wait for it, or choose another --out."
        ) from None
    except (OSError, NotImplementedError):
        pass  # A file system without locks. If it is full or refuses, writing will say so.
    token = _held.set((*_held.get(), path))
    try:
        yield
    finally:
        _held.reset(token)
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()
        with contextlib.suppress(OSError):
            for made in new:
                made.rmdir()


def check_destination(folder: Path, settings: dict[str, Any], overwrite: bool) -> None:
    """Refuse a folder whose files are not those of this same run."""
    taken = [
        name
        for name in ("run.json", "report.html", *TABLES, *_OPTIONAL)
        if (folder / name).exists()
    ]
    if overwrite or not taken:
        return
    try:
        stored = json.loads((folder / "run.json").read_bytes())["settings"]
        differing = [key for key in {**stored, **settings} if stored.get(key) != settings.get(key)]
        if not differing:
            return
        problem = f"holds a run with other settings ({', '.join(differing)})"
    except (OSError, ValueError, KeyError, TypeError):
        problem = f"holds a {taken[0]} that is not of a readable run"
    raise InputError(f"{folder} {problem}. Choose another --out, or replace it with --overwrite.")


def write_run(
    folder: Path,
    files: dict[str, bytes],
    settings: dict[str, Any],
    remove_derived: Callable[[Path], object],
) -> None:
    """``run.json`` comes last, so a folder whose writing was cut short is never taken as whole.

    What was derived from other tables is removed first.
    """
    claim = {"format": RUN_FORMAT, _UNFINISHED: True, "settings": settings}
    changed = [n for n in files if n != "run.json" and not _holds(folder / n, files[n])]
    outdated = [name for name in _OPTIONAL if name not in files and (folder / name).exists()]
    if changed or outdated:
        write_atomically(folder / "run.json", [json.dumps(claim).encode()])
        for name in ("report.html", *outdated):
            (folder / name).unlink(missing_ok=True)
        remove_derived(folder)
    for name in [*changed, "run.json"]:
        write_atomically(folder / name, [files[name]])


def open_run(folder: Path) -> RunTables:
    path = folder / "run.json"
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no run.json")
    try:
        run = json.loads(path.read_bytes())
        if not isinstance(run, dict) or not isinstance(run.get("format"), int):
            raise InputError("it has no format version")
        if run["format"] > RUN_FORMAT:
            raise InputError(f"its format {run['format']} is newer than this bcida-bench; upgrade")
        if run.get(_UNFINISHED):
            raise InputError("the run was interrupted; repeat its command to finish it")
        lacking = LATER_KEYS if run["format"] == 1 else {}
        _migrate(run)
        check_shape(run, RunRecord)
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    record = cast(RunRecord, run)
    lacking = lacking | dict.fromkeys(LATER_METRICS, "")
    scores, predictions, labels = (
        read_table(folder / name, names, lacking) for name, names in TABLES.items()
    )
    try:
        scores = derived_scores(record, scores, predictions, labels)
    except InputError as error:
        raise InputError(
            f"the tables of {folder} do not agree: {error}. Was one saved from a spreadsheet, or "
            "cut short? Repeat the command in run.json to write them again; its folds are cached."
        ) from None
    tables = RunTables(scores=scores, predictions=predictions, labels=labels, run=record)
    if record["audit"]:
        return replace(tables, audit=read_table(folder / _AUDIT, AUDIT_COLUMNS, {}))
    return tables


def _migrate(run: dict[str, Any]) -> None:
    if run["format"] == 1:  # only clean boards of the standard protocol, and no exhibits
        try:
            for board in run["boards"]:
                board |= {"condition": "", "variant": "", "warnings": []}
            for choice in run["choices"]:
                choice["fold"] |= LATER_KEYS
        except (KeyError, TypeError):
            raise InputError("its boards or choices are damaged") from None
        run["exhibits"] = []
    if run["format"] < RUN_FORMAT:
        run |= added_in_format_3() | {"format": RUN_FORMAT, "made_in_format": run["format"]}


def _holds(path: Path, contents: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(contents) and path.read_bytes() == contents
