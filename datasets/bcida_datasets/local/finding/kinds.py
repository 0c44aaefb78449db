"""Which files are recordings and which hold events, where no pattern says so."""

import re
from pathlib import Path

from bcida_bench import InputError
from bcida_datasets.local.finding.layout import suffix
from bcida_datasets.local.reading import ARRAYS, FORMATS, TEXT
from bcida_datasets.local.text import listing, natural

_EVENTS = re.compile(
    r"(?<![a-z])(eve|events?|markers?|labels?|annot\w*|triggers?|y)(?![a-z])", re.I
)
_PROSE = re.compile(r"readme|licen[sc]e|source|notes?\b|participants|channels|electrodes", re.I)


def sort_files(folder: Path, files: list[str]) -> tuple[list[str], list[str]]:
    """The recordings, and the files that may hold their events."""
    readable = [
        path
        for path in files
        if suffix(path) in (*FORMATS, ".eve")
        and not (suffix(path) in TEXT and _PROSE.search(path.rpartition("/")[2]))
    ]
    tables = [
        path
        for path in readable
        if suffix(path) in (*TEXT, ".eve", ".fif", ".npy", ".mat")
        and _EVENTS.search("/".join(path.split("/")[-2:]))
    ]
    # An array of a few bytes beside real recordings holds their labels, whatever it is called.
    if arrays := [path for path in readable if suffix(path) in ARRAYS and path not in tables]:
        sizes = {
            path: (folder / path).stat().st_size for path in readable if (folder / path).exists()
        }
        most = min(max(sizes.values(), default=0) / 30, 2**15)
        tables += [path for path in arrays if 0 < sizes.get(path, 0) < most]
    rest = sorted({*readable} - {*tables}, key=natural)
    if binary := [path for path in rest if suffix(path) not in TEXT]:
        return binary, tables or [path for path in rest if suffix(path) in TEXT]
    if not readable:
        raise InputError(
            f"{folder} has no recordings ({' '.join(FORMATS)}). It holds {listing(files, 6)}"
        )
    if not rest:
        return tables, []
    return [path for path in rest if suffix(path) != ".txt"] or rest, tables
