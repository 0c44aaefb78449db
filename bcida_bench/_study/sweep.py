"""A sweep is several methods: one for each value of a parameter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from bcida_bench._contract.errors import InputError
from bcida_bench._registry.arguments import split_outside, split_settings
from bcida_bench._registry.method import Method, plain
from bcida_bench._registry.resolve import resolve_methods, with_parameter
from bcida_bench._runs.record import SweepRecord, SweptMethod
from bcida_bench._study.settings import listed

_MOST_VALUES = 100


def swept(items: Any, sweep: Any, twins: bool) -> tuple[list[Method], SweepRecord]:
    """Each method that has the parameter runs once for each value, and any other as it is."""
    parameter, values = _parsed(sweep)
    named = items if isinstance(items, Mapping) else _by_label(listed(items))
    chosen: dict[str, Any] = {}
    curves = []
    for label, item in named.items():
        variants = [with_parameter(item, parameter, value) for value in values]
        if variants[0] is None:
            chosen[label] = item
            continue
        labels = [_label(variant) for variant in variants]
        if isinstance(items, Mapping):
            labels = [f"{label}:{parameter}={value}" for value in values]
        chosen |= dict(zip(labels, variants, strict=True))
        curves.append(SweptMethod(method=str(label), labels=labels))
    if not curves:
        raise InputError(
            f"--sweep: no method has a parameter {parameter!r}: {', '.join(map(str, named))}"
        )
    record = SweepRecord(parameter=parameter, values=plain(values), methods=curves)
    return resolve_methods(chosen, twins), record


def _by_label(items: Sequence[Any]) -> dict[str, Any]:
    """Resolving them together refuses two methods of one name."""
    resolve_methods(items, twins=False)
    return {_label(item): item for item in items}


def _label(item: Any) -> str:
    return resolve_methods([item], twins=False)[0].label


def _parsed(sweep: Any) -> tuple[str, list[Any]]:
    if isinstance(sweep, Mapping) and len(sweep) == 1:
        ((parameter, given),) = sweep.items()
        values = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else [*given]
        values = [value.item() if hasattr(value, "item") else value for value in values]
    elif isinstance(sweep, str) and "=" in sweep:
        parameter, _, text = (part.strip() for part in sweep.partition("="))
        # Values are written as those of a grid are, but may be parted by commas too.
        grid = "|".join(filter(str.strip, split_outside(text, ",")))
        values = split_settings(f"sweep:values={grid}")[1]["values"] if grid else []
    else:
        raise InputError(
            f"--sweep takes one parameter and its values, as C=0.1,1,10; got {sweep!r}"
        )
    if not 2 <= len(values) <= _MOST_VALUES or len(set(map(repr, values))) < len(values):
        raise InputError(f"--sweep takes 2 to {_MOST_VALUES} values, each once; got {values}")
    return str(parameter), values
