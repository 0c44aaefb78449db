"""What some of MOABB's datasets take, beyond a download."""

import shutil
from importlib.util import find_spec

from bcida_bench import InputError
from bcida_datasets.moabb_catalogue.table import CatalogueEntry

_READER = "BCI2kReader"
_NEED_READER = ("Tavakolan2017", "Zhang2017")
_RAR_TOOLS = ("unrar", "unar", "7z")
_NEED_RAR = ("Lenaig2026", "Rozado2015", "Zhang2017")
_OTHERS = {
    "Shin2017A": "consent to its licence (Shin2017A:accept=true)",
    "Shin2017B": "consent to its licence (Shin2017B:accept=true)",
    "Stieger2021": "the network even when its files are here",
}


def needs(entry: CatalogueEntry) -> str:
    """For ``list``."""
    if entry.n_classes < 2:
        return "two classes and has one, so it cannot run"
    parts = [
        "download",
        entry.name in _NEED_READER and f"the package {_READER}",
        entry.name in _NEED_RAR and f"a RAR tool ({', '.join(_RAR_TOOLS)})",
        _OTHERS.get(entry.name),
    ]
    return " and ".join(part for part in parts if part)


def check_can_run(entry: CatalogueEntry) -> None:
    if entry.n_classes < 2:
        raise InputError(f"{entry.name} cannot run: MOABB gives it one class, and it takes two")
    if entry.name in _NEED_READER and find_spec(_READER) is None:
        raise InputError(f"{entry.name} needs a package to read its files: pip install {_READER}")


def check_can_unpack(name: str) -> None:
    """Files that are already unpacked need no tool."""
    if name in _NEED_RAR and not any(map(shutil.which, _RAR_TOOLS)):
        raise InputError(
            f"{name} comes as RAR archives. Install one of {', '.join(_RAR_TOOLS)} first; "
            "nothing was downloaded."
        )
