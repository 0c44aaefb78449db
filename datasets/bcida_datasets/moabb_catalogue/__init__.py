"""MOABB's imagery, P300, SSVEP and resting-state datasets, by name or as objects."""

import sys
from typing import TYPE_CHECKING

from bcida_bench import DatasetSpec, hookimpl
from bcida_datasets.local.text import counted
from bcida_datasets.moabb_catalogue.requirements import needs
from bcida_datasets.moabb_catalogue.table import read_table

if TYPE_CHECKING:
    from bcida_bench import Dataset


@hookimpl
def bcida_datasets() -> list[DatasetSpec]:
    return [
        DatasetSpec(
            entry.name,
            f"{__name__}.dataset:open_by_name",
            paradigm=entry.paradigm,
            summary=f"MOABB: {len(entry.subjects)} subjects, " + counted(entry.n_classes, "class"),
            params={"name": entry.name},
            needs=needs(entry),
        )
        for entry in read_table().values()
    ]


@hookimpl
def bcida_open_dataset(source: object) -> "Dataset | None":
    # Whoever holds a MOABB object has imported MOABB.
    base = sys.modules.get("moabb.datasets.base")
    if base is None or not isinstance(source, base.BaseDataset):
        return None
    from bcida_datasets.moabb_catalogue.dataset import open_object

    return open_object(source)
