"""Which gains still stand when every comparison of a study is counted.

A mark is corrected within its board. A verdict speaks of all the boards at once, so it rests on one
family of everything that it could call a gain or a loss: over a twin or over plain recentring, on
any board, under any condition, or pooled over datasets.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bcida_bench._stats import inference
from bcida_bench._stats.across import Combination
from bcida_bench._stats.comparison import REFERENCE, TWIN, Comparison
from bcida_bench._stats.inference import ALPHA

Scope = Comparison | Combination
_P_COLUMNS = {TWIN: "p_value", REFERENCE: "gain_over_alignment_p_value"}


@dataclass(frozen=True, eq=False)
class Study:
    """Every gain that can be tested, as one family.

    Attributes
    ----------
    rows : the row of each (board or combination, ``TWIN`` or ``REFERENCE``, method).
    differences : (rows, the subjects of all datasets), with NaN for those that a row lacks.
    p_values : each row's, corrected for all the others. It is never below the board's own.
    """

    rows: Mapping[tuple[Scope, str, str], int]
    differences: np.ndarray
    p_values: np.ndarray

    def p_value(self, scope: Scope, method: str, over: str = TWIN) -> float:
        """NaN if the method has no such gain there, or too few subjects for a test."""
        row = self.rows.get((scope, over, method))
        return np.nan if row is None else float(self.p_values[row])

    def holds(self, scope: Scope, method: str, over: str = TWIN) -> bool:
        """Whether a verdict may say that this gain is real, or this loss."""
        return self.p_value(scope, method, over) < ALPHA

    def detectable_gain(self, scope: Scope, method: str) -> float:
        """The gain over its twin that the study had a good chance of finding there."""
        return inference.detectable(self.differences, self.rows[scope, TWIN, method])

    @property
    def n_tests(self) -> int:
        return len(self.rows)


def judge_study(boards: Sequence[Comparison], combinations: Sequence[Combination] = ()) -> Study:
    """A subject's signs flip on all the boards of a dataset at once, so like boards cost little."""
    parts: dict[Scope, pd.DataFrame] = {}
    for board in boards:
        if board.testable and len(board.differences):
            parts[board] = pd.concat({board.key.dataset: board.differences}, axis=1)
    for combination in combinations:
        if combination.table["p_value"].count():
            parts[combination] = pd.concat({TWIN: combination.gains})
    if not parts:
        return Study({}, np.empty((0, 0)), np.empty(0))
    tests = [(scope, over, method) for scope, part in parts.items() for over, method in part.index]
    own = [scope.table.at[method, _P_COLUMNS[over]] for scope, over, method in tests]
    together = pd.concat(parts.values(), ignore_index=True).to_numpy(dtype=float)
    p_values = np.maximum(own, inference.contrasts(together).p)
    return Study({test: row for row, test in enumerate(tests)}, together, p_values)
