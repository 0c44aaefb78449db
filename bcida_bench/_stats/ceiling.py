"""How much of the way from no adaptation to the within-session ceiling each method goes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bcida_bench._stats.board import Board
from bcida_bench._stats.distributions import student_quantile
from bcida_bench._stats.inference import ALPHA, TOLERANCE


@dataclass(frozen=True, eq=False)
class Gap:
    """A board of transfer beside the within-session board of the same target domains.

    Attributes
    ----------
    table : for each method whose ``twin`` is ranked on both, the twin's score here (``floor``),
        the method's ``score``, and the twin's within the session (``ceiling``). All are means over
        the domains that both boards have, of ``n_subjects``. ``closed`` is the method's share of
        the way from floor to ceiling, with ``closed_low`` and ``closed_high``. It is NaN if the
        ceiling is not above the floor, and its interval is if the subjects leave that in doubt.
    """

    board: Board
    ceiling: Board
    table: pd.DataFrame


def gaps(boards: list[Board]) -> list[Gap]:
    found = []
    for board in (board for board in boards if not board.is_ceiling):
        own = [_gap(board, other) for other in boards if _is_ceiling_of(other, board)]
        own.sort(key=lambda gap: (-len(gap.table), gap.ceiling.key.access != board.key.access))
        found += [gap for gap in own[:1] if len(gap.table)]
    return found


def _is_ceiling_of(ceiling: Board, board: Board) -> bool:
    return (
        ceiling.is_ceiling
        and _is_tested_on(board, ceiling.key.dataset)
        and ceiling.metric == board.metric
        and len(ceiling.record["classes"]) == len(board.record["classes"])
    )


def _is_tested_on(board: Board, dataset: str) -> bool:
    """Across datasets, a board is called "SOURCE to TARGET"."""
    source = board.record["settings"].get("source_dataset")
    return board.key.dataset in (dataset, f"{source} to {dataset}")


def _gap(board: Board, ceiling: Board) -> Gap:
    shared = board.domains.index.intersection(ceiling.domains.index)
    rows = {}
    for method in board.gains.index if len(shared) else ():
        twin = board.table.at[method, "twin"]
        if twin in ceiling.scores.index:
            columns = board.domains[twin], board.domains[method], ceiling.domains[twin]
            floor, score, top = (c.loc[shared].groupby("subject").mean() for c in columns)
            closed, low, high = share((score - floor).to_numpy(), (top - floor).to_numpy())
            rows[method] = {
                "twin": twin,
                "floor": floor.mean(),
                "score": score.mean(),
                "ceiling": top.mean(),
                "closed": closed,
                "closed_low": low,
                "closed_high": high,
                "n_subjects": len(floor),
            }
    return Gap(board, ceiling, pd.DataFrame.from_dict(rows, orient="index").rename_axis("method"))


def share(gains: np.ndarray, room: np.ndarray) -> tuple[float, float, float]:
    """The ratio of two means over the same subjects, and Fieller's 95 % interval of it.

    That holds every ratio r for which a t-test cannot tell ``gains - r * room`` from zero. It has
    no ends if the test cannot tell ``room`` itself from zero.
    """
    n, gain, gap = len(gains), gains.mean(), room.mean()
    if gap <= TOLERANCE:
        return np.nan, np.nan, np.nan
    if n < 2:
        return gain / gap, np.nan, np.nan
    spread = np.cov(gains, room) * student_quantile(1 - ALPHA / 2, n - 1) ** 2 / n
    a, b, c = gap**2 - spread[1, 1], gain * gap - spread[0, 1], gain**2 - spread[0, 0]
    if a <= 0:
        return gain / gap, np.nan, np.nan
    root = np.sqrt(max(b**2 - a * c, 0))
    return gain / gap, (b - root) / a, (b + root) / a
