"""Turns what the user named into a dataset."""

import inspect
from importlib import resources
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from bcida_bench._cache.portable_code import Code
from bcida_bench._contract.dataset import Dataset
from bcida_bench._contract.errors import InputError, one_line, unknown
from bcida_bench._contract.paradigms import PARADIGMS
from bcida_bench._registry.arguments import join_argument, split_argument
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.registry import Registry


def resolve_dataset(item: Any) -> Dataset:
    """The dataset for a name, a folder, a ``Dataset``, or an object that a plugin can open."""
    dataset = item if isinstance(item, Dataset) else _open(item, load_registry())
    if not isinstance(dataset, Dataset):
        raise InputError(f"{item} gave a {type(dataset).__name__}, not a bcida_bench.Dataset")
    if not getattr(dataset, "name", ""):
        raise InputError(f"{type(dataset).__name__} needs a name attribute")
    if dataset.paradigm not in PARADIGMS:
        raise InputError(f"{dataset.name}: {unknown('paradigm', dataset.paradigm, PARADIGMS)}")
    return dataset


def _open(item: Any, registry: Registry) -> Any:
    source = item
    if isinstance(item, str | PathLike):
        text = fspath(item)
        name = text.partition(":")[0]
        installed = any(entry.answers_to(name) for entry in registry.datasets)
        source = Path(text).expanduser()
        if isinstance(item, str) and (installed or not (source.exists() or _is_path(text))):
            return _named(text, registry)
        if not source.exists():
            raise InputError(f"there is no folder {text}")
    dataset = registry.hook.bcida_open_dataset(source=source)
    if dataset is None:
        what = source if isinstance(source, Path) else f"a {type(source).__name__}"
        raise InputError(f"cannot use {what} as a dataset: give a name, a folder or a Dataset")
    return dataset


def _is_path(text: str) -> bool:
    return text.startswith((".", "~")) or "/" in text or "\\" in text


def _named(text: str, registry: Registry) -> Any:
    name, params, grid = split_argument(text)
    is_suite = (resources.files("bcida_suites") / f"{name}.toml").is_file()
    if is_suite and not any(entry.answers_to(name) for entry in registry.datasets):
        raise InputError(
            f"{name} is a suite, not a dataset. Use --suite {name}, or suite={name!r} in Python."
        )
    spec = registry.dataset(name).spec
    if grid:
        raise InputError(f"{text}: a dataset's parameter takes one value; for a list, write [a,b]")
    try:
        factory = Code(spec.factory).load()
        allowed = inspect.signature(factory).parameters
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in allowed.values()):
            for key in params.keys() - allowed.keys():
                raise InputError(f"{name}: {unknown('parameter', key, allowed)}")
        dataset = factory(**{**spec.params, **params})
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot open the dataset {text}: {one_line(error)}") from error
    if params and isinstance(dataset, Dataset):
        # Other parameters make other data, which must not pass for the default's in results.
        object.__setattr__(dataset, "name", join_argument(spec.name, params, {}))
    return dataset
