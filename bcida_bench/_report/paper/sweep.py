"""A sensitivity study: one method's score against the values of one parameter."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bcida_bench._report.cells import Table, TableCell, header_cells
from bcida_bench._report.findings import Finding, board_name
from bcida_bench._report.tables import keyed, paired_cells
from bcida_bench._report.wording import between, metric_label, percent, setting, some
from bcida_bench._runs.record import RunRecord
from bcida_bench._stats.analysis import Analysis
from bcida_bench._stats.board import Board
from bcida_bench._stats.comparison import transfers

CAUTION = (
    "A sweep looks at test scores: the score of a value that is chosen from it is optimistic. "
    "A grid chooses without them."
)
_COLUMNS = ["score", "score_low", "score_high", "twin", "gain", "gain_low", "gain_high", "p_value"]


@dataclass(frozen=True, eq=False)
class Sweep:
    """One swept method on one board.

    Attributes
    ----------
    table : for each of ``values``, its ``method``'s row of the board and the ``twin_score``. They
        are NaN where it is not ranked.
    """

    board: Board
    method: str
    parameter: str
    values: list[Any]
    table: pd.DataFrame

    @property
    def title(self) -> str:
        return f"{self.method}: score against {self.parameter}"


def sweeps(board: Board, run: RunRecord) -> list[Sweep]:
    if (record := run["sweep"]) is None:
        return []
    found = []
    for swept in record["methods"]:
        rows = board.table.reindex(swept["labels"])[_COLUMNS].rename_axis("method").reset_index()
        rows["twin_score"] = rows["twin"].map(board.table["score"]).astype(float)
        if rows["score"].count():
            found.append(Sweep(board, swept["method"], record["parameter"], record["values"], rows))
    return found


def findings(analysis: Analysis, run: RunRecord) -> list[Finding]:
    """How far the parameter moves each method; of several boards, on the one where it does most."""
    boards = transfers(analysis.boards)
    widest: dict[str, Sweep] = {}
    for sweep in (sweep for board in boards for sweep in sweeps(board, run)):
        widest[sweep.method] = max(widest.get(sweep.method, sweep), sweep, key=_spread)
    if not widest:
        return []
    parts = []
    for sweep in widest.values():
        scores = sweep.table["score"]
        low, high = (
            f"{percent(scores[place])} ({sweep.parameter}={setting(sweep.values[place])})"
            for place in (scores.idxmin(), scores.idxmax())
        )
        scored = (
            f"from {low} to {high}" if _spread(sweep) else f"{percent(scores.max())} throughout"
        )
        where = f" on {sweep.board.key}, where it varies most" if boards[1:] else ""
        parts.append(f"{sweep.method} scores {scored}{where}")
    return [Finding("sweep", f"Over the sweep, {some(parts)}.", CAUTION)]


def _spread(sweep: Sweep) -> float:
    return float(sweep.table["score"].max() - sweep.table["score"].min())


def table(sweep: Sweep, name: str) -> Table:
    rows = [
        [
            TableCell(setting(value), "name"),
            TableCell(percent(row.score)),
            TableCell(between(row.score_low, row.score_high)),
            *paired_cells(row.gain, row.gain_low, row.gain_high, row.p_value),
        ]
        for value, row in zip(sweep.values, sweep.table.itertuples(), strict=True)
    ]
    names = ["score", "score's interval", "gain", "95% interval", "p"]
    data = sweep.table.assign(parameter=sweep.parameter, value=list(map(setting, sweep.values)))
    return Table(
        name=name,
        title=sweep.title,
        scope=board_name(sweep.board),
        note=f"{metric_label(sweep.board.metric)}. {CAUTION}",
        headers=[TableCell(sweep.parameter, "name"), *header_cells(names)],
        rows=rows,
        data=keyed(data, sweep.board),
    ).without_empty_columns()
