"""Which file holds which subject, session, task and run."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from bcida_bench import InputError
from bcida_datasets.local.limits import MAX_FILES
from bcida_datasets.local.manifest import TaskKeys
from bcida_datasets.local.text import choose, counted, fold, identifier, listing, natural

FIELDS = ("subject", "session", "task", "run", "class")
_PLAIN = re.compile(
    r"(?:.*/)?sub-(?P<subject>[^/_]+?)(?:_ses-(?P<session>[^/]+?))?(?:_task-(?P<task>[^/]+?))?"
    r"(?:_run-(?P<run>[^/]+?))?\.npz",
    re.IGNORECASE,
)
_TOKEN = re.compile(r"\{(\w*(?:, ?\w+)*)(?::(\d{1,3}))?\}|\*\*/|\*+")
#: What LabRecorder and file managers add to the name of a file that they set aside or copy.
_SET_ASIDE = re.compile(r"[-_ .]+\(?(old|copy|backup|bak)[-_ ]?\(?\d*\)?(?=(\.\w+)+$)", re.I)


@dataclass(frozen=True)
class FileEntry:
    """One recording. Paths are relative to the dataset's root."""

    path: str
    subject: str = "1"
    session: str = "1"
    task: str = "default"
    run: str = ""
    #: The class of all its trials, if its name tells.
    label: str | None = None
    #: The file of events, as a path or, if no file matches it, as the pattern that was sought.
    events: str | None = None
    #: BIDS tables that describe the channels, and that say when the sessions took place.
    channels: str | None = None
    dates: tuple[str, ...] = ()


def suffix(path: str) -> str:
    found = re.search(r"\.fif\.gz$|\.[^./]*$", path.lower())
    return found[0] if found else ""


def list_files(root: Path, only: Sequence[str] = ()) -> list[str]:
    """Every file below ``root`` that is not hidden, through links too; or ``only`` these."""
    if absent := [path for path in only if not (root / path).is_file()]:
        raise InputError(f"{root} lacks {counted(len(absent), 'file')}: {listing(absent, 4)}")
    if only:
        return sorted(set(only), key=natural)
    found: list[str] = []
    pending: list[tuple[str, tuple[str, ...]]] = [("", (os.path.realpath(root),))]
    while pending:
        prefix, parents = pending.pop()
        try:
            items = list(os.scandir(root / prefix))
        except OSError as error:
            if prefix == "lost+found/":
                continue
            raise InputError(f"cannot list {root / prefix}: {error.strerror}") from None
        for item in items:
            if item.name.startswith((".", "~$", "__MACOSX")):
                continue
            if not item.is_dir():
                found.append(prefix + item.name)
            elif (real := os.path.realpath(item)) not in parents:
                pending.append((f"{prefix}{item.name}/", (*parents, real)))
        if len(found) > MAX_FILES:
            raise InputError(f"{root} holds more than {MAX_FILES:,} files, which is the limit")
    return sorted(found, key=natural)


@cache
def compile_pattern(pattern: str) -> re.Pattern[str]:
    """``{field}``, ``{field:width}``, ``*`` and ``**/`` are special; brackets and case are not.

    ``{run,class}`` gives one text to two fields.
    """
    if pattern.startswith(("/", "../", "~")) or re.match(r"[A-Za-z]:/", pattern):
        raise InputError(f"{pattern!r} leads out of the folder; name the folder with the key root")
    parts, seen, position, open_end = [], set(), 0, -1
    for token in _TOKEN.finditer(pattern):
        parts.append(re.escape(pattern[position : token.start()]))
        position = token.end()
        if token[1] is None:
            parts.append("(?:[^/]+/)*" if token[0] == "**/" else "[^/]*?")
            continue
        names = [choose(f"field in {pattern!r}:", n.strip(), FIELDS) for n in token[1].split(",")]
        if name := next((each for each in names if each in seen), None):
            parts.append(f"(?P={name})")
            continue
        if not token[2]:
            if token.start() == open_end:
                raise InputError(
                    f"fields that touch in {pattern!r} need a width, like {{{token[1]}:2}}"
                )
            open_end = token.end()
        group = f"[^/]{{{token[2]}}}" if token[2] else "[^/]+?"
        for name in set(names):
            group = f"(?P<{name}>{group})"
        seen.update(names)
        parts.append(group)
    return re.compile("".join(parts) + re.escape(pattern[position:]), re.IGNORECASE)


def match(pattern: re.Pattern[str], path: str) -> dict[str, str] | None:
    """The fields of a path, as they are written there."""
    found = pattern.fullmatch(unicodedata.normalize("NFC", path))
    return found and {name: value for name, value in found.groupdict().items() if value}


def without(files: list[str], exclude: Iterable[str]) -> list[str]:
    """The files that match no pattern of ``exclude`` and lie in no folder that does."""
    patterns = [compile_pattern(p.rstrip("/") + end) for p in exclude for end in ("", "/**/*")]
    return [path for path in files if all(match(each, path) is None for each in patterns)]


def entry(path: str, fields: dict[str, str]) -> FileEntry:
    names: dict[str, Any] = {name: identifier(value) for name, value in fields.items()}
    return FileEntry(path, label=names.pop("class", None), **names)


def plain_entries(files: list[str]) -> list[FileEntry]:
    """The ``sub-<s>[_ses-<e>][_task-<t>][_run-<r>].npz`` files; nested ones if none is on top."""
    found = [entry(path, fields) for path in files if (fields := match(_PLAIN, path))]
    return [each for each in found if "/" not in each.path] or found


def matching_entries(
    files: list[str], patterns: Iterable[str], events: str | None
) -> list[FileEntry]:
    """The files that the patterns describe, each with its file of events."""
    tables = _fields_of(files, events) if events else {}
    by_subject: dict[str | None, list[str]] = {}
    for path, fields in tables.items():
        by_subject.setdefault(fields.get("subject"), []).append(path)
    found: dict[str, FileEntry] = {}
    for pattern in patterns:
        for path, fields in _fields_of(files, pattern).items():
            if path in tables or path in found:
                continue
            found[path] = entry(path, fields)
            if events:
                near = by_subject.get(fields.get("subject")) or by_subject.get(None, [])
                beside = _beside(path, fields, {each: tables[each] for each in near}, events)
                found[path] = replace(found[path], events=beside)
    return list(found.values())


def _fields_of(files: list[str], pattern: str) -> dict[str, dict[str, str]]:
    compiled = compile_pattern(pattern)
    matches = ((path, match(compiled, path)) for path in files)
    return {
        path: {name: identifier(value) for name, value in fields.items()}
        for path, fields in matches
        if fields is not None
    }


def _beside(
    path: str, fields: dict[str, str], tables: dict[str, dict[str, str]], pattern: str
) -> str:
    if missing := sorted(set(compile_pattern(pattern).groupindex) - set(fields)):
        raise InputError(f"events has the field {{{missing[0]}}}, which files lacks")
    fits = [table for table, its in tables.items() if its.items() <= fields.items()]
    if len(fits) > 1:
        stem = path.rpartition(".")[0]
        fits = [t for t in fits if t.startswith(stem) and not t[len(stem)].isalnum()] or fits
    if len(fits) > 1:
        raise InputError(f"{path} has several files of events: {listing(fits)}")
    return fits[0] if fits else _TOKEN.sub(lambda t: fields.get(t[1], t[0]), pattern)


def of_task(entries: list[FileEntry], name: str, task: TaskKeys, alone: bool) -> list[FileEntry]:
    """The entries that a task of the manifest selects. ``alone`` says it is the only task."""
    named = any(each.task != FileEntry.task for each in entries)
    if not (named or alone or task.runs or task.sessions or task.files or task.classes):
        raise InputError(
            f"task {name} needs runs, sessions, files or classes, or {{task}} in files"
        )
    by_name = named and (
        any(fold(each.task) == fold(identifier(name)) for each in entries)
        or not (task.runs or task.sessions or task.files)
    )
    chosen = [
        replace(each, task=name)
        for each in entries
        if (not by_name or fold(each.task) == fold(identifier(name)))
        and (task.runs is None or fold(each.run) in map(fold, task.runs))
        and (task.sessions is None or fold(each.session) in map(fold, task.sessions))
    ]
    if not chosen:
        found = "; ".join(
            f"{field}s: {listing(sorted({getattr(e, field) for e in entries} - {''}, key=natural))}"
            for field in ("task", "session", "run")
        )
        raise InputError(f"no file belongs to task {name}. The files have {found}")
    return chosen


def earlier_takes(paths: Sequence[str]) -> list[str]:
    """The files like ``run1_old1.xdf`` that lie beside one like ``run1.xdf``."""
    every = set(paths)
    return [
        path
        for path in paths
        if (original := _SET_ASIDE.sub("", path)) != path and original in every
    ]


def check_distinct(entries: list[FileEntry]) -> None:
    """Two files in one place are copies or a slip."""
    places: dict[tuple[str | None, ...], str] = {}
    for each in entries:
        place = (each.subject, each.session, each.task, each.run, each.label)
        if (other := places.setdefault(place, each.path)) != each.path:
            raise InputError(
                f"{other} and {each.path} are the same subject, session, task and run. Rename or "
                "exclude one"
            )


def strays(files: list[str], entries: list[FileEntry]) -> list[str]:
    """A note on files that look like the recordings but have no place in the dataset."""
    used = {path for each in entries for path in (each.path, each.events, each.channels)}
    suffixes = {suffix(each.path) for each in entries}
    left = [path for path in files if suffix(path) in suffixes and path not in used]
    if not left:
        return []
    return [f"left out {counted(len(left), 'file')} that no pattern names: {listing(left, 3)}"]
