"""Experiments and methods in, results out."""

from __future__ import annotations

import contextlib
import os
import platform
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bcida_bench import __version__
from bcida_bench._cache.entries import Cache
from bcida_bench._cache.limit import within_limit
from bcida_bench._cache.portable_code import Code
from bcida_bench._cache.source_digests import library_versions
from bcida_bench._data.loading import Loader
from bcida_bench._engine import records, tables
from bcida_bench._engine.budget import pool_for
from bcida_bench._engine.cells import Agenda
from bcida_bench._engine.cluster import cluster_runner
from bcida_bench._engine.execution import execute
from bcida_bench._engine.job import Outcome
from bcida_bench._engine.ledger import Ledger
from bcida_bench._engine.plan import Plan, make_plans
from bcida_bench._engine.runtime import Runtime
from bcida_bench._registry.method import Method
from bcida_bench._runs.record import RUN_FORMAT, BoardRecord, RunRecord
from bcida_bench._runs.tables import RunTables
from bcida_bench._study.experiment import Experiment

#: Gets the outcomes of more cells, with the run's own workers and cache.
Compute = Callable[[Agenda], dict[str, Outcome]]
#: Takes a run's plans, methods, seeds and scores; gives ``audit.csv`` and its records.
Auditor = Callable[
    [Sequence[Plan], Sequence[Method], Sequence[int], pd.DataFrame, Compute],
    tuple[pd.DataFrame, list[Any]],
]


def run_experiments(
    experiments: Sequence[Experiment],
    methods: Sequence[Method],
    seeds: Sequence[int],
    runtime: Runtime,
    auditor: Auditor | None = None,
) -> RunTables:
    """Run every method in every fold. The caller records what was asked for."""
    for method in methods if runtime.processes or runtime.scheduler else ():
        for code in (*method.recipe.codes, method.features, Code(dict(method.recipe.params))):
            if code is not None:
                code.check_portable(f"the method {method.label}")
    with open_loader(runtime) as loader, cluster_runner(runtime, loader) as remote:
        plans, left_out = make_plans(experiments, loader)
        agenda = Agenda()
        for plan in plans:
            agenda.add(plan, methods, seeds)
        ledger = Ledger(agenda.cells, loader.cache)
        outcomes = execute(agenda, loader, runtime, remote, ledger)
        scores, predictions = tables.score_tables(agenda.cells, outcomes)

        def compute(more: Agenda) -> dict[str, Outcome]:
            return execute(more, loader, runtime, remote, Ledger(more.cells, loader.cache))

        audited = auditor(plans, methods, seeds, scores, compute) if auditor else None
    boards = [board for plan in plans for board in plan.boards()]
    warnings = [warning for board in boards for warning in board["warnings"]]
    warnings += [warning for plan in plans for warning in plan.warnings]
    record = RunRecord(
        format=RUN_FORMAT,
        command="",
        settings={},
        suite=None,
        seeds=list(seeds),
        versions={
            "bcida-bench": __version__,
            "python": platform.python_version(),
            **library_versions(),
        },
        boards=boards,
        methods=[{**ledger.record(method), "summary": method.spec.summary} for method in methods],
        choices=tables.choices(agenda.cells, outcomes),
        exhibits=tables.exhibits(agenda.cells, outcomes),
        conditions={
            str(condition): condition.spec.summary
            for plan in plans
            for condition in plan.experiment.conditions
        },
        inputs=records.inputs(agenda, outcomes),
        domains=records.domains(plans),
        tracebacks=records.tracebacks(agenda.cells, outcomes),
        audit=audited[1] if audited else [],
        sweep=None,
        request=None,
        notes=list(dict.fromkeys(left_out + [note for plan in plans for note in plan.notes]))
        + tables.method_notes(outcomes),
        warnings=list(dict.fromkeys(warnings)) + tables.method_warnings(agenda.cells, outcomes),
    )
    labels = tables.label_table(plans)
    result = RunTables(scores=scores, predictions=predictions, labels=labels, run=record)
    return replace(result, audit=audited[0]) if audited else result


def answer_key(
    experiments: Sequence[Experiment], runtime: Runtime
) -> tuple[list[BoardRecord], pd.DataFrame]:
    """The boards of these experiments and the labels of their test trials; no method is run."""
    with open_loader(runtime) as loader:
        plans, _ = make_plans(experiments, loader)
    return [board for plan in plans for board in plan.boards()], tables.label_table(plans)


@contextlib.contextmanager
def open_loader(runtime: Runtime) -> Iterator[Loader]:
    cache = Cache()
    with within_limit(cache), contextlib.closing(pool_for(runtime)) as pool:
        yield Loader(cache, pool)


@contextlib.contextmanager
def cache_in(folder: Path) -> Iterator[None]:
    """Meanwhile, runs keep their cache in this folder, and so take nothing from the usual one."""
    usual = os.environ.get("BCIDA_CACHE_DIR")
    os.environ["BCIDA_CACHE_DIR"] = str(folder)
    try:
        yield
    finally:
        del os.environ["BCIDA_CACHE_DIR"]
        if usual is not None:
            os.environ["BCIDA_CACHE_DIR"] = usual
