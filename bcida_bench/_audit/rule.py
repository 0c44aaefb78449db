"""When a control is flagged: it beats guessing, and it comes near the board's plain baseline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bcida_bench._engine.folds import Fold
from bcida_bench._engine.splits import is_sorted
from bcida_bench._runs.record import DOMAIN_KEYS
from bcida_bench._stats.chance import guessing
from bcida_bench._stats.distributions import NORMAL, student_quantile

#: How often luck may flag anything in a study. Of one study in twenty, that leaves as much again
#: for brain signal that reaches a control.
LUCK = 0.025
#: Brain signal spreads over the whole head, so a control must also have this share of the
#: baseline's lead over chance.
NEAR = 0.5
#: Each fold's target is in the other folds' sources, so their luck is shared. For a linear
#: classifier that doubles the variance of the mean score at most.
SHARED_LUCK = 2


@dataclass(frozen=True)
class Guess:
    """What guessing gives on the test trials of some folds."""

    level: float
    #: The variance of the mean over subjects, if trials are independent.
    variance: float
    #: Whether the classes come in long blocks, within which trials are not independent.
    in_blocks: bool

    @classmethod
    def on(cls, folds: Sequence[Fold], metric: str) -> Guess:
        """A trial that several folds test is counted once."""
        tested: dict[tuple[str, ...], dict[int, str]] = {}
        for fold in (fold for fold in folds if not fold.unusable):
            target, domain = fold.target, fold.target.domain
            trials = zip(target.rows[fold.test].tolist(), target.y[fold.test].tolist(), strict=True)
            tested.setdefault((domain.subject, domain.session, domain.task), {}).update(trials)
        labels = {key: np.array([own[row] for row in sorted(own)]) for key, own in tested.items()}
        counts = pd.DataFrame(
            [dict(zip(*np.unique(y, return_counts=True), strict=True)) for y in labels.values()],
            pd.MultiIndex.from_tuples(labels, names=DOMAIN_KEYS),
        )
        subjects = guessing(counts, metric).groupby("subject")
        variances = subjects["variance"].mean() / subjects.size()
        return cls(
            level=float(subjects["level"].mean().mean()),
            variance=float(variances.mean() / len(variances)),
            in_blocks=any(map(is_sorted, labels.values())),
        )

    def limit(self, scores: pd.Series, n_tests: int) -> float:
        """The mean score that luck passes, in any of these tests, in a share ``LUCK`` of studies.

        Where classes come in blocks, one drift can make a whole recording right or wrong, so a
        control must also stand out from the spread of its subjects' ``scores``.
        """
        quantile = 1 - LUCK / n_tests
        margin = NORMAL.inv_cdf(quantile) * np.sqrt(SHARED_LUCK * self.variance)
        if self.in_blocks and len(scores) > 1:
            error = scores.std() * np.sqrt(SHARED_LUCK / len(scores))
            margin = max(margin, student_quantile(quantile, len(scores) - 1) * error)
        return float(min(self.level + margin, 1))


def is_near(score: float, chance: float, baseline: float) -> bool:
    """A baseline that failed, and so is NaN, excuses nothing."""
    return not score - chance < NEAR * (baseline - chance)
