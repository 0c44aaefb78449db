"""Turns a request to compare into experiments and methods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import ALIGNMENT_REFERENCE
from bcida_bench._contract.errors import InputError
from bcida_bench._registry.method import Method
from bcida_bench._registry.resolve import resolve_methods
from bcida_bench._runs.record import SweepRecord
from bcida_bench._study.choices import check_conditions_apply, experiments_on, notes_on_choices
from bcida_bench._study.experiment import Experiment
from bcida_bench._study.settings import Settings
from bcida_bench._study.suite_files import load_suite
from bcida_bench._study.suites import Suite
from bcida_bench._study.sweep import swept

#: What a bare ``compare`` runs, and what fills in for a missing dataset or method.
DEMO_SUITE = "demo"
DEFAULT_DATASET = "simulated"
DEFAULT_METHODS = ("ea-csp-lda", "recenter-ts-lr", "auto")


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked for."""

    datasets: Sequence[Any] = ()
    #: A list, or a dict by label.
    methods: Any = None
    suite: str | PathLike[str] | None = None
    #: A suite fixes all of these.
    settings: Settings = field(default_factory=Settings)
    seeds: Sequence[int] = ()
    twins: bool = True
    audit: bool = False
    #: Such as "C=0.1,1,10", or a dict of one parameter and its values.
    sweep: Any = None

    def __post_init__(self) -> None:
        for seed in self.seeds:
            if not isinstance(seed, int) or not 0 <= seed < 2**32:
                raise InputError(f"a seed is a whole number from 0 to 2**32 - 1, got {seed!r}")


@dataclass(frozen=True)
class Resolved:
    """What will be run."""

    experiments: list[Experiment]
    methods: list[Method]
    seeds: list[int]
    suite: Suite | None = None
    #: What was chosen for the user.
    notes: Sequence[str] = ()
    #: Where the datasets that are folders lie: two of them may share a name.
    folders: Sequence[str] = ()
    audit: bool = False
    sweep: SweepRecord | None = None


def resolve(request: Request) -> Resolved:
    if request.suite is not None:
        resolved = _from_suite(load_suite(request.suite), request)
    elif request.datasets or request.methods or request.sweep or request.settings.table():
        resolved = _from_settings(request)
    else:
        resolved = _demo(request)
    methods = _with_reference(resolved) if request.twins else resolved.methods
    return replace(resolved, methods=methods, audit=request.audit)


def _methods(items: Any, request: Request) -> tuple[list[Method], SweepRecord | None]:
    if request.sweep is not None:
        return swept(items, request.sweep, request.twins)
    return resolve_methods(items, request.twins), None


def _demo(request: Request) -> Resolved:
    """Its one screen has no room for controls other than twins, so they are not waited for."""
    demo = load_suite(DEMO_SUITE)
    every = resolve_methods(demo.methods, request.twins)
    twins = {method.twin for method in every}
    methods = [method for method in every if method.requested or method.label in twins]
    seeds = list(request.seeds or demo.seeds)
    return Resolved(demo.experiments(), methods, seeds, notes=[demo.description])


def _from_settings(request: Request) -> Resolved:
    methods, sweep = _methods(request.methods or DEFAULT_METHODS, request)
    named, settings = [method for method in methods if method.requested], request.settings
    experiments = [
        experiment
        for item in request.datasets or [DEFAULT_DATASET]
        for experiment in experiments_on(item, named, settings)
    ]
    check_conditions_apply(settings, experiments)
    given = (*request.datasets, *settings.source_dataset)
    places = [Path(item) for item in given if isinstance(item, str | PathLike)]
    return Resolved(
        experiments,
        methods,
        list(request.seeds or [0]),
        notes=notes_on_choices(settings, experiments),
        folders=[str(place.resolve()) for place in places if place.exists()],
        sweep=sweep,
    )


def _from_suite(suite: Suite, request: Request) -> Resolved:
    if fixed := request.settings.table():
        raise InputError(f"the suite {suite.name} fixes its own {', '.join(fixed)}; leave that out")
    if not all(isinstance(location, str | PathLike) for location in request.datasets):
        raise InputError("with a suite, a dataset is only the folder where its data lies")
    if not (request.methods or suite.methods):
        raise InputError(f"name a --method to run on the suite {suite.name}")
    methods, sweep = _methods(request.methods or suite.methods, request)
    experiments = suite.experiments([str(location) for location in request.datasets])
    asked = set(request.seeds or suite.seeds)
    seeds = [seed for seed in dict.fromkeys([*suite.all_seeds, *request.seeds]) if seed in asked]
    notes = []
    if suite.official and (lacking := [seed for seed in suite.seeds if seed not in asked]):
        notes.append(
            f"this run cannot be submitted: an entry for {suite.name} needs the seed "
            f"{','.join(map(str, lacking))}"
        )
    return Resolved(experiments, methods, seeds, suite, notes, sweep=sweep)


def _with_reference(resolved: Resolved) -> list[Method]:
    """Add plain recentring as a control, if a method with a twin uses unlabelled target trials."""
    offered = {level for each in resolved.experiments for level in each.settings.access}
    adapts = any(
        method.level(access) in (Access.SOURCE_FREE, Access.UNLABELED, Access.ONLINE)
        for method in resolved.methods
        for access in offered
        if method.requested and method.twin
    )
    if not adapts or any(method.spec.name == ALIGNMENT_REFERENCE for method in resolved.methods):
        return resolved.methods
    # With its twin, since how much plain recentring gains is the first thing that a reader asks.
    labels = {method.label for method in resolved.methods}
    added = [m for m in resolve_methods(ALIGNMENT_REFERENCE) if m.label not in labels]
    return [*resolved.methods, *(replace(method, requested=False) for method in added)]
