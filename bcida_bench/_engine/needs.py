"""What a run would have to download. Nothing here downloads, or imports MOABB."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from bcida_bench._contract.errors import InputError
from bcida_bench._contract.paradigms import DEFAULT_BANDS
from bcida_bench._data.downloads import Shortfall
from bcida_bench._data.loading import LoadRequest, chosen_subjects
from bcida_bench._engine.folds import UnsupportedError, tasks_of
from bcida_bench._study.experiment import Experiment
from bcida_bench._study.suites import Suite


def load_requests(experiments: Iterable[Experiment]) -> list[LoadRequest]:
    """With the default band filled in, as the loader does, so that it knows them if cached."""
    requests = {}
    for experiment in experiments:
        own, asked = experiment.dataset, experiment.settings
        try:
            source_tasks, target_tasks = tasks_of(experiment)
        except UnsupportedError:
            continue
        band = experiment.preprocessing.band or DEFAULT_BANDS[own.paradigm]
        settings = replace(experiment.preprocessing, band=band)
        sources = [
            (other, asked.source_subjects, tasks_of(experiment, other)[0])
            for other in experiment.sources
        ]
        sides = [(own, asked.subjects, target_tasks)]
        sides += sources or [(own, asked.subjects, source_tasks)]
        for dataset, subjects, tasks in sides:
            for subject in chosen_subjects(dataset, subjects or None):
                for task in tasks:
                    key = id(dataset), subject, task, settings
                    requests[key] = LoadRequest(dataset, subject, task, settings)
    return list(requests.values())


def shortfall(experiments: Iterable[Experiment]) -> Shortfall:
    return Shortfall.of(load_requests(experiments))


def suite_shortfall(suite: Suite, locations: Sequence[str] = ()) -> Shortfall:
    """Of its copies and its other datasets. ``locations`` are as for ``Suite.experiments``."""
    folders = suite.folders(locations)
    copies = {name: suite.copies[name].shortfall(folder) for name, folder in folders.items()}
    absent = [name for name, lacking in copies.items() if lacking]
    return sum(copies.values(), shortfall(suite.without(absent).experiments(locations)))


def is_here(suite: Suite, locations: Sequence[str] = ()) -> bool:
    """Whether the suite is sure to run without a download."""
    try:
        lacking = suite_shortfall(suite, locations)
    except InputError:
        return False
    return not (lacking.files or lacking.unknown)
