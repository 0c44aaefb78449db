"""The tables of a report."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bcida_bench._contract.errors import count
from bcida_bench._report import findings, wording
from bcida_bench._report.cells import Table, TableCell, header_cells
from bcida_bench._report.wording import (
    DAGGER,
    MISSING,
    between,
    decimal,
    metric_label,
    p_value,
    percent,
    points,
    whole_percent,
)
from bcida_bench._runs.record import BOARD_KEYS
from bcida_bench._stats.across import Combination
from bcida_bench._stats.board import Board
from bcida_bench._stats.calibration import Curve
from bcida_bench._stats.ceiling import Gap
from bcida_bench._stats.chance import Chance
from bcida_bench._stats.comparison import ALIGNMENT_COLUMNS, Comparison
from bcida_bench._stats.inference import ALPHA, MIN_SUBJECTS, is_exact
from bcida_bench._stats.summary import summarise_boards

#: The columns of a ranking that a narrow screen does without, the first first.
DISPENSABLE = ("score's interval", "time/fold", "twin")
_TOO_FEW = f"There are too few subjects for a p-value: it takes {MIN_SUBJECTS}."
_DAGGER_NOTE = f"{DAGGER}: developed on this data."


def ranking_table(board: Board) -> Table:
    """The paired difference is from the twin, or from the leader if no method has a twin."""
    rows = []
    for place, (method, row) in enumerate(board.table.iterrows()):
        if row.status != "ok":
            rows.append(
                [TableCell(MISSING), name_cell(method, [board]), TableCell(absence(row), "remark")]
            )
            continue
        paired = row[["gain", "gain_low", "gain_high", "p_value"]]
        if board.gains.empty:
            paired = [matrix[place, 0] for matrix in board.pairs]
        leads = row.tied_with_best if board.testable else row["rank"] == 1
        rows.append(
            [
                TableCell(str(row["rank"])),
                name_cell(method, [board]),
                TableCell(percent(row.score), "best" if leads else ""),
                *paired_cells(*paired),
                _harmed(row, board.n_subjects),
                TableCell(row.twin, "name") if method in board.gains.index else TableCell(MISSING),
                TableCell(wording.duration(row.seconds)),
                TableCell(between(row.score_low, row.score_high)),
            ]
        )
    names = ["#", "method", "score", "vs leader" if board.gains.empty else "gain", "95% interval"]
    names += ["p", "harmed", "twin", "time/fold", "score's interval"]
    notes = []
    if board.n_subjects:
        subjects = count(board.n_subjects, "subject")
        notes.append(f"{metric_label(board.metric)}, the mean of {subjects}.")
    if board.testable:
        notes.append("Bold scores are the leading group, which no method beats significantly.")
    notes.append(ranking_key([board]))
    if 0 < board.n_subjects < MIN_SUBJECTS:
        notes.append(_TOO_FEW)
    return Table(
        name="ranking",
        title="Ranking",
        scope=findings.board_name(board),
        note=" ".join(filter(None, notes)),
        headers=header_cells(names, "method", "twin"),
        rows=rows,
        data=summarise_boards([board]),
    ).without_empty_columns(first=3)


def ranking_key(boards: list[Board]) -> str:
    """What the columns of these boards' rankings mean."""
    parts = []
    if any(len(board.gains) for board in boards):
        parts.append(
            "Gain: points above the twin, the same pipeline without adaptation. "
            "Harmed: subjects below the twin."
        )
    if tested := [board.n_subjects for board in boards if board.testable and len(board.scores) > 1]:
        parts.append(_test_note(max(tested)))
    if any(board.table["developed_here"].any() for board in boards):
        parts.append(_DAGGER_NOTE)
    return " ".join(parts)


def alignment_table(board: Board) -> Table:
    table = board.over_alignment[ALIGNMENT_COLUMNS]
    return Table(
        name="alignment",
        title="Gain over plain recentring",
        scope=findings.board_name(board),
        note=f"Points above {board.reference}, for the methods that use test trials. "
        + _test_note(board.n_subjects),
        headers=header_cells(["method", "over recentring", "95% interval", "p"], "method"),
        rows=[[TableCell(method, "name"), *paired_cells(*row)] for method, row in table.iterrows()],
        data=keyed(table.reset_index().assign(reference=board.reference), board),
    ).without_empty_columns()


def gain_table(board: Board) -> Table:
    table = board.table.loc[board.gains.index]
    worst = [
        ", ".join(
            f"{s}\u00a0({TableCell(points(g)).typeset})"
            for s, g in gains.nsmallest(findings.WORST_SUBJECTS).items()
        )
        for _, gains in board.gains.iterrows()
    ]
    rows = [
        [
            TableCell(method, "name"),
            TableCell(row.twin, "name"),
            *_gain_cells(row, board.n_subjects),
            TableCell(subjects, "name"),
        ]
        for (method, row), subjects in zip(table.iterrows(), worst, strict=True)
    ]
    data = table[["twin", "gain", "gain_low", "gain_high", "effect_size", "p_value", "n_harmed"]]
    data = data.assign(
        n_subjects=board.n_subjects, share_harmed=data["n_harmed"] / board.n_subjects
    )
    return Table(
        name="gains",
        title="Effect sizes and worst subjects",
        scope=findings.board_name(board),
        note="Points above the twin, the same pipeline without adaptation. "
        + _gain_note(board.n_subjects),
        headers=header_cells(
            ["method", "twin", *_GAIN_HEADERS, "worst subjects"], "method", "twin", "worst subjects"
        ),
        rows=rows,
        data=keyed(data.assign(worst_subjects=worst).reset_index(), board),
    ).without_empty_columns()


def pairwise_table(board: Board) -> Table:
    pairs = board.pairwise()
    rows = [
        [
            TableCell(pair.method, "name"),
            TableCell(pair.other, "name"),
            *paired_cells(pair.difference, pair.difference_low, pair.difference_high, pair.p_value),
            TableCell(decimal(pair.effect_size)),
        ]
        for pair in pairs.itertuples()
    ]
    names = ["method", "against", "difference", "95% interval", "p", "d"]
    return Table(
        name="pairs",
        title="Every pair of methods",
        scope=findings.board_name(board),
        note=_gain_note(board.n_subjects),
        headers=header_cells(names, "method", "against"),
        rows=rows,
        data=keyed(pairs, board),
    ).without_empty_columns()


def subject_table(board: Board, chance: Chance | None) -> Table:
    scores = board.scores.T
    limits = chance.limits if chance else pd.Series(float("nan"), scores.index)
    trials = chance.trials if chance else limits
    rows = [
        [
            TableCell(subject, "name"),
            TableCell(f"{n:.0f}" if chance else MISSING),
            TableCell(percent(limit)),
            *(
                TableCell(percent(v), "faint" if v <= limit else "best" if v == max(values) else "")
                for v in values
            ),
        ]
        for subject, n, limit, values in zip(
            scores.index, trials, limits, scores.to_numpy().tolist(), strict=True
        )
    ]
    luck = " Guessing passes the chance limit one time in twenty; lower scores are in italics."
    luck = luck if limits.count() else ""
    data = scores.stack().rename("score").reset_index()
    data = data.assign(n_test=data["subject"].map(trials), chance_limit=data["subject"].map(limits))
    return Table(
        name="subjects",
        title="Every subject",
        scope=findings.board_name(board),
        note=f"{metric_label(board.metric)}, averaged over sessions, seeds and draws.{luck}",
        headers=header_cells(["subject", "trials", "chance limit", *scores.columns], "subject"),
        rows=rows,
        data=keyed(data, board),
    ).without_empty_columns()


def calibration_table(curve: Curve) -> Table:
    """Each method's score at each K, with the trials that it saves in brackets."""
    board = curve.boards[0]
    data = curve.points.merge(curve.savings.drop(columns=["score", "saves"]), how="left")
    texts = {(p.method, p.calibration): percent(p.score) for p in data.itertuples()}
    for point in curve.savings[curve.savings["saves"]].itertuples():
        sign = ">" if point.bound == "more than" else ""
        texts[point.method, point.calibration] += f" ({sign}{round(point.saved, 1):g})"
    ks = sorted(set(data["calibration"]))
    methods = dict.fromkeys(data.sort_values("calibration", ascending=False, kind="stable").method)
    note = f"{metric_label(board.metric)} with K labelled trials per class. " + (
        f"In brackets, any trials saved: how many more per class {curve.baseline} "
        "needs for the same mean score; > if it never gets there."
        if curve.baseline
        else "Add --method target-only to see how many trials each method saves."
    )
    return Table(
        name="calibration",
        title="Score and trials saved" if curve.baseline else "Score by calibration size",
        scope=findings.board_name(board, without=["calibration"]),
        note=note,
        headers=header_cells(["method", *(f"K={k}" for k in ks)], "method"),
        rows=[
            [TableCell(m, "name"), *(TableCell(texts.get((m, k), MISSING)) for k in ks)]
            for m in methods
        ],
        data=keyed(data, board, [key for key in BOARD_KEYS if key != "calibration"]),
    )


def gap_table(gap: Gap) -> Table:
    rows = [
        [
            name_cell(method, [gap.board]),
            *(TableCell(percent(score)) for score in (row.floor, row.score, row.ceiling)),
            TableCell(whole_percent(row.closed)),
            TableCell(
                MISSING
                if pd.isna(row.closed_low)
                else f"[{whole_percent(row.closed_low)}, {whole_percent(row.closed_high)}]"
            ),
        ]
        for method, row in gap.table.iterrows()
    ]
    notes = [
        f"{metric_label(gap.board.metric)} on the sessions that both boards score. The ceiling is "
        "the twin, trained on the rest of the target's own session."
    ]
    if gap.table["closed_low"].isna().any():
        notes.append("There is no interval where the ceiling is not clearly above the twin.")
    names = ["method", "twin's score", "score", "ceiling", "gap closed", "95% interval"]
    return Table(
        name="ceiling",
        title="Share of the gap to the within-session ceiling",
        scope=findings.board_name(gap.board),
        note=" ".join([*notes, dagger_note(rows)]).strip(),
        headers=header_cells(names, "method"),
        rows=rows,
        data=keyed(gap.table.reset_index(), gap.board),
    )


def combination_table(combination: Combination) -> Table:
    table, n = combination.table, combination.n_subjects
    paired = table["gain"].count()
    rows = [
        [
            name_cell(method, combination.boards),
            TableCell(decimal(row.mean_rank)),
            *_gain_cells(row, n),
        ]
        for method, row in table.astype(object).iterrows()
    ]
    note = (
        f"Methods that are ranked on all of {wording.some(combination.datasets, 12)}. "
        "Each dataset counts once in the mean rank"
    )
    if paired:
        note += f", and each of the {n} subjects once in the gain. {_gain_note(n)}"
    data = table.reset_index().assign(n_subjects=n, n_datasets=len(combination.datasets))
    data.insert(0, "simulated", combination.simulated)
    data.insert(0, "protocol", combination.scope)
    return Table(
        name="combined",
        title="Mean rank and combined gain" if paired else "Mean rank",
        scope=wording.marked(
            f"Across {len(combination.datasets)} datasets: {combination.scope}",
            combination.simulated,
        ),
        note=f"{note if paired else f'{note}.'} {dagger_note(rows)}".strip(),
        headers=header_cells(["method", "mean rank", *_GAIN_HEADERS], "method"),
        rows=rows,
        data=data,
    ).without_empty_columns()


_GAIN_HEADERS = ["gain", "95% interval", "p", "d", "harmed"]


def _gain_cells(row: Any, n_subjects: int) -> list[TableCell]:
    paired = paired_cells(row.gain, row.gain_low, row.gain_high, row.p_value)
    return [*paired, TableCell(decimal(row.effect_size)), _harmed(row, n_subjects)]


def paired_cells(difference: float, low: float, high: float, p: float) -> list[TableCell]:
    return [
        TableCell(points(difference), tone(difference, p)),
        TableCell(between(low, high)),
        TableCell(p_value(p)),
    ]


def name_cell(method: str, boards: Sequence[Comparison]) -> TableCell:
    """The name, with a dagger if the method was developed on the data of any of these boards."""
    is_seen = any(board.table["developed_here"].get(method, False) for board in boards)
    return TableCell(f"{method}{DAGGER}" if is_seen else method, "name")


def dagger_note(rows: list[list[TableCell]]) -> str:
    is_used = any(cell.text.endswith(DAGGER) for row in rows for cell in row)
    return _DAGGER_NOTE if is_used else ""


def tone(difference: float, p: float) -> str:
    """The style of a cell that shows a difference."""
    return ("good" if difference > 0 else "bad") if p < ALPHA else ""


def _test_note(n_subjects: int) -> str:
    if n_subjects < MIN_SUBJECTS:
        return _TOO_FEW
    test = "exact sign-flip test" if is_exact(n_subjects) else "sign-flip test"
    return f"p and its interval: {test}, corrected for the methods of the board."


def _gain_note(n_subjects: int) -> str:
    effect = "d: the mean difference over its standard deviation. " if n_subjects > 1 else ""
    return effect + _test_note(n_subjects)


def _harmed(row: Any, n_subjects: int) -> TableCell:
    return TableCell(MISSING if pd.isna(row.n_harmed) else f"{row.n_harmed}/{n_subjects}")


def absence(row: Any) -> str:
    if row.status == "failed":
        return f"failed {row.n_failed} of {count(row.n_folds, 'fold')}, not ranked"
    return "skipped" if row.status == "skipped" else "incomplete, not ranked"


def keyed(frame: pd.DataFrame, board: Board, keys: list[str] = BOARD_KEYS) -> pd.DataFrame:
    """Put before the columns what board they belong to."""
    record: dict[str, Any] = dict(board.record)
    known = {key: record[key] for key in [*keys, "simulated", "metric"]}
    return pd.concat([pd.DataFrame(known, index=frame.index), frame], axis=1)
