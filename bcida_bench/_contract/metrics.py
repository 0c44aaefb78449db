"""The table of metrics. Each is a column of ``scores.csv``, and any can rank methods.

They are scikit-learn's, and tested against it. Importing scikit-learn would take longer than the
whole of a cached run.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, kw_only=True)
class Tally:
    """One fold's predictions against its labels, of which there are two classes or more."""

    truth: np.ndarray
    #: A column for each of ``classes``.
    probabilities: np.ndarray
    classes: Sequence[str]
    #: For each class that occurs or is predicted: how many trials were rightly given to it, how
    #: many it has, and how many were given to it.
    hits: np.ndarray
    actual: np.ndarray
    called: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Metric:
    name: str
    title: str
    compute: Callable[[Tally], float]
    #: What guessing gives with this many classes; ``None`` if that depends on how one guesses.
    chance: Callable[[int], float] | None = None
    #: The highest is always 1.
    lowest: float = 0.0
    #: Whether it is computed from the order of the probabilities, and not from the predictions.
    ranks_trials: bool = False


def _accuracy(tally: Tally) -> float:
    return float(tally.hits.sum() / len(tally.truth))


def _balanced_accuracy(tally: Tally) -> float:
    occurs = tally.actual > 0
    return float((tally.hits[occurs] / tally.actual[occurs]).mean())


def _kappa(tally: Tally) -> float:
    by_chance = tally.actual @ tally.called / len(tally.truth) ** 2
    return float((_accuracy(tally) - by_chance) / (1 - by_chance))


def _macro_f1(tally: Tally) -> float:
    return float((2 * tally.hits / (tally.actual + tally.called)).mean())


def _roc_auc(tally: Tally) -> float:
    """Beyond two classes, the mean of each against the rest."""
    present = sorted(set(tally.truth.tolist()))
    positives = present[1:] if len(tally.classes) == 2 else present
    areas = [
        _area(tally.truth == name, tally.probabilities[:, tally.classes.index(name)])
        for name in positives
    ]
    return sum(areas) / len(areas)


def _area(positive: np.ndarray, score: np.ndarray) -> float:
    """How often a positive trial outranks a negative one; a tie counts half."""
    negatives = score[~positive]
    negatives.sort()
    below = negatives.searchsorted(score[positive], side="left")
    up_to = negatives.searchsorted(score[positive], side="right")
    return float((below + up_to).mean() / (2 * len(negatives)))


_ROWS = (
    Metric(name="accuracy", title="Accuracy", compute=_accuracy),
    Metric(
        name="balanced_accuracy",
        title="Balanced accuracy",
        compute=_balanced_accuracy,
        chance=lambda n_classes: 1 / n_classes,
    ),
    Metric(
        name="kappa", title="Cohen's kappa", compute=_kappa, chance=lambda n_classes: 0, lowest=-1
    ),
    Metric(
        name="roc_auc",
        title="ROC-AUC",
        compute=_roc_auc,
        chance=lambda n_classes: 0.5,
        ranks_trials=True,
    ),
    Metric(name="f1", title="Macro F1", compute=_macro_f1),
)

METRICS = {row.name: row for row in _ROWS}
