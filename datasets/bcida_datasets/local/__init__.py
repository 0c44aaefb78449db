"""Folders of recordings: plain ``.npz`` files, a BIDS root, or what a manifest describes."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from bcida_bench import hookimpl

if TYPE_CHECKING:
    from bcida_bench import Dataset


@hookimpl(trylast=True)
def bcida_open_dataset(source: object) -> Dataset | None:
    if isinstance(source, dict) and "recordings" in source:
        from bcida_datasets.local.unlabeled import open_new

        return open_new(source)
    if not isinstance(source, Path):
        return None
    from bcida_datasets.local.dataset import open_folder

    return open_folder(source)


@hookimpl(trylast=True)
def bcida_survey_folder(folder: Path) -> str | None:
    from bcida_datasets.local.drafting.survey import survey

    return survey(folder)
