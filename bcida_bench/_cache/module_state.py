"""What a module holds in memory, which its file does not tell.

After ``idea.SIGN = -1`` in a notebook, a worker that merely imported ``idea`` would run another
method than the caller means. So the variables of the caller's modules go into the key, and a
worker takes over those that differ from its own.
"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import enum
import functools
import hashlib
import pickle
import random
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from importlib import import_module
from pathlib import PurePath
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

from bcida_bench._cache.entries import digest
from bcida_bench._cache.installed import ABSENT, editable
from bcida_bench._cache.provenance import Fact
from bcida_bench._contract.errors import InputError

#: A value travels with every fold.
_MOST_BYTES = 10_000_000
_MOST_DEPTH = 6
_PLAIN = (type(None), bool, int, float, complex, str, range, slice, PurePath, enum.Enum)
#: The digests of ``None``, and of an empty dict, list or set.
_UNFILLED = (digest("None"), digest([]))


class ModuleState:
    """The variables of a module that this process has imported."""

    def __init__(self, module: ModuleType) -> None:
        self._values = dict(variables(module))
        self.digests = _digests(module)

    @functools.cached_property
    def portable(self) -> dict[str, tuple[str, bytes]]:
        """For ``take_over``: each variable's digest and pickle, which is empty if it has none."""
        return {name: (self.digests[name], _pickle(value)) for name, value in self._values.items()}


def take_over(states: Mapping[str, Mapping[str, tuple[str, bytes]]]) -> list[Fact]:
    """Import these modules, and give them the caller's values. Returns those that differed."""
    modules = {name: import_module(name) for name in states}
    changed = []
    for name, module in modules.items():
        here = _digests(module)
        for variable, (wanted, contents) in states[name].items():
            if here.get(variable) == wanted:
                continue
            *owners, attribute = variable.split(".")
            if contents:
                owner = functools.reduce(getattr, owners, module)
                setattr(owner, attribute, pickle.loads(contents))
                changed.append(Fact("setting", f"{name}.{variable}", wanted))
            elif here.get(variable) in _UNFILLED:  # most likely a cache, which will fill here too
                changed.append(Fact("setting", f"{name}.{variable}", ABSENT))
            else:
                raise InputError(
                    f"{name}.{variable} is not as a fresh import makes it, and cannot be sent to a "
                    "worker. Make it a parameter of the method, reload the module, or use jobs=0"
                )
    return changed


def variables(module: ModuleType) -> Iterator[tuple[str, Any]]:
    """Its globals, the attributes of its classes and the defaults of its functions, by path."""

    def inside(owner: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in list(vars(owner).items()):
            is_function = isinstance(value, FunctionType)
            if not name.isidentifier() or (name.startswith("__") and not is_function):
                continue
            if issubclass(type(value), ModuleType):
                continue
            yield prefix + name, value
            is_home = is_function or isinstance(value, type)
            is_home = is_home and _name_of(value) == f"{module.__name__}.{prefix}{name}"
            if is_home and is_function:
                yield f"{prefix}{name}.__defaults__", value.__defaults__
                yield f"{prefix}{name}.__kwdefaults__", value.__kwdefaults__
            elif is_home:
                yield from inside(value, f"{prefix}{name}.")

    return inside(module, "")


@contextlib.contextmanager
def rewinding(modules: Iterable[ModuleType]) -> Iterator[None]:
    """Put these modules' random generators back afterwards, so no fold depends on an earlier."""
    with contextlib.ExitStack() as stack:
        for module in modules:
            for _, value in variables(module):
                if access := _generator_access(value):
                    stack.callback(access[1], access[0]())
        yield


def _generator_access(value: Any) -> tuple[Callable[[], Any], Callable[[Any], Any]] | None:
    """How to get and set the state of a random generator; ``None`` for anything else."""
    kind = type(value)
    if kind is random.Random:
        return value.getstate, value.setstate
    if kind.__name__ not in ("Generator", "RandomState"):
        return None
    if hasattr(value, "bit_generator"):
        bits = value.bit_generator
        return lambda: bits.state, functools.partial(setattr, bits, "state")
    return (value.get_state, value.set_state) if hasattr(value, "get_state") else None


def _digests(module: ModuleType) -> dict[str, str]:
    return {name: digest(_described(value, 0)) for name, value in variables(module)}


def _described(value: Any, depth: int) -> Any:
    """Plain data that is the same in every process. A library's object is known by its type."""
    kind, inner = type(value), functools.partial(_described, depth=depth + 1)
    if issubclass(kind, _PLAIN):
        return repr(value)
    if issubclass(kind, type):
        return _name_of(value)
    if kind is FunctionType:
        return _name_of(value), _code_of(value), [inner(each) for each in _enclosed(value)]
    if depth > _MOST_DEPTH:
        return _name_of(kind)
    if issubclass(kind, dict):
        return sorted(repr((inner(key), inner(item))) for key, item in value.items())
    if issubclass(kind, list | tuple):
        return [*map(inner, value)]
    if issubclass(kind, Set):
        return sorted(repr(inner(item)) for item in value)
    with contextlib.suppress(Exception):
        return _name_of(kind), inner(_contents(value))
    return _name_of(kind)


def _contents(value: Any) -> Any:
    """What an object holds, if it is of a kind that settings are kept in."""
    kind = type(value)
    if kind is bytes:
        return hashlib.sha256(value).hexdigest()
    if kind is functools.partial:
        return value.func, value.args, value.keywords
    if access := _generator_access(value):
        return access[0]()
    if hasattr(kind, "__array__"):
        array = sys.modules["numpy"].asarray(value)
        return array.shape, array.tolist() if array.dtype == object else array.tobytes()
    if hasattr(kind, "get_params"):
        return value.get_params(deep=False)
    if dataclasses.is_dataclass(kind):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(kind)}
    is_users = kind.__module__ == "__main__" or editable([kind.__module__])
    if is_users or kind in (SimpleNamespace, argparse.Namespace):
        return vars(value)
    return None


def _name_of(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__qualname__}"


def _code_of(function: FunctionType) -> Any:
    """For a function that its file and name do not identify."""
    if function.__module__ == "__main__":
        return hashlib.sha256(_pickle(function)).hexdigest()
    if "<" not in function.__qualname__:
        return None
    code = function.__code__
    return (
        code.co_firstlineno,
        code.co_names,
        [repr(c) for c in code.co_consts if type(c) in _PLAIN],
    )


def _enclosed(function: FunctionType) -> list[Any]:
    """The plain values that it closes over."""
    with contextlib.suppress(ValueError):  # a cell may be empty
        values = [cell.cell_contents for cell in function.__closure__ or ()]
        return [value for value in values if isinstance(value, _PLAIN)]
    return []


def _pickle(value: Any) -> bytes:
    import cloudpickle

    try:
        contents: bytes = cloudpickle.dumps(value)
    except Exception:
        return b""
    return contents if len(contents) <= _MOST_BYTES else b""
