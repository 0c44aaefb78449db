"""In a worker: notes what a method uses of its surroundings, however it reaches them.

That is each module, file, folder listing and environment variable. A module runs only once, and
may keep what it has read. So a worker serves one method at a time: its notes add up from fold to
fold, and before another method's turn it unloads all editable modules and starts again.

This changes the interpreter for good, so only a worker may call ``begin_turn``.
"""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

from bcida_bench._cache import namespaces, pinned, provenance
from bcida_bench._cache.installed import (
    ABSENT,
    LIBRARIES,
    UNWATCHED,
    is_installed,
    package_version,
    top_of,
    unload,
)
from bcida_bench._cache.provenance import Fact, listing_version, variable_version, version_of

#: What these read is not the method's input, even when it has called them.
_NOT_FOR_METHODS = (
    *("bcida_bench", "importlib._bootstrap", "importlib.metadata"),
    *("linecache", "inspect", "tempfile"),
)
_NOT_FILES = ("/proc/", "/sys/", "/dev/")
#: The core's frames that lie between a method and what it imports.
_TRANSPARENT = (__name__, "bcida_bench._engine.clock")
#: The ways to ask whether a file is there. Unlike opening one, they raise no audit event.
_LOOKS: list[tuple[Any, tuple[str, ...]]] = [
    (os, ("access",)),
    (os.path, ("exists", "lexists", "isfile", "isdir", "getsize")),
    (Path, ("exists", "is_file", "is_dir")),
]

#: What the method whose turn it is has used so far.
_notes: set[Fact] = set()
#: The top-level packages that it comes from.
_packages: set[str] = set()
#: The environment as the worker got it.
_environment: dict[str, str] = {}
_notes_data = False
_busy = threading.local()


def begin_turn(packages: Iterable[str]) -> None:
    """Turn to a method that is made of these packages, and forget what the last one did."""
    _start()
    namespaces.forget_all()
    unload(sys.modules)
    provenance.written.clear()
    _packages.clear()
    _packages.update(packages)
    # What stays loaded may still hold what it read.
    lasting = [fact for fact in _notes if fact.name in sys.modules]
    _notes.clear()
    _notes.update(fact._replace(is_used=top_of(fact.name) in _packages) for fact in lasting)
    os.environ.update(_environment)
    for name in os.environ.keys() - _environment.keys():
        if not name.startswith("KMP_"):  # libraries set these for each other, at import
            del os.environ[name]


@contextlib.contextmanager
def watched(data: bool) -> Iterator[set[Fact]]:
    """Record one task. Without ``data``, only code is noted."""
    global _notes_data
    with provenance.recording(_notes) as facts:
        _notes_data = data
        try:
            yield facts
        finally:
            _notes_data = False


def note(*facts: Fact) -> None:
    """These hold for the rest of the method's turn."""
    _notes.update(facts)
    provenance.note(facts)


@functools.cache
def _start() -> None:
    _environment.update(os.environ)
    SourceFileLoader.get_code = _get_code  # type: ignore[method-assign, assignment]
    sys.meta_path.insert(0, _PackageWatcher)
    sys.meta_path.append(_AbsenceWatcher)
    sys.addaudithook(_audit)
    for owner, names in _LOOKS:
        for name in names:
            setattr(owner, name, _observed(getattr(owner, name), _note_look))
    variables: Any = type(os.environ)
    variables.__getitem__ = _observed(variables.__getitem__, _note_variable)
    variables.__iter__ = _observed(variables.__iter__, _note_variable)


def _get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
    path = os.path.abspath(loader.path)  # noqa: PTH100 (must not follow links)
    is_plain = type(loader) is SourceFileLoader  # a subclass may rewrite the source
    if not is_plain or top_of(name) in UNWATCHED or is_installed(path) or _is_library_loading():
        return super(SourceFileLoader, loader).get_code(name)
    by_name = "." not in name and name in sys.modules and namespaces.active() is None
    code, version = pinned.compiled(path)
    note(Fact("module" if by_name else "code", path, version, name))
    return code


def _is_library_loading() -> bool:
    """Some write a module into a temporary folder as they load, and import that."""
    loading = (frame for frame in _frames() if frame.f_code.co_name == "<module>")
    return any(top_of(_module_of(frame)) in LIBRARIES for frame in loading)


class _PackageWatcher:
    """First on ``sys.meta_path``, so it hears of each module that is not loaded yet."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> None:
        if path is None and UNWATCHED.isdisjoint([name, top_of(_module_of(_caller()))]):
            _quietly(lambda: note(Fact("package", name, package_version(name), name)))


class _AbsenceWatcher:
    """Last on ``sys.meta_path``: notes the files that would have made an import succeed."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> None:
        if (owner := _owner(_caller())) is None:
            return
        for folder in [str(each) for each in path or sys.path if not is_installed(str(each))]:
            base = Path(folder, name.rpartition(".")[2]).absolute()
            for file in (f"{base}.py", str(base / "__init__.py")):
                note(Fact("file", file, version_of(file), owner))


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        is_output = arguments[2] & (os.O_WRONLY | os.O_CREAT)
        _quietly(_note_output if is_output else _note_read, arguments[0])
    elif event == "sqlite3.connect":
        _quietly(_note_read, arguments[0])
    elif event in ("os.mkdir", "os.rename"):
        _quietly(_note_output, arguments[event == "os.rename"])
    elif event in ("os.listdir", "os.scandir"):
        _quietly(_note_listing, arguments[0] or ".")


def _observed(function: Callable[..., Any], observe: Callable[..., None]) -> Callable[..., Any]:
    @functools.wraps(function)
    def observed(*arguments: Any, **options: Any) -> Any:
        _quietly(observe, *arguments[:2])
        return function(*arguments, **options)

    return observed


def _quietly(observe: Callable[..., None], *arguments: Any) -> None:
    """Taking a note reads files too, and that must not be noted in turn."""
    if provenance.recordings and not getattr(_busy, "now", False):
        _busy.now = True
        try:
            observe(*arguments)
        finally:
            _busy.now = False


def _note_read(target: Any) -> None:
    if (owner := _method_behind(target)) is not None:
        path = os.fsdecode(target)
        version = version_of(path)
        is_code = path.endswith(".py") and version != ABSENT and path not in provenance.written
        if is_code or _notes_data:
            note(Fact("code" if is_code else "file", path, version, owner))


def _note_look(target: Any = None, *_: Any) -> None:
    if _notes_data and (owner := _method_behind(target)) is not None:
        note(Fact("file", os.fsdecode(target), version_of(os.fsdecode(target)), owner))


def _note_listing(target: Any) -> None:
    if _notes_data and (owner := _method_behind(target)) is not None:
        note(Fact("listing", os.fsdecode(target), listing_version(os.fsdecode(target)), owner))


def _note_output(target: Any) -> None:
    if _method_behind(target) is not None:
        provenance.written.add(os.fsdecode(target))


def _note_variable(variables: Any, name: Any = "") -> None:
    """Only those that the method asks for itself: libraries read many, all the time."""
    owner = _owner(_caller(through=("os", "collections"))) if _notes_data else None
    if owner is not None and isinstance(name, str) and provenance.may_matter(name):
        name = name.upper() if os.name == "nt" else name
        note(Fact("variable", name, variable_version(name, _environment), owner))


def _method_behind(target: Any) -> str | None:
    """The ``_owner`` that reaches for this path, perhaps through a library such as NumPy.

    A relative path is noted as it is: in another working folder it means another file.
    """
    if not isinstance(target, str | bytes | os.PathLike):
        return None
    if is_installed(os.fsdecode(target)) or os.fsdecode(target).startswith(_NOT_FILES):
        return None
    for frame in _frames():
        if (owner := _owner(frame)) is not None:
            return owner
        if _module_of(frame).startswith(_NOT_FOR_METHODS) or frame.f_code.co_name == "<module>":
            break
    return None


def _owner(frame: FrameType) -> str | None:
    """For a method's code, its package if that is installed, and else ""; for other code, None."""
    top = top_of(_module_of(frame))
    if top in UNWATCHED or frame.f_code.co_filename.startswith("<frozen"):
        return None
    if is_installed(str(frame.f_globals.get("__file__"))):
        return top if top in _packages else None
    return ""


def _frames() -> Iterator[FrameType]:
    """The callers of this module, from the innermost. The first of a worker is left out."""
    frame = sys._getframe()
    while frame.f_back is not None:
        if _module_of(frame) not in _TRANSPARENT and frame.f_code.co_name != "import_beside":
            yield frame
        frame = frame.f_back


def _caller(through: tuple[str, ...] = ("importlib",)) -> FrameType:
    """The code that is calling, perhaps through these parts of the standard library."""
    others = (frame for frame in _frames() if top_of(_module_of(frame)) not in through)
    return next(others, sys._getframe())


def _module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))
