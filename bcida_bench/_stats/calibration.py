"""Scores against the number of calibration trials, and the trials that adaptation saves."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bcida_bench._runs.record import RunRecord
from bcida_bench._stats.board import Board
from bcida_bench._stats.comparison import score_statistics
from bcida_bench._stats.inference import TOLERANCE

#: The method that learns from calibration trials alone.
BASELINE = "target-only"

Bound = Literal["about", "more than", "at most"]


@dataclass(frozen=True, eq=False)
class Curve:
    """Boards that differ in K alone, and so share their test trials.

    Attributes
    ----------
    boards : by rising K.
    points : ``method``, ``calibration``, ``score``, ``score_low`` and ``score_high``, over the
        subjects that all the boards have.
    baseline : the label of ``target-only``, if it has any points.
    savings : ``method``, ``calibration``, ``score``, and the trials per class ``saved`` against the
        baseline, with the ``bound`` that says how to read that number. ``saves`` is
        whether it is known to be above zero.
    """

    boards: list[Board]
    points: pd.DataFrame
    baseline: str | None
    savings: pd.DataFrame


def calibration_curves(boards: list[Board], run: RunRecord) -> list[Curve]:
    families: list[list[Board]] = []
    for board in sorted(boards, key=lambda board: board.key.calibration):
        if not board.scores.empty:
            family = next((f for f in families if _differ_in_k_alone(f[0], board)), None)
            if family is None:
                families.append([board])
            else:
                family.append(board)
    baselines = [method["label"] for method in run["methods"] if method["name"] == BASELINE]
    return [_curve(family, baselines) for family in families if len(family) > 1]


def trials_needed(score: float, ks: np.ndarray, baseline: np.ndarray) -> tuple[float, Bound]:
    """The K at which the baseline first reaches a score. It is never extrapolated."""
    reached = np.flatnonzero(baseline >= score - TOLERANCE)
    if not len(reached):
        return float(ks[-1]), "more than"
    if reached[0] == 0:
        return float(ks[0]), "about" if baseline[0] <= score + TOLERANCE else "at most"
    step = slice(reached[0] - 1, reached[0] + 1)
    return float(np.interp(score, baseline[step], ks[step])), "about"


def _differ_in_k_alone(first: Board, second: Board) -> bool:
    return (
        len({b.key._replace(calibration=0) for b in (first, second)}) == 1
        and first.record["settings"] == second.record["settings"]
        and first.record["data_digest"] == second.record["data_digest"]
        and bool(first.scores.columns.isin(second.scores.columns).any())
    )


def _curve(boards: list[Board], baselines: list[str]) -> Curve:
    ks = [board.key.calibration for board in boards]
    scores = pd.concat([b.scores for b in boards], keys=ks, names=["calibration"], join="inner")
    points = score_statistics(scores, boards[0].metric).reset_index()
    baseline = next((label for label in baselines if label in set(points["method"])), None)
    rows = []
    if baseline is not None:
        own = points["method"] == baseline
        known = points.loc[own, "calibration"].to_numpy(), points.loc[own, "score"].to_numpy()
        for point in points[~own].itertuples():
            needed, bound = trials_needed(point.score, *known)
            saved = needed - point.calibration
            saves = saved >= 0 if bound == "more than" else bound == "about" and saved > 0
            rows.append((point.method, point.calibration, point.score, saved, bound, saves))
    savings = pd.DataFrame(
        rows, columns=["method", "calibration", "score", "saved", "bound", "saves"]
    ).astype({"saves": bool})
    return Curve(boards, points, baseline, savings)
