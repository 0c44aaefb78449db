"""An experiment with its data loaded and its folds made."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bcida_bench._cache.entries import digest
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError
from bcida_bench._data.collection import Collection
from bcida_bench._data.downloads import download
from bcida_bench._data.loading import DomainInfo, Loader
from bcida_bench._engine import doubts
from bcida_bench._engine.conditions import under
from bcida_bench._engine.folds import Fold, UnsupportedError, make_folds, tasks_of
from bcida_bench._engine.needs import load_requests
from bcida_bench._engine.sessions import in_sessions, lacking_note
from bcida_bench._engine.shared_samples import kept_apart, notes_on_overlap
from bcida_bench._runs.record import BoardRecord
from bcida_bench._study.experiment import Experiment


@dataclass
class Plan:
    experiment: Experiment
    collection: Collection
    folds: list[Fold]
    notes: list[str]
    warnings: list[str]
    #: The folds under each condition, and under "" as they are.
    conditioned: dict[str, list[Fold]]

    def boards(self) -> list[BoardRecord]:
        experiment, dataset = self.experiment, self.experiment.dataset
        datasets = [dataset, *experiment.sources]
        contents = [
            (domain.subject, domain.session, domain.task, domain.fingerprint, domain.y)
            for domain in self.collection.domains
        ]
        settings, data_digest = json.dumps(self._settings_in_force()), digest(contents)
        return [
            BoardRecord(
                dataset=board.dataset,
                evaluation=board.evaluation,
                access=board.access,
                calibration=board.calibration,
                condition=board.condition,
                variant=board.variant,
                paradigm=dataset.paradigm,
                metric=experiment.metric,
                simulated=any(each.simulated for each in datasets),
                citation="; ".join(dict.fromkeys(d.citation for d in datasets if d.citation)),
                license="; ".join(dict.fromkeys(d.license for d in datasets if d.license)),
                classes=sorted({name for fold in self.folds for name in scored_classes(fold)}),
                settings=json.loads(settings),
                data_digest=data_digest,
                warnings=self._warnings_of(board),
            )
            for board in experiment.boards
        ]

    def _settings_in_force(self) -> dict[str, Any]:
        """Not how they were asked for: a default and its value are the same board."""
        sources, targets = tasks_of(self.experiment)
        settings: dict[str, Any] = self.experiment.fold_settings() | {
            "subjects": list(dict.fromkeys(fold.target.subject for fold in self.folds)),
            "task": None if sources != targets or len(targets) > 1 else targets[0],
            "source_task": None if sources == targets else ",".join(sources),
            "target_task": None if sources == targets else ",".join(targets),
            "band": self.collection.context.band,
        }
        learnt = [source.domain.session for fold in self.folds for source in fold.sources]
        tested = [fold.target.domain.session for fold in self.folds]
        own = [d for d in self.collection.domains if d.request.dataset is self.experiment.dataset]
        found = {
            "targets": settings["subjects"],
            "sessions": [domain.session for domain in own],
            "source_sessions": learnt,
            "target_sessions": tested,
        }
        return settings | {key: [*dict.fromkeys(found[key])] for key in found if key in settings}

    def _warnings_of(self, board: BoardKey) -> list[str]:
        experiment = self.experiment
        caveats = [f"{experiment.label}: {experiment.caveat}"] if experiment.caveat else []
        folds = self.conditioned[board.condition]
        return [
            *caveats,
            *self.collection.warnings,
            *doubts.about_board(board, folds, experiment.dataset.paradigm),
        ]


def scored_classes(fold: Fold) -> list[str]:
    """The classes that get a probability: those that can be learnt, and any other of the target."""
    return sorted({*fold.classes, *fold.target.y.tolist()})


def make_plans(experiments: Sequence[Experiment], loader: Loader) -> tuple[list[Plan], list[str]]:
    """The plans, and a note for each optional experiment that its data cannot support."""
    for board, times in Counter(board for each in experiments for board in each.boards).items():
        if times > 1:
            protocol = board.label(without=["dataset"])
            raise InputError(
                f"two datasets or experiments are both {board.dataset} under {protocol}"
            )
    download([r for r in load_requests(experiments) if not loader.knows(r)], loader.pool.progress)
    plans, left_out = [], {}
    for experiment in experiments:
        try:
            plans.append(_plan(experiment, loader))
        except UnsupportedError as error:
            message = f"no {experiment.evaluation.name} on {experiment.label}: {error}"
            if not experiment.optional:
                raise InputError(message) from None
            left_out[message] = experiment.label
    for label in set(left_out.values()) - {plan.experiment.label for plan in plans}:
        raise InputError("; ".join(text for text, owner in left_out.items() if owner == label))
    return plans, list(left_out)


def _plan(experiment: Experiment, loader: Loader) -> Plan:
    collection, sources, targets = collect(experiment, loader)
    settings, evaluation = experiment.settings, experiment.evaluation
    folds, notes = make_folds(experiment, sources, targets, loader)
    folds, warnings = kept_apart(folds, collection.overlaps)
    warnings += doubts.about_targets(folds, experiment.dataset.paradigm)
    if not all(domain.ordered for domain in targets):
        if evaluation.splits_target:
            notes.append("the recording order is unknown, so the folds follow the stored order")
        elif max(settings.calibration) and not settings.draws:
            notes.append(
                "the recording order is unknown, so the first K trials of each class calibrate and "
                "all others are tested"
            )
    notes = [f"{experiment.label}, {evaluation.name}: {note}" for note in notes]
    if settings.sessions:
        kept = ", ".join(dict.fromkeys(domain.session for domain in targets))
        notes.append(f"{experiment.label}: kept the sessions {kept}")
    used = {board.condition for board in experiment.boards}
    conditioned = {"": folds} | {
        str(condition): under(condition, folds, collection)
        for condition in experiment.conditions
        if str(condition) in used
    }
    notes = collection.notes + notes + notes_on_overlap(folds)
    return Plan(experiment, collection, folds, notes, warnings, conditioned)


def collect(
    experiment: Experiment, loader: Loader
) -> tuple[Collection, list[DomainInfo], list[DomainInfo]]:
    """Its domains in one layout; and among them, the sources and the targets."""
    dataset, settings = experiment.dataset, experiment.settings
    subjects, preprocessing = settings.subjects or None, experiment.preprocessing
    source_tasks, target_tasks = tasks_of(experiment)
    if not experiment.sources:
        tasks = list(dict.fromkeys(source_tasks + target_tasks))
        domains = loader.domains(dataset, subjects, tasks, preprocessing)
        kept = in_sessions(domains, settings.sessions, "--sessions", loader)
        collection = Collection(kept, loader)
        collection.notes += [f"{dataset.name}: {note}" for note in lacking_note(domains, kept)]
        sources = [domain for domain in collection.domains if domain.task in source_tasks]
        return collection, sources, [d for d in collection.domains if d.task in target_tasks]
    preprocessing = loader.with_band(dataset, subjects, target_tasks, preprocessing)
    sources = []
    for other in experiment.sources:
        if other.paradigm != dataset.paradigm:
            raise InputError(
                f"{other.name} is {other.paradigm} data and {dataset.name} is {dataset.paradigm}"
            )
        tasks = tasks_of(experiment, other)[0]
        sources += loader.domains(other, settings.source_subjects or None, tasks, preprocessing)
    domains = loader.domains(dataset, subjects, target_tasks, preprocessing)
    targets = in_sessions(domains, settings.sessions, "--sessions", loader)
    collection = Collection(sources + targets, loader, sources=sources)
    collection.notes += [f"{dataset.name}: {note}" for note in lacking_note(domains, targets)]
    return collection, [d for d in sources if len(d.y)], [d for d in targets if len(d.y)]
