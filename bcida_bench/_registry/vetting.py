"""Refuses an unknown parameter, or a chain that makes no sense, before any fold is run.

That means importing the method, so the answers are cached.
"""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from bcida_bench._cache.entries import Cache, digest
from bcida_bench._cache.portable_code import Code
from bcida_bench._contract.errors import InputError, one_line, unknown
from bcida_bench._contract.paradigms import DEFAULT_BANDS
from bcida_bench._contract.specs import Context
from bcida_bench._registry.method import Method, missing_requirement
from bcida_bench._registry.recipe import Recipe, step_parameter_names
from bcida_bench._registry.step import Step

_CHANNELS = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz")
#: Each point is fitted up to five times in every fold.
MAX_GRID_POINTS = 10_000


def vet(method: Method, name: str) -> None:
    _check_grid(method)
    if missing_requirement(method.spec):
        return
    if method.settings:
        _check_names(name, method.settings, parameter_names(method))
    for step in method.steps:
        if step.settings:
            _check_names(step.name, step.settings, step_names(method, step))
    # Whoever named and installed a chain has tried it.
    is_vouched = method.package and "+" not in method.spec.name
    is_open = method.features or any(step.spec.acts_on == "network" for step in method.recipe.steps)
    if method.steps and not is_vouched and (is_open or not method.package):
        settings = Code(dict(method.recipe.params)).key, method.features and method.features.key
        if fault := _asked(method, partial(_fault, method), "chain", method.recipe.key, settings):
            raise InputError(f"{method.label}: {fault}")


def parameter_names(method: Method) -> list[str] | None:
    """What may be set after the method's name; ``None`` if that cannot be known."""
    if method.classifier is not None:
        names = parameter_names(method.classifier)
        return names and [*names, *method.aliases]
    if missing_requirement(method.spec):
        return None
    recipe = Recipe(method.recipe.factory, method.spec.params)
    found: list[str] | None = _asked(method, recipe.parameter_names, "parameters", recipe.key)
    return found


def step_names(method: Method, step: Step) -> list[str] | None:
    """What may be set after the name of one of its steps."""
    found: list[str] | None = _asked(
        method, lambda: step_parameter_names(step.code.load()), "step", step.code.key
    )
    return found


def _check_grid(method: Method) -> None:
    sizes = [len(values) for values in method.grid.values()]
    if (points := math.prod(sizes)) > MAX_GRID_POINTS:
        raise InputError(
            f"{method.spec.name}: its grid has {points:,} points ({' x '.join(map(str, sizes))}), "
            f"and every fold would fit each up to five times. The limit is {MAX_GRID_POINTS:,}: "
            "fix some parameters, or list fewer values."
        )


def _check_names(name: str, given: Iterable[str], allowed: list[str] | None) -> None:
    for key in given:
        if allowed is not None and key not in allowed:
            raise InputError(f"{name}: {unknown('parameter', key, allowed)}")


def _asked(method: Method, ask: Callable[[], Any], *question: Any) -> Any:
    cache, key = Cache(), "index/" + digest(*question)
    found = cache.find(key)
    if found is None:
        try:
            found = {"answer": ask()}
        except TypeError:  # it cannot be made without the user's parameters
            return None
        except Exception as error:
            raise InputError(f"cannot make the method {method.label}: {one_line(error)}") from error
        cache.put(key, found)
    return found["answer"]


def _fault(method: Method) -> str:
    """Show the steps some noise, and the network for it. Parts that cannot take it are let pass."""
    import numpy as np

    paradigm = method.spec.paradigms[0]
    context = Context(
        paradigm=paradigm,
        ch_names=_CHANNELS,
        sfreq=128.0,
        band=DEFAULT_BANDS[paradigm],
        classes=("13", "17"),
    )
    noise = np.random.default_rng(0).standard_normal((8, len(_CHANNELS), 512))
    X = network = None
    try:
        chain = method.build(0)
    except InputError as error:
        return str(error)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        with contextlib.suppress(Exception):
            if method.recipe.preparation is None:  # else its parts take different inputs
                function, _ = method.preparation(context)
                X = noise if function is None else np.asarray(function.load()(noise, context))
                network = chain.classifier._untrained(X, context)
        try:
            chain.check(X, network, context)
        except InputError as error:
            return str(error)
    return ""
