"""Python files that are given by path, and pickles of what they define."""

from __future__ import annotations

import functools
import linecache
import sys
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from bcida_bench._cache import namespaces
from bcida_bench._cache.entries import digest
from bcida_bench._cache.namespaces import Namespace
from bcida_bench._cache.provenance import Versions, note


@dataclass(frozen=True)
class Script:
    """A Python file given by path. Its text travels with it, so a worker needs no copy."""

    path: Path
    text: str

    def __post_init__(self) -> None:
        """The file has just been read. If what it had loaded has changed, it starts afresh."""
        PathFinder.invalidate_caches()
        namespace = namespaces.loaded.get(self.module_name)
        if namespace is not None and not Versions().hold(namespace.facts):
            namespaces.forget(self.module_name)

    @functools.cached_property
    def module_name(self) -> str:
        return f"bcida_script_{digest(self.path, self.text)}"

    def load(self) -> ModuleType:
        """Inside ``namespaces.scope``, the modules beside it then stay visible."""
        name = self.module_name
        with namespaces.scope(shared=True):
            if name not in namespaces.loaded:
                self._run()
            namespaces.loaded[name].enter()
        note(namespaces.loaded[name].facts)
        return sys.modules[name]

    def modules(self) -> list[ModuleType]:
        """Its own module, and those beside it that have been imported."""
        namespace = namespaces.loaded[self.module_name]
        beside = [namespace.module(fact.name) for fact in namespace.facts]
        return [sys.modules[self.module_name], *filter(None, beside)]

    def _run(self) -> None:
        namespace = namespaces.loaded[self.module_name] = Namespace(str(self.path.parent))
        module = sys.modules[self.module_name] = ModuleType(self.module_name)
        vars(module).update(__file__=str(self.path), __bcida_script__=self)
        namespace.adopt(module)
        namespace.enter()
        linecache.checkcache(str(self.path))
        try:
            exec(compile(self.text, self.path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            namespaces.forget(self.module_name)
            raise


def reduce_scripted(item: Any) -> tuple[Any, tuple[Script, str, str]] | None:
    """How to pickle a module, class or function that belongs to a script: by name, with it."""
    if isinstance(item, ModuleType):
        module, name = item.__name__, ""
    elif isinstance(item, type | FunctionType):
        module, name = item.__module__, item.__qualname__
    else:
        return None
    for main, namespace in list(namespaces.loaded.items()):
        found = sys.modules.get(main) if module == main else namespace.module(module)
        for part in name.split(".") if name and found is not None else ():
            found = getattr(found, part, None)
        if found is item:
            return _fetch, (sys.modules[main].__bcida_script__, module, name)
    return None


def _fetch(script: Script, module: str, name: str) -> Any:
    with namespaces.scope(shared=True):
        script.load()
        namespace = namespaces.loaded[script.module_name]
        found = namespace.import_beside(module, fromlist=["__name__"])
        return functools.reduce(getattr, filter(None, name.split(".")), found)
