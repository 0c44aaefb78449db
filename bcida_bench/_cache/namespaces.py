"""Gives each Python file that is named by its path the modules beside it, and no other file's.

Two files may each import a ``helper`` of their own. The modules keep their plain names, which
pickles and ``importlib`` need, so they are in ``sys.modules`` only while their file is in use.
"""

from __future__ import annotations

import builtins
import contextlib
import functools
import importlib
import os
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from bcida_bench._cache.installed import UNWATCHED, is_installed, top_of
from bcida_bench._cache.pinned import compiled
from bcida_bench._cache.provenance import Fact, note

#: The namespace of each file that is loaded, by the name of its module.
loaded: dict[str, Namespace] = {}
_active: Namespace | None = None
#: For each open scope, the namespaces that were entered in it.
_scopes: list[list[Namespace]] = []


class Namespace:
    """The modules that come from a file's folder, or from folders that it adds to ``sys.path``.

    While it is entered, it is also a finder on ``sys.meta_path``: the file's folder comes before
    the working folder and PYTHONPATH.
    """

    def __init__(self, folder: str) -> None:
        self.modules: dict[str, Any] = {}
        #: The source files that it has run.
        self.facts: set[Fact] = set()
        self._folder = folder
        self._before: list[str] = []
        self._after = [folder]
        # How things were when it was entered.
        self._path: list[str] = []
        self._present: set[str] = set()
        self._hidden: dict[str, Any] = {}
        self._lent: list[str] = []

    def enter(self) -> None:
        """Make its modules visible, until another is entered or the scope ends."""
        global _active
        if self not in _scopes[-1]:
            _scopes[-1].append(self)
        if _active is self:
            return
        _leave()
        _active = self
        # A chain's other files may still pickle their objects, by their modules' names.
        others = {name: module for each in _scopes[-1] for name, module in each.modules.items()}
        self._lent = [name for name in others if top_of(name) not in sys.modules]
        sys.modules.update({name: others[name] for name in self._lent})
        for top in {top_of(name) for name in self.modules}:
            self._hide(top)
        self._path, self._present = sys.path[:], set(sys.modules)
        sys.modules.update(self.modules)
        sys.path[:] = [*self._before, *sys.path, *self._after]
        sys.meta_path.insert(0, self)

    def adopt(self, module: ModuleType) -> None:
        """Before it runs: whenever this module imports, it is to get this namespace's modules."""
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self.import_beside}

    def import_beside(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        with self._importing(globals["__package__"] if level else name):
            module = builtins.__import__(name, globals, locals, fromlist, level)
        return self._importlib if module is importlib else module

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if path is None:
            spec = self.find(name)
        else:
            spec = PathFinder.find_spec(name, path) if self._is_own(top_of(name)) else None
        if spec is not None and type(spec.loader) is SourceFileLoader:
            spec.loader = _AdoptingLoader(name, str(spec.origin), self)
        return spec

    def module(self, name: str) -> Any:
        """Its own module of that name, or ``None``."""
        if _active is self and self._is_own(top_of(name)):
            return sys.modules.get(name)
        return self.modules.get(name)

    def find(self, top: str) -> ModuleSpec | None:
        """An installed package of the same name comes first."""
        if top in UNWATCHED or top == "__main__":
            return None
        spec = PathFinder.find_spec(top, self._folders())
        if spec is None or spec.origin is None:
            return None
        rival = PathFinder.find_spec(top, [entry for entry in self._path if is_installed(entry)])
        return None if rival and rival.origin else spec

    @functools.cached_property
    def _importlib(self) -> ModuleType:
        """As ``importlib``, for modules that import by name."""

        def import_beside(name: str, package: str | None = None) -> ModuleType:
            with self._importing(package if name.startswith(".") else name):
                return importlib.import_module(name, package)

        proxy = ModuleType("importlib")
        vars(proxy).update(import_module=import_beside, __getattr__=importlib.__getattribute__)
        return proxy

    @contextlib.contextmanager
    def _importing(self, name: str | None) -> Iterator[None]:
        top = top_of(name or "")
        if top in UNWATCHED:
            yield
            return
        with scope(shared=True):
            self.enter()
            if top in self._present and self.find(top):
                self._hide(top)
            yield

    def _folders(self) -> list[str]:
        before, after = self._additions()
        return [entry for entry in (*before, self._folder, *after) if not is_installed(entry)]

    def _additions(self) -> tuple[list[str], list[str]]:
        """What it has put before the process's own ``sys.path``, and what after."""
        rest = sys.path[:]
        for entry in self._path:
            if entry in rest:  # the script may have put the same folder in front
                del rest[len(rest) - 1 - rest[::-1].index(entry)]
        last = max((i for i, entry in enumerate(sys.path) if is_installed(str(entry))), default=0)
        before = [entry for entry in rest if sys.path.index(entry) < last]
        return [*map(str, before)], [str(entry) for entry in rest if entry not in before]

    def _hide(self, top: str) -> None:
        for name in [name for name in sys.modules if top_of(name) == top]:
            self._hidden[name] = sys.modules.pop(name)
            self._present.discard(name)

    def _is_own(self, top: str) -> bool:
        if top in self._present or top in UNWATCHED:
            return False
        if top in self.modules:
            return True
        spec = getattr(sys.modules.get(top), "__spec__", None)
        places = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
        folders = {Path(entry).resolve() for entry in self._folders()}
        return any(Path(place).parent.resolve() in folders for place in places if place)

    def _withdraw(self) -> None:
        new = sys.modules.keys() - self._present
        tops = {name for name in new if "." not in name and self._is_own(name)}
        self.modules = {name: sys.modules.pop(name) for name in new if top_of(name) in tops}
        sys.modules.update(self._hidden)
        for name in self._lent:
            sys.modules.pop(name, None)
        self._hidden = {}
        sys.meta_path.remove(self)
        before, after = self._additions()
        sys.path[:] = [*self._path, *filter(is_installed, before + after)]
        self._before, self._after = (
            [entry for entry in dict.fromkeys(entries) if not is_installed(entry)]
            for entries in (before, after)
        )


class _AdoptingLoader(SourceFileLoader):
    def __init__(self, name: str, path: str, namespace: Namespace) -> None:
        super().__init__(name, os.path.abspath(path))  # noqa: PTH100 (must not follow links)
        self._namespace = namespace

    def exec_module(self, module: ModuleType) -> None:
        code, version = compiled(str(self.path))
        fact = Fact("code", str(self.path), version, self.name)
        self._namespace.facts.add(fact)
        note([fact])
        self._namespace.adopt(module)
        exec(code, vars(module))


@contextlib.contextmanager
def scope(shared: bool = False) -> Iterator[None]:
    """A namespace that is entered inside stays visible to the end, and no longer.

    If it is ``shared``, a scope that is open already serves instead.
    """
    if shared and _scopes:
        yield
        return
    outer = _active
    _scopes.append(list(_scopes[-1]) if _scopes else [])
    try:
        yield
    finally:
        _scopes.pop()
        if outer is not None and _scopes:
            outer.enter()
        else:
            _leave()


def active() -> Namespace | None:
    return _active


def own_spec(top: str) -> ModuleSpec | None:
    return None if _active is None else _active.find(top)


def forget(name: str) -> None:
    """The file whose module this is will be run afresh, with all beside it."""
    sys.modules.pop(name, None)
    loaded.pop(name, None)


def forget_all() -> None:
    for name in list(loaded):
        forget(name)


def _leave() -> None:
    global _active
    if _active is not None:
        leaving, _active = _active, None
        leaving._withdraw()
