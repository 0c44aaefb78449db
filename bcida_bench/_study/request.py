"""Turns a request to compare into experiments, choosing whatever the user left open."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any

from bcida_bench._contract import conditions
from bcida_bench._contract.dataset import Dataset, Preprocessing
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.protocol import (
    ACCESS_LEVELS,
    ACROSS_SUBJECTS,
    ALIGNMENT_REFERENCE,
    DEFAULT_BANDS,
)
from bcida_bench._registry.datasets import resolve_dataset
from bcida_bench._registry.method import Method
from bcida_bench._registry.resolve import resolve_methods
from bcida_bench._study.experiment import Experiment, check_access
from bcida_bench._study.suite_files import load_suite
from bcida_bench._study.suites import Suite

#: What a bare ``compare`` runs, and what fills in for a missing dataset or method.
DEMO_SUITE = "demo"
DEFAULT_DATASET = "simulated"
DEFAULT_METHODS = ("ea-csp-lda", "recenter-ts-lr", "auto")
#: Calibration trials per class, when a method needs some and the user named no number.
DEFAULT_CALIBRATION = 5


def several(value: Any) -> tuple[Any, ...]:
    """None, one value or many, as a tuple with each once."""
    if value is None:
        return ()
    values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(dict.fromkeys(int(v) if isinstance(v, numbers.Integral) else v for v in values))


@dataclass(frozen=True, kw_only=True)
class Design:
    """The settings that a suite would fix. Empty ones are open."""

    evaluation: Sequence[str] = ()
    access: Sequence[str] = ()
    calibration: Sequence[int] = ()
    condition: Sequence[str] = ()
    draws: int | None = None
    folds: int | None = None
    subjects: Sequence[str] = ()
    task: str | None = None
    source_task: str | None = None
    target_task: str | None = None
    source_dataset: Any = None
    label_map: Mapping[str, str] = field(default_factory=dict)
    leave_one_out: bool = False
    preprocessing: Preprocessing = field(default_factory=Preprocessing)

    def given(self) -> list[str]:
        return [f.name for f in fields(self) if getattr(self, f.name) != getattr(Design(), f.name)]


@dataclass(frozen=True)
class Resolved:
    experiments: list[Experiment]
    methods: list[Method]
    seeds: list[int]
    suite: Suite | None
    #: What was chosen for the user.
    notes: Sequence[str] = ()
    #: Where the datasets that are folders lie: two of them may share a name.
    folders: Sequence[str] = ()


def resolve(
    datasets: Sequence[Any],
    methods: Any,
    suite: str | PathLike[str] | None,
    design: Design,
    seeds: Sequence[int],
    twins: bool,
) -> Resolved:
    resolved = _resolve(datasets, methods, suite, design, seeds, twins)
    return _with_reference(resolved) if twins else resolved


def _resolve(
    datasets: Sequence[Any],
    methods: Any,
    suite: str | PathLike[str] | None,
    design: Design,
    seeds: Sequence[int],
    twins: bool,
) -> Resolved:
    for seed in seeds:
        if not isinstance(seed, int) or not 0 <= seed < 2**32:
            raise InputError(f"a seed is a whole number from 0 to 2**32 - 1, got {seed!r}")
    if suite is None and not (datasets or methods or design.given()):
        demo = load_suite(DEMO_SUITE)
        # Its one screen has no room for controls other than twins, so they are not waited for.
        every = resolve_methods(demo.methods, twins)
        chosen = [m for m in every if m.requested or m.label in {other.twin for other in every}]
        return Resolved(
            demo.experiments(), chosen, [*(seeds or demo.seeds)], None, [demo.description]
        )
    if suite is not None:
        return _from_suite(load_suite(suite), datasets, methods, design, seeds, twins)
    chosen = resolve_methods(methods or DEFAULT_METHODS, twins)
    named = [method for method in chosen if method.requested]
    experiments = [
        experiment
        for item in datasets or [DEFAULT_DATASET]
        for experiment in _experiments(resolve_dataset(item), named, design)
    ]
    _check_conditions_apply(design, experiments)
    notes = [
        f"resampled {experiment.label} to {rate:g} Hz, which is enough for its band; --resample "
        "sets another rate"
        for experiment in {experiment.label: experiment for experiment in experiments}.values()
        if (rate := experiment.preprocessing.resample) != design.preprocessing.resample
    ]
    if not design.access or (not design.calibration and any(e.calibration[0] for e in experiments)):
        ks = sorted({k for experiment in experiments for k in experiment.calibration})
        levels = dict.fromkeys(level for experiment in experiments for level in experiment.access)
        notes.append(
            f"chose access {' and '.join(levels)} with K={','.join(map(str, ks))} calibration "
            "trials: the strictest in which every method can run"
        )
    places = [Path(d) for d in (*datasets, design.source_dataset) if isinstance(d, str | PathLike)]
    folders = [str(place.resolve()) for place in places if place.exists()]
    return Resolved(experiments, chosen, [*(seeds or [0])], None, notes, folders)


def _from_suite(
    suite: Suite,
    locations: Sequence[Any],
    methods: Any,
    design: Design,
    seeds: Sequence[int],
    twins: bool,
) -> Resolved:
    if fixed := design.given():
        raise InputError(f"the suite {suite.name} fixes its own {', '.join(fixed)}; leave that out")
    if not all(isinstance(location, str | PathLike) for location in locations):
        raise InputError("with a suite, a dataset is only the folder where its data lies")
    if not (methods or suite.methods):
        raise InputError(f"name a --method to run on the suite {suite.name}")
    seeds = suite.seeds_for(seeds)
    chosen = resolve_methods(methods or suite.methods, twins)
    experiments = suite.experiments([str(location) for location in locations])
    return Resolved(experiments, chosen, seeds, suite)


def _experiments(dataset: Dataset, methods: list[Method], design: Design) -> list[Experiment]:
    evaluations = design.evaluation or _implied_evaluations(dataset, design)
    _check_flags_apply(design, evaluations)
    source = None if design.source_dataset is None else resolve_dataset(design.source_dataset)
    able = [method for method in methods if dataset.paradigm in method.spec.paradigms]
    access = tuple(design.access or _strictest_access(able))
    check_access(access)
    if design.condition and not design.access and any("unlabeled" in m.spec.access for m in able):
        # Conditions test adaptation, so a method that can do without it must not be left to.
        access = ("unlabeled", *(level for level in access if level not in ("none", "unlabeled")))
    experiments = []
    for evaluation in evaluations:
        across_datasets = evaluation == "cross-dataset"
        crosses = across_datasets or evaluation.startswith("cross-task")
        needs_k = design.draws is not None or any(
            method.cannot_run_uncalibrated(evaluation, access) for method in able
        )
        experiments.append(
            Experiment(
                dataset=dataset,
                label=f"{source.name} to {dataset.name}"
                if source and across_datasets
                else dataset.name,
                evaluation=evaluation,
                access=access,
                calibration=tuple(sorted(design.calibration or [DEFAULT_CALIBRATION * needs_k])),
                condition=conditions.spell(design.condition),
                draws=design.draws,
                folds=design.folds if evaluation in ACROSS_SUBJECTS else None,
                subjects=tuple(design.subjects) or None,
                task=design.task,
                source_task=design.source_task if crosses else None,
                target_task=design.target_task if crosses else None,
                source_dataset=source if across_datasets else None,
                label_map=design.label_map if crosses else {},
                leave_one_out=design.leave_one_out and evaluation == "cross-session",
                preprocessing=_at_usual_rate(dataset, design.preprocessing),
                optional=not design.evaluation and len(evaluations) > 1,
            )
        )
    return experiments


def _at_usual_rate(dataset: Dataset, preprocessing: Preprocessing) -> Preprocessing:
    rate, (_, high) = dataset.default_rate, preprocessing.band or DEFAULT_BANDS[dataset.paradigm]
    if rate and preprocessing.resample is None and 3 * high <= rate:
        return replace(preprocessing, resample=rate)
    return preprocessing


def _implied_evaluations(dataset: Dataset, design: Design) -> list[str]:
    if design.source_dataset is not None:
        return ["cross-dataset"]
    if design.source_task or design.target_task or design.label_map:
        return ["cross-task"]
    if design.leave_one_out:
        return ["cross-session"]
    if design.folds is not None:
        return ["cross-subject"]
    has_tasks = len(dataset.tasks) > 1 and not design.task
    return ["cross-subject", "cross-session", *(["cross-task"] if has_tasks else [])]


def _check_flags_apply(design: Design, evaluations: Sequence[str]) -> None:
    """A setting that no evaluation uses is a mistake, not something to pass over."""
    crossing = ("cross-task", "cross-task-subject", "cross-dataset")
    users = dict.fromkeys(("source_task", "target_task", "label_map"), crossing)
    for name, needed in {
        **users,
        "source_dataset": ("cross-dataset",),
        "leave_one_out": ("cross-session",),
        "folds": ACROSS_SUBJECTS,
    }.items():
        if name in design.given() and not set(needed) & set(evaluations):
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} applies only to --evaluation {' or '.join(needed)}")


def _check_conditions_apply(design: Design, experiments: Sequence[Experiment]) -> None:
    used = {protocol.condition for experiment in experiments for protocol in experiment.protocols}
    for condition in conditions.spell(text for text in design.condition if text != "all"):
        if condition not in used:
            needs = conditions.NEEDS[conditions.split(condition)[0]]
            flag = "--access" if needs[0] in ACCESS_LEVELS else "--evaluation"
            raise InputError(f"--condition {condition} applies only to {flag} {' or '.join(needs)}")


def _with_reference(resolved: Resolved) -> Resolved:
    """Add plain recentring as a control, if a method with a twin uses unlabelled target trials."""
    levels = {level for experiment in resolved.experiments for level in experiment.access}
    adapts = any(
        method.requested and method.twin and method.level(level) in ("unlabeled", "online")
        for method in resolved.methods
        for level in levels
    )
    if not adapts or any(method.spec.name == ALIGNMENT_REFERENCE for method in resolved.methods):
        return resolved
    (reference,) = resolve_methods(ALIGNMENT_REFERENCE, twins=False)
    return replace(resolved, methods=[*resolved.methods, replace(reference, requested=False)])


def _strictest_access(methods: list[Method]) -> tuple[str, ...]:
    """The fewest and strictest levels such that each method can work as it is meant to in one."""

    def serves(access: str, method: Method) -> bool:
        level = method.level(access)
        if access == "source-free" and "unlabeled" in method.spec.access:
            return False
        return level is not None and (level != "none" or method.spec.access[0] == "none")

    options = (levels for count in (1, 2) for levels in combinations(ACCESS_LEVELS, count))
    return next(o for o in options if all(any(serves(a, m) for a in o) for m in methods))
