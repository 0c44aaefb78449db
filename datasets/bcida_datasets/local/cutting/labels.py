"""From event codes to class names."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bcida_bench import InputError
from bcida_datasets.local.manifest import Classes, Manifest
from bcida_datasets.local.text import CountedNote, choose, code, fold, is_blank, listing, natural


def classify(codes: Sequence[str], classes: Classes | None) -> list[str | None]:
    """The class of each code, or ``None``. A file may hold the class names in place of codes."""
    if classes is None:
        return [each if not is_blank(each) else None for each in codes]
    by_code = {fold(each): name for name, its in classes.items() for each in its}
    by_name = {fold(code(name)): name for name in classes}
    coded, named = (
        {each: _find(each, table) for each in set(codes)} for table in (by_code, by_name)
    )
    use_names = not any(coded.values()) or (all(named.values()) and not all(coded.values()))
    return [(named if use_names else coded)[each] for each in codes]


def _find(event: str, table: dict[str, str]) -> str | None:
    """ "left/imagined" also answers to "left" as in MNE, and "Stimulus/S  7" to "S 7" and 7."""
    full = fold(event)
    if full in table or full == "n/a":
        return table.get(full)
    tags = [tag.strip() for tag in full.split("/")]
    spellings = [*tags, *(code(re.sub(r"^s ?(?=\d+$)", "", tag)) for tag in tags)]
    classes = {table[each] for each in spellings if each in table}
    return classes.pop() if len(classes) == 1 else None


def best_labels(
    sources: Mapping[str, Sequence[object]], wanted: str | None, classes: Classes | None
) -> list[str]:
    """Of several columns that describe the same events, the first that holds the classes."""
    if wanted is not None:
        sources = {wanted: sources[choose("event_source", wanted, sources)]}
    columns = [[code(each) for each in column] for column in sources.values()]
    if classes is None:
        return next((column for column in columns if any(classify(column, None))), columns[0])
    return max(columns, key=lambda column: len(set(classify(column, classes)) - {None}))


def class_column(
    table: np.ndarray, name: str, manifest: Manifest, notes: list[str], of_events: bool = False
) -> np.ndarray:
    """The one column of a matrix that holds the classes. A table of events has its onsets first."""
    if sum(n > 1 for n in table.shape) < 2:
        return table.ravel()
    shape = " × ".join(map(str, table.shape))
    if table.ndim > 2:
        raise InputError(f"{name} must be one row or column, but is {shape}")
    found = {}
    for index in range(of_events, table.shape[1]):
        labels = [
            c for c in classify([code(v) for v in table[:, index].tolist()], manifest.classes) if c
        ]
        whole = not any("." in label for label in labels)
        recurring = manifest.classes or (whole and len(set(labels)) <= len(labels) / 2)
        found[index] = (len(set(labels)) if recurring else 0, len(labels))
    most, rows = max(found.values())
    # A counter holds each code too, but once.
    best = [
        index
        for index, (n, its) in found.items()
        if its > rows / 2 and n >= (most if manifest.classes else 2)
    ]
    last = table.shape[1] - 1
    if of_events and last < 3 and (last in best or not best or (most < 2 and found[last][1])):
        return table[:, last]  # as MNE has them
    if (
        not best
        or most < 2 - of_events
        or any((table[:, index] != table[:, best[0]]).any() for index in best)
    ):
        raise InputError(
            f"{name} must be one row or column, but is {shape}. Name the column of the classes "
            f'under [arrays] in dataset.toml, like labels = "{name}[{(best or [last])[0] + 1}]"'
        )
    notes.append(f"took the classes from column {best[0] + 1} of {name}")
    return table[:, best[0]]


def absent_classes(
    y: Iterable[str], classes: Classes | None, requested: Sequence[str] | None
) -> list[str]:
    """A warning for the classes that the manifest declares and no trial has."""
    found = set(y)
    zero = ". 0 is a class only where it is held like the other labels; see class_source"
    return [
        f"has no trials of the class {name} (code {listing(codes)}){zero if '0' in codes else ''}"
        for name, codes in (classes or {}).items()
        if name not in found and (requested is None or name in requested)
    ]


def labelled(
    codes: Sequence[str], manifest: Manifest, noun: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the codes that belong to a class, and their classes."""
    labels = classify(codes, manifest.classes)
    if ignored := [each for each, label in zip(codes, labels, strict=True) if label is None]:
        names = listing(sorted({each or "(blank)" for each in ignored}, key=natural), 8)
        notes.append(CountedNote(len(ignored), "ignored", noun, f"of no class: {names}"))
    kept = [i for i, label in enumerate(labels) if label is not None]
    if not codes:
        notes.append(f"found no {noun}s")
    return np.array(kept, dtype=int), np.array([labels[i] for i in kept], dtype=str)
