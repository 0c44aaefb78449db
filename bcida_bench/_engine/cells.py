"""The rows of ``scores.csv`` before they are run, each with the job that would fill it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bcida_bench._cache.entries import digest
from bcida_bench._cache.portable_code import Code
from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import BoardKey
from bcida_bench._data.collection import Collection
from bcida_bench._data.domain_info import DomainInfo
from bcida_bench._data.features import Extraction
from bcida_bench._engine.folds import Fold
from bcida_bench._engine.job import Job, Part, Test
from bcida_bench._engine.origins import Origin
from bcida_bench._engine.plan import Plan
from bcida_bench._engine.splits import Selection
from bcida_bench._engine.views import in_band
from bcida_bench._registry.method import Method


@dataclass(frozen=True)
class Supply:
    """Where a cache entry that jobs read comes from."""

    collection: Collection
    domain: DomainInfo
    extraction: Extraction | None


@dataclass(frozen=True, eq=False)
class Cell:
    plan: Plan
    protocol: BoardKey
    fold: Fold
    method: Method
    seed: int
    skipped: str = ""
    #: The positions in ``fold.test`` that it predicts; ``None`` for all. A fold that is seen in
    #: batches has a cell for each, and they fill one row together.
    batch: np.ndarray | None = None
    job: Job | None = None
    #: Equal for cells that can share one fit.
    fit_key: str = ""
    #: Equal for cells with the same predictions; the outcome's name in the cache.
    key: str = ""


@dataclass
class Agenda:
    cells: list[Cell] = field(default_factory=list)
    supplies: dict[str, Supply] = field(default_factory=dict)

    def add(self, plan: Plan, methods: Sequence[Method], seeds: Sequence[int]) -> None:
        methods = [method for method in methods if method.spec.name not in plan.experiment.without]
        makers = [_CellMaker(plan, method, self.supplies) for method in methods]
        for protocol in plan.experiment.boards:
            for maker in makers:
                self.cells += maker.cells(protocol, seeds)


class _CellMaker:
    """Makes one method's cells in one plan."""

    def __init__(self, plan: Plan, method: Method, supplies: dict[str, Supply]) -> None:
        self.plan, self.method, self.supplies = plan, method, supplies
        context = plan.collection.context
        self.has_signals = context.sfreq is not None
        self.features, _ = method.preparation(context)
        self._parts: dict[tuple[Selection, Code | None], Part] = {}

    def cells(self, protocol: BoardKey, seeds: Sequence[int]) -> Iterator[Cell]:
        paradigm = self.plan.experiment.dataset.paradigm
        obstacle = self.method.obstacle(protocol, paradigm, self.has_signals)
        if not obstacle:
            self._collection, self._counterparts = in_band(
                self.plan, self.method.spec.bands.get(paradigm)
            )
            settings = Code({"params": dict(self.method.recipe.params), "grid": self.method.grid})
            self._code_key = self.method.recipe.key
            self._identity = digest(self._code_key, settings.key, self.method.files)
        for fold in self.plan.conditioned[protocol.condition]:
            for seed in seeds:
                cell = Cell(self.plan, protocol, fold, self.method, seed, obstacle or fold.unusable)
                if cell.skipped:
                    yield cell
                elif fold.batches:
                    yield from (self._with_job(replace(cell, batch=b)) for b in fold.batches)
                else:
                    yield self._with_job(cell)

    def _with_job(self, cell: Cell) -> Cell:
        """Trials come as the board says, whatever a method declares or wherever it is from."""
        method, fold, protocol = self.method, cell.fold, cell.protocol
        access, level = Access(protocol.access), method.level(protocol.access)
        assert level is not None
        experiment, target = self.plan.experiment, self._part(fold.target, fold.disturbance)
        rows = fold.test if cell.batch is None else fold.test[cell.batch]
        test = Test.of(target.take(rows), level, access.is_streamed, cell.seed)
        test = replace(test, is_batch=cell.batch is not None)
        k = protocol.calibration
        job = Job.of(
            method,
            replace(
                self._collection.context,
                classes=fold.classes,
                access=level,
                evaluation=protocol.evaluation,
                target_task=fold.target.domain.task,
            ),
            metric=experiment.metric,
            seed=cell.seed,
            sources=[self._part(source) for source in fold.sources],
            calibration=target.take(fold.calibration[k]) if k else None,
            tests=[test],
            code_key=self._code_key,
        )
        on_source = digest(
            self._identity,
            (job.metric, job.seed, job.context, job.xdawn),
            [part.digest for part in job.sources],
        )
        if level is Access.SOURCE_FREE:
            # Tuning rehearses with as many calibration trials as the target has.
            rehearsed = k if job.grid and job.calibration else 0
            job = replace(job, fit_name=digest(on_source, rehearsed))
        fit_key = digest(
            on_source,
            job.calibration.digest if job.calibration else None,
            test.part.digest if level.fits_on_target else None,
        )
        key = "folds/" + digest(fit_key, test.part.digest, test.streamed, test.is_batch)
        return replace(cell, job=job, fit_key=fit_key, key=key)

    def _part(self, selection: Selection, disturbance: Code | None = None) -> Part:
        if (selection, disturbance) not in self._parts:
            domain = self._counterparts[selection.domain]
            extraction = self._collection.extraction(domain, self.features, disturbance=disturbance)
            key = extraction.key if extraction else domain.key
            self.supplies[key] = Supply(self._collection, domain, extraction)
            origin = None
            if self.method.grid:
                origin = Origin.of(selection.domain, self.plan.collection.overlaps)
            self._parts[selection, disturbance] = Part(
                key, selection.rows, selection.y, selection.subject, domain.task, origin
            )
        return self._parts[selection, disturbance]
