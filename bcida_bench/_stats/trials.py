"""Statistics that need single trials: confusion matrices and accuracy along a session."""

import numpy as np
import pandas as pd

from bcida_bench._runs.record import DOMAIN_KEYS
from bcida_bench._stats.board import Board
from bcida_bench._stats.comparison import natural_order, score_statistics

MAX_STRETCHES = 10
MIN_STRETCH_TRIALS = 20


def marked_trials(board: Board, predictions: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """The ranked methods' predictions, each with its ``label``.

    ``position`` counts a domain's test trials from 1 in recording order, up to ``length``.
    """
    keys = [*DOMAIN_KEYS, "draw", "trial"]
    labels = labels[[*keys, "label"]].sort_values("trial", kind="stable")
    domains = labels.groupby(keys[:-1])["trial"]
    labels = labels.assign(position=domains.cumcount() + 1, length=domains.transform("size"))
    ranked = predictions["method"].isin(board.scores.index)
    return predictions.loc[ranked, ["method", *keys, "predicted"]].merge(labels, on=keys)


def confusion_matrices(trials: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each method, the share of each true class (rows) given each name (columns).

    Shares are taken within each subject and then averaged.
    """
    counts = trials.groupby(["method", "subject", "label", "predicted"]).size()
    counts = counts.unstack("predicted", fill_value=0)
    classes = sorted({*counts.columns, *counts.index.unique("label")}, key=natural_order)
    shares = counts.div(counts.sum(axis=1), axis=0).groupby(["method", "label"]).mean()
    shares = shares.reindex(columns=classes, fill_value=0.0)
    true = [name for name in classes if name in shares.index.unique("label")]
    return {method: shares.loc[method].reindex(true) for method in shares.index.unique("method")}


def time_course(trials: pd.DataFrame) -> pd.DataFrame:
    """Balanced accuracy in successive stretches of a session, with its interval over subjects.

    Sessions of any length are cut into the same number of stretches; ``trial`` is the mean
    position of a stretch.
    """
    n = int(np.clip(trials["length"].median() // MIN_STRETCH_TRIALS, 3, MAX_STRETCHES))
    trials = trials.assign(
        stretch=(trials["position"] - 1) * n // trials["length"],
        hit=trials["predicted"].to_numpy() == trials["label"].to_numpy(),
    )
    recall = trials.groupby(["method", "stretch", "subject", "label"])["hit"].mean()
    scores = recall.groupby(["method", "stretch", "subject"]).mean().unstack("subject")
    course = score_statistics(scores.dropna(axis=1), "balanced_accuracy")
    course = course.dropna(subset="score").reset_index()
    course["trial"] = course["stretch"].map(trials.groupby("stretch")["position"].mean())
    return course
