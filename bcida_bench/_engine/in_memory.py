"""The engine's jobs on arrays in memory, for ``check`` and for running inside MOABB."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcida_bench._cache.entries import Cache, CacheMissError
from bcida_bench._cache.provenance import Versions
from bcida_bench._contract.paradigms import headline_metric
from bcida_bench._contract.specs import Context
from bcida_bench._data.features import trial_features
from bcida_bench._engine.job import Job, Part, Test
from bcida_bench._registry.method import Method


@dataclass(frozen=True)
class DomainArrays:
    """Filtered epochs of one domain, or their covariances if the context has no rate."""

    X: np.ndarray
    y: np.ndarray | None = None
    subject: str = "target"


class Memory(Cache):
    """A cache that lasts as long as the object."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[Any, list[np.ndarray]]] = {}

    def is_current(self, key: str, versions: Versions) -> bool:
        return key in self._entries

    def put(self, key: str, data: Any = None, arrays: Sequence[np.ndarray] = ()) -> None:
        self._entries[key] = data, [array.copy() for array in arrays]

    def get(self, key: str) -> tuple[Any, list[np.ndarray]]:
        if key not in self._entries:
            raise CacheMissError(key)
        data, arrays = self._entries[key]
        return data, [array.copy() for array in arrays]


def features(method: Method, X: np.ndarray, context: Context) -> np.ndarray:
    """What the engine would cache of these trials for this method."""
    function, _ = method.preparation(context)
    return X if function is None else trial_features(function.load(), X.copy(), context)


def make_job(
    method: Method,
    context: Context,
    sources: Sequence[DomainArrays],
    calibration: DomainArrays | None,
    test: DomainArrays | None,
    seed: int,
) -> tuple[Job, Memory]:
    """A job at the level ``context.access``, and the memory that it reads."""
    memory = Memory()

    def part(key: str, batch: DomainArrays) -> Part:
        memory.put(key, arrays=[features(method, batch.X, context)])
        return Part(key, np.arange(len(batch.X)), batch.y, batch.subject, context.target_task)

    level = context.access
    job = Job.of(
        method,
        context,
        metric=headline_metric(context.paradigm),
        seed=seed,
        sources=[part(f"source {number}", batch) for number, batch in enumerate(sources)],
        calibration=None if calibration is None else part("calibration", calibration),
        tests=[] if test is None else [Test.of(part("test", test), level, level.is_streamed, seed)],
    )
    return job, memory
