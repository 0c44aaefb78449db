"""Turns what the user named into methods that the engine can run, with their twins."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from os import PathLike, fspath
from typing import Any

from bcida_bench._arguments import join_argument, split_argument
from bcida_bench._cache import Cache, digest
from bcida_bench._code import Code, Script
from bcida_bench._errors import InputError, one_line, unknown
from bcida_bench._estimators import Recipe
from bcida_bench._protocol import EVENT_RELATED, OFFERS, Protocol
from bcida_bench._record import MethodRecord
from bcida_bench._registry import Registry, load_registry
from bcida_bench._specs import Context, MethodSpec
from bcida_bench._unpackaged import describe, is_unpackaged, load_unpackaged


@dataclass(frozen=True)
class Method:
    label: str
    spec: MethodSpec
    recipe: Recipe
    features: Code | None
    grid: Mapping[str, list[Any]]
    #: What the user set, as lists of one value or more.
    settings: Mapping[str, list[Any]]
    argument: str = ""
    package: str = ""
    version: str = ""
    twin: str | None = None
    requested: bool = True

    def build(self, seed: int | None = None) -> Any:
        """A new, unfitted classifier."""
        return self.recipe.build(seed)

    def level(self, access: str) -> str | None:
        """The access level at which it runs in a protocol that offers ``access``."""
        return next((level for level in OFFERS[access] if level in self.spec.access), None)

    def preparation(self, context: Context) -> tuple[Code | None, bool]:
        """What to compute once per domain, and whether each fold then learns xDAWN covariances."""
        if self.features is not None:
            return self.features, False
        if context.sfreq is not None and self.spec.input != "covariances":
            return None, False
        if context.sfreq is not None and context.paradigm in EVENT_RELATED:
            return None, True
        return Code("bcida_bench._data.covariance:covariances"), False

    def needs_calibration(self, evaluation: str) -> bool:
        need = self.spec.calibration
        return need == "required" or (
            need == "or-target-task" and evaluation != "cross-task-subject"
        )

    def obstacle(self, protocol: Protocol, paradigm: str, has_signals: bool) -> str:
        """Why it cannot run on such data under this protocol; empty if it can."""
        if paradigm not in self.spec.paradigms:
            return f"serves {', '.join(self.spec.paradigms)} data, not {paradigm}"
        if self.spec.input == "epochs" and not has_signals:
            return "needs time series, and this dataset holds covariances only"
        if self.level(protocol.access) is None:
            return f"needs access {' or '.join(self.spec.access)}"
        if self.needs_calibration(protocol.evaluation) and not protocol.calibration:
            return "needs calibration trials (--calibration K)"
        return missing_requirement(self.spec)

    def record(self) -> MethodRecord:
        sources = [code.source_digest for code in (self.recipe.factory, self.features) if code]
        return MethodRecord(
            label=self.label,
            name=self.spec.name,
            argument=self.argument,
            params=plain(self.recipe.params),
            grid=plain(self.grid),
            twin=self.twin,
            requested=self.requested,
            access=list(self.spec.access),
            calibration=self.spec.calibration,
            package=self.package,
            version=self.version,
            code_digest=digest(sources),
            citation=self.spec.citation,
        )


def plain(value: Any) -> Any:
    """A value as JSON can hold it; objects become their ``repr``."""
    return json.loads(json.dumps(value, default=repr))


def missing_requirement(spec: MethodSpec) -> str:
    """What has to be installed before the method can run; empty if nothing."""
    for module, command in spec.requires.items():
        if find_spec(module) is None:
            return f"needs {module}: {command}"
    return ""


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
            twin = _companion(method, method.spec.twin, methods.values(), registry)
            methods[method.label] = replace(method, twin=twin.label)
            if twins:
                methods.setdefault(twin.label, twin)
        for name in others:
            control = _companion(method, name, methods.values(), registry)
            methods.setdefault(control.label, control)
    return list(methods.values())


def resolve_method(item: Any, registry: Registry) -> Method:
    if not isinstance(item, str | PathLike):
        name = getattr(item, "__name__", type(item).__name__)
        return _method(describe(name, item), {})
    name, params, grid = split_argument(fspath(item))
    settings = {key: [value] for key, value in params.items()} | grid
    if is_unpackaged(name):
        spec, script = load_unpackaged(name, params)
        method = replace(
            _method(spec, settings, script), argument=join_argument(name, params, grid)
        )
    else:
        method = _installed(name, settings, registry)
    allowed = _parameter_names(method) if settings else None
    for key in settings:
        if allowed is not None and key not in allowed:
            raise InputError(f"{name}: {unknown('parameter', key, allowed)}")
    return method


def _installed(
    name: str, settings: Mapping[str, list[Any]], registry: Registry, near: str = ""
) -> Method:
    entry = registry.method(name, near)
    if sum(other.spec.name == entry.spec.name for other in registry.methods) > 1:
        name = entry.full_name
    else:
        name = entry.spec.name
    label = join_argument(name, {}, settings)
    method = _method(entry.spec, settings)
    return replace(
        method, label=label, argument=label, package=entry.package, version=entry.version
    )


def _method(
    spec: MethodSpec, settings: Mapping[str, list[Any]], script: Script | None = None
) -> Method:
    fixed = {key: values[0] for key, values in settings.items() if len(values) == 1}
    grid = {key: list(v) for key, v in {**spec.grid, **settings}.items() if key not in fixed}
    return Method(
        label=join_argument(spec.name, {}, settings),
        spec=spec,
        recipe=Recipe(Code(spec.factory, script), {**spec.params, **fixed}),
        features=None if spec.features is None else Code(spec.features, script),
        grid=grid,
        settings=settings,
    )


def _companion(method: Method, name: str, known: Iterable[Method], registry: Registry) -> Method:
    """A twin or control, with those of the user's settings that it shares."""
    known = list(known)
    for other in known:
        if not other.package and name in (other.label, other.spec.name):
            return other
    try:
        companion = _installed(name, {}, registry, method.package)
    except InputError as error:
        raise InputError(f"{method.label} is to be compared with {name!r}: {error}") from None
    if method.settings:
        # What tells the two apart is not shared, or the twin would adapt as well.
        own = method.spec.params
        distinct = {key for key, value in companion.spec.params.items() if own.get(key) != value}
        allowed = set(_parameter_names(companion) or ()) - distinct
        shared = {key: values for key, values in method.settings.items() if key in allowed}
        companion = _installed(name, shared, registry, method.package)
    same = (other for other in known if other.argument == companion.argument)
    return next(same, replace(companion, requested=False))


def _parameter_names(method: Method) -> list[str] | None:
    """Cached, because finding them means importing the method."""
    if missing_requirement(method.spec):
        return None
    cache, key = Cache(), "index/" + digest("parameters", method.recipe.factory.key)
    found = cache.find(key)
    if found is None:
        try:
            found = {"names": Recipe(method.recipe.factory, method.spec.params).parameter_names()}
        except TypeError:  # it cannot be made without the user's parameters
            return None
        except Exception as error:
            raise InputError(f"cannot make the method {method.label}: {one_line(error)}") from error
        cache.put(key, found)
    names: list[str] | None = found["names"]
    return names
