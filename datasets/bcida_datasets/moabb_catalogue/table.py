"""What must be known of each dataset without importing MOABB, which takes seconds.

After upgrading MOABB, ``python -m bcida_datasets.moabb_catalogue`` writes the table anew.
"""

import csv
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

TABLE = Path(__file__).with_name("catalogue.csv")
#: MOABB's paradigms that can be run, each with our name for it.
PARADIGMS = {"imagery": "imagery", "p300": "p300", "ssvep": "ssvep", "rstate": "state"}
#: MOABB files these under ``p300``.
ERROR_POTENTIALS = ("BNCI2015_013", "ErpCore2021_ERN")


@dataclass(frozen=True)
class CatalogueEntry:
    name: str
    paradigm: str
    n_classes: int
    doi: str
    license: str
    #: The sampling rate in Hz, or 0 if MOABB does not state it.
    sfreq: float
    subjects: tuple[str, ...]

    @property
    def citation(self) -> str:
        return f"{self.name} in MOABB" + (f", doi:{self.doi}" if self.doi else "")


@cache
def read_table() -> dict[str, CatalogueEntry]:
    with TABLE.open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
    return {
        name: CatalogueEntry(
            name, paradigm, int(n_classes), doi, license, float(rate), (*subjects.split(),)
        )
        for name, paradigm, n_classes, doi, license, rate, subjects in rows
    }


def write_table(entries: Iterable[CatalogueEntry]) -> None:
    with TABLE.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(
            file, [field.name for field in fields(CatalogueEntry)], lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows(asdict(e) | {"subjects": " ".join(e.subjects)} for e in entries)


def installed_entries() -> list[CatalogueEntry]:
    """The table as the installed MOABB would fill it."""
    from moabb.datasets.utils import dataset_list

    shipped = [kind for kind in dataset_list if kind.__module__.startswith("moabb.datasets.")]
    sources = [kind() for kind in shipped if not kind.__name__.startswith("Fake")]
    entries = [describe(source) for source in sources if source.paradigm in PARADIGMS]
    return sorted(entries, key=lambda entry: entry.name)


def describe(source: Any) -> CatalogueEntry:
    """The entry for a MOABB dataset object."""
    metadata = getattr(source, "METADATA", None)
    documentation = getattr(metadata, "documentation", None)
    return CatalogueEntry(
        name=type(source).__name__,
        paradigm="errp" if is_a(source, *ERROR_POTENTIALS) else PARADIGMS.get(source.paradigm, ""),
        n_classes=len(source.event_id),
        doi=source.doi or "",
        license=getattr(documentation, "license", None) or "",
        sfreq=float(getattr(getattr(metadata, "acquisition", None), "sampling_rate", None) or 0),
        subjects=tuple(map(str, source.subject_list)),
    )


def is_a(source: Any, *names: str) -> bool:
    """``isinstance``, with MOABB's classes given by name."""
    return any(
        kind.__name__ in names and kind.__module__.startswith("moabb.")
        for kind in type(source).__mro__
    )
