"""What a classifier or a step was really given, as plain data for the run's record."""

import dataclasses
import inspect
import math
import re
from collections.abc import Mapping
from typing import Any

#: A longer list or array, such as a matrix of weights, is recorded by its size alone.
_MAX_ITEMS = 100


def parameters_of(made: Any) -> dict[str, Any]:
    """Defaults included. An object whose ``_parameters()`` knows better is asked."""
    if callable(getattr(type(made), "_parameters", None)):
        found = made._parameters()
    elif hasattr(made, "get_params"):
        found = made.get_params()
    elif dataclasses.is_dataclass(made):
        found = {
            item.name: getattr(made, item.name) for item in dataclasses.fields(made) if item.init
        }
    else:
        named = inspect.signature(type(made).__init__).parameters
        found = {name: getattr(made, name) for name in named if hasattr(made, name)}
    return {str(name): as_data(value) for name, value in found.items()}


def as_data(value: Any) -> Any:
    """Code is recorded by name, and never with an address, so that two runs give the same."""
    if isinstance(value, type) or inspect.isroutine(value):
        return getattr(value, "__qualname__", value.__name__)
    if hasattr(value, "tolist") and hasattr(value, "shape"):
        if math.prod(value.shape) > _MAX_ITEMS:
            return f"an array of the shape {tuple(value.shape)}"
        value = value.tolist()
    if isinstance(value, Mapping | list | tuple | set | frozenset) and len(value) > _MAX_ITEMS:
        return f"{len(value)} items"
    if isinstance(value, Mapping):
        return {str(key): as_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_data(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(as_data, value), key=str)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if hasattr(value, "__fspath__"):
        return value.__fspath__()
    if hasattr(value, "get_params"):  # its own parameters are listed beside it
        return type(value).__name__
    return " ".join(re.sub(r" at 0x\w+|bcida_script_\w+\.", "", repr(value)).split())[:200]
