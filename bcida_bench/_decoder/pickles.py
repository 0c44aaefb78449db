"""Pickles a method and its fitted classifier, so that they open on another machine and later.

As little of this package as possible goes into a pickle. An installed method is stored as the text
that names it. The user's own code is stored whole, since its file will not travel with the decoder.
"""

from __future__ import annotations

import io
import pickle
import platform
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

import bcida_bench
from bcida_bench._cache.portable_code import Code
from bcida_bench._contract.errors import InputError, one_line
from bcida_bench._decoder import pinned
from bcida_bench._decoder.header import Header
from bcida_bench._registry.arguments import split_settings
from bcida_bench._registry.assembly import chain, from_spec, installed_step
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.method import Method
from bcida_bench._registry.resolve import resolve_method
from bcida_bench._registry.step import Step

_OURS = ("bcida_bench", "bcida_plugins", "bcida_datasets")
#: What the stages before any classifier compute with.
_ALWAYS_USED = ("numpy", "scipy", "scikit-learn", "pyriemann")
_PROTOCOL = 5


@dataclass(frozen=True)
class Packed:
    contents: bytes
    #: The version of each distribution that it needs.
    packages: dict[str, str]
    holds_code: bool


def portable_method(method: Method) -> Any:
    """Text for what is installed, and public specs for the rest."""
    if method.package:
        return method.argument
    if method.classifier is not None:
        steps = [step.argument if step.package else step for step in method.steps]
        return {"steps": steps, "classifier": portable_method(method.classifier)}
    features = method.features.load() if method.features else None
    spec = replace(method.spec, factory=method.recipe.factory.load(), features=features)
    return {"spec": spec, "settings": dict(method.settings)}


def method_from(portable: Any) -> Method:
    registry = load_registry()
    if isinstance(portable, str):
        return resolve_method(portable, registry)
    if "spec" in portable:
        return from_spec(portable["spec"], portable["settings"], registry)
    steps = [
        installed_step(*split_settings(step), registry) if isinstance(step, str) else step
        for step in portable["steps"]
    ]
    return chain(steps, method_from(portable["classifier"]))


def pack(things: Any, method: Method) -> Packed:
    plugins = {part.package for part in (method, method.classifier, *method.steps) if part}
    codes = [code for code in (*method.recipe.codes, method.features) if code and method.package]
    declared = {getattr(code.load(), "__module__", "").partition(".")[0] for code in codes}
    by_value: list[ModuleType] = []
    try:
        while True:
            pickler = _LastingPickler()
            pickler.dump(things)
            loose = {name for name in pickler.modules if not _is_packaged(name, declared)}
            modules = [sys.modules[name] for name in loose - {"__main__"} if name in sys.modules]
            new = [module for module in modules if module not in by_value]
            if not new:
                break
            for module in new:
                cloudpickle.register_pickle_by_value(module)
                by_value.append(module)
    except Exception as error:
        raise InputError(
            f"{method.label} cannot be saved, as it cannot be pickled: {one_line(error)}"
        ) from error
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)
    tops = {name.partition(".")[0] for name in pickler.modules} | set(method.spec.requires)
    owners = {name for top in tops - set(_OURS) for name in _distributions().get(top, ())}
    names = {name.lower() for name in (*_ALWAYS_USED, *owners, *filter(None, plugins))}
    return Packed(pickler.buffer.getvalue(), installed_versions(names), pickler.holds_code)


class _LastingPickler(cloudpickle.Pickler):
    """Writes our own classes under names that last, and notes the modules that it refers to."""

    def __init__(self) -> None:
        self.buffer = io.BytesIO()
        super().__init__(self.buffer, _PROTOCOL)
        self.modules: set[str] = set()
        self.holds_code = False

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Code):
            return pinned.code, (item.load(),)
        if isinstance(item, Step):
            spec = replace(item.spec, factory=item.code.load())
            return pinned.step, (spec, dict(item.settings), item.argument, item.package)
        if isinstance(item, type | FunctionType) and _is_public(item):
            return pinned.public, (item.__name__,)
        reduced = super().reducer_override(item)
        if isinstance(item, ModuleType):
            self.modules.add(item.__name__)
        elif isinstance(item, type | FunctionType) and item.__module__:
            self.modules.add(item.__module__)
            self.holds_code |= isinstance(item, FunctionType) and reduced is not NotImplemented
        return reduced


def _is_public(item: type | FunctionType) -> bool:
    return item.__name__ in bcida_bench.__all__ and item is getattr(bcida_bench, item.__name__)


def _is_packaged(module: str, plugins: set[str]) -> bool:
    top = module.partition(".")[0]
    return top in (*_OURS, *plugins, *sys.stdlib_module_names) or top in _distributions()


@cache
def _distributions() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()


def installed_versions(names: Iterable[str]) -> dict[str, str]:
    """This package first, and then those of the others that are installed."""
    versions = {"bcida-bench": bcida_bench.__version__}
    for name in sorted(set(names) - set(versions)):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions


def python_version() -> str:
    return ".".join(platform.python_version_tuple()[:2])


def changed_packages(header: Header) -> list[str]:
    """What has another version here. Raises ``InputError`` if the decoder cannot run here."""
    here = installed_versions(header["packages"])
    if lacking := [name for name in header["packages"] if name not in here]:
        wanted = " ".join(
            f"{name}=={header['packages'][name].partition('+')[0]}" for name in lacking
        )
        raise InputError(
            f"its method {header['method']} needs {' and '.join(lacking)}, which is not installed. "
            f"Install it with: pip install {wanted}"
        )
    if header["holds_code"] and header["python"] != python_version():
        raise InputError(
            f"it holds the compiled code of {header['method']}, which runs only on Python "
            f"{header['python']}, and this is {python_version()}. Use that version, or fit it again"
        )
    return [
        f"{name} {here[name]} (it was saved with {version})"
        for name, version in header["packages"].items()
        if here[name] != version
    ]


def unpack(contents: bytes) -> Any:
    """This runs whatever code the pickle names."""
    return pickle.loads(contents)
