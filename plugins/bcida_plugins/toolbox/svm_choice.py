"""The rule by which an RBF support vector machine gets its C and gamma."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from sklearn import config_context
from sklearn.svm import SVC

#: So wide a kernel is all but linear (Keerthi and Lin 2003), which is what few trials can afford.
NEARLY_LINEAR = 100.0, 0.05
#: Ties go to the earlier value.
C_GRID = (1.0, 10.0, 0.1)
GAMMA_GRID = (1.0, 0.25, 4.0)
#: With fewer labelled target trials in some class, the choice is made on the source. Even with this
#: many, a balanced accuracy of 70 % has a standard error of 7 points.
ENOUGH_PER_CLASS = 20


@dataclass(frozen=True)
class KernelSplits:
    """Some labelled trials, and ways to split them."""

    #: Their kernel at a gamma.
    kernel_at: Callable[[float], np.ndarray]
    codes: np.ndarray
    #: Pairs of masks: the trials to train on, and those to score.
    splits: Sequence[tuple[np.ndarray, np.ndarray]]


def are_enough(y: np.ndarray) -> bool:
    """Whether these labelled target trials are enough to choose on."""
    return bool(len(y) and np.unique(y, return_counts=True)[1].min() >= ENOUGH_PER_CLASS)


def choose(
    rehearsals: Sequence[KernelSplits], C: float | None, gamma: float | None
) -> tuple[float, float]:
    """The best C at the first gamma, then the best gamma at that C, as far as they are open.

    If both are, that pair must beat ``NEARLY_LINEAR`` by more than two standard errors: the best of
    five looks better than it is.
    """
    score = cache(lambda C, gamma: _balanced_accuracy(rehearsals, C, gamma))
    with config_context(assume_finite=True, skip_parameter_validation=True):
        best_C = C or max(C_GRID, key=lambda value: score(value, gamma or GAMMA_GRID[0])[0])
        best = best_C, gamma or max(GAMMA_GRID, key=lambda value: score(best_C, value)[0])
        if C or gamma:
            return best
        accuracy, error = score(*best)
        return best if accuracy - 2 * error > score(*NEARLY_LINEAR)[0] else NEARLY_LINEAR


def fit_svm(kernel: np.ndarray, codes: np.ndarray, C: float) -> SVC:
    # The same as class_weight="balanced", whose checks take as long as a small fit.
    counts = np.bincount(codes)
    weights = counts.mean() / counts[codes]
    return SVC(C=C, kernel="precomputed", break_ties=True).fit(kernel, codes, weights)


def _balanced_accuracy(
    rehearsals: Sequence[KernelSplits], C: float, gamma: float
) -> tuple[float, float]:
    """With its binomial standard error, in which a trial counts once however often it is scored."""
    recalls: dict[int, list[float]] = {}
    for rehearsal in rehearsals:
        kernel, codes = rehearsal.kernel_at(gamma), rehearsal.codes
        hits, tries = np.zeros((2, len(codes)))
        for train, test in rehearsal.splits:
            svm = fit_svm(kernel[np.ix_(train, train)], codes[train], C)
            hits[test] += svm.predict(kernel[np.ix_(test, train)]) == codes[test]
            tries[test] += 1
        for row in np.flatnonzero(tries):
            recalls.setdefault(codes[row], []).append(hits[row] / tries[row])
    if not recalls:
        return 0.0, 0.0
    means, counts = np.array([(np.mean(each), len(each)) for each in recalls.values()]).T
    return round(means.mean(), 9), np.sqrt(np.sum(means * (1 - means) / counts)) / len(means)
