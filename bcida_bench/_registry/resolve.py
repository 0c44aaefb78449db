"""Resolves ``--method`` in one pass: text, then specs, then recipe, then its twin.

``chain_text`` and ``arguments`` read the text. The specs come from ``installed`` or from
``unpackaged``, and ``assembly`` makes a method of them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike, fspath
from typing import Any

from bcida_bench._cache.portable_code import Code
from bcida_bench._contract.errors import InputError
from bcida_bench._registry.arguments import join_argument, name_of, split_settings
from bcida_bench._registry.assembly import chain, from_spec, installed_method, installed_step
from bcida_bench._registry.chain_text import check_ending, split_chain
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.method import Method, Step, plain
from bcida_bench._registry.registry import Registry
from bcida_bench._registry.unpackaged import describe, is_unpackaged, load_step, load_unpackaged
from bcida_bench._registry.vetting import parameter_names, vet


def resolve_methods(items: Any, twins: bool = True) -> list[Method]:
    """Methods for one item, a list of them, or a mapping from label to item."""
    registry = load_registry()
    if isinstance(items, Mapping):
        named = [replace(resolve_method(item, registry), label=str(k)) for k, item in items.items()]
    else:
        listed = items if isinstance(items, list | tuple) else [items]
        named = [resolve_method(item, registry) for item in listed]
    methods: dict[str, Method] = {}
    for method in named:
        earlier = methods.setdefault(method.label, method)
        if earlier is not method and not (method.argument and earlier.argument == method.argument):
            raise InputError(
                f"two different methods are called {method.label!r}. Rename one, or from Python "
                "pass a dict of label: method."
            )
    for method in list(methods.values()):
        others = [] if not twins else list(method.spec.controls)
        if method.spec.twin:
            twin = _among(methods.values(), _twin(method, methods.values(), registry))
            methods[method.label] = replace(method, twin=twin.label)
            if twins:
                methods.setdefault(twin.label, twin)
        for name in others:
            control = _among(methods.values(), _companion(method, name, methods.values(), registry))
            methods.setdefault(control.label, control)
    return list(methods.values())


def resolve_method(item: Any, registry: Registry) -> Method:
    if not isinstance(item, str | PathLike):
        spec = describe(getattr(item, "__name__", type(item).__name__), item)
        method = from_spec(spec, {}, registry)
        vet(method, spec.name)
        return method
    text = fspath(item)
    *first, last = split_chain(text, registry, lambda name: load_step(name) is not None)
    check_ending(text, last, registry)
    name, settings = split_settings(last)
    if is_unpackaged(name):
        fixed = {key: values[0] for key, values in settings.items() if len(values) == 1}
        spec, script = load_unpackaged(name, fixed)
        method = from_spec(spec, settings, registry, script)
        method = replace(method, argument=join_argument(name, {}, settings))
    else:
        method = installed_method(name, settings, registry)
    method = chain([_step(part, registry) for part in first], method)
    vet(method, name)
    return method


def _step(text: str, registry: Registry) -> Step:
    name, settings = split_settings(text)
    if not is_unpackaged(name):
        return installed_step(name, settings, registry)
    loaded = load_step(name_of(text))
    assert loaded is not None
    spec, script = loaded
    return Step(spec, Code(spec.factory, script), settings, join_argument(name, {}, settings))


def _twin(method: Method, known: Iterable[Method], registry: Registry) -> Method:
    """A chain without its last step; or, if its classifier adapts too, with that one's twin."""
    assert method.spec.twin
    classifier = method.classifier
    if classifier is None or method.has_named_twin:
        return _companion(method, method.spec.twin, known, registry)
    if classifier.spec.twin:
        return chain(method.steps, _twin(classifier, known, registry))
    return chain(method.steps[:-1], classifier)


def _companion(method: Method, name: str, known: Iterable[Method], registry: Registry) -> Method:
    """A twin or control, with those of the user's settings that it shares."""
    for other in known:
        if not other.package and name in (other.label, other.spec.name):
            return other
    try:
        *first, last = split_chain(name, registry)
        steps = [installed_step(*split_settings(part), registry, method.package) for part in first]
        last, settings = split_settings(last)
        companion = installed_method(last, settings, registry, method.package)
    except InputError as error:
        raise InputError(f"{method.label} is to be compared with {name!r}: {error}") from None
    if method.settings:
        # What tells the two apart is not shared, or the twin would adapt as well.
        own = method.spec.params
        distinct = {key for key, value in companion.spec.params.items() if own.get(key) != value}
        allowed = set(parameter_names(companion) or ()) - distinct
        shared = {key: values for key, values in method.settings.items() if key in allowed}
        companion = installed_method(last, shared | settings, registry, method.package)
    return chain(steps, companion)


def _among(known: Iterable[Method], companion: Method) -> Method:
    """The method that runs already in its place, if there is one."""
    for other in known:
        if other is companion or (companion.argument and other.argument == companion.argument):
            return other
        if other.label == companion.label:
            mine, theirs = ((m.recipe.key, plain(m.recipe.params)) for m in (companion, other))
            if mine == theirs or companion.package:
                return other
            raise InputError(
                f"{other.label!r} is also the name of a twin that is another method. Rename one."
            )
    return replace(companion, requested=False)
