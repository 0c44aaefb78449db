"""What an audit leaves in a run: the rows of ``audit.csv``, and a record of each experiment."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypedDict, cast

import pandas as pd

from bcida_bench._contract.boards import BoardKey
from bcida_bench._runs.tables import RunTables

#: In the column ``control``: a user's method, run again without the flagged electrodes and time.
REMAINDER = "without-flagged"
#: The start of the names of the classifiers that the controls use.
CLASSIFIER_PREFIX = "control-"
RUN, NOT_RUN = "ok", "not run"


class ScalpMap(TypedDict):
    """Where and when the classes differ alike in different subjects."""

    ch_names: list[str]
    #: The borders of the stretches of time, in seconds. Empty if trials are not timed by an event.
    edges: list[float]
    #: What is compared: "subjects" or, if there is only one, "halves of the trials".
    units: str
    #: By measure, "waveform" or "power": the share of its variance, as (channels, stretches).
    shares: dict[str, list[list[float]]]


class AuditRecord(TypedDict):
    """One experiment: some boards that have the same trials and folds."""

    boards: list[dict[str, Any]]
    simulated: bool
    #: The flags of ``compare`` that were tried against what is flagged; empty if none could help.
    flags: str
    #: The controls that are flagged even with those.
    still_flagged: list[str]
    #: ``None`` if an earlier record has the map of the same trials.
    map: ScalpMap | None


@dataclass(frozen=True, eq=False)
class Audit:
    table: pd.DataFrame
    records: list[AuditRecord]

    @classmethod
    def of(cls, results: RunTables) -> Audit | None:
        """``None`` for a run that was not audited."""
        if results.audit.empty:
            return None
        return cls(results.audit, cast(list[AuditRecord], results.run["audit"]))

    @property
    def controls(self) -> pd.DataFrame:
        """The rows of the controls on the board's input as it is."""
        is_plain = self.table["method"].str.startswith(CLASSIFIER_PREFIX)
        return self.table[is_plain & (self.table["control"] != REMAINDER)]

    @property
    def cleaned(self) -> pd.DataFrame:
        """The rows of controls that were run after the cleaning steps of a user's method."""
        return self.table.drop([*self.controls.index, *self.remainders.index])

    @property
    def remainders(self) -> pd.DataFrame:
        return self.table[self.table["control"] == REMAINDER]

    def on(self, board: BoardKey) -> Audit | None:
        """The audit of one board. A board under a condition has that of its clean board."""
        board = board._replace(condition="")
        rows = self.table[(self.table[list(board._fields)] == list(board)).all(axis=1)]
        records = [r for r in self.records if board in map(BoardKey.of, r["boards"])]
        return Audit(rows, records) if len(rows) else None


def flagged(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["flagged"].fillna(False).astype(bool)]
