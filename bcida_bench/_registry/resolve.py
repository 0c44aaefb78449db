"""Resolves ``--method`` in one pass: text, then specs, then recipe, then its twin.

``chain_text`` and ``arguments`` read the text. The specs come from ``installed`` or from
``unpackaged``, and ``assembly`` makes a method of them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike, fspath
from typing import Any

from bcida_bench._contract.errors import InputError
from bcida_bench._registry.arguments import join_argument, name_of, split_settings
from bcida_bench._registry.assembly import (
    chain,
    from_spec,
    installed_method,
    installed_step,
    with_settings,
)
from bcida_bench._registry.chain_text import check_ending, split_chain
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.method import Method, missing_requirement, plain
from bcida_bench._registry.registry import Registry
from bcida_bench._registry.step import Settings, Step
from bcida_bench._registry.unpackaged import describe, is_unpackaged, load_step, load_unpackaged
from bcida_bench._registry.vetting import parameter_names, step_names, vet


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
    if isinstance(item, Method):
        return item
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


def with_parameter(item: Any, name: str, value: Any) -> Any:
    """An item for the same method with this parameter fixed; ``None`` if it has no such one.

    In a chain that is the classifier's, or else the last step's that has it. ``step.name`` chooses.
    """
    registry = load_registry()
    method = resolve_method(item, registry)
    owner, _, key = name.rpartition(".")
    typed = list(method.steps) if method.declared is None else []
    classifier = method.classifier if typed else method
    assert classifier is not None
    names = None if owner else parameter_names(classifier)
    having = [
        place
        for place, step in enumerate(typed)
        if owner in ("", step.name) and key in (step_names(method, step) or [key])
    ]
    if not owner and (key in names if names is not None else not having):
        classifier = with_settings(classifier, {**classifier.settings, key: [value]}, registry)
    elif having:
        step = typed[having[-1]]
        settings = {**step.settings, key: [value]}
        argument = join_argument(name_of(step.argument), {}, settings)
        typed[having[-1]] = replace(step, settings=settings, argument=argument)
    else:
        return None
    method = chain(typed, classifier)
    is_text = split_settings(join_argument("", {key: value}, {}))[1] == {key: [value]}
    return method.argument if method.argument and is_text else method


def _step(text: str, registry: Registry) -> Step:
    name, settings = split_settings(text)
    if not is_unpackaged(name):
        return installed_step(name, settings, registry)
    loaded = load_step(name_of(text))
    assert loaded is not None
    spec, script = loaded
    return Step.of(spec, settings, script, join_argument(name, {}, settings))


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
    loose = [other for other in known if not other.package]
    given = [other for other in loose if other.label == name]
    given += [other for other in loose if other.spec.name == name]
    if given:
        # The user's settings of the twin stay only where the method has no say.
        its_own = set(parameter_names(method) or ()) if given[0].settings else set()
        its_own -= method.spec.params.keys()
        kept = {key: values for key, values in given[0].settings.items() if key not in its_own}
        return with_settings(given[0], kept | _shared(method, given[0], registry), registry)
    try:
        *first, last = split_chain(name, registry)
        steps = [installed_step(*split_settings(part), registry, method.package) for part in first]
        companion = installed_method(*split_settings(last), registry, method.package)
    except InputError as error:
        raise InputError(f"{method.label} is to be compared with {name!r}: {error}") from None
    settings = _shared(method, companion, registry) | dict(companion.settings)
    return chain(steps, with_settings(companion, settings, registry))


def _shared(method: Method, companion: Method, registry: Registry) -> dict[str, list[Any]]:
    """The user's settings of the method that its companion takes too."""
    # What tells the two apart is not shared, or the twin would adapt as well.
    own = method.spec.params
    distinct = {key for key, value in companion.spec.params.items() if own.get(key) != value}
    settings = {key: values for key, values in method.settings.items() if key not in distinct}
    if not settings or missing_requirement(companion.spec):
        return {}
    if (names := parameter_names(companion)) is not None:
        return {key: values for key, values in settings.items() if key in names}
    # Its factory does not say what it takes, so that has to be tried.
    if _can_be_made(companion, settings, registry):
        return settings
    return {k: v for k, v in settings.items() if _can_be_made(companion, {k: v}, registry)}


def _can_be_made(method: Method, settings: Settings, registry: Registry) -> bool:
    first = {key: values[:1] for key, values in settings.items()}
    try:
        with_settings(method, {**method.settings, **first}, registry).build()
    except (TypeError, ValueError):
        return False
    return True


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
