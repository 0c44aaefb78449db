"""Intervals and tests on arrays of shape (rows, subjects); a row is a method or a difference.

Each function gives one value per row, and NaN only where there are too few subjects for one.
The resampling is written out, and tested against SciPy's and MNE's: neither has a step-down
correction, and importing ``scipy.stats`` would take longer than all the rest of a summary.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bcida_bench._stats.distributions import NORMAL, student_quantile

ALPHA = 0.05
#: How often a gain must be found for the board to count as able to find it.
POWER = 0.8
#: Five subjects all moving the same way happens by chance once in 16 times, which is above ALPHA.
MIN_SUBJECTS = 6
#: Scores closer than this are equal: what is left is the rounding of an average.
TOLERANCE = 1e-9
RESAMPLES = 4000
#: Up to here every way of flipping signs is tried; beyond, ``FLIPS`` of them.
MAX_EXACT_SUBJECTS = 14
FLIPS = 10_000
#: So many of a board's best are compared in all pairs. The rest are compared with the leader.
ALL_PAIRS = 80

Pairs = Sequence[tuple[int, int]]


class Contrasts(NamedTuple):
    """Mean paired differences. ``low`` to ``high`` leaves out zero exactly when ``p < ALPHA``."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p: np.ndarray


def interval(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 95 % interval of each row's mean, whatever the other rows and the order of subjects.

    A plain percentile bootstrap is too narrow for the ten or so subjects of an EEG study, so its
    level is raised by what Student's t adds to a normal interval. Below ``MIN_SUBJECTS`` there are
    too few distinct resamples, and this is Student's interval itself.
    """
    values = np.sort(values, axis=1)
    rows, n = values.shape
    if n < 2 or rows == 0:
        return np.full(rows, np.nan), np.full(rows, np.nan)
    t = student_quantile(1 - ALPHA / 2, n - 1)
    if n < MIN_SUBJECTS:
        half = t * values.std(axis=1, ddof=1) / np.sqrt(n)
        return values.mean(axis=1) - half, values.mean(axis=1) + half
    tail = NORMAL.cdf(-t * np.sqrt(n / (n - 1)))
    low, high = np.quantile(values @ _resamples(n).T / n, [tail, 1 - tail], axis=1)
    return low, high


@lru_cache(maxsize=4)
def _resamples(n: int) -> np.ndarray:
    """How often each bootstrap sample holds each subject."""
    drawn = np.random.default_rng(0).integers(0, n, (RESAMPLES, n))
    cells = drawn + n * np.arange(RESAMPLES)[:, None]
    return np.bincount(cells.ravel(), minlength=RESAMPLES * n).reshape(-1, n).astype(float)


def contrasts(differences: np.ndarray) -> Contrasts:
    """Two-sided sign-flip tests that each row's mean is zero, corrected over the rows.

    The correction is Westfall and Young's step-down on the largest t statistic. A subject's signs
    flip in all rows at once, so rows that move together cost little more than one. An interval is
    the mean, give or take the standard error times the t that its row had to pass.

    NaN is a subject that a row does not have. A row with too few for a test is in no family, and
    gets Student's interval.
    """
    has = ~np.isnan(differences)
    differences = np.where(np.abs(differences) > TOLERANCE, differences, 0.0)
    n = has.sum(axis=1)
    result = Contrasts(*np.full((4, len(n)), np.nan))
    np.divide(differences.sum(axis=1), n, out=result.mean, where=n > 0)
    for row in np.flatnonzero(n < MIN_SUBJECTS):
        (result.low[row],), (result.high[row],) = interval(differences[row, has[row]][None])
    if (tested := n >= MIN_SUBJECTS).any():
        cells = np.ix_(tested, has[tested].any(axis=0))
        found = _tested(differences[cells], has[cells], result.mean[tested])
        result.low[tested], result.high[tested], result.p[tested] = found
    return result


def _tested(differences: np.ndarray, has: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, ...]:
    """The ends of each row's interval, and its p-value. An absent subject's difference is zero."""
    n = has.sum(axis=1)
    p, steps, null = _step_down(differences, n)
    found, critical = p < ALPHA, _critical(p, steps, null, n)
    error = np.std(differences, axis=1, ddof=1, where=has) / np.sqrt(n)
    # No narrower than Student's interval, as far as that agrees with the test.
    student = np.array([student_quantile(1 - ALPHA / 2, int(size) - 1) for size in n])
    agrees = ~found | (np.abs(mean) > student * error)
    critical = np.where(agrees, np.maximum(critical, student), critical)
    reach = max(1.0, np.abs(differences).max())
    low, high = np.clip([mean - critical * error, mean + critical * error], -reach, reach)
    return np.where(found, low, low.clip(max=0)), np.where(found, high, high.clip(min=0)), p


def p_values(differences: np.ndarray) -> np.ndarray:
    """Those of ``contrasts``, for rows that all have enough subjects."""
    has = ~np.isnan(differences)
    present = np.where(np.abs(differences) > TOLERANCE, differences, 0.0)[:, has.any(axis=0)]
    return _step_down(present, has.sum(axis=1))[0] if len(has) else np.empty(0)


def _step_down(differences: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row's corrected p-value, and its step; and each step's largest evidence by flip."""
    unit = _unit(differences)
    observed = _evidence((np.abs(unit.sum(axis=1)) - TOLERANCE).clip(min=0), n)
    order = np.argsort(-observed, kind="stable")
    null = _evidence(unit[order] @ _flips(unit.shape[1]).T, n[order, None])
    for step in range(len(n) - 2, -1, -1):
        np.maximum(null[step], null[step + 1], out=null[step])
    p = np.maximum.accumulate(np.mean(null >= observed[order, None], axis=1))
    steps = np.argsort(order)
    return p[steps], steps, null


def _critical(p: np.ndarray, steps: np.ndarray, null: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The t that each row had to pass, at the step at which it was decided."""
    n_found, place = int(np.sum(p < ALPHA)), -int(np.ceil(ALPHA * null.shape[1]))
    needed = np.partition(null[: n_found + 1], place, axis=1)[np.minimum(steps, n_found), place]
    with np.errstate(over="ignore"):
        return np.sqrt((n - 1) * np.expm1(needed / _weight(n))).clip(max=1 / TOLERANCE)


def _evidence(sums: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Turn the sums of unit rows, in place, into the square of a normal deviate as rare as their t.

    That puts rows of few and of many subjects on one scale. It is Wallace's approximation,
    ``weight * log(1 + t**2 / df)``; the test is exact however good that is.
    """
    np.square(sums, out=sums)
    sums /= -n
    np.log1p(sums.clip(min=1e-14 - 1, out=sums), out=sums)
    sums *= -_weight(n)
    return sums


def _weight(n: np.ndarray) -> np.ndarray:
    df = n - 1
    return df * ((8 * df + 1) / (8 * df + 3)) ** 2


def _unit(rows: np.ndarray) -> np.ndarray:
    """Flips leave a row's length alone, so the sum of a unit row rises and falls with its t."""
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(min=TOLERANCE)


def detectable(differences: np.ndarray, row: int, level: float = ALPHA) -> float:
    """The true mean of one row that ``contrasts`` would find with probability ``POWER``.

    The row is simulated, with its own spread, beside the others as they are. Formulas for the
    t-test promise more than sign flips of a few subjects deliver.
    """
    has = ~np.isnan(differences)
    flips = _flips(has.shape[1])
    flips = flips[:: len(flips) // 512 | 1]  # an odd step favours no subject
    sizes = has.sum(axis=1, keepdims=True)
    null = _evidence(_unit(np.nan_to_num(differences)) @ flips.T, sizes)
    others = np.delete(null, row, axis=0).max(axis=0, initial=0)
    n, flips = sizes[row], flips[:, has[row]]
    noise = np.random.RandomState(0).standard_normal((400, flips.shape[1]))
    low, high = 0.0, 40 / np.sqrt(flips.shape[1])
    for _ in range(12):
        shift = (low + high) / 2
        own = _evidence(_unit(noise + shift) @ flips.T, n)
        p = np.mean(np.maximum(own, others) >= own[:, :1], axis=1)
        low, high = (low, shift) if np.mean(p < level) >= POWER else (shift, high)
    return float(high * np.nanstd(differences[row], ddof=1))


@lru_cache(maxsize=4)
def _flips(n: int) -> np.ndarray:
    """Signs of shape (flips, subjects), no flip first. A flip and its opposite count as one."""
    if is_exact(n):
        return 1.0 - 2 * (np.arange(2 ** (n - 1))[:, None] >> np.arange(n) & 1)
    signs = np.random.RandomState(0).choice([1.0, -1.0], (FLIPS, n))  # the same in every NumPy
    signs[0] = 1
    return signs


def is_exact(n_subjects: int) -> bool:
    return n_subjects <= MAX_EXACT_SUBJECTS


def compare_rows(scores: np.ndarray) -> Contrasts:
    """Row i less row j of ``scores``, at [i, j] of each array.

    The leader against the rest is one family. Other pairs are judged in the family of all pairs of
    the first ``ALL_PAIRS`` rows.
    """
    m, n = scores.shape
    result = Contrasts(*np.full((4, m, m), np.nan))
    if not m or not n:
        return result
    best = int(np.argmin(ranks(scores.mean(axis=1))))
    against_leader = [(best, other) for other in range(m) if other != best]
    every = list(combinations(range(min(m, ALL_PAIRS)), 2))
    for family in filter(None, [every, against_leader]):
        i, j = np.array(family).T
        enter(result, family, contrasts(scores[i] - scores[j]))
    return result


def enter(pairs: Contrasts, places: Pairs, found: Contrasts) -> None:
    """Write the tests of these pairs of rows into the matrices, both ways round."""
    i, j = np.array(places, dtype=int).reshape(-1, 2).T
    mirrored = found._replace(mean=0 - found.mean, low=0 - found.high, high=0 - found.low)
    for matrix, forward, backward in zip(pairs, found, mirrored, strict=True):
        matrix[i, j], matrix[j, i] = forward, backward


def unbeaten(pairs: Contrasts) -> np.ndarray:
    """The leading group, from ``compare_rows``: rows that no other is significantly above."""
    return np.asarray(~((pairs.p < ALPHA) & (pairs.mean > 0)).any(axis=0))


def effect_size(differences: np.ndarray) -> np.ndarray:
    """Cohen's d for paired data: the mean difference over its standard deviation."""
    sizes = np.full(len(differences), np.nan)
    enough = np.sum(~np.isnan(differences), axis=1) > 1
    if enough.any():
        mean = np.nanmean(differences[enough], axis=1)
        spread = np.nanstd(differences[enough], axis=1, ddof=1)
        constant = np.where(np.abs(mean) > TOLERANCE, np.copysign(np.inf, mean), 0.0)
        sizes[enough] = np.divide(mean, spread, out=constant, where=spread > TOLERANCE)
    return sizes


def harmed(differences: np.ndarray) -> np.ndarray:
    """How many subjects score lower with the method than with its twin."""
    return np.sum(differences < -TOLERANCE, axis=1)


def ranks(means: np.ndarray, ties: str = "min") -> np.ndarray:
    """1 for the highest of ``means``. Equal ones share the "min" or the "average" rank."""
    rounded = np.round(np.asarray(means, dtype=float) / TOLERANCE)
    above, level = (rounded > rounded[:, None]).sum(axis=1), rounded == rounded[:, None]
    return above + 1 if ties == "min" else above + (level.sum(axis=1) + 1) / 2
