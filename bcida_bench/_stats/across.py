"""Several boards taken together: the order of methods, and their pooled gains.

Boards of one dataset hold the same people, so they are averaged before anything else.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bcida_bench._stats.comparison import Comparison, gain_statistics, transfers
from bcida_bench._stats.inference import TOLERANCE, ranks

_TEST = ["gain", "gain_low", "gain_high", "p_value", "mark"]


@dataclass(frozen=True, eq=False)
class Combination:
    """Boards of several datasets.

    Attributes
    ----------
    scope : the protocol that the boards share, or "all protocols".
    boards : the boards combined; all real, or all simulated.
    gains : ``pooled`` gains over the twin, of the methods that have one on every board.
    table : for each method ranked on every board, ``mean_rank`` and the columns of ``pool_gains``.
    """

    scope: str
    boards: Sequence[Comparison]
    gains: pd.DataFrame
    table: pd.DataFrame

    @property
    def datasets(self) -> list[str]:
        return _datasets(self.boards)

    @property
    def n_subjects(self) -> int:
        return len({(b.key.dataset, subject) for b in self.boards for subject in b.scores.columns})

    @property
    def simulated(self) -> bool:
        return self.boards[0].simulated


def order_methods(boards: Sequence[Comparison]) -> pd.DataFrame:
    """Every method of these boards, the best first. Two are compared only on boards that have both.

    Methods that are on all the boards have a ``mean_rank`` among themselves, in which each dataset
    counts once, and that decides between them. Any other pair is decided by its mean difference on
    the boards that it shares. A method stands above those that it beats, directly or through
    others. ``n_beaten`` counts the direct wins, of ``n_met``.
    """
    means = pd.concat([board.scores.mean(axis=1) for board in boards], axis=1, ignore_index=True)
    datasets = np.array([board.key.dataset for board in boards])
    values, everywhere = means.to_numpy(dtype=float), means.notna().all(axis=1).to_numpy()
    places = np.full(values.shape, np.nan)
    for column in range(len(boards)):
        places[everywhere, column] = ranks(values[everywhere, column], "average")
    mean_rank = _by_dataset(places, datasets)

    lead = _by_dataset(values[:, None] - values, datasets)
    lead = np.where(everywhere[:, None] & everywhere, mean_rank - mean_rank[:, None], lead)
    beats = lead > TOLERANCE
    reaches = beats | np.eye(len(beats), dtype=bool)
    for through in range(len(beats)):
        reaches |= reaches[:, [through]] & reaches[through]
    columns = {
        "mean_rank": mean_rank,
        "n_beaten": beats.sum(axis=1),
        "n_met": np.sum(~np.isnan(lead), axis=1) - 1,
        "n_boards": means.count(axis=1),
    }
    table = pd.DataFrame(columns, means.index.rename("method"))
    # In a circle of wins all reach each other, and the balance of direct wins decides.
    balance = beats.sum(axis=1) - beats.sum(axis=0)
    return table.iloc[np.lexsort([-table["n_boards"], -balance, -reaches.sum(axis=1)])]


def _by_dataset(values: np.ndarray, datasets: np.ndarray) -> np.ndarray:
    """The mean over the last axis, which is boards, with each dataset counting once."""
    each = [_mean(values[..., datasets == name]) for name in dict.fromkeys(datasets)]
    return _mean(np.stack(each, axis=-1))


def _mean(values: np.ndarray) -> np.ndarray:
    n = np.sum(~np.isnan(values), axis=-1)
    return np.divide(np.nansum(values, axis=-1), n, out=np.full(n.shape, np.nan), where=n > 0)


def pooled(gains: Mapping[Comparison, pd.DataFrame]) -> pd.DataFrame:
    """Each board's (methods, subjects) gains, as one mean for each subject of each dataset."""
    datasets = [board.key.dataset for board in gains]
    stacked = pd.concat([each.T for each in gains.values()], keys=datasets).astype(float)
    return stacked.groupby(level=[0, 1], sort=False).mean().T


def pool_gains(
    boards: Sequence[Comparison], over: str | None = None, methods: Sequence[str] | None = None
) -> pd.DataFrame:
    """Each method's gain on the boards that have it: over its twin, or ``over`` this method.

    The columns are those of ``gain_statistics``, ``n_subjects`` and ``n_datasets_gained``. A gain
    that comes from one board alone is that board's result, and keeps its interval and mark.
    """
    parts = {board: _gains(board, over) for board in boards}
    if methods is not None:
        parts = {board: part[part.index.isin(methods)] for board, part in parts.items()}
    gains = pooled(parts)
    table = gain_statistics(gains)
    for method in gains.index:
        first, *others = (board for board, part in parts.items() if method in part.index)
        if not others:
            own = first.head_to_head(method, over)[:5] if over else first.table.loc[method, _TEST]
            table.loc[method, _TEST] = list(own)
    gained = gains.T.groupby(level=0).mean() > TOLERANCE
    table["n_datasets_gained"] = gained.sum().astype("Int64")
    table["n_subjects"] = gains.count(axis=1).astype("Int64")
    return table.rename_axis("method")


def _gains(board: Comparison, over: str | None) -> pd.DataFrame:
    if over is None:
        return board.gains
    if over not in board.scores.index:
        return board.scores.iloc[:0]
    return board.scores.drop(over) - board.scores.loc[over]


def combine_boards(boards: Sequence[Comparison]) -> list[Combination]:
    """One combination for each protocol that several datasets share, and one of them all."""
    boards = transfers(boards)
    groups: list[tuple[str, list[Comparison]]] = []
    for simulated in (False, True):
        kind = [b for b in boards if b.simulated == simulated and len(b.scores)]
        # The same recordings under a second name are not a second dataset.
        first = {board.data_digest: board.key.dataset for board in kind[::-1]}
        kind = [b for b in kind if first[b.data_digest] == b.key.dataset]
        by_protocol: dict[str, list[Comparison]] = {}
        for board in kind:
            by_protocol.setdefault(board.key.label(without=["dataset"]), []).append(board)
        if len(by_protocol) > 1:
            groups.append(("all protocols", kind))
        groups += by_protocol.items()
    combined = [_combine(scope, group) for scope, group in groups if len(_datasets(group)) > 1]
    return [combination for combination in combined if combination is not None]


def _datasets(boards: Sequence[Comparison]) -> list[str]:
    return list(dict.fromkeys(board.key.dataset for board in boards))


def _combine(scope: str, boards: Sequence[Comparison]) -> Combination | None:
    table = order_methods(boards)[["mean_rank"]].dropna()
    if len(table) < 2:
        return None
    paired = [m for m in table.index if all(m in board.gains.index for board in boards)]
    table = table.join(pool_gains(boards, methods=paired).drop(columns="n_subjects"))
    gains = pooled({board: board.gains.loc[paired] for board in boards})
    return Combination(scope, boards, gains, table)
