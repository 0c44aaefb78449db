"""Chooses whatever the user left open: evaluations, access, calibration and the rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from bcida_bench._contract.access import Access
from bcida_bench._contract.dataset import Dataset, Preprocessing
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.evaluations import EVALUATIONS
from bcida_bench._contract.paradigms import DEFAULT_BANDS
from bcida_bench._registry.datasets import resolve_dataset
from bcida_bench._registry.method import Method
from bcida_bench._study.conditions import conditions_named
from bcida_bench._study.experiment import Experiment, check_applies, origin_of
from bcida_bench._study.settings import OPTIONS, Settings

#: Calibration trials per class, when a method needs some and the user named no number.
DEFAULT_CALIBRATION = 5


def experiments_on(item: Any, methods: Sequence[Method], asked: Settings) -> list[Experiment]:
    """One for each evaluation, on the dataset that ``item`` names."""
    dataset = resolve_dataset(item)
    evaluations = [EVALUATIONS[name] for name in asked.evaluation or _implied(dataset, asked)]
    for name in OPTIONS:
        check_applies(name, asked, evaluations)
    sources = tuple(map(resolve_dataset, asked.source_dataset))
    able = [method for method in methods if dataset.paradigm in method.spec.paradigms]
    access = asked.access or _open_access(able, bool(asked.condition))
    experiments = []
    for evaluation in evaluations:
        unused = {
            name: getattr(Settings, name)
            for name, option in OPTIONS.items()
            if option.applies and not option.applies(evaluation)
        }
        needs_k = asked.draws is not None or any(
            method.cannot_run_uncalibrated(evaluation.name, access) for method in able
        )
        calibration = sorted(asked.calibration or [DEFAULT_CALIBRATION if needs_k else 0])
        if evaluation.splits_target and (len(evaluations) > 1 or not asked.calibration):
            calibration = [0]
        if evaluation.splits_target:  # a ceiling is that of the task on which others are tested
            unused["task"] = asked.task or asked.target_task or _target_task(dataset, asked)
        settings = replace(
            asked,
            evaluation=(evaluation.name,),
            access=access,
            calibration=tuple(calibration),
            preprocessing=_at_usual_rate(dataset, asked.preprocessing),
            **unused,
        )
        own_sources = sources if evaluation.crosses_datasets else ()
        label = dataset.name
        if own_sources:
            label = f"{' + '.join(source.name for source in own_sources)} to {label}"
        experiments.append(
            Experiment(
                label,
                settings,
                dataset=dataset,
                sources=own_sources,
                origin=origin_of(item),
                optional=not asked.evaluation and len(evaluations) > 1,
            )
        )
    return experiments


def notes_on_choices(asked: Settings, experiments: Sequence[Experiment]) -> list[str]:
    notes = [
        f"resampled {experiment.label} to {rate:g} Hz, which is enough for its band; --resample "
        "sets another rate"
        for experiment in {experiment.label: experiment for experiment in experiments}.values()
        if (rate := experiment.preprocessing.resample) != asked.preprocessing.resample
    ]
    ks = sorted({k for experiment in experiments for k in experiment.settings.calibration})
    if not asked.access or (not asked.calibration and any(ks)):
        levels = dict.fromkeys(level for each in experiments for level in each.settings.access)
        notes.append(
            f"chose access {' and '.join(levels)} with K={','.join(map(str, ks))} calibration "
            "trials: the strictest in which every method can run"
        )
    return notes


def check_conditions_apply(asked: Settings, experiments: Sequence[Experiment]) -> None:
    used = {board.condition for experiment in experiments for board in experiment.boards}
    for condition in conditions_named([text for text in asked.condition if text != "all"]):
        if str(condition) not in used:
            raise InputError(f"--condition {condition} applies only to {condition.scope}")


def _target_task(dataset: Dataset, asked: Settings) -> str | None:
    """The one that a run across tasks takes by default; ``None`` if there is no such run."""
    if not any(EVALUATIONS[name].crosses_tasks for name in asked.evaluation):
        return None
    source = asked.source_task or dataset.tasks[0]
    return next((task for task in dataset.tasks if task != source), None)


def _at_usual_rate(dataset: Dataset, preprocessing: Preprocessing) -> Preprocessing:
    rate, (_, high) = dataset.default_rate, preprocessing.band or DEFAULT_BANDS[dataset.paradigm]
    if rate and preprocessing.resample is None and 3 * high <= rate:
        return replace(preprocessing, resample=rate)
    return preprocessing


def _implied(dataset: Dataset, asked: Settings) -> list[str]:
    if asked.source_dataset:
        return ["cross-dataset"]
    if asked.source_task or asked.target_task or asked.label_map:
        return ["cross-task"]
    if asked.folds is not None:
        return ["cross-subject"]
    if asked.leave_one_out or asked.source_sessions or asked.target_sessions:
        return ["cross-session"]
    if len(dataset.tasks) > 1 and not asked.task:
        return ["cross-subject", "cross-session", "cross-task"]
    return ["cross-subject", "cross-session"]


def _open_access(methods: Sequence[Method], has_conditions: bool) -> tuple[Access, ...]:
    """The fewest and strictest levels such that each method can work as it is meant to in one."""
    options = (levels for n in range(1, len(Access) + 1) for levels in combinations(Access, n))
    access = next(
        levels
        for levels in options
        if all(any(_is_meant_for(method, level) for level in levels) for method in methods)
    )
    if has_conditions and any(Access.UNLABELED in method.spec.access for method in methods):
        # Conditions test adaptation, so a method that can do without it must not be left to.
        return Access.UNLABELED, *(a for a in access if a not in Access.UNLABELED.offers)
    return access


def _is_meant_for(method: Method, access: Access) -> bool:
    """A method that adapts is not left without the means, nor moved off the boards it is made for.

    Many that are made for ``unlabeled`` can also do without their source.
    """
    level, made_for = method.level(access), method.spec.access[0]
    if level is None or (level == Access.NONE and made_for != Access.NONE):
        return False
    return access != Access.SOURCE_FREE or made_for in access.offers
