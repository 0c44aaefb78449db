"""What a board's page needs to set any two of its entries against each other.

The page's script only looks figures up: every one of them is the board's own analysis.
"""

from typing import Any

import numpy as np

from bcida_bench._leaderboard.standings import Standing
from bcida_bench._report import wording
from bcida_bench._stats.inference import ALPHA, contrasts


def head_to_head(board: Standing) -> dict[str, Any] | None:
    """``pairs[i][j - i - 1]`` is row i less row j: difference, interval, p, and if it holds."""
    comparison = board.comparison
    if comparison is None or len(comparison.scores) < 2:
        return None
    scores = comparison.scores.to_numpy()
    pairs = []
    for i in range(len(scores) - 1):
        found = np.array([matrix[i] for matrix in comparison.pairs])[:, i + 1 :]
        if np.isnan(
            found[0]
        ).any():  # as ``Comparison.head_to_head`` does, for all of the row at once
            rest = np.array(contrasts(scores[i] - scores))[:, i + 1 :]
            found = np.where(np.isnan(found[0]), rest, found)
        pairs.append([_pair(*column) for column in found.T])
    return {
        "names": list(comparison.scores.index),
        "subjects": list(comparison.scores.columns),
        "scores": np.round(100 * scores, 7).tolist(),
        "pairs": pairs,
    }


def _pair(difference: float, low: float, high: float, p: float) -> list[Any]:
    points = [None if np.isnan(x) else float(wording.percent(x)) for x in (difference, low, high)]
    return [*points, "" if np.isnan(p) else wording.p_value(p), int(p < ALPHA)]
