"""Tells code that is installed, and known by its release, from code that may be edited."""

from __future__ import annotations

import functools
import hashlib
import importlib.metadata
import os
import re
import sys
import sysconfig
from collections.abc import Iterable
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

#: Import name to distribution name. Every key holds their versions.
LIBRARIES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "pandas": "pandas",
    "sklearn": "scikit-learn",
    "mne": "mne",
    "moabb": "moabb",
    "pyriemann": "pyriemann",
    "ot": "pot",
    "skada": "skada",
    "torch": "torch",
    "skorch": "skorch",
    "matplotlib": "matplotlib",
}
#: Packages that every key covers already.
UNWATCHED = {*sys.stdlib_module_names, *LIBRARIES, "bcida_bench", ""}
#: The plugins that come with the core. As with a library, their variables are no settings.
OURS = ("bcida_plugins", "bcida_datasets", "bcida_suites")
ABSENT = "absent"
_STANDARD = sysconfig.get_path("stdlib") + os.sep


def top_of(module: str) -> str:
    return module.partition(".")[0]


@functools.lru_cache(maxsize=20_000)
def is_installed(path: str) -> bool:
    """Whether it belongs to Python or to a package that pip has copied into place."""
    folders = path.split(os.sep)  # noqa: PTH206 (this is asked of every module)
    return "site-packages" in folders or "dist-packages" in folders or path.startswith(_STANDARD)


def file_of(module: object) -> str:
    """Empty if it has none. Asking a lazy module for an attribute would make it import."""
    path = vars(module).get("__file__") if issubclass(type(module), ModuleType) else None
    return path if isinstance(path, str) else ""


def editable(names: Iterable[str]) -> dict[str, str]:
    """The files of those loaded modules that are a user's own, or part of an editable install."""
    files = {n: file_of(sys.modules.get(n)) for n in tuple(names) if top_of(n) not in UNWATCHED}
    return {
        name: path
        for name, path in files.items()
        if path and not is_installed(path) and not name.startswith("__")
    }


def unload(names: Iterable[str]) -> None:
    """Let the editable packages among these modules be imported afresh.

    One with a compiled part stays, since that cannot be loaded twice.
    """
    files = editable(names)
    tops = {top_of(name) for name in files}
    tops -= {top_of(name) for name, path in files.items() if not path.endswith(".py")}
    for name in [name for name in tuple(sys.modules) if top_of(name) in tops]:
        del sys.modules[name]


@functools.cache
def library_versions() -> dict[str, str]:
    """The installed numerical libraries."""
    versions = {}
    for name in LIBRARIES.values():
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions


def package_version(top: str) -> str:
    """A digest of an installed package's contents, so the same after a fresh install."""
    for site in [str(entry) for entry in sys.path if is_installed(str(entry))]:
        if (spec := PathFinder.find_spec(top, [site])) is not None:
            status = Path(spec.origin or site).stat()
            listed = _listed(top, Path(site), Path(site).stat().st_mtime_ns, status.st_ctime_ns)
            return listed or f"{status.st_size} {status.st_mtime_ns}"
    return ABSENT


@functools.cache
def _listed(top: str, site: Path, *changed: int) -> str:
    """pip keeps the checksum of each file that it installs in the distribution's RECORD."""
    line = re.compile(rb"^%b[/.].*,sha256=[\w-]+" % re.escape(top.encode()), re.MULTILINE)
    records = sorted(site.glob("*.dist-info/RECORD"))
    namesakes = [path for path in records if path.parent.name.lower().startswith(top.lower() + "-")]
    lines = [found for path in namesakes or records for found in line.findall(path.read_bytes())]
    return hashlib.sha256(b"\n".join(sorted(lines))).hexdigest() if lines else ""
