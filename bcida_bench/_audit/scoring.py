"""Runs methods on views of plans, as the engine runs any others, and gives their scores."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import pandas as pd

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.paradigms import headline_metric
from bcida_bench._engine.cells import Agenda, Cell
from bcida_bench._engine.plan import Plan
from bcida_bench._engine.run import Compute
from bcida_bench._engine.tables import score_tables
from bcida_bench._registry.method import Method


@dataclass
class Score:
    """One method on one board."""

    subjects: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    #: Why it has no score; empty if it has one.
    reason: str = "it was not run"

    @property
    def mean(self) -> float:
        return float(self.subjects.mean())

    def take(self, folds: pd.DataFrame, metric: str) -> None:
        """From its rows of ``scores.csv``. One failed fold leaves it without a score."""
        scored, failed = (folds[folds["status"] == status] for status in ("ok", "failed"))
        if len(failed):
            self.reason = f"it failed: {failed['reason'].iloc[0]}"
        elif len(scored):
            domains = scored.groupby(["subject", "session", "task"])[metric].mean()
            self.subjects, self.reason = domains.groupby("subject").mean(), ""
        elif len(folds):
            self.reason = str(folds["reason"].iloc[0])


def metric_of(plan: Plan) -> str:
    """The paradigm's own, whatever ranks the board: only that has a known chance level."""
    return headline_metric(plan.collection.context.paradigm)


def clean_boards(plan: Plan) -> list[BoardKey]:
    return [board for board in plan.experiment.boards if not board.condition]


class Scorer:
    """Collects what is to be scored, so that the workers get all of it at once."""

    def __init__(self, compute: Compute) -> None:
        self._compute, self._agenda = compute, Agenda()
        self._waiting: list[tuple[Score, list[Cell], str]] = []

    def add(
        self, seen: Plan, boards: Collection[BoardKey], method: Method, seeds: Sequence[int]
    ) -> dict[BoardKey, Score]:
        """The scores that ``run`` will fill in. ``seen`` is a view of the plan of these boards."""
        own = Agenda(supplies=self._agenda.supplies)
        own.add(seen, [method], seeds)
        scores = {board: Score() for board in boards}
        for board, score in scores.items():
            # A view's own key may differ in its variant, as it does with a causal filter.
            cells = [c for c in own.cells if c.protocol._replace(variant=board.variant) == board]
            self._agenda.cells += cells
            self._waiting.append((score, cells, metric_of(seen)))
        return scores

    def run(self) -> None:
        """Fill in every score that is waiting."""
        outcomes = self._compute(self._agenda) if self._agenda.cells else {}
        for score, cells, metric in self._waiting:
            score.take(score_tables(cells, outcomes)[0], metric)
        self._agenda, self._waiting = Agenda(), []
