"""What a run would do and need, for ``compare --dry-run``. No method is run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from bcida_bench._cache.provenance import Versions
from bcida_bench._contract.boards import BoardKey
from bcida_bench._data.loading import Loader, chosen_subjects
from bcida_bench._engine.budget import entry_bytes, largest_fold
from bcida_bench._engine.cells import Agenda
from bcida_bench._engine.execution import is_cached
from bcida_bench._engine.folds import tasks_of
from bcida_bench._engine.needs import load_requests
from bcida_bench._engine.plan import make_plans
from bcida_bench._registry.method import Method
from bcida_bench._study.experiment import Experiment

#: Data that would fill more of the cache than this is not read, but judged by a few subjects.
_READ_AT_MOST, _SAMPLE = 1e9, 2


@dataclass
class RowCount:
    """Of rows of ``scores.csv``."""

    to_run: float = 0
    cached: float = 0
    skipped: float = 0


@dataclass
class Forecast:
    boards: dict[BoardKey, RowCount] = field(default_factory=dict)
    #: The bytes that the cache would gain.
    disk: float = 0
    #: The most bytes of trials that a method is given at once, and which method that is.
    largest: tuple[float, str] = (0, "")
    #: The datasets of which only some subjects were read.
    sampled: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def forecast(
    experiments: Sequence[Experiment],
    methods: Sequence[Method],
    seeds: Sequence[int],
    loader: Loader,
) -> Forecast:
    samples = [_sample(experiment, loader) for experiment in experiments]
    plans, notes = make_plans([sample for sample, _ in samples], loader)
    result = Forecast(notes=notes)
    disk: dict[str, float] = {}
    versions = Versions()
    for plan in plans:
        place = next(i for i, (sample, _) in enumerate(samples) if sample is plan.experiment)
        whole, scale = experiments[place], samples[place][1]
        # A sample scores all of its subjects, whichever the run has as its targets.
        n_targets = len(whole.settings.targets)
        scored = n_targets / _SAMPLE if n_targets and scale > 1 else scale
        agenda = Agenda()
        agenda.add(plan, methods, seeds)
        waiting = {c for c in agenda.cells if c.job and not is_cached(c, loader.cache, versions)}
        for cell in agenda.cells:
            key = cell.protocol._replace(variant=whole.settings.variant)
            count = result.boards.setdefault(key, RowCount())
            share = scored / (1 if cell.batch is None else len(cell.fold.batches))
            if cell.skipped:
                count.skipped += share
            elif cell in waiting:
                count.to_run += share
            else:
                count.cached += share
        for name in {name for cell in waiting if cell.job for name in cell.job.keys}:
            size = entry_bytes(name, agenda.supplies[name], loader.cache)
            disk[name] = size * (scale - 1 if name in loader.cache else scale)
        for domain in plan.collection.domains:
            disk[domain.key] = domain.n_bytes * (scale - 1)
        grows = scale > 1 and whole.evaluation.holds_out_subjects
        more = (scale * _SAMPLE - 1) / (_SAMPLE - 1) if grows else 1
        largest = largest_fold(list(waiting), agenda.supplies, loader.cache, more)
        result.largest = max(result.largest, largest)
        if scale > 1 and whole.label not in result.sampled:
            result.sampled.append(whole.label)
    result.disk = sum(disk.values())
    return result


def _sample(experiment: Experiment, loader: Loader) -> tuple[Experiment, float]:
    """The experiment itself, or the same on a few subjects and how many times larger it is."""
    dataset = experiment.dataset
    subjects = chosen_subjects(dataset, experiment.settings.subjects or None)
    if len(subjects) <= _SAMPLE or not load_requests([experiment]):
        return experiment, 1
    tasks = tasks_of(experiment)[1]
    settings = loader.with_band(dataset, subjects, tasks, experiment.preprocessing)
    requests = load_requests([experiment.with_settings(preprocessing=settings)])
    unread = {request.subject for request in requests if not loader.knows(request)}
    few = loader.domains(dataset, subjects[:_SAMPLE], tasks, settings)
    if sum(domain.n_bytes for domain in few) / _SAMPLE * len(unread) <= _READ_AT_MOST:
        return experiment, 1
    folds = experiment.settings.folds if experiment.evaluation.splits_target else None
    sample = experiment.with_settings(subjects=subjects[:_SAMPLE], targets=(), folds=folds)
    return sample, len(subjects) / _SAMPLE
