"""Pairs each target with its sources, as the evaluation says."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcida_bench._cache.portable_code import Code
from bcida_bench._contract.dataset import Dataset
from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._contract.evaluations import Pairing
from bcida_bench._data.loading import DomainInfo, Loader, chosen_subjects
from bcida_bench._engine.sessions import in_sessions, lacking_note
from bcida_bench._engine.splits import Selection, calibrated, stretches
from bcida_bench._study.experiment import Experiment


class UnsupportedError(InputError):
    """The data does not have what an evaluation needs."""


@dataclass(frozen=True, eq=False)
class Fold:
    sources: tuple[Selection, ...]
    target: Selection
    #: Indices into ``target``: the calibration trials for each K, and the test trials.
    calibration: Mapping[int, np.ndarray]
    test: np.ndarray
    #: Why no method can be scored on it; empty if they can.
    unusable: str
    #: 0 for the first K trials of each class; otherwise which random choice of them this is, or
    #: which fold within a session.
    draw: int = 0
    #: The trials that were left out for sharing samples with the other side of the split.
    n_overlapping: int = 0
    #: Positions in ``test`` that a method may see together; empty if it may see them all.
    batches: tuple[np.ndarray, ...] = ()
    #: What a condition does to the target's trials.
    disturbance: Code | None = None
    #: What a condition could not do.
    warnings: tuple[str, ...] = ()

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """The classes that a method can learn: those of the source and the calibration trials."""
        known = [source.y for source in self.sources]
        known += [self.target.y[rows] for rows in self.calibration.values()]
        return tuple(sorted({name for y in known for name in y.tolist()}))


def tasks_of(
    experiment: Experiment, source_set: Dataset | None = None
) -> tuple[list[str], list[str]]:
    """The tasks that supply sources, and those that supply targets.

    Across datasets, the first are those of ``source_set``: by default, the first source.
    """
    settings, target_set = experiment.settings, experiment.dataset
    source_set = source_set or (*experiment.sources, target_set)[0]
    source, target = settings.source_task, settings.target_task or settings.task
    named = [source] if source else []
    if source and experiment.sources:
        named = source.split(",")
        if len(source_set.tasks) == 1 and any(len(s.tasks) > 1 for s in experiment.sources):
            named = []  # they are the tasks of another source, which has several
    for task, dataset in (*((name, source_set) for name in named), (target, target_set)):
        if task is not None and task not in dataset.tasks:
            raise InputError(f"{dataset.name}: {unknown('task', task, dataset.tasks)}")
    if not experiment.evaluation.crosses_tasks:
        targets = [target] if target else _usual_tasks(target_set)
        return (named or _usual_tasks(source_set)) if experiment.sources else targets, targets
    if len(target_set.tasks) < 2:
        raise UnsupportedError(f"it needs two tasks, and {target_set.name} has one")
    source = source or next(task for task in target_set.tasks if task != target)
    target = target or next(task for task in target_set.tasks if task != source)
    if source == target:
        raise InputError(f"the source and the target task are both {source!r}")
    return [source], [target]


def _usual_tasks(dataset: Dataset) -> list[str]:
    return [dataset.default_task] if dataset.default_task else list(dataset.tasks)


def make_folds(
    experiment: Experiment,
    sources: Sequence[DomainInfo],
    targets: Sequence[DomainInfo],
    loader: Loader,
) -> tuple[list[Fold], list[str]]:
    """The folds, and notes on what was left out. Domains come in recording order."""
    evaluation, settings = experiment.evaluation, experiment.settings
    notes: list[str] = []
    pool, scored = _selections(experiment, sources, targets, notes)
    pool, scored = _as_the_user_split(experiment, pool, scored, loader, notes)
    group = _groups(targets, settings.folds if evaluation.holds_out_subjects else None)
    place = {domain: index for index, domain in enumerate(targets)}
    in_any_order = settings.leave_one_out or bool(settings.source_sessions)

    def serves(source: DomainInfo, target: DomainInfo) -> bool:
        pairing = Pairing(
            same_subject=source.subject == target.subject,
            same_session=source.session == target.session,
            same_task=source.task == target.task,
            held_out=group.get(source.subject) == group[target.subject],
            earlier=in_any_order or place.get(source, -1) < place[target],
        )
        return evaluation.serves(pairing)

    mixed = {selection for selection in pool if len(set(selection.y.tolist())) > 1}
    folds: list[Fold] = []
    for target in scored:
        chosen = [s for s in pool if len(s.y) and serves(s.domain, target.domain)]
        # A domain of one class would teach that class to be whatever is peculiar to the domain.
        chosen = [source for source in chosen if source in mixed] or chosen[:1]
        if chosen and evaluation.splits_target:
            folds += _within(target, experiment.draws, notes)
        elif chosen:
            folds += [
                _fold(tuple(chosen), target, settings.calibration, draw)
                for draw in experiment.draws
            ]
    is_split = settings.source_sessions or settings.target_sessions
    if not folds and is_split and evaluation.crosses_sessions:
        raise UnsupportedError(
            "no source session comes before a target session. To learn from later ones, name both "
            "--source-sessions and --target-sessions"
        )
    if not folds:
        raise UnsupportedError(f"it needs {evaluation.needs}")
    if is_split and not evaluation.splits_target:
        learnt = _sessions([source.domain for fold in folds for source in fold.sources])
        tested = _sessions([fold.target.domain for fold in folds])
        notes.append(f"source sessions: {learnt}; target sessions: {tested}")
    covered = {fold.target.subject for fold in folds}
    if idle := [name for name in dict.fromkeys(t.subject for t in scored) if name not in covered]:
        notes.append(f"no source for subject {', '.join(idle)}, so left out")
    return folds, list(dict.fromkeys(notes))


def _selections(
    experiment: Experiment,
    sources: Sequence[DomainInfo],
    targets: Sequence[DomainInfo],
    notes: list[str],
) -> tuple[list[Selection], list[Selection]]:
    """All that could be a source, and all that could be scored."""
    if not experiment.evaluation.pairs_classes:
        whole = [Selection(d, np.arange(len(d.y)), d.y, d.subject) for d in targets]
        return whole, whole
    renaming = _match_classes(experiment, sources, targets, notes)
    scored = [_select(d, {name: name for name in renaming.values()}, d.subject) for d in targets]
    numbers = {id(dataset): number for number, dataset in enumerate(experiment.sources, 1)}
    pool = []
    for domain in sources:
        subject = domain.subject
        if len(numbers) > 1:  # two datasets may each have a subject "1"
            subject = f"{numbers[id(domain.request.dataset)]}/{subject}"
        pool.append(_select(domain, renaming, subject))
    return pool + scored if experiment.evaluation.pools_target_task else pool, scored


def _as_the_user_split(
    experiment: Experiment,
    pool: list[Selection],
    scored: list[Selection],
    loader: Loader,
    notes: list[str],
) -> tuple[list[Selection], list[Selection]]:
    """Keep to the source sessions, target sessions and targets that were named."""
    settings = experiment.settings
    learnt, candidates = [s.domain for s in pool], [s.domain for s in scored]
    learnt = in_sessions(learnt, settings.source_sessions, "--source-sessions", loader)
    tested = in_sessions(candidates, settings.target_sessions, "--target-sessions", loader)
    if experiment.evaluation.crosses_sessions:
        if not settings.source_sessions and settings.target_sessions and not settings.leave_one_out:
            learnt = [domain for domain in learnt if domain not in tested]
        elif settings.source_sessions and not settings.target_sessions:
            tested = [domain for domain in tested if domain not in learnt]
    if settings.targets:
        named = _targets(experiment, list(dict.fromkeys(domain.subject for domain in tested)))
        tested = [domain for domain in tested if domain.subject in named]
    else:
        notes += lacking_note(candidates, tested)
    sources, targets = set(learnt), set(tested)
    return [s for s in pool if s.domain in sources], [s for s in scored if s.domain in targets]


def _sessions(domains: Sequence[DomainInfo]) -> str:
    return ", ".join(dict.fromkeys(domain.session for domain in domains))


def _targets(experiment: Experiment, present: Sequence[str]) -> set[str]:
    named = set()
    for text in experiment.settings.targets:
        try:
            (subject,) = chosen_subjects(experiment.dataset, [text])
        except InputError:
            subject = text
        if subject not in present:
            raise InputError(
                f"--targets: {text!r} is no subject that this run can score. Its subjects are: "
                f"{', '.join(present)}."
            )
        named.add(subject)
    return named


def _groups(targets: Sequence[DomainInfo], n_groups: int | None) -> dict[str, int]:
    """Subjects that are held out together get one number. Neighbours go together."""
    subjects = list(dict.fromkeys(domain.subject for domain in targets))
    if n_groups and n_groups > len(subjects):
        raise InputError(f"--folds {n_groups} needs that many subjects, got {len(subjects)}")
    n_groups = n_groups or len(subjects)
    return {name: place * n_groups // len(subjects) for place, name in enumerate(subjects)}


def _classes(domains: Sequence[DomainInfo]) -> list[str]:
    return sorted({name for domain in domains for name in domain.y.tolist()})


def _match_classes(
    experiment: Experiment,
    sources: Sequence[DomainInfo],
    targets: Sequence[DomainInfo],
    notes: list[str],
) -> dict[str, str]:
    """The target's name for each source class that takes part."""
    source, target = _classes(sources), _classes(targets)
    if not source or not target:
        raise UnsupportedError("it needs trials of both the source and the target task")
    given = dict(experiment.settings.label_map)
    for old, new in given.items():
        for side, name, names in (("source", old, source), ("target", new, target)):
            if name not in names:
                raise InputError(f"--label-map: {unknown(f'{side} class', name, names)}")
    renaming = given or {name: name for name in source if name in target}
    must_agree = not given and not experiment.evaluation.crosses_datasets
    for dataset in experiment.sources or [experiment.dataset]:
        own = _classes([domain for domain in sources if domain.request.dataset is dataset])
        paired = {renaming[name] for name in own if name in renaming}
        if len(paired) < 2 or (must_agree and own != target):
            which = f"the source {dataset.name}" if experiment.sources else "the source"
            raise UnsupportedError(
                f"{which} has the classes {', '.join(own)} and the target has "
                f"{', '.join(target)}. Pair two or more with --label-map SOURCE=TARGET,..."
            )
    for side, names, used in (("source", source, renaming), ("target", target, renaming.values())):
        if unused := [name for name in names if name not in used]:
            notes.append(f"left out {side} classes without a counterpart: {', '.join(unused)}")
    return renaming


def _select(domain: DomainInfo, renaming: Mapping[str, str], subject: str) -> Selection:
    rows = np.flatnonzero(np.isin(domain.y, list(renaming)))
    y = np.array([renaming[name] for name in domain.y[rows]], dtype=str)
    return Selection(domain, rows, y, subject)


def _fold(sources: tuple[Selection, ...], target: Selection, ks: Sequence[int], draw: int) -> Fold:
    split, largest = calibrated(target, ks, draw), max(ks)
    unusable = _too_few(target, largest + 1, f"K={largest}")
    if not unusable and len(np.unique(target.y[split.test])) < 2:
        unusable = f"too few trials for K={largest}: fewer than two classes are left to test"
        if split.n_overlapping:
            unusable += ", since its trials overlap with the calibration trials"
    unusable = unusable or _one_class(sources)
    return Fold(sources, target, split.calibration, split.test, unusable, draw, split.n_overlapping)


def _within(target: Selection, numbers: range, notes: list[str]) -> Iterator[Fold]:
    """Every trial is tested once. What overlaps with a fold's test trials is not learnt from."""
    unusable = _too_few(target, len(numbers), f"{len(numbers)} folds")
    tests, are_whole = stretches(target.y, len(numbers))
    if not (are_whole or unusable):
        notes.append("where a stretch of time would lack a class, each class is cut on its own")
    for number, test in zip(numbers, tests, strict=True):
        rest = np.setdiff1d(np.arange(len(target.y)), test)
        sources = (target.take(target.clear_of(rest, test)),)
        n_overlapping = len(rest) - len(sources[0].y)
        reason = unusable or _one_class(sources)
        yield Fold(sources, target, {0: test[:0]}, test, reason, number, n_overlapping)


def _too_few(target: Selection, needed: int, purpose: str) -> str:
    names, counts = np.unique(target.y, return_counts=True)
    if len(names) < 2:
        return f"the target has only one class ({', '.join(names) or 'no trials'})"
    if counts.min() < needed:
        return f"too few trials for {purpose}: {counts.min()} of class {names[counts.argmin()]}"
    return ""


def _one_class(sources: Sequence[Selection]) -> str:
    known = {name for source in sources for name in source.y.tolist()}
    return "the source has only one class" if len(known) < 2 else ""
