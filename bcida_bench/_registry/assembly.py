"""Specs and settings become a ``Method``; steps before a method become another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bcida_bench._cache.portable_code import Code, Script
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.specs import MethodSpec, StepSpec
from bcida_bench._registry.arguments import join_argument, name_of, split_settings
from bcida_bench._registry.method import Method
from bcida_bench._registry.needs import chain_spec
from bcida_bench._registry.preparation import Preparation
from bcida_bench._registry.recipe import Recipe
from bcida_bench._registry.registry import Registry
from bcida_bench._registry.step import Settings, Step

#: What the spec of a named chain may say in place of what follows from its parts.
_OWN_FIELDS = ("summary", "twin", "controls", "citation", "pretrained_on", "developed_on", "bands")


def installed_method(name: str, settings: Settings, registry: Registry, near: str = "") -> Method:
    entry = registry.method(name, near)
    is_shared = sum(other.spec.name == entry.spec.name for other in registry.methods) > 1
    label = join_argument(entry.full_name if is_shared else entry.spec.name, {}, settings)
    method = from_spec(entry.declared or entry.spec, settings, registry, near=entry.package)
    return replace(
        method, label=label, argument=label, package=entry.package, version=entry.version
    )


def installed_step(name: str, settings: Settings, registry: Registry, near: str = "") -> Step:
    entry = registry.step(name, near)
    is_shared = sum(other.spec.name == entry.spec.name for other in registry.steps) > 1
    argument = join_argument(entry.full_name if is_shared else entry.spec.name, {}, settings)
    return Step.of(entry.spec, settings, argument=argument, package=entry.package)


def from_spec(
    spec: MethodSpec,
    settings: Settings,
    registry: Registry,
    script: Script | None = None,
    near: str = "",
) -> Method:
    if spec.steps:
        return _named_chain(spec, settings, registry, script, near)
    params, grid = _params_and_grid(spec, settings)
    return Method(
        label=join_argument(spec.name, {}, settings),
        spec=spec,
        recipe=Recipe(Code(spec.factory, script), params, takes_mne=spec.input == "mne"),
        features=None if spec.features is None else Code(spec.features, script),
        grid=grid,
        settings=settings,
        declared=spec,
        script=script,
    )


def with_settings(method: Method, settings: Settings, registry: Registry) -> Method:
    """The same method with other settings in place of the user's. Its steps keep theirs."""
    if settings == method.settings:
        return method
    if method.declared is None:
        assert method.classifier is not None
        return chain(method.steps, with_settings(method.classifier, settings, registry))
    return replace(
        from_spec(method.declared, settings, registry, method.script, method.package),
        label=join_argument(name_of(method.label), {}, settings),
        argument=method.argument and join_argument(name_of(method.argument), {}, settings),
        package=method.package,
        version=method.version,
    )


def chain(steps: Sequence[Step], classifier: Method, only: Sequence[str] = ()) -> Method:
    """The steps before a method, which may be a chain itself."""
    if not steps:
        return classifier
    spec, calibrated = chain_spec([step.spec for step in steps], classifier.spec, only)
    recipe = classifier.recipe
    if again := {step.name for step in recipe.steps} & {step.name for step in steps}:
        raise InputError(f"{spec.name}: {classifier.spec.name} has the step {min(again)} already")
    if not recipe.steps:
        is_calibrated = classifier.spec.calibration != "unused"
        recipe = replace(recipe, access=tuple(classifier.spec.access), calibrated=is_calibrated)
    features = classifier.features
    if recipe.preparation is None and any(step.spec.input == "epochs" for step in steps):
        recipe = replace(recipe, preparation=Preparation(features, classifier.spec.input))
        features = None
    params, grid = dict(recipe.params), dict(classifier.grid)
    for step in steps:
        for merged, own in zip(
            (params, grid), _params_and_grid(step.spec, step.settings), strict=True
        ):
            merged |= {f"{step.name}.{key}": value for key, value in own.items()}
    arguments = [*(step.argument for step in steps), classifier.argument]
    is_installed = all(step.package for step in steps)
    return replace(
        classifier,
        label="+".join([*(step.label for step in steps), classifier.label]),
        spec=spec,
        recipe=replace(recipe, params=params, steps=(*steps, *recipe.steps)),
        features=features,
        grid=grid,
        argument="+".join(arguments) if all(arguments) else "",
        package=classifier.package if is_installed else "",
        version=classifier.version if is_installed else "",
        steps=tuple(steps),
        classifier=classifier,
        calibrated=calibrated
        | {level for level in spec.access if classifier.level(level) in classifier.calibrated},
        has_named_twin=False,
        aliases=(),
        declared=None,
    )


def _named_chain(
    spec: MethodSpec, settings: Settings, registry: Registry, script: Script | None, near: str
) -> Method:
    """A step's ``key=$name`` makes ``name`` a parameter; all others are the classifier's."""
    left = {key: [value] for key, value in spec.params.items()} | {**spec.grid, **settings}
    steps, aliases = [], []
    for item in spec.steps:
        if isinstance(item, StepSpec):
            steps.append(Step.of(item, {}, script))
            continue
        name, written = split_settings(str(item))
        own = {}
        for key, values in written.items():
            if not (isinstance(values[0], str) and values[0].startswith("$")):
                own[key] = values
                continue
            aliases.append(values[0][1:])
            if aliases[-1] in left:
                own[key] = list(left.pop(aliases[-1]))
        steps.append(installed_step(name, own, registry, near))
    rest = {key: list(values) for key, values in left.items()}
    only: Sequence[str] = ()
    if isinstance(spec.factory, str) and ":" not in spec.factory:
        classifier = installed_method(spec.factory, rest, registry, near)
        only = () if spec.access == ("none",) else spec.access
    else:
        bare = replace(spec, name=_name_of(spec.factory), steps=(), twin=None, params={}, grid={})
        classifier = from_spec(replace(bare, summary="", controls=()), rest, registry, script)
    method = chain(steps, classifier, only)
    summaries = [*(step.spec.summary for step in steps), classifier.spec.summary]
    said: dict[str, Any] = {"summary": ". ".join(filter(None, summaries))}
    said |= {key: getattr(spec, key) for key in _OWN_FIELDS if getattr(spec, key)}
    return replace(
        method,
        label=join_argument(spec.name, {}, settings),
        spec=replace(method.spec, name=spec.name, **said),
        settings=settings,
        argument="",
        package="",
        version="",
        has_named_twin=bool(spec.twin),
        aliases=tuple(aliases),
        declared=spec,
        script=script,
    )


def _name_of(factory: Any) -> str:
    if isinstance(factory, str):
        return factory.rpartition(":")[2]
    return str(getattr(factory, "__name__", type(factory).__name__))


def _params_and_grid(
    spec: MethodSpec | StepSpec, settings: Settings
) -> tuple[Mapping[str, Any], Mapping[str, list[Any]]]:
    fixed = {key: values[0] for key, values in settings.items() if len(values) == 1}
    grid = {key: list(v) for key, v in {**spec.grid, **settings}.items() if key not in fixed}
    return {**spec.params, **fixed}, grid
