"""Guess from the names of files a pattern that tells subject, session, task and run."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bcida_datasets.local.drafting.classes import CLASS_WORDS
from bcida_datasets.local.finding.layout import suffix
from bcida_datasets.local.text import identifier, natural

_PART = re.compile(
    # A label such as that of sub-P001 or subject_A01 is one part, and so is a date with its time.
    r"(?:(?<=sub-)|(?<=ses-)|(?<=task-))[^\W_]+(?=[_/]|$)|"
    r"(?:(?<=sub[-_ ])|(?<=subject[-_ ])|(?<=participant[-_ ])|(?<=session[-_ ]))[^\W\d_]+\d+|"
    r"\d{4}[-._]\d\d[-._]\d\d(?:[-._T ]\d\d(?:[-._:]\d\d){1,2}(?:[-._]\d{3,6}(?!\d))?)?|"
    r"\d+|[^\W\d_]+|.",
    re.IGNORECASE,
)
#: The words that announce a field. A single letter counts only where the value varies.
_CUES = {
    "subject": ("sub", "subj", "subject", "sbj", "participant", "patient", "vp", "s", "p"),
    "session": ("ses", "sess", "session", "day", "visit", "d"),
    "run": ("run", "block", "trial", "epoch", "r"),
    "task": ("task",),
}
_TASK_WORDS = re.compile(r"imag|exec|real|motor|rest|^m[ie]$", re.IGNORECASE)
_SESSION_WORDS = re.compile(r"train|test|calib|^(pre|post|t|e)$|^\d{4}[-._]?\d\d", re.IGNORECASE)
#: As ``_PART``, but "left_hand" and "8.5Hz" are one part.
_WORDS = re.compile(r"\d+(?:\.\d+)? ?(?i:hz)|[^\W\d_]+(?:[-_ ][^\W\d_]{2,})*|\d+|.")
_CLASS_CUE = re.compile(r"(class|label|cond(ition)?|target)[-_ ]?$", re.IGNORECASE)


def guess_patterns(paths: Sequence[str]) -> list[str]:
    """Patterns that together match all the paths: one for each shape of name, if that works."""
    shapes: dict[tuple[str, ...], list[list[str]]] = {}
    for path in paths:
        ending = path[len(path) - len(suffix(path)) :]
        parts = [*_PART.findall(path.removesuffix(ending)), ending]
        shape = ["0" if p[0].isdigit() else "a" if p[0].isalpha() else p.lower() for p in parts]
        shapes.setdefault(tuple(shape), []).append(parts)
    patterns = [_pattern(rows) for rows in shapes.values()]
    if len(patterns) == 1:
        return patterns
    if all("{subject" in pattern for pattern in patterns):
        return list(dict.fromkeys(patterns))
    # The names are irregular: take the first folder that varies, or else each file, for a subject.
    folders = [path.split("/")[:-1] for path in paths]
    depth = 0
    while all(len(each) > depth and each[depth] == folders[0][depth] for each in folders):
        depth += 1
    top = "".join(f"{folder}/" for folder in folders[0][:depth])
    nested = all(len(each) > depth for each in folders)
    middle = "{subject}/**/*" if nested else "**/{subject}" if any(folders) else "{subject}"
    return list(dict.fromkeys(top + middle + suffix(path) for path in paths))


def class_patterns(paths: Sequence[str]) -> list[str] | None:
    """Patterns with ``{class}``, if a part of the names may be that of files without labels."""
    rows = [_WORDS.findall(path) for path in paths]
    if len(set(map(len, rows))) > 1:
        return None
    scores = {}
    for index, values in enumerate(zip(*rows, strict=True)):
        before = "".join(rows[0][:index])
        cued = bool(_CLASS_CUE.search(before))
        wordy = not any(v.isdigit() or _SESSION_WORDS.search(v) for v in values)
        if 1 < len(set(values)) <= len(paths) / 2 and (cued or wordy):
            scores[index] = (cued or any(map(CLASS_WORDS.search, values)), index)
    if not scores:
        return None
    index = max(scores, key=scores.__getitem__)
    # Of S1_left_hand_trial1 and S1_feet_trial1, "_trial" is no part of the class.
    tails = [re.split("(?=[-_ ])", row[index]) for row in rows]
    tail = ""
    while (
        all(len(each) > 1 and each[-1] == tails[0][-1] for each in tails)
        and "hand" not in tails[0][-1]
    ):
        tail, tails = tails[0][-1] + tail, [each[:-1] for each in tails]
    blanked = {"".join([*row[:index], "\0", tail, *row[index + 1 :]]) for row in rows}
    patterns = [p.replace("\0", "{class}") for p in guess_patterns(sorted(blanked, key=natural))]
    # Where nothing else tells people apart, unknown words are more likely to be their names.
    return patterns if scores[index][0] or "{subject" in patterns[0] else None


def _pattern(rows: list[list[str]]) -> str:
    columns = list(zip(*rows, strict=True))
    parts = list(rows[0])
    fields: dict[str, tuple[str, ...]] = {}

    def place(index: int, name: str) -> None:
        known = fields.setdefault(name, columns[index])
        parts[index] = f"{{{name}}}" if known == columns[index] else "*"

    varying = [i for i, values in enumerate(columns) if len({v.lower() for v in values}) > 1]
    done = set()
    for index, values in enumerate(columns[:-1]):
        word = next((p.lower() for p in rows[0][:index][-2:][::-1] if p not in "-_ "), "")
        name = next((name for name, cues in _CUES.items() if word in cues), None)
        labelled = values[0].isalnum() and (rows[0][index - 1] == "-" or not values[0].isalpha())
        is_value = values[0][0].isdigit() or labelled
        if not name or not is_value or (len(word) == 1 and index not in varying):
            continue
        if name in fields and not _same_split(fields[name], values):
            continue
        if not (name == "subject" and _two_numbers(values)):
            place(index, name)
            done.add(index)
    for index in (i for i in varying if i not in done):
        values = columns[index]
        if "subject" not in fields and "session" not in fields and _two_numbers(values):
            parts[index] = "{subject:2}{session:2}"
            fields["subject"] = tuple(value[:2] for value in values)
            fields["session"] = tuple(value[2:] for value in values)
            continue
        same = [name for name, known in fields.items() if known == values]
        if not same and fields and _same_split(list(zip(*fields.values(), strict=True)), values):
            parts[index] = "*"  # It tells no more files apart.
            continue
        signs = {
            "task": all(map(_TASK_WORDS.search, values)),
            "session": all(map(_SESSION_WORDS.search, values)),
            # Beside a class, a last number counts its trials.
            "run": "\0" in rows[0] and index == varying[-1] and values[0].isdigit(),
        }
        likely = [name for name, fits in signs.items() if fits]
        free = [name for name in (*likely, "subject", "session", "run") if name not in fields]
        if names := same or free:
            place(index, names[0])
        else:
            parts[index] = "*"
    for index in range(len(parts) - 1):
        if parts[index].startswith("{") and parts[index + 1].startswith(("{", "*")):
            _separate(parts, columns, index)
    return "".join(parts)


def _separate(parts: list[str], columns: list[tuple[str, ...]], index: int) -> None:
    """Give one of two fields that touch a width, or else let the first take in the second."""
    for at in (index, index + 1):
        if ":" in parts[at]:
            return
        if len(widths := set(map(len, columns[at]))) == 1 and parts[at] != "*":
            parts[at] = f"{parts[at][:-1]}:{widths.pop()}}}"
            return
    parts[index + 1] = ""


def _same_split(known: Sequence[object], values: Sequence[str]) -> bool:
    """Whether files that agree in ``known`` also agree in ``values``."""
    return len(set(zip(known, map(identifier, values), strict=True))) == len(set(known))


def _two_numbers(values: Sequence[str]) -> bool:
    """Whether 0101, 0102, 0201, ... are a grid of subjects and sessions."""
    if not all(len(value) == 4 and value.isdigit() for value in values):
        return False
    firsts, seconds = {value[:2] for value in values}, {value[2:] for value in values}
    grid = len(firsts) * len(seconds)
    return min(len(firsts), len(seconds)) > 1 and grid <= 1.5 * len(set(values))
