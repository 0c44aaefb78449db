"""An audit's tables: one row for each board, and each board's controls in full."""

from typing import Any

import pandas as pd

from bcida_bench._audit.record import RUN, Audit, flagged
from bcida_bench._contract.boards import BoardKey
from bcida_bench._report.audit import RULE, SOURCES, classifier_name
from bcida_bench._report.cells import Table, TableCell, header_cells
from bcida_bench._report.wording import MISSING, marked, metric_label, percent, points

FLAG = "!"
#: Longer lists of electrodes are counted. ``audit.csv`` has them all.
_MOST_WORDS = 14


def summary_table(audit: Audit) -> Table:
    """The best score of each control on each board."""
    fields = list(BoardKey._fields)
    boards = [(BoardKey(*key), rows) for key, rows in audit.controls.groupby(fields, sort=False)]
    shared = ["dataset"] if len({board.dataset for board, _ in boards}) == 1 else []
    rows = [
        [
            TableCell(board.label(short=True, without=shared), "name"),
            TableCell(percent(own["baseline"].max())),
            *(_best(own[own["control"] == name]) for name in SOURCES),
        ]
        for board, own in boards
    ]
    return Table(
        name="audit",
        title="Audit",
        scope=_scope(audit, "Audit: what the class can be told from"),
        note=f"{_metrics(audit)} of each control. {FLAG} flagged; {MISSING} not run.",
        headers=header_cells(["board", "baseline", *SOURCES], "board"),
        rows=rows,
        data=audit.table,
    )


def board_rows(audit: Audit, board: BoardKey) -> list[dict[str, str]]:
    """A board's controls as text, by the headers of ``controls_table``."""
    own = audit.on(board)
    if own is None:
        return []
    return [
        {
            "control": row.control,
            "classifier": classifier_name(row.method),
            "given": _brief(row.given),
            "score": percent(row.score),
            "luck reaches": percent(row.limit),
            "baseline": percent(row.baseline),
            "result": _result(row),
        }
        for row in pd.concat([own.controls, own.cleaned]).itertuples()
    ]


def controls_table(audit: Audit, board: BoardKey) -> Table:
    """``audit`` is the board's own."""
    rows, said = [], set()
    for row in board_rows(audit, board):
        control, classifier, given, score, limit, baseline, result = row.values()
        if score != MISSING:
            style = "bad" if result == "flagged" else ""
            numbers = [
                TableCell(score, style),
                TableCell(limit),
                TableCell(baseline),
                TableCell(result, style),
            ]
            rows.append(
                [TableCell(control, "name"), TableCell(classifier), TableCell(given), *numbers]
            )
        elif (control, result) in said:  # one line for classifiers that lack the same
            rows[-1][1] = TableCell("both")
        else:
            rows.append(
                [TableCell(control, "name"), TableCell(classifier), TableCell(result, "remark")]
            )
        said.add((control, result))
    headers = ["control", "classifier", "given", "score", "luck reaches", "baseline", "result"]
    return Table(
        name="audit-controls",
        title="Audit: controls that should not find the class",
        scope=_scope(audit, str(board)),
        note=f"{_metrics(audit)}. {RULE} Brain signal spreads too, so a flag is no proof.",
        headers=header_cells(headers, "control", "classifier", "given", "result"),
        rows=rows,
        data=pd.concat([audit.controls, audit.cleaned]),
    )


def remainder_table(audit: Audit, board: BoardKey) -> Table | None:
    """What is left of each named method's score and gain. ``audit`` is the board's own."""
    if audit.remainders.empty:
        return None
    rows = []
    for row in audit.remainders.itertuples():
        left = [
            TableCell(percent(row.score)),
            TableCell(points(row.full_gain)),
            TableCell(points(row.gain)),
        ]
        rest = left if row.status == RUN else [TableCell(_result(row), "remark")]
        rows.append([TableCell(row.method, "name"), TableCell(percent(row.full_score)), *rest])
    given = audit.remainders["given"].iloc[0]
    table = Table(
        name="audit-remainder",
        title="Audit: the methods without the flagged electrodes and time",
        scope=_scope(audit, str(board)),
        note=f"They were given {given}. An artefact can reach the rest as well." if given else "",
        headers=header_cells(
            ["method", "score", "score without", "gain", "gain without"], "method"
        ),
        rows=rows,
        data=audit.remainders,
    )
    return table.without_empty_columns(first=3)


def _best(rows: pd.DataFrame) -> TableCell:
    if len(found := flagged(rows)):
        return TableCell(f"{FLAG}{percent(found['score'].max())}", "bad")
    return TableCell(percent(rows["score"].max()))


def _result(row: Any) -> str:
    if row.status != RUN:
        return f"not run: {row.reason}"
    if row.flagged:
        return "flagged"
    return "far below the baseline" if row.score > row.limit else "within luck"


def _brief(given: str) -> str:
    if len(given.split()) <= _MOST_WORDS:
        return given
    *start, electrodes = given.split(" at ")
    names = electrodes.split()
    return " at ".join([*start, f"{' '.join(names[:3])} and {len(names) - 3} more"])


def _metrics(audit: Audit) -> str:
    return " or ".join(map(metric_label, dict.fromkeys(audit.table["metric"])))


def _scope(audit: Audit, text: str) -> str:
    return marked(text, any(record["simulated"] for record in audit.records))
