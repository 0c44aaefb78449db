"""The memory that loading and folds need, and the number of workers that this machine can hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

from bcida_bench._cache.entries import Cache
from bcida_bench._contract.errors import InputError
from bcida_bench._data.room import in_bytes, memory
from bcida_bench._engine.cells import Cell, Supply
from bcida_bench._engine.runtime import Runtime
from bcida_bench._workers.pool import Pool

#: A worker with its libraries, and how many times over a method holds what it is given.
_WORKER, _COPIES = 400_000_000, 3
#: A worker that reads recordings, until one has shown its peak; and a margin on that peak.
_READER, _READER_MARGIN = 2_000_000_000, 1.25
#: One trial as an xDAWN covariance of 16 rows.
_XDAWN_BYTES = 8 * 16**2


def pool_for(runtime: Runtime) -> Pool:
    """Unless the user gave their number, no more workers read recordings at once than will fit."""
    if runtime.has_fixed_jobs:
        return Pool(runtime.processes, runtime.progress)
    return Pool(runtime.processes, runtime.progress, partial(_readers, memory()[0]))


def _readers(free: int, peak: int | None) -> int:
    return int(free // (_READER if peak is None else _READER_MARGIN * peak))


def entry_bytes(key: str, supply: Supply, cache: Cache) -> int:
    """The size of an entry. Features that are not computed yet are taken for covariances."""
    try:
        return cache.path(key).stat().st_size
    except OSError:
        if supply.extraction is None or supply.extraction.function is None:
            return supply.domain.n_bytes
        return 8 * len(supply.domain.y) * len(supply.collection.context.ch_names) ** 2


def largest_fold(
    cells: Sequence[Cell], supplies: Mapping[str, Supply], cache: Cache, more_sources: float = 1
) -> tuple[float, str]:
    """The most bytes of trials that one method is given at once, and its label."""
    keys = {key for cell in cells if cell.job for key in cell.job.keys}
    sizes = {key: entry_bytes(key, supplies[key], cache) for key in keys}

    def held(cell: Cell) -> float:
        assert cell.job is not None
        one_domain = max(sizes[key] for key in cell.job.keys)
        if cell.job.xdawn or cell.method.spec.fits_by_domain:
            sources = sum(len(part.rows) for part in cell.job.sources) * _XDAWN_BYTES
        else:
            sources = sum(sizes[part.key] for part in cell.job.sources)
        return more_sources * sources + one_domain

    return max(((held(cell), cell.method.label) for cell in cells if cell.job), default=(0, ""))


def per_worker(held: float) -> float:
    return _WORKER + _COPIES * held


def workers_for(held: float, label: str, runtime: Runtime) -> int:
    """How many to run at once. A number that the user gave stands, unless not even one can fit."""
    if runtime.scheduler is not None:  # features are computed here, and must be watched
        return max(1, runtime.processes)
    free, total = memory()
    is_given = runtime.has_fixed_jobs
    if held * (1 if is_given else 2) > total:
        insist = "" if held > total else " With --jobs 1 it is tried all the same."
        raise InputError(
            f"{label} is given {in_bytes(held)} of trials in one fold and needs about "
            f"{in_bytes(per_worker(held))} of memory; this machine has {in_bytes(total)}. Ask for "
            f"less with --resample, --channels or --subjects, or use a cluster with --scheduler."
            + insist
        )
    if is_given:
        return runtime.processes
    return max(1, min(runtime.processes, int(free // per_worker(held))))


def affordable_workers(
    cells: Sequence[Cell], supplies: Mapping[str, Supply], cache: Cache, runtime: Runtime
) -> int:
    return workers_for(*largest_fold(cells, supplies, cache), runtime)
