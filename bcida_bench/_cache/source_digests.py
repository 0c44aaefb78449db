"""Names code before it runs, by its source files and libraries, without importing it.

Import statements cannot tell all that will be loaded: ``watching`` records that as it happens.
"""

import functools
import importlib.util
import re
from collections.abc import Iterable, Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from bcida_bench._cache import namespaces
from bcida_bench._cache.entries import digest
from bcida_bench._cache.installed import (
    UNWATCHED,
    is_installed,
    library_versions,
    package_version,
    top_of,
)
from bcida_bench._cache.provenance import text_digest, version_of

__all__ = [
    "core_digest",
    "core_key",
    "core_may_have_changed",
    "dependencies",
    "library_versions",
    "locate",
]

_IMPORT = re.compile(
    r"(?:^|[;:])[ \t]*(?:from[ \t]+(\.*)([\w.]*)[ \t]+)?import\b[ \t]*(\((?:#.*+|[^)])*+|[^\n;]*)",
    re.MULTILINE,
)
_CORE = Path(__file__).parents[1]
#: These only show what was computed. Any other part of the core may bear on a prediction.
_SHOWING = frozenset(["_cli", "_leaderboard", "_report", "_scaffold", "_stats"])
#: The core as this process first found it, which is what it runs.
_first_found: dict[frozenset[str], str] = {}


def core_key(*also: str) -> str:
    """A digest of the libraries' versions, of the core that computes, and ``also`` of these parts.

    After an edit, an old process runs the old core and its workers the new. That is a third key.
    """
    return _key(_SHOWING.intersection(part.partition("/")[0] for part in also))


def core_may_have_changed() -> None:
    _key.cache_clear()


@functools.cache
def _key(also: frozenset[str]) -> str:
    found = core_digest(also)
    return digest(library_versions(), found, _first_found.setdefault(also, found))


def core_digest(also: Iterable[str] = ()) -> str:
    parts = {path.name for path in _CORE.iterdir()}.difference(_SHOWING).union(also)
    return digest([each for part in sorted(parts) for each in _digests(_CORE / part)])


def _digests(path: Path) -> Iterator[str]:
    """Of the files at or under a path, without bytecode and an editor's hidden files."""
    if path.name.startswith((".", "__pycache__")):
        return
    if path.is_dir():
        for inner in sorted(path.iterdir()):
            yield from _digests(inner)
    else:
        yield text_digest(path.read_bytes())


def dependencies(
    modules: Iterable[str], script: str = ""
) -> tuple[dict[str, Path], dict[str, tuple[str, str]]]:
    """Follow import statements from some modules, and from the text of a script.

    Returns the source file of each module reached. Other people's installed packages are not
    followed: for each module of those it returns the versions of its file and of its package.
    """
    pending = list(modules)
    own = {top_of(name) for name in pending}
    pending += _imports(script, "")
    files: dict[str, Path] = {}
    stamps: dict[str, tuple[str, str]] = {}
    seen: set[str] = set()
    while pending:
        name = pending.pop()
        top = top_of(name)
        if name in seen or top in UNWATCHED:
            continue
        seen.add(name)
        pending.append(name.rpartition(".")[0])
        path = locate(name.removesuffix(".*"))
        if path is None:
            continue
        if top not in own and is_installed(str(path)):
            stamps[name] = version_of(str(path)), package_version(top)
        elif name.endswith(".*") and path.stem == "__init__":
            pending += _submodules(top, path.parent)
        elif not name.endswith(".*"):
            files[name] = path
            package = name if path.stem == "__init__" else name.rpartition(".")[0]
            if path.suffix == ".py":
                pending += _imports(path.read_text("utf-8-sig", errors="replace"), package)
    return files, stamps


def locate(name: str) -> Path | None:
    """The file that importing this module would run."""
    top, *rest = name.split(".")
    try:
        spec = namespaces.own_spec(top) or importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    candidates = [Path(spec.origin)] if spec.origin and not rest else []
    for folder in (spec.submodule_search_locations or []) if rest else []:
        base = Path(folder, *rest)
        candidates += [base / "__init__.py", base.with_name(f"{base.name}.py")]
        candidates += [base.with_name(base.name + suffix) for suffix in EXTENSION_SUFFIXES]
    return next((path for path in candidates if path.is_file()), None)


def _submodules(package: str, folder: Path) -> list[str]:
    parts = (path.relative_to(folder).with_suffix("").parts for path in folder.rglob("*.py"))
    return [".".join([package, *names]).removesuffix(".__init__") for names in parts]


@functools.lru_cache(maxsize=1024)
def _imports(source: str, package: str) -> list[str]:
    """The modules that this source may import; ``package.*`` if it imports by computed name.

    A pattern is many times faster than parsing, and a false match only adds a name to look up.
    """
    names = []
    for dots, origin, listed in _IMPORT.findall(source.replace("\\\n", " ")):
        parent = package.rsplit(".", len(dots) - 1)[0] if dots else ""
        module = ".".join(filter(None, [parent, origin]))
        items = re.findall(r"(?:^|[(,])\s*(\w[\w.]*)", re.sub(r"#.*", "", listed))
        names += [module, *(f"{module}.{item}" if module else item for item in items)]
    if package and ("import_module" in source or "__import__" in source):
        names.append(f"{package.partition('.')[0]}.*")
    return names
