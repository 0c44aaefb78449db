"""Which gains still stand when every comparison of a study is counted.

A mark is corrected within its board. A verdict speaks of all the boards at once, and answers four
questions: whether the methods gain over their twins, whether plain recentring does, whether the
methods gain over recentring, and what becomes of gains under conditions. Each is one family, over
all boards and pooled datasets. None is answered unless the study as a whole shows some effect, so
that a study with no effect says anything at most one time in twenty.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bcida_bench._stats import inference
from bcida_bench._stats.across import Combination
from bcida_bench._stats.comparison import REFERENCE, TWIN, Comparison, transfers
from bcida_bench._stats.inference import ALPHA

Scope = Comparison | Combination
_CONTROL, _CONDITION = "control", "condition"
#: The share of a study's 5 % that goes to the methods' own gains, if it has other questions too.
#: In one family with the rest, a gain in nine of nine subjects can be lost.
_MAIN_SHARE = 0.8
_P_COLUMNS = {TWIN: "p_value", REFERENCE: "gain_over_alignment_p_value"}


@dataclass(frozen=True, eq=False)
class Study:
    """Every gain that a verdict may speak of.

    Attributes
    ----------
    rows : the row of each (board or combination, ``TWIN`` or ``REFERENCE``, method).
    differences : (rows, the subjects of all datasets), with NaN for those that a row lacks.
    questions : the family of each row.
    p_values : each row's, corrected for all the others. It is never below the board's own.
    """

    rows: Mapping[tuple[Scope, str, str], int]
    differences: np.ndarray
    questions: np.ndarray
    p_values: np.ndarray

    def p_value(self, scope: Scope, method: str, over: str = TWIN) -> float:
        """NaN if the method has no such gain there, or too few subjects for a test."""
        row = self.rows.get((scope, over, method))
        return np.nan if row is None else float(self.p_values[row])

    def holds(self, scope: Scope, method: str, over: str = TWIN) -> bool:
        """Whether a verdict may say that this gain is real, or this loss."""
        return self.p_value(scope, method, over) < ALPHA

    def detectable_gain(self, scope: Scope, method: str) -> float:
        """The gain over its twin that the study had a good chance of finding, were it alone."""
        row = self.rows[scope, TWIN, method]
        family = self.questions == self.questions[row]
        level = ALPHA * _share(self.questions, row)
        return inference.detectable(self.differences[family], family[:row].sum(), level)

    @property
    def n_tests(self) -> int:
        return len(self.rows)


def judge_study(boards: Sequence[Comparison], combinations: Sequence[Combination] = ()) -> Study:
    """A subject's signs flip on all the boards of a dataset at once, so like boards cost little."""
    judged = transfers(boards)
    parts: dict[Scope, pd.DataFrame] = {}
    for board in judged:
        # Under a condition, a verdict speaks only of gains over twins.
        own = pd.concat({TWIN: board.gains}) if board.key.condition else board.differences
        if board.testable and len(own):
            parts[board] = pd.concat({board.key.dataset: own}, axis=1)
    for combination in combinations:
        if combination.table["p_value"].count():
            parts[combination] = pd.concat({TWIN: combination.gains})
    if not parts:
        return Study({}, np.empty((0, 0)), np.empty(0), np.empty(0))

    tests = [(scope, over, method) for scope, part in parts.items() for over, method in part.index]
    differences = pd.concat(parts.values(), ignore_index=True).to_numpy(dtype=float)
    asked = {method for board in judged for method in board.table.index[board.table["requested"]]}
    questions = np.array([_question(scope, over, m in asked) for scope, over, m in tests])
    marks = [scope.table.at[method, _P_COLUMNS[over]] for scope, over, method in tests]
    rows = {test: row for row, test in enumerate(tests)}
    return Study(rows, differences, questions, np.maximum(marks, corrected(differences, questions)))


def _question(scope: Scope, over: str, is_requested: bool) -> str:
    if isinstance(scope, Comparison) and scope.key.condition:
        return _CONDITION
    return _CONTROL if over == TWIN and not is_requested else over


def corrected(differences: np.ndarray, questions: np.ndarray) -> np.ndarray:
    """Each row's p-value within its question, or that of any effect at all if that is larger."""
    p_values = np.empty(len(questions))
    for question in set(questions):
        p_values[questions == question] = inference.p_values(differences[questions == question])
    is_main = questions == TWIN
    sides = [p_values[is_main], inference.p_values(differences[~is_main])]
    any_effect = min(
        p.min() / _share(questions, side.argmax())
        for p, side in zip(sides, (is_main, ~is_main), strict=True)
        if len(p)
    )
    return p_values.clip(min=min(any_effect, 1))


def _share(questions: np.ndarray, row: int) -> float:
    """How much of the 5 % this row's side has, in the test of whether there is any effect."""
    is_main = questions == TWIN
    if is_main.all() or not is_main.any():
        return 1.0
    return _MAIN_SHARE if is_main[row] else 1 - _MAIN_SHARE
