"""What becomes of each method's gain under the conditions of real use."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic

import pandas as pd

from bcida_bench._contract.boards import BoardKey
from bcida_bench._stats.comparison import Judged
from bcida_bench._stats.inference import ALPHA
from bcida_bench._stats.study import Study

#: A smaller loss is not called one, unless it is significant.
NEGLIGIBLE = 0.005
_COLUMNS = ["score", "twin", "gain", "gain_low", "gain_high", "p_value", "n_harmed"]


@dataclass(frozen=True, eq=False)
class Stress(Generic[Judged]):
    """A clean board, and the same under conditions. Their scores are never pooled.

    Attributes
    ----------
    boards : the clean one first.
    table : a row for each ``condition`` and ranked ``method``, with its statistics on that board,
        its ``clean_gain``, whether it ``harms`` by the whole study's test, and whether it
        ``turns``: into such harm, from a gain into a loss, or into a loss that has a mark.
    """

    boards: Sequence[Judged]
    table: pd.DataFrame

    def unjudged(self, condition: str) -> list[str]:
        """The methods that have a gain on the clean board, and none under this condition."""
        paired = {board.key.condition: board.gains.index for board in self.boards}
        return [m for m in paired.get("", ()) if m not in paired.get(condition, [m])]


def is_loss(gain: float, p: float) -> bool:
    """Whether a gain is below zero by more than a negligible amount, or significantly."""
    return bool(gain < -NEGLIGIBLE or (gain < 0 and p < ALPHA))


def stress_tests(boards: Sequence[Judged], study: Study) -> list[Stress[Judged]]:
    families: dict[BoardKey, list[Judged]] = {}
    for board in sorted(boards, key=lambda board: bool(board.key.condition)):
        families.setdefault(board.key._replace(condition=""), []).append(board)
    return [_stress(family, study) for family in families.values() if family[-1].key.condition]


def _stress(boards: list[Judged], study: Study) -> Stress[Judged]:
    parts = [
        board.table.loc[board.scores.index, _COLUMNS].assign(n_subjects=board.n_subjects)
        for board in boards
    ]
    conditions = [board.key.condition for board in boards]
    table = pd.concat(parts, keys=conditions, names=["condition", "method"]).reset_index()
    holds = pd.Series([study.holds(b, m) for b in boards for m in b.scores.index], dtype=bool)
    table["harms"] = (table["gain"] < 0) & holds
    clean = table[table["condition"] == ""].set_index("method").reindex(table["method"])
    table["clean_gain"] = clean["gain"].to_numpy()
    newly_harms = table["harms"] & ~clean["harms"].eq(True).to_numpy()
    loses = pd.Series(list(map(is_loss, table["gain"], table["p_value"])), dtype=bool)
    is_marked = (table["p_value"] < ALPHA) & (clean["p_value"] >= ALPHA).to_numpy()
    turns = newly_harms | loses & ((table["clean_gain"] >= 0) | is_marked)
    return Stress(boards, table.assign(turns=turns))
