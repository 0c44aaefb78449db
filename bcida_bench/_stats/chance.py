"""What guessing can reach on a given number of trials, and scores far below that."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bcida_bench._contract.metrics import METRICS
from bcida_bench._runs.record import DOMAIN_KEYS
from bcida_bench._stats.board import Board
from bcida_bench._stats.comparison import natural_order
from bcida_bench._stats.distributions import NORMAL, binomial_quantile
from bcida_bench._stats.inference import ALPHA

#: With thousands of trials, 47 % is below chance; it is not far below.
_FAR_BELOW = 0.8

_Moments = tuple[pd.Series, pd.Series]


@dataclass(frozen=True)
class Inversion:
    """A subject, or one domain of a subject, that a method gets wrong too often for luck."""

    subject: str
    #: Empty when it is the subject as a whole.
    session: str
    method: str
    score: float


@dataclass(frozen=True, eq=False)
class Chance:
    """What guessing gives on one board.

    Attributes
    ----------
    level : the expected score of a guess.
    limits : for each subject, the score that guessing exceeds at most one time in twenty; NaN
        where trials are not independent.
    trials : each subject's number of test trials.
    inversions : the worst case of each subject who is far below chance.
    """

    level: float
    limits: pd.Series
    trials: pd.Series
    inversions: list[Inversion]


def chance(board: Board, labels: pd.DataFrame) -> Chance | None:
    """``labels`` are the board's own.

    ``None`` without scores, and for metrics whose chance level depends on how a method guesses.
    """
    if board.scores.empty or labels.empty or board.metric not in _GUESSING:
        return None
    counts = labels.groupby([*DOMAIN_KEYS, "label", "draw"]).size().groupby([*DOMAIN_KEYS, "label"])
    # The folds of a session test each trial once. Draws all test much the same trials.
    counts = counts.sum() if board.is_ceiling else counts.mean()
    counts = counts.unstack("label").reindex(board.domains.index)
    subjects = _by_subject(guessing(counts, board.metric)).loc[board.scores.columns]
    level, trials = float(subjects["level"].mean()), subjects["trials"]
    if board.record["paradigm"] == "state":
        # The windows of a block are right or wrong together, so their number says nothing of luck.
        return Chance(level, pd.Series(np.nan, subjects.index), trials, [])
    # Labels that are swapped throughout a session are learnt as they are within it.
    inversions = [] if board.is_ceiling else _inversions(board, counts)
    return Chance(level, _quantile(subjects, 1 - ALPHA, board.metric), trials, inversions)


def _inversions(board: Board, counts: pd.DataFrame) -> list[Inversion]:
    """Judged by a metric that ignores the sizes of classes, whichever ranks the board."""
    metric = "roc_auc" if board.metric == "roc_auc" else "balanced_accuracy"
    scores, domains = board.domains, guessing(counts, metric)
    if metric != board.metric:
        scores = board.folds.groupby([*DOMAIN_KEYS, "method"])[metric].mean().unstack("method")
        scores = scores.loc[counts.index, board.domains.columns].astype(float)
    n_domains = domains.groupby("subject").size()
    found: dict[str, Inversion] = {}
    for (subject, session, _), method, score in _far_below(scores, domains, metric):
        found[subject] = Inversion(
            subject, session if n_domains[subject] > 1 else "", method, score
        )
    by_subject = scores.groupby("subject").mean()
    for subject, method, score in _far_below(by_subject, _by_subject(domains), metric):
        found[subject] = Inversion(subject, "", method, score)
    return [found[subject] for subject in sorted(found, key=natural_order)]


def _recalls(counts: pd.DataFrame) -> _Moments:
    """The mean of one binomial proportion for each class."""
    level = 1 / counts.count(axis=1)
    return level, level**2 * (1 - level) * (1 / counts).mean(axis=1)


def _mann_whitney(counts: pd.DataFrame) -> _Moments:
    """Each class against the rest."""
    trials = counts.sum(axis=1)
    variance = (trials + 1) / 12 * (1 / (counts * counts.rsub(trials, axis=0))).mean(axis=1)
    return pd.Series(0.5, counts.index), variance


def _largest_class(counts: pd.DataFrame) -> _Moments:
    """No guess is more often right than the one that always names the largest class."""
    level = counts.max(axis=1) / counts.sum(axis=1)
    return level, level * (1 - level) / counts.sum(axis=1)


def _no_agreement(counts: pd.DataFrame) -> _Moments:
    """Kappa, for a guess that names each class as often as it occurs."""
    trials = counts.sum(axis=1)
    shares = counts.div(trials, axis=0)
    agree, cubes = (shares**2).sum(axis=1), (shares**3).sum(axis=1)
    return 0 * agree, (agree + agree**2 - 2 * cubes) / (trials * (1 - agree) ** 2)


#: For each metric, the mean and variance of a guess's score from (domains, classes) trial counts,
#: and whether that score is a binomial proportion. The others are taken to be normal.
_GUESSING = {
    "balanced_accuracy": (_recalls, True),
    "accuracy": (_largest_class, True),
    "roc_auc": (_mann_whitney, False),
    "kappa": (_no_agreement, False),
}


def guessing(counts: pd.DataFrame, metric: str) -> pd.DataFrame:
    level, variance = _GUESSING[metric][0](counts)
    return pd.DataFrame({"level": level, "variance": variance, "trials": counts.sum(axis=1)})


def _by_subject(domains: pd.DataFrame) -> pd.DataFrame:
    grouped = domains.groupby("subject")
    sums, n = grouped.sum(), grouped.size()
    return sums.assign(level=sums["level"] / n, variance=sums["variance"] / n**2)


def _quantile(guess: pd.DataFrame, q: float, metric: str) -> pd.Series:
    level, variance = guess["level"].to_numpy(), guess["variance"].to_numpy()
    if _GUESSING[metric][1]:  # for classes of equal size, n is the number of trials: this is exact
        n = np.round(level * (1 - level) / variance).astype(int)
        cases = zip(n, level, strict=True)
        values = np.array([binomial_quantile(q, k, p) / k for k, p in cases])
    else:
        values = level + NORMAL.inv_cdf(q) * np.sqrt(variance)
    return pd.Series(values.clip(METRICS[metric].lowest, 1), guess.index)


def _far_below(scores: pd.DataFrame, guess: pd.DataFrame, metric: str) -> list[tuple]:
    """Each row of (units, methods) whose worst score is no accident, the lowest last."""
    limit = _quantile(guess, min(0.001, ALPHA / scores.size), metric)
    worst = scores.min(axis=1)
    low = worst[(worst < limit) & (worst < _FAR_BELOW * guess["level"])]
    methods = scores.idxmin(axis=1)
    return [(unit, methods[unit], score) for unit, score in low.sort_values()[::-1].items()]
