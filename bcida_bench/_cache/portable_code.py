"""A reference to a user's or plugin's object that can be sent to a worker and used in a key."""

from __future__ import annotations

import functools
import hashlib
import io
import os
import pickle
import uuid
from dataclasses import dataclass, field
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from bcida_bench._cache import namespaces, session
from bcida_bench._cache.entries import digest
from bcida_bench._cache.installed import editable, is_installed, library_versions, top_of
from bcida_bench._cache.module_state import ModuleState
from bcida_bench._cache.provenance import text_digest
from bcida_bench._cache.scripts import Script, reduce_scripted
from bcida_bench._cache.source_digests import dependencies
from bcida_bench._contract.errors import InputError, one_line

__all__ = ["Code", "Pickled", "Script", "pickled"]


@dataclass
class Pickled:
    """A pickle, and the code that it refers to."""

    contents: bytes = b""
    #: Module names, by the script through which they are imported.
    modules: dict[Script | None, set[str]] = field(default_factory=dict)
    codes: list[Code] = field(default_factory=list)


def pickled(thing: Any) -> Pickled:
    import cloudpickle

    result = Pickled()

    class ModuleNoter(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, Code):
                result.codes.append(item)
            elif scripted := reduce_scripted(item):
                script, module, _ = scripted[1]
                result.modules.setdefault(script, set()).add(module)
                return scripted
            elif isinstance(item, type | FunctionType | ModuleType):
                name = item.__name__ if isinstance(item, ModuleType) else item.__module__
                if name not in (None, "__main__", "cloudpickle.cloudpickle"):
                    result.modules.setdefault(None, set()).add(name)
                elif name == "__main__" and isinstance(item, FunctionType):
                    # It has no file in which to find the import statements inside it.
                    result.modules.setdefault(None, set()).update(editable(item.__code__.co_names))
            return super().reducer_override(item)

    buffer = io.BytesIO()
    ModuleNoter(buffer).dump(thing)
    result.contents = buffer.getvalue()
    return result


class _Identity(NamedTuple):
    source_digest: str
    key: str
    sources: dict[str, bytes]
    scripts: list[Script]
    modules: set[str]
    states: dict[str, ModuleState]


class Code:
    """``"module:Object"``, or an object itself, perhaps one that ``script`` defines.

    The object may hold other ``Code``, and objects of other scripts.
    """

    def __init__(self, target: Any, script: Script | None = None) -> None:
        self._target = target
        self._script = script

    def load(self) -> Any:
        with namespaces.scope(shared=True):
            if self._script is not None:
                self._script.load()
            if isinstance(self._target, bytes):
                self._target = pickle.loads(self._target)
            if isinstance(self._target, str):
                module, _, name = self._target.partition(":")
                return functools.reduce(getattr, name.split("."), import_module(module))
            return self._target

    def __reduce__(self) -> tuple[Any, ...]:
        # An object travels as bytes, so that a module which is missing fails in ``load``.
        is_ready = isinstance(self._target, str | bytes)
        return Code, (self._target if is_ready else self._pickled.contents, self._script)

    def check_portable(self, label: str) -> None:
        try:
            self.__reduce__()
        except Exception as error:
            raise InputError(
                f"{label} cannot be pickled for a worker process ({one_line(error)}). "
                "Mend that, or run it with jobs=0."
            ) from error

    @property
    def is_reference(self) -> bool:
        """Whether it names installed code, which another machine must have a copy of."""
        return isinstance(self._target, str)

    @property
    def source_digest(self) -> str:
        """Identifies the source code; the same on every machine."""
        return self._identity.source_digest

    @property
    def key(self) -> str:
        """Changes whenever the object, or code that its import statements name, does."""
        return self._identity.key

    @property
    def sources(self) -> dict[str, bytes]:
        """The editable files behind ``key`` by path, as they were when that was taken."""
        return self._identity.sources

    @property
    def scripts(self) -> list[Script]:
        return self._identity.scripts

    @property
    def modules(self) -> set[str]:
        """The names of the modules that it is made of, without other people's libraries."""
        return self._identity.modules

    @property
    def states(self) -> dict[str, ModuleState]:
        """Those of its modules that the caller had imported, and so may have changed."""
        return self._identity.states

    @functools.cached_property
    def _pickled(self) -> Pickled:
        return pickled(self._target)

    @functools.cached_property
    def _parts(self) -> tuple[str, Pickled]:
        """The object's state, and the code that it refers to."""
        if isinstance(self._target, str):
            return self._target, Pickled(modules={self._script: {self._target.partition(":")[0]}})
        try:
            return hashlib.sha256(self._pickled.contents).hexdigest(), self._pickled
        except Exception:
            return uuid.uuid4().hex, Pickled()

    @functools.cached_property
    def _identity(self) -> _Identity:
        state, parts = self._parts
        roots = {self._script: set(), **parts.modules}
        if self._script is not None:
            roots[self._script] = roots[self._script] | roots.pop(None, set())
        sources: dict[str, bytes] = {}
        digests: list[str] = []
        places: list[Any] = []
        names: set[str] = set()
        states: dict[str, ModuleState] = {}
        for script, modules in roots.items():
            text = script.text if script else ""
            with namespaces.scope():
                if script is not None:
                    script.load()
                files, stamps = dependencies(modules, text)
                shared = {n: p for n, p in files.items() if not namespaces.own_spec(top_of(n))}
            names.update(files)
            # An installed package counts only if it is a plugin. Any other is a library.
            mine = {
                n: p for n, p in shared.items() if self.is_reference or not is_installed(str(p))
            }
            states |= session.states_of(mine)
            texts = {name: path.read_bytes() for name, path in files.items()}
            for name, path in files.items():
                if path.suffix == ".py" and not is_installed(str(path)):
                    sources[os.path.abspath(path)] = texts[name]  # noqa: PTH100 (keeps links)
            places.append([script and script.path, files, stamps])
            if files or text:
                digests.append(digest(text, {name: text_digest(texts[name]) for name in texts}))
        for code in parts.codes:
            sources |= code.sources
            names |= code.modules
            states |= code.states
            digests.append(code.source_digest)
            places.append([code.key])
        source = digests[0] if len(digests) == 1 else digest(*digests or [state])
        settings = {name: each.digests for name, each in states.items()}
        # With the paths: a copy in another folder may load other files by the same names.
        key = digest(source, state, places, settings, library_versions())
        scripts = [*filter(None, roots), *(script for c in parts.codes for script in c.scripts)]
        return _Identity(source, key, sources, scripts, names, states)
