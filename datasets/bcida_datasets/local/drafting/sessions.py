"""Corrects a pattern that makes a session, or a subject, of every single trial."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bcida_datasets.local.finding.layout import FileEntry, matching_entries

_DAY_AND_TIME = re.compile(r"(\d{4}[-._]?\d\d[-._]?\d\d)[-._T ]?\d\d.*")
#: A field for the subject in a file's name, with no word or letter to announce it.
_UNANNOUNCED = re.compile(r"(?<![^\W\d_])(?<![^\W\d_][-_ ])\{subject\}(?=[^/]*$)")


def with_whole_sessions(pattern: str, paths: list[str]) -> str:
    """For files of one class each. No session has one class only, so such a part numbers runs."""
    entries = matching_entries(paths, [pattern], None)
    if "{session}" in pattern and _mostly_of_one_class(entries):
        days = [_DAY_AND_TIME.fullmatch(each.session) for each in entries]
        visits = {(each.subject, day[1]) for each, day in zip(entries, days, strict=True) if day}
        field = "*" if "{run" in pattern else "{run}"
        if all(days) and len(visits) > len({subject for subject, _ in visits}):
            by_day = pattern.replace("{session}", f"{{session:{len(min(visits)[1])}}}{field}")
            if not _mostly_of_one_class(matching_entries(paths, [by_day], None)):
                return by_day
        pattern = pattern.replace("{session}", field)
        entries = matching_entries(paths, [pattern], None)
    if "{class" in pattern and _mostly_of_one_class(entries):
        pattern = _UNANNOUNCED.sub("*", pattern)
    return pattern


def _mostly_of_one_class(entries: Sequence[FileEntry]) -> bool:
    """Of the sessions. A file whose class is inside it counts as a class of its own."""
    classes: dict[tuple[str, str], set[str]] = {}
    for each in entries:
        classes.setdefault((each.subject, each.session), set()).add(each.label or each.path)
    return sum(len(its) == 1 for its in classes.values()) > len(classes) / 2
