"""Fits a method on all of its source, which is loaded and chosen as for a fold of ``compare``."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bcida_bench._contract.dataset import Domain, Preprocessing
from bcida_bench._contract.errors import InputError, count
from bcida_bench._contract.logs import logger
from bcida_bench._data.collection import Collection
from bcida_bench._data.conditioning import channel_names
from bcida_bench._data.loading import DomainInfo, Loader
from bcida_bench._decoder.header import DECODER_FORMAT, Header, SourceRecordings, SourceSummary
from bcida_bench._decoder.learner import EVALUATION, Learner
from bcida_bench._decoder.likeness import profile, summarise
from bcida_bench._engine.carried import carried_source
from bcida_bench._engine.folds import tasks_of
from bcida_bench._engine.origins import Origin
from bcida_bench._engine.run import open_loader
from bcida_bench._engine.runtime import Runtime
from bcida_bench._engine.sessions import in_sessions
from bcida_bench._engine.splits import first_of_each_class
from bcida_bench._registry.method import Method
from bcida_bench._study.choices import experiments_on, notes_on_choices
from bcida_bench._study.experiment import Experiment
from bcida_bench._study.settings import Settings


def train(
    datasets: Sequence[Any], method: Method, settings: Settings, seed: int, jobs: int
) -> tuple[Learner, dict[str, np.ndarray]]:
    """The fitted method, and what the source looks like."""
    if not datasets:
        raise InputError("name a dataset to fit on")
    if not isinstance(seed, int) or not 0 <= seed < 2**32:
        raise InputError(f"a seed is a whole number from 0 to 2**32 - 1, got {seed!r}")
    for name in ("access", "calibration"):
        if len(values := getattr(settings, name)) > 1:
            raise InputError(f"a decoder has one {name}, got {', '.join(map(str, values))}")
    asked = replace(settings, evaluation=(EVALUATION,))
    experiments = [experiments_on(item, [method], asked)[0] for item in datasets]
    _check_can_run(method, experiments[0], has_signals=True)
    with open_loader(Runtime(jobs=jobs)) as loader:
        collection = _collect(experiments, method, loader)
        _check_can_run(method, experiments[0], collection.context.sfreq is not None)
        domains = _teaching(collection)
        for note in notes_on_choices(asked, experiments[:1]) + collection.notes:
            logger.info("note: %s", note)
        for warning in collection.warnings + [str(each) for each in collection.overlaps]:
            logger.warning("%s", warning)
        learner = Learner(_header(experiments, method, collection, domains, seed), method)
        sources, profiles = [], []
        for number, domain in enumerate(domains):
            X = collection.trials(domain)
            profiles.append(profile(X, are_covariances=collection.context.sfreq is None))
            subject = _subject(domain, experiments)
            part = learner.part(
                f"source {number}", learner.features(X), domain.y, subject, domain.task
            )
            if method.grid:
                part = replace(part, origin=Origin.of(domain, collection.overlaps))
            sources.append(part)
    header, stand_in = learner.header, None
    if learner.takes_calibration:
        stand_in = sources[-1].take(first_of_each_class(domains[-1].y, header["calibration"]))
    elif header["calibration"]:
        logger.info("note: %s has no use for calibration trials", method.label)
    header["tuned"] = learner.learn(sources, stand_in)
    header["holds_source_data"], header["source_data"] = _source_data(learner)
    if not learner.refits:
        learner.forget_sources()
    return learner, summarise(profiles)


def _check_can_run(method: Method, experiment: Experiment, has_signals: bool) -> None:
    (board,) = experiment.boards
    if obstacle := method.obstacle(board, experiment.dataset.paradigm, has_signals):
        raise InputError(f"cannot fit {method.label}: it {obstacle}")


def _collect(experiments: Sequence[Experiment], method: Method, loader: Loader) -> Collection:
    """In the method's own band, unless the user named one."""
    first = experiments[0]
    settings, paradigm = first.settings, first.dataset.paradigm
    subjects, asked = settings.subjects or None, first.preprocessing
    if asked.band is None:
        asked = replace(asked, band=method.spec.bands.get(paradigm))
    asked = loader.with_band(first.dataset, subjects, [_task(first)], asked)
    domains: list[DomainInfo] = []
    for experiment in experiments:
        dataset = experiment.dataset
        if dataset.paradigm != paradigm:
            raise InputError(
                f"{dataset.name} is {dataset.paradigm} data and {first.dataset.name} is {paradigm}"
            )
        own = loader.domains(dataset, subjects, [_task(experiment)], asked)
        own = in_sessions(own, settings.sessions, "--sessions", loader)
        if domains and _classes(own) != _classes(domains):
            raise InputError(
                f"{first.dataset.name} has the classes {', '.join(_classes(domains))} and "
                f"{dataset.name} has {', '.join(_classes(own))}. Choose some that both have with "
                "--classes, or name them alike in dataset.toml"
            )
        domains += own
    return Collection(domains, loader)


def _task(experiment: Experiment) -> str:
    tasks = tasks_of(experiment)[1]
    if len(tasks) > 1:
        raise InputError(
            f"{experiment.label} has the tasks {', '.join(tasks)}: choose one with --task"
        )
    return tasks[0]


def _classes(domains: Sequence[DomainInfo]) -> list[str]:
    return sorted({name for domain in domains for name in domain.y.tolist()})


def _teaching(collection: Collection) -> list[DomainInfo]:
    """A domain of one class would teach that class to be whatever is peculiar to the domain."""
    domains = []
    for domain in collection.domains:
        if len(_classes([domain])) > 1:
            domains.append(domain)
        else:
            logger.warning("%s is left out: it has only one class", domain)
    if not domains:
        raise InputError("there is nothing to learn from: no session has two classes")
    return domains


def _subject(domain: DomainInfo, experiments: Sequence[Experiment]) -> str:
    """Two datasets may each have a subject "1"."""
    datasets = [id(experiment.dataset) for experiment in experiments]
    number = datasets.index(id(domain.request.dataset)) + 1
    return f"{number}/{domain.subject}" if len(datasets) > 1 else domain.subject


def _header(
    experiments: Sequence[Experiment],
    method: Method,
    collection: Collection,
    domains: Sequence[DomainInfo],
    seed: int,
) -> Header:
    settings, context, first = experiments[0].settings, collection.context, domains[0]
    datasets, asked = [each.dataset for each in experiments], first.request.preprocessing
    assert asked.band is not None
    reading = getattr(first.request.dataset, "_reading", None)
    header = Header(
        format=DECODER_FORMAT,
        method=method.label,
        access=settings.access[0],
        level=str(method.level(settings.access[0])),
        calibration=settings.calibration[0],
        seed=seed,
        metric=experiments[0].metric,
        tuned={},
        paradigm=context.paradigm,
        classes=_classes(domains),
        channels=list(context.ch_names),
        sfreq=context.sfreq,
        band=list(asked.band),
        causal=asked.causal,
        window=_window(collection, asked),
        tmin=context.tmin,
        n_times=collection.layout.adjustments[first].n_times,
        amplitude=collection.layout.amplitude,
        source=SourceSummary(
            dataset=" + ".join(dataset.name for dataset in datasets),
            task=first.task,
            n_subjects=len({_subject(domain, experiments) for domain in domains}),
            n_trials=sum(len(domain.y) for domain in domains),
            simulated=any(dataset.simulated for dataset in datasets),
            license="; ".join(dict.fromkeys(d.license for d in datasets if d.license)),
            fingerprints=[domain.fingerprint for domain in domains],
        ),
        recordings=SourceRecordings(
            channels=list(channel_names(Domain(y=[], ch_names=first.loaded_names), asked)),
            sfreq=first.loaded_sfreq,
            window=list(first.loaded_window),
            reading=reading(first.task) if reading else {},
            preprocessing=vars(asked),
        ),
        holds_source_data=False,
        source_data="",
        history=[],
        packages={},
        python="",
        holds_code=False,
    )
    as_stored: Header = json.loads(json.dumps(header))
    return as_stored


def _window(collection: Collection, asked: Preprocessing) -> list[float]:
    """What to ask of a new recording: the times that every source trial covers."""
    timed = [domain for domain in collection.domains if domain.loaded_sfreq]
    if asked.window or not timed:
        return list(asked.window or ())
    timed = [domain for domain in timed if domain.request.dataset is timed[0].request.dataset]
    start = max(domain.window[0] for domain in timed)
    shortest = min(timed, key=lambda domain: domain.window[1])
    end = shortest.window[1]
    if collection.context.paradigm == "state":  # its windows leave out their closing sample
        end += 1 / (shortest.loaded_sfreq or 1)
    return [start, end]


def _source_data(learner: Learner) -> tuple[bool, str]:
    """Whether the file will hold data of the source's subjects, and in what form."""
    header = learner.header
    if learner.base is None:
        shape = learner.sources[0].read(learner.memory).shape[1:]
        form = "features"
        if header["sfreq"] and shape == (len(header["channels"]), header["n_times"]):
            form = "filtered EEG"
        elif len(shape) == 2 and shape[0] == shape[1]:
            form = "covariance matrices"
        trials = count(header["source"]["n_trials"], "trial")
        return True, (
            f"YES. The method is fitted anew for each person, so the file holds the {form} and "
            f"labels of {trials}, with their subjects' names. Share it only as you may share those"
        )
    inputs = [learner.base.transform(part.read(learner.memory)) for part in learner.sources]
    if how := carried_source(learner.base.model, inputs):
        return True, f"YES: {how}. Share it only as you may share the recordings"
    return False, "no trials were found in it, only what was fitted to them and their averages"
