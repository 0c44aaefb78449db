"""A MOABB dataset as one of ours. By name, it imports MOABB only when it must read recordings."""

import copy
import json
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from bcida_bench import Dataset, Domain, InputError, Preprocessing
from bcida_datasets.local.manifest import Manifest, check_manifest
from bcida_datasets.moabb_catalogue.files import File, SubjectRequest
from bcida_datasets.moabb_catalogue.folders import data_folders
from bcida_datasets.moabb_catalogue.requirements import check_can_run
from bcida_datasets.moabb_catalogue.table import (
    PARADIGMS,
    CatalogueEntry,
    describe,
    is_a,
    read_table,
)
from bcida_datasets.moabb_catalogue.tasks import (
    MOVEMENT_TASKS,
    ONE_TASK,
    SWITCHED,
    TASKS,
    tasks_of,
)

#: Hz. Event-related potentials are slow, and many are recorded at 500 Hz or more.
EVENT_RELATED_RATE = 128.0
#: Seconds. Hinss2021 was published in epochs of this length.
STATE_WINDOW = 2.0


class MoabbDataset(Dataset):
    """``source`` is a MOABB object; without it, one is built by the entry's name when needed."""

    def __init__(
        self,
        entry: CatalogueEntry,
        source: Any = None,
        moabb_sessions: bool = False,
        window_step: float | None = None,
    ) -> None:
        if window_step is not None and entry.paradigm != "state":
            raise InputError(f"{entry.name} has cued trials; window_step is for resting states")
        self._windows = Manifest()
        if entry.paradigm == "state":
            step = {} if window_step is None else {"window_step": window_step}
            self._windows = check_manifest({"window_length": STATE_WINDOW, **step})
        self.name, self.paradigm, self.license = entry.name, entry.paradigm, entry.license
        self.citation = entry.citation
        if entry.paradigm in ("p300", "errp") and entry.sfreq > EVENT_RELATED_RATE:
            self.default_rate = EVENT_RELATED_RATE
        self.simulated = is_a(source, "FakeDataset")
        self.tasks = TASKS.get(entry.name, ONE_TASK) if source is None else tasks_of(source)
        self._entry, self._source, self._moabb_sessions = entry, source, moabb_sessions
        self._settings = _settings(source)

    def subjects(self) -> tuple[str, ...]:
        return self._entry.subjects

    def load(self, subject: str, task: str, preprocessing: Preprocessing) -> list[Domain]:
        request = self._request(subject, task, preprocessing)
        from bcida_datasets.moabb_catalogue.epoching import load_domains, load_states

        if self.paradigm == "state":
            return load_states(self._built(), request, preprocessing, self._windows)
        return load_domains(self._built(), request, preprocessing, self._moabb_sessions)

    def missing(self, subject: str, task: str, preprocessing: Preprocessing) -> list[File] | None:
        from bcida_datasets.moabb_catalogue.mending import missing

        return [] if self.simulated else missing(self._request(subject, task, preprocessing))

    def fetch(self, subject: str, task: str, preprocessing: Preprocessing) -> None:
        request = self._request(subject, task, preprocessing)
        from bcida_datasets.moabb_catalogue.epoching import download

        download(self._built(), request)

    def signature(self, subject: str) -> Any:
        ours = [self._entry.name, self._moabb_sessions, self._windows.window_step]
        return self._settings and [ours, self._settings, data_folders()]

    def _request(self, subject: str, task: str, preprocessing: Preprocessing) -> SubjectRequest:
        check_can_run(self._entry)
        request = SubjectRequest(self._entry.name, subject, task, preprocessing.classes)
        if is_a(self._source, "PhysionetMI"):
            return replace(request, runs=(*self._source.hand_runs, *self._source.feet_runs))
        return request

    def _built(self) -> Any:
        return _build(self._entry.name) if self._source is None else self._source


def open_by_name(
    name: str, moabb_sessions: bool = False, window_step: float | None = None, **params: Any
) -> MoabbDataset:
    """``params`` go to MOABB's class. They may change the subjects, so the table will not do."""
    if params:
        try:
            source = _build(name, **params)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}: {error}") from error
        dataset = open_object(source, moabb_sessions, window_step)
    else:
        dataset = MoabbDataset(read_table()[name], None, moabb_sessions, window_step)
    if "imagined" in dataset.tasks:
        dataset.default_task = "imagined"
    return dataset


def open_object(
    source: Any, moabb_sessions: bool = False, window_step: float | None = None
) -> MoabbDataset:
    entry = describe(source)
    if source.paradigm not in PARADIGMS:
        raise InputError(
            f"{entry.name} has MOABB's paradigm {source.paradigm!r}; "
            f"only {', '.join(PARADIGMS)} can be run"
        )
    if not tasks_of(source):
        raise InputError(f"{entry.name} has neither its executed nor its imagined runs switched on")
    return MoabbDataset(entry, copy.copy(source), moabb_sessions, window_step)


def _build(name: str, **params: Any) -> Any:
    from moabb import datasets

    switches = dict.fromkeys(MOVEMENT_TASKS, True) if name in SWITCHED else {}
    return getattr(datasets, name)(**switches | params)


def _settings(source: Any) -> list[str] | None:
    """What decides a loader's output, apart from its files; ``None`` if we cannot know.

    ``code`` will not do: PhysioNet's is the same for executed and imagined runs. Nobody can tell
    what a user's own class depends on.
    """
    libraries = [version("moabb"), version("mne")]
    if source is None:
        return libraries
    kind = type(source)
    if kind.__name__ not in read_table() or not kind.__module__.startswith("moabb."):
        return None
    state = {
        name: v for name, v in vars(source).items() if name not in ("subject_list", "metadata")
    }
    try:
        return [*libraries, json.dumps(state, sort_keys=True)]
    except (TypeError, ValueError):
        return None
