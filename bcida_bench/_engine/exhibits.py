"""Takes from a fitted method the small named results that it wants in the report."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from bcida_bench._contract.errors import one_line
from bcida_bench._contract.specs import Context

MAX_VALUES = 10_000
_MAX_TEXT = 500


def exhibits_of(model: Any, context: Context, ours: Mapping[str, Any]) -> dict[str, Any]:
    """Plain data only. A fault here is a warning: it must not cost the fold its predictions."""
    items: dict[str, Any] = {}
    try:
        shown = model.exhibits() if callable(getattr(model, "exhibits", None)) else {}
        if not isinstance(shown, Mapping):
            raise TypeError(f"expected a dict by title, got {type(shown).__name__}")
        items = _plain(shown, [MAX_VALUES])
    except Exception as error:
        warnings.warn(f"exhibits left out: {one_line(error)}", stacklevel=1)
    items |= _plain(ours, [MAX_VALUES])
    for item in items.values():
        if isinstance(item, dict) and item.get("kind") == "scalp":
            item.setdefault("ch_names", list(context.ch_names))
    return items


def _plain(value: Any, room: list[int]) -> Any:
    """Numbers keep four digits, and NaN becomes ``None``. ``room`` counts down the values."""
    if isinstance(value, np.ndarray) and value.size > room[0]:
        room[0] = -1
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping) and value:
        return {str(key)[:_MAX_TEXT]: _plain(item, room) for key, item in value.items()}
    if isinstance(value, list | tuple | range) and value:
        return [_plain(item, room) for item in value]
    room[0] -= 1
    if room[0] < 0:
        raise ValueError(f"they may hold {MAX_VALUES:,} values in a fold")
    if isinstance(value, float):
        return float(f"{value:.4g}") if math.isfinite(value) else None
    if isinstance(value, Mapping | list | tuple | range):
        return {} if isinstance(value, Mapping) else []
    if value is None or isinstance(value, int | str):
        return value[:_MAX_TEXT] if isinstance(value, str) else value
    raise TypeError(f"{type(value).__name__} is neither an array nor plain data")
