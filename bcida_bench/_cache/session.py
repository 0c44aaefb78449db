"""The Python session that calls us: what it has imported, and leaving it as it was."""

from __future__ import annotations

import contextlib
import os
import random
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from bcida_bench._cache import namespaces
from bcida_bench._cache.installed import OURS, file_of, is_installed, top_of, unload
from bcida_bench._cache.module_state import ModuleState
from bcida_bench._cache.provenance import version_of
from bcida_bench._cache.source_digests import core_may_have_changed

#: The modules that the caller had imported when the call under way began.
_callers: dict[str, ModuleType] = {}
#: For each module, its import (a reload has a new spec) and the version that its file had then.
_first_seen: dict[str, tuple[Any, str]] = {}


@contextlib.contextmanager
def left_as_found() -> Iterator[None]:
    """Around a call from the user, in which their methods' files are run.

    Libraries that it imports stay imported. The user's own files do not, so the next call finds
    them as they are then.
    """
    global _callers
    outer, _callers = _callers, dict(sys.modules)
    core_may_have_changed()
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        stack.callback(_restore_imports, set(_callers), sys.path[:])
        stack.callback(_restore_environment, dict(os.environ))
        stack.callback(random.setstate, random.getstate())
        if numpy := sys.modules.get("numpy"):
            stack.callback(numpy.random.set_state, numpy.random.get_state(legacy=False))
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            stack.callback(_restore_threads, torch, torch.get_num_threads())
        else:
            stack.callback(_unseed_torch)
        try:
            yield
        finally:
            _callers = outer


def states_of(files: Mapping[str, Path]) -> dict[str, ModuleState]:
    """The state of those of these modules that the caller has imported from these files."""
    return {
        name: ModuleState(_callers[name])
        for name, path in files.items()
        if path.suffix == ".py" and file_of(_callers.get(name)) == str(path)
        if not is_outdated(name) and top_of(name) not in OURS
    }


def is_outdated(name: str) -> bool:
    """Whether this process has the module, and its file has changed since we first saw that."""
    module = sys.modules.get(name)
    if module is None or not file_of(module):
        return False
    spec, version = vars(module).get("__spec__"), version_of(file_of(module))
    if name not in _first_seen or _first_seen[name][0] is not spec:
        _first_seen[name] = spec, version
    return _first_seen[name][1] != version


def _restore_imports(modules: set[str], path: list[str]) -> None:
    for name in namespaces.loaded.keys() - modules:
        namespaces.forget(name)
    new = [name for name in sys.modules.keys() - modules if top_of(name) not in modules]
    unload(name for name in new if top_of(name) not in OURS)
    # A library that has added a folder of its own goes on needing it.
    sys.path[:] = [*path, *(e for e in sys.path if e not in path and is_installed(str(e)))]


def _restore_environment(variables: dict[str, str]) -> None:
    for name in os.environ.keys() - variables.keys():
        if not name.startswith("KMP_"):  # libraries set these for each other, at import
            del os.environ[name]
    os.environ.update({k: value for k, value in variables.items() if os.environ.get(k) != value})


def _restore_threads(torch: Any, threads: int) -> None:
    if torch.get_num_threads() != threads:
        torch.set_num_threads(threads)


def _unseed_torch() -> None:
    """If the call was the first to import it, it must not be left with a fold's seed."""
    if torch := sys.modules.get("torch"):
        torch.default_generator.seed()
