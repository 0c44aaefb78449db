"""Look up what a method answered in one fold of a run."""

from dataclasses import dataclass

import numpy as np

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError
from bcida_bench._leaderboard.rules import describe
from bcida_bench._leaderboard.submission import FoldKey
from bcida_bench._runs.record import BOARD_KEYS, DOMAIN_KEYS, PROBABILITY_PREFIX, ChoiceRecord
from bcida_bench._runs.tables import RunTables

_KEYS = [*BOARD_KEYS, "method", *DOMAIN_KEYS, "draw", "seed"]


@dataclass(frozen=True, eq=False)
class FoldAnswers:
    """In the order of the trials, with a column of ``probabilities`` for each of ``classes``."""

    trials: np.ndarray
    predicted: np.ndarray
    probabilities: np.ndarray
    classes: list[str]

    @property
    def ranked(self) -> np.ndarray:
        """The values whose order gives ROC-AUC."""
        return self.probabilities


class RunAnswers:
    def __init__(self, results: RunTables) -> None:
        table = results.predictions
        self._places = table.groupby(_KEYS, observed=True).indices
        self._trials, self._predicted = table["trial"].to_numpy(), table["predicted"].to_numpy()
        self._classes = {BoardKey.of(board): board["classes"] for board in results.run["boards"]}
        names = {name for classes in self._classes.values() for name in classes}
        columns = table.reindex(columns=[PROBABILITY_PREFIX + name for name in names])
        self._probabilities = dict(
            zip(names, np.nan_to_num(columns.to_numpy(float)).T, strict=True)
        )
        self._choices = {
            tuple(choice["fold"][key] for key in _KEYS): choice for choice in results.run["choices"]
        }

    def of(self, board: BoardKey, label: str, fold: FoldKey) -> FoldAnswers:
        rows = self._places.get((*board, label, *fold))
        if rows is None:
            raise InputError(f"missing trials: no predictions for {describe(fold)} ({board})")
        rows, classes = rows[np.argsort(self._trials[rows], kind="stable")], self._classes[board]
        probabilities = np.column_stack([self._probabilities[name][rows] for name in classes])
        return FoldAnswers(self._trials[rows], self._predicted[rows], probabilities, classes)

    def choice(self, board: BoardKey, label: str, fold: FoldKey) -> ChoiceRecord | None:
        """What tuning chose, if the method has a grid."""
        return self._choices.get((*board, label, *fold))
