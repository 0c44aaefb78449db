"""Finds the installed plugins. One that is broken is reported, and the rest work."""

import functools
from dataclasses import replace
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from bcida_bench._contract import hooks
from bcida_bench._contract.condition import ConditionSpec
from bcida_bench._contract.errors import InputError, one_line, unknown
from bcida_bench._contract.specs import DatasetSpec, MethodSpec, StepSpec
from bcida_bench._registry.assembly import installed_method
from bcida_bench._registry.registry import Provided, Registry

#: What plugins describe. Each kind has a hook ``bcida_KIND`` and a list in the registry.
_KINDS = {
    "methods": MethodSpec,
    "steps": StepSpec,
    "conditions": ConditionSpec,
    "datasets": DatasetSpec,
}


def load_registry() -> Registry:
    manager = pluggy.PluginManager(hooks.GROUP)
    manager.add_hookspecs(hooks)
    registry = Registry(manager.hook)
    origin = functools.cache(lambda dist: (dist.name, dist.version))  # each parses its metadata
    for point in entry_points(group=hooks.GROUP):
        package, version = origin(point.dist)
        name = f"{point.name} ({package} {version})"
        try:
            plugin = _register(manager, point, name)
            specs = {kind: _specs_of(plugin, kind, manager) for kind in _KINDS}
        except (Exception, SystemExit) as error:
            if manager.has_plugin(name):
                manager.unregister(name=name)
            cause = str(error) if isinstance(error, InputError) else one_line(error)
            registry.problems.append(f"plugin {name} is not loaded: {cause.rstrip('.')}")
            continue
        for kind, listed in specs.items():
            getattr(registry, kind).extend(Provided(spec, package, version) for spec in listed)
    _describe_chains(registry)
    return registry


def _describe_chains(registry: Registry) -> None:
    """Only now, since their parts may come from any plugin."""
    for entry in [entry for entry in registry.methods if entry.spec.steps]:
        place = registry.methods.index(entry)
        try:
            spec = installed_method(entry.spec.name, {}, registry, entry.package).spec
        except (InputError, RecursionError) as error:
            cause = str(error) if isinstance(error, InputError) else "it is a part of itself"
            registry.problems.append(f"method {entry.full_name} is not loaded: {cause.rstrip('.')}")
            del registry.methods[place]
        else:
            registry.methods[place] = replace(entry, spec=spec, declared=entry.spec)


def _register(manager: pluggy.PluginManager, point: EntryPoint, name: str) -> Any:
    plugin = point.load()
    wanted = getattr(plugin, "BCIDA_API", hooks.API_VERSION)
    if wanted > hooks.API_VERSION:
        raise InputError(
            f"it needs plugin API {wanted} and this bcida-bench has {hooks.API_VERSION}; "
            "upgrade bcida-bench"
        )
    known = [hook for hook in dir(hooks) if hook.startswith("bcida_")]
    marked = [item for item in dir(plugin) if manager.parse_hookimpl_opts(plugin, item) is not None]
    named = [i for i in dir(plugin) if i.startswith("bcida_") and callable(getattr(plugin, i))]
    for item in marked + named:
        if item not in known:
            raise unknown("hook", item, known)
        if item not in marked:
            raise InputError(f"{item} lacks the @bcida_bench.hookimpl decorator")
    if not marked:
        raise InputError(f"{point.value} has no hook, such as bcida_methods or bcida_datasets")
    manager.register(plugin, name)
    return plugin


def _specs_of(plugin: Any, kind: str, manager: pluggy.PluginManager) -> list[Any]:
    """Call one plugin's hook alone, so that its failure and its specs can be attributed."""
    hook, expected = f"bcida_{kind}", _KINDS[kind]
    specs: list[Any] = []
    for answer in manager.subset_hook_caller(hook, manager.get_plugins() - {plugin})():
        specs += [answer] if isinstance(answer, expected) else answer
    for spec in specs:
        if not isinstance(spec, expected):
            raise InputError(f"{hook} must return {expected.__name__}s, got {type(spec).__name__}")
    names = [spec.name for spec in specs]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"{hook} gives {', '.join(repeated)} twice")
    return specs
