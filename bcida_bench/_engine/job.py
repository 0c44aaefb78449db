"""What crosses to a worker, and what comes back.

A job is all that a method can ever be given. It has no test labels, except under ``feedback``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bcida_bench._cache.entries import Cache, array_digest, digest
from bcida_bench._contract.access import Access
from bcida_bench._contract.specs import Context
from bcida_bench._engine.origins import Origin
from bcida_bench._registry.method import Method
from bcida_bench._registry.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Part:
    """Some rows of one domain's cached features."""

    key: str
    rows: np.ndarray
    y: np.ndarray | None
    subject: str
    task: str
    #: Only tuning splits a part, so only a method with a grid needs this.
    origin: Origin | None = None

    @cached_property
    def digest(self) -> str:
        labels = None if self.y is None else self.y.tolist()
        origin = self.origin and self.origin.digest
        return digest(self.key, array_digest(self.rows), labels, self.subject, self.task, origin)

    def take(self, indices: np.ndarray) -> Part:
        y = None if self.y is None else self.y[indices]
        return replace(self, rows=self.rows[indices], y=y)

    def clear_of(self, others: Sequence[Part]) -> Part:
        """Without the trials that share samples with any of theirs."""
        if self.origin is None:
            return self
        touched = [self.origin.touching(o.origin, o.rows) for o in others if o.origin is not None]
        return self.take(np.flatnonzero(~np.isin(self.rows, np.concatenate([[], *touched]))))

    def shares_block_with(self, other: Part) -> bool:
        if self.origin is None or other.origin is None or self.origin.name != other.origin.name:
            return False
        blocks = self.origin.blocks
        return blocks is not None and bool(np.isin(blocks[self.rows], blocks[other.rows]).any())

    def read(self, cache: Cache) -> np.ndarray:
        """A private copy, through which no other row can be reached."""
        return cache.array(self.key)[self.rows]


@dataclass(frozen=True, eq=False)
class Test:
    """Trials to predict, in the order in which the method meets them."""

    part: Part
    streamed: bool
    #: It is one of several batches of a fold, on a board that lets a method use its batch.
    is_batch: bool = False

    @classmethod
    def of(cls, labelled: Part, level: str, streamed: bool, seed: int) -> Test:
        """Hide what a method at this access level may not know: the labels, and the order."""
        part = labelled
        if not streamed:
            mixer = int(digest(seed, part.subject, part.task, array_digest(part.rows)), 16)
            part = part.take(np.random.default_rng(mixer).permutation(len(part.rows)))
        y = part.y if Access(level).gives_labels else None
        # Blocks are stretches of one class, so they would give the labels away.
        return cls(replace(part, y=y, origin=None), streamed)


@dataclass(frozen=True, eq=False)
class Job:
    """One fit, and every test that it serves. Under ``unlabeled`` that is a single test."""

    recipe: Recipe
    code_key: str
    grid: Mapping[str, Sequence[Any]]
    metric: str
    seed: int
    #: ``context.access`` is the level at which the method runs.
    context: Context
    #: Turn epochs into xDAWN covariances, learnt from the sources.
    xdawn: bool
    sources: Sequence[Part]
    #: Source-free, these trials go to ``adapt``; otherwise to ``fit``.
    calibration: Part | None
    tests: Sequence[Test]
    #: Stands for all that a source-free fit depends on. With it, that fit is kept in the cache.
    fit_name: str = ""

    @classmethod
    def of(
        cls,
        method: Method,
        context: Context,
        metric: str,
        seed: int,
        sources: Sequence[Part],
        calibration: Part | None,
        tests: Sequence[Test],
        code_key: str = "",
    ) -> Job:
        """At the level ``context.access``. Calibration trials that it cannot use are left out."""
        return cls(
            recipe=method.recipe,
            code_key=code_key,
            grid=method.grid,
            metric=metric,
            seed=seed,
            context=context,
            xdawn=method.preparation(context)[1],
            sources=sources,
            calibration=calibration if method.takes_calibration(context.access) else None,
            tests=tests,
        )

    @property
    def keys(self) -> list[str]:
        """The cache entries that it reads."""
        parts = [*self.sources, *(test.part for test in self.tests)]
        parts += [self.calibration] if self.calibration else []
        return list(dict.fromkeys(part.key for part in parts))


#: Takes jobs; gives each one's position and what ``run_job`` made of it, as they finish.
JobRunner = Callable[[Sequence[Job]], Iterator[tuple[int, Any]]]


@dataclass
class Outcome:
    """The predictions for one test, by rising row; or the reason why there are none."""

    #: Indices into ``context.classes``, which also name the columns of ``probabilities``.
    predicted: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    probabilities: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    seconds: float = 0.0
    failure: str = ""
    #: Where it failed, as Python prints it; empty if nothing was raised.
    traceback: str = ""
    #: Why the predictions do not stand alone; that fails the fold unless access is ``unlabeled``.
    dependence: str = ""
    #: What tuning chose: ``params``, ``validation``, ``score``, and ``points``.
    choice: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)
    #: What the method showed of itself, as plain data.
    exhibits: dict[str, Any] = field(default_factory=dict)

    #: Every parameter that the method got, defaults included, as plain data.
    parameters: dict[str, Any] = field(default_factory=dict)

    def store(self, cache: Cache, key: str) -> None:
        kept = "seconds", "dependence", "choice", "warnings", "exhibits", "parameters"
        data = {name: getattr(self, name) for name in kept}
        cache.put(key, data, [self.predicted, self.probabilities])

    @classmethod
    def recall(cls, cache: Cache, key: str) -> Outcome:
        data, (predicted, probabilities) = cache.get(key)
        return cls(predicted, probabilities, **data)
