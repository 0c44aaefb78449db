"""Gets an outcome for every cell, and computes only what the cache lacks."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bcida_bench._cache.entries import Cache, CacheMissError, StorageError
from bcida_bench._cache.limit import cache_limit, trim
from bcida_bench._cache.portable_code import Code
from bcida_bench._cache.provenance import Fact, Versions, recording
from bcida_bench._cache.watched_call import Watched
from bcida_bench._data.loading import Loader
from bcida_bench._engine.budget import affordable_workers
from bcida_bench._engine.cells import Agenda, Cell
from bcida_bench._engine.cluster import Remote
from bcida_bench._engine.fitting import job_task
from bcida_bench._engine.gpus import places_for
from bcida_bench._engine.job import Job, Outcome
from bcida_bench._engine.ledger import Ledger
from bcida_bench._engine.runtime import Runtime
from bcida_bench._workers.pool import Task
from bcida_bench._workers.process import traceback_of

#: A damaged entry comes to light only when it is read: features first, then the trials behind them.
_ROUNDS = 6


def is_cached(cell: Cell, cache: Cache, versions: Versions | None = None) -> bool:
    """Whether a run with workers would take the cell's outcome from the cache. Changes nothing.

    With one ``versions`` for many cells, each source file is read once.
    """
    facts = cache.facts(cell.key) if cell.key else None
    return facts is not None and (versions or Versions()).hold(facts)


def execute(
    agenda: Agenda, loader: Loader, runtime: Runtime, remote: Remote | None, ledger: Ledger
) -> dict[str, Outcome]:
    """Outcomes by ``Cell.key``. Each is cached as it arrives, so an interrupted run loses none."""
    return _Execution(agenda, loader, runtime, remote, ledger).outcomes()


class _Execution:
    def __init__(
        self,
        agenda: Agenda,
        loader: Loader,
        runtime: Runtime,
        remote: Remote | None,
        ledger: Ledger,
    ) -> None:
        self.agenda, self.loader, self.runtime, self.remote = agenda, loader, runtime, remote
        self.cache, self.ledger = loader.cache, ledger
        self.in_workers = runtime.processes > 0 or remote is not None
        self.done: dict[str, Outcome] = {}

    def outcomes(self) -> dict[str, Outcome]:
        waiting = {cell.key: cell for cell in self.agenda.cells if cell.job is not None}
        for key in waiting if self.in_workers else ():
            with contextlib.suppress(CacheMissError), recording() as facts:
                outcome = Outcome.recall(self.cache, key)
                if self.ledger.accepts(key, facts):
                    self.done[key] = outcome
        for _ in range(_ROUNDS):
            if cells := [cell for key, cell in waiting.items() if key not in self.done]:
                self._staff(cells)
                self._supply(cells)
                unbroken = [cell for cell in cells if cell.key not in self.done]
                for places, alike in _by_device(unbroken, self.remote is None):
                    self._staff(alike, places)  # the features' true size is known now
                    self._fit(alike)
        if len(self.done) < len(waiting):
            raise StorageError(f"entries keep vanishing from the cache in {self.cache.root}")
        remarks = self.ledger.remarks()
        return {
            key: replace(outcome, warnings=[*remarks[key], *outcome.warnings])
            for key, outcome in self.done.items()
        }

    def _staff(self, cells: list[Cell], gpus: Sequence[dict[str, str]] = ()) -> None:
        """Set the number of workers for these cells: by default, no more than one to a GPU."""
        pool = self.loader.pool
        pool.jobs = affordable_workers(cells, self.agenda.supplies, self.cache, self.runtime)
        pool.places = gpus
        if gpus and not self.runtime.has_fixed_jobs:
            pool.jobs = min(pool.jobs, len(gpus))

    def _supply(self, cells: list[Cell]) -> None:
        """Put into the cache what the cells read, and fail those for which that cannot be done."""
        readers = {key: cell for cell in cells if cell.job for key in cell.job.keys}
        absent = {
            key: self.agenda.supplies[key]
            for key in readers
            if not self.cache.is_current(key, self.ledger.versions)
        }
        self.loader.restore(supply.domain for supply in absent.values())
        work = [(key, supply.extraction) for key, supply in absent.items() if supply.extraction]
        tasks = []
        for key, extraction in work:
            store = partial(extraction.store, self.cache, key)
            codes = [code for code in (extraction.function, extraction.disturbance) if code]
            kind = tuple(code.key for code in codes)
            task = Task(store, self.runtime.timeout, extraction.warm_up, kind=kind)
            tasks.append(self._watched(task, codes))
        broken = {}
        for index, answer in self.loader.pool.run(tasks, "features"):
            if isinstance(answer, StorageError):
                raise answer
            if isinstance(answer, Exception):
                broken[work[index][0]] = _failed(f"its features failed: {answer}", answer)
        for cell in cells if broken else ():
            assert cell.job is not None
            if outcome := next((broken[key] for key in cell.job.keys if key in broken), None):
                self.done[cell.key] = outcome
        if absent:  # folds may take days, and all that they need has now been marked as in use
            trim(self.cache, cache_limit())

    def _fit(self, cells: list[Cell]) -> None:
        groups = _by_fit(cells, self.runtime)
        for index, answer in self._answers(groups):
            group, facts = groups[index], set[Fact]()
            if isinstance(answer, Exception):
                outcomes = [_failed(str(answer), answer)] * len(group)
            else:
                outcomes, facts = answer or ([], facts)
            for cell, outcome in zip(group, outcomes or (), strict=False):
                self.done[cell.key] = self._judged(cell, outcome, facts)

    def _answers(self, groups: list[list[Cell]]) -> Iterator[tuple[int, Any]]:
        jobs = [_merged(group) for group in groups]
        if self.remote is not None and jobs:
            return self.remote(jobs, [group[0].method for group in groups], self.ledger)
        tasks = []
        for group, job in zip(groups, jobs, strict=True):
            method = group[0].method
            task = replace(job_task(job, self.cache, self.runtime.timeout), kind=method.label)
            tasks.append(self._watched(task, self.ledger.codes[method.label]))
        return self.loader.pool.run(tasks, "folds")

    def _watched(self, task: Task, codes: Sequence[Code]) -> Task:
        watched = partial(Watched, codes=codes, pins=self.ledger.pins, run=self.ledger.run)
        warm_up = task.warm_up and watched(task.warm_up)
        return replace(task, call=watched(task.call), warm_up=warm_up)

    def _judged(self, cell: Cell, outcome: Outcome, facts: set[Fact]) -> Outcome:
        """Stores an outcome, unless it comes from other code than the rest of the run."""
        if outcome.failure:
            return outcome
        failure, warnings = self.ledger.objections(cell.key, facts)
        if failure:
            return Outcome(failure=failure)
        if self.in_workers:
            with recording(facts):
                outcome.store(self.cache, cell.key)
        return replace(outcome, warnings=[*warnings, *outcome.warnings])


def _failed(reason: str, error: Exception) -> Outcome:
    return Outcome(failure=reason, traceback=traceback_of(error))


def _by_device(
    cells: list[Cell], is_local: bool
) -> Iterator[tuple[list[dict[str, str]], list[Cell]]]:
    """The cells that run on the CPU, and then those that share some GPUs."""
    methods = {cell.method.label: cell.method for cell in cells}
    places = {label: places_for(method) if is_local else [] for label, method in methods.items()}
    for gpus in sorted({str(each): each for each in places.values()}.values(), key=len):
        yield gpus, [cell for cell in cells if places[cell.method.label] == gpus]


def _by_fit(cells: list[Cell], runtime: Runtime) -> list[list[Cell]]:
    """Cells that share a fit run as one job, unless each has a clock of its own."""
    groups: dict[str, list[Cell]] = {}
    for cell in cells:
        groups.setdefault(cell.key if runtime.timeout else cell.fit_key, []).append(cell)
    return list(groups.values())


def _merged(group: list[Cell]) -> Job:
    jobs = [cell.job for cell in group if cell.job is not None]
    return replace(jobs[0], tests=[job.tests[0] for job in jobs])
