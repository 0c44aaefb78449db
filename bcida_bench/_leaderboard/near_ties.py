"""Which differences between an entry and its rerun the rounding of another processor explains.

Rounding changes a prediction only where the method could hardly decide: on a trial whose two
classes are nearly level, or in a fold whose tuning found two grid points nearly level. Both are
read from the rerun, so a submitter has no say in them. And rounding does not know the labels, so
its changes cannot keep favouring the entry.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from math import comb

import numpy as np

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import count
from bcida_bench._leaderboard import predictions
from bcida_bench._leaderboard.answers import FoldAnswers
from bcida_bench._leaderboard.predictions import Predictions
from bcida_bench._leaderboard.rules import Truth, describe
from bcida_bench._leaderboard.submission import FoldKey
from bcida_bench._runs.record import ChoiceRecord

#: A trial is a near tie if its margin is below this share of the fold's median margin. It is
#: relative because some methods give every trial a probability near one half. Another BLAS kernel
#: moves the margins of logistic regression by up to 0.02 of the median, as its solver stops early.
NEAR = 0.03
#: Changes that chance would make so favourable less often than this are not put down to rounding.
ONE_SIDED = 0.001


@dataclass(frozen=True, eq=False, kw_only=True)
class Difference:
    """A fold in which the entry's predictions are not the rerun's."""

    board: BoardKey
    fold: FoldKey
    truth: Truth
    claimed: Predictions
    found: FoldAnswers
    #: The rerun's answers under each grid point that was nearly chosen. Asking runs them.
    runners_up: Callable[[], Iterable[FoldAnswers]]

    @property
    def labels(self) -> np.ndarray:
        known = self.truth.labels[self.fold[:-1]]
        return np.array([known[trial] for trial in self.found.trials])

    @property
    def claimed_classes(self) -> np.ndarray:
        return predictions.predicted_classes(self.claimed, self.found.classes)

    def outcomes(self) -> np.ndarray:
        """For each trial: 1 if only the entry has it right, -1 if only the rerun has, else 0."""
        labels = self.labels
        return (self.claimed_classes == labels).astype(int) - (self.found.predicted == labels)


@dataclass
class Explanation:
    """What near ties account for."""

    n_trials: int = 0
    n_choices: int = 0
    #: One for each trial or choice that went the other way: 1 if that favours the entry, or -1.
    outcomes: list[int] = field(default_factory=list)
    #: The first difference that is no near tie.
    unexplained: str = ""

    @property
    def fault(self) -> str:
        """Why rounding cannot be the cause; empty if it can."""
        better, total = self.outcomes.count(1), len(self.outcomes) - self.outcomes.count(0)
        by_chance = sum(comb(total, k) for k in range(better, total + 1)) / 2**total
        if not self.unexplained and by_chance < ONE_SIDED:
            return f"{better} of {total} near ties fall in the entry's favour"
        return self.unexplained

    def __str__(self) -> str:
        parts = [count(self.n_trials, "trial")] if self.n_trials else []
        if self.n_choices:
            parts.append(f"{count(self.n_choices, 'choice')} of a grid point")
        found = " and ".join(parts)
        return f"the rerun finds near ties there ({found or 'in the order of trials'})"


def explain(differences: Iterable[Difference]) -> Explanation:
    found = Explanation()
    for difference in _distinct(differences):
        if _within_rounding(difference.claimed, difference.found):
            changed = difference.claimed_classes != difference.found.predicted
            found.n_trials += int(changed.sum())
            found.outcomes += difference.outcomes()[changed].tolist()
        elif any(_within_rounding(difference.claimed, each) for each in difference.runners_up()):
            found.n_choices += 1
            found.outcomes.append(int(np.sign(difference.outcomes().sum())))
        else:
            where = f"{describe(difference.fold)} ({difference.board})"
            found.unexplained = f"the rerun finds no near tie in {where}"
            break
    return found


def _distinct(differences: Iterable[Difference]) -> Iterator[Difference]:
    """One fit often serves several boards and seeds, and its rounding is one event."""
    seen = set()
    for each in differences:
        mark = each.fold[:-1], str(each.claimed), each.found.probabilities.tobytes()
        if mark not in seen:
            seen.add(mark)
            yield each


def _within_rounding(claimed: Predictions, found: FoldAnswers) -> bool:
    """Whether every trial that the entry classifies or ranks otherwise is a near tie."""
    if sorted(predictions.trials_of(claimed)) != found.trials.tolist():
        return False
    theirs = predictions.predicted_classes(claimed, found.classes)
    rows = np.flatnonzero(theirs != found.predicted)
    ordered = np.sort(found.probabilities, axis=1)
    limit = NEAR * np.median(ordered[:, -1] - ordered[:, -2])
    for row in rows:
        one, other = (found.classes.index(names[row]) for names in (theirs, found.predicted))
        # An exact tie, as between the votes of a forest, falls the same way on every processor.
        if not 0 < abs(found.probabilities[row, one] - found.probabilities[row, other]) < limit:
            return False
    if "ranks" not in claimed:
        return True
    ranks = predictions.ranks_of(claimed, found.classes)
    values = found.ranked[:, -ranks.shape[1] :]
    return all(map(_nearly_in_order, ranks.T, values.T))


def _nearly_in_order(ranks: np.ndarray, values: np.ndarray) -> bool:
    """Whether no trial is ranked above, or level with, one whose value is clearly higher."""
    by_rank = values[np.lexsort((-values, ranks))]
    worst = (np.maximum.accumulate(by_rank) - by_rank).max()
    splits_a_tie = len(set(zip(ranks, values, strict=True))) > len(set(values)) + NEAR * len(values)
    return not splits_a_tie and worst <= NEAR * np.median(np.abs(values - np.median(values)))


def nearly_chosen(choice: ChoiceRecord) -> list[int]:
    """The places in the grid of the points that one other validation trial could have made best."""
    # In a balanced score, a trial of the rarer class weighs more than its share: allow twice that.
    return [
        place
        for place, point in enumerate(choice.get("points", []))
        if point["score"] is not None
        and point["params"] != choice["params"]
        and choice["score"] - point["score"] <= 2 / point["n_trials"]
    ]
