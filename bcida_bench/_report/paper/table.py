"""The table that the field prints: methods down, subjects across, and then mean ± SD."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bcida_bench._contract.errors import count
from bcida_bench._contract.metrics import METRICS
from bcida_bench._report import findings
from bcida_bench._report.cells import Table, TableCell, header_cells
from bcida_bench._report.escaping import file_stem
from bcida_bench._report.tables import absence, dagger_note, keyed, name_cell
from bcida_bench._report.wording import MISSING, metric_label, percent, points
from bcida_bench._stats.board import Board
from bcida_bench._stats.inference import ALPHA, MIN_SUBJECTS
from bcida_bench._stats.study import Study

#: After the mean of a method that is not in the leading group.
BEATEN = "‡"
#: As many subjects as a printed page holds side by side.
_SUBJECTS_ACROSS = 12


def subjects_across(board: Board, study: Study, order: Sequence[str]) -> Table:
    """``order`` holds every method of the run."""
    methods = [m for m in order if board.table["status"].get(m, "skipped") != "skipped"]
    data = _numbers(board, study).reindex(methods)
    # Journals print a metric that can be negative, such as kappa, as it is.
    is_share = METRICS[board.metric].lowest == 0
    score, gain = (percent, points) if is_share else (_decimals, _signed_decimals)
    subjects = [_subject(name) for name in board.scores.columns]
    best = {column: score(data[column].max()) for column in [*subjects, "mean"]}

    def cell(row: pd.Series, column: str) -> TableCell:
        return TableCell(score(row[column]), "best" if score(row[column]) == best[column] else "")

    rows = []
    for method, row in data.iterrows():
        name = name_cell(method, [board])
        if method not in board.scores.index:
            rows.append([name, TableCell(absence(board.table.loc[method]), "remark")])
            continue
        mean = cell(row, "mean")
        spread = f" ± {score(row.sd_subjects)}" if board.n_subjects > 1 else ""
        below = BEATEN if board.testable and not row.tied_with_best else ""
        rows.append(
            [
                name,
                *(cell(row, subject) for subject in subjects),
                mean._replace(text=f"{mean.text}{spread}", mark=below),
                TableCell(score(row.sd_seeds)),
                TableCell(gain(row.gain), mark="*" if row.p_value < ALPHA else ""),
            ]
        )
    unit = metric_label(board.metric) if is_share else METRICS[board.metric].title
    names = [
        "Method",
        *subjects,
        "Mean ± SD" if board.n_subjects > 1 else "Mean",
        "Seed SD",
        "Gain",
    ]
    return Table(
        name=f"{file_stem(board.key.condition)}-paper".lstrip("-"),
        title=f"{unit} of each subject",
        scope=findings.board_name(board),
        note=" ".join([*_notes(board, data), dagger_note(rows)]).strip(),
        headers=header_cells(names, "Method"),
        rows=rows,
        data=keyed(data.assign(status=board.table["status"]).reset_index(), board),
        breaks=_breaks(board.n_subjects),
    ).without_empty_columns(first=2 + board.n_subjects)


def _numbers(board: Board, study: Study) -> pd.DataFrame:
    """The spread over seeds is that of the mean over subjects, from one seed to the next."""
    table, means = board.table.loc[board.scores.index], board.by_seed.mean(axis=1)
    return board.scores.rename(columns=_subject).assign(
        mean=table["score"],
        sd_subjects=board.scores.std(axis=1),
        sd_seeds=means.groupby("method").std(),
        n_seeds=means.groupby("method").size(),
        twin=table["twin"],
        gain=table["gain"],
        p_value=table["p_value"],
        study_p_value=[study.p_value(board, method) for method in table.index],
        tied_with_best=table["tied_with_best"],
    )


def _subject(name: str) -> str:
    """The head of a column. It can be neither another subject's nor one of the other columns."""
    return f"S{name}" if name.isdigit() else f"Subject {name}" if name[:1].islower() else name


def _notes(board: Board, data: pd.DataFrame) -> list[str]:
    notes = ["The highest of each column is in bold."]
    if board.n_subjects > 1:
        notes.append(f"SD is the standard deviation over the {board.n_subjects} subjects.")
    if data["sd_seeds"].count():
        seeds = count(int(data["n_seeds"].max()), "seed")
        seeds = seeds if data["n_seeds"].nunique() == 1 else f"up to {seeds}"
        notes.append(f"Scores are means over {seeds}; Seed SD is that of the mean between seeds.")
    if data["gain"].count():
        notes.append("Gain is over the same pipeline without adaptation.")
    if not board.testable:
        return [*notes, f"With fewer than {MIN_SUBJECTS} subjects there is no test."]
    marks = ["*: a significant gain or loss"] if data["gain"].count() else []
    if len(board.scores) > 1:
        marks.append(f"{BEATEN}: significantly below another method")
    if marks:
        test = f"paired sign-flip test, p < {ALPHA:g}, corrected for the methods of this table"
        notes.append(f"{'; '.join(marks)} ({test}).")
    return notes


def _breaks(n_subjects: int) -> tuple[int, ...]:
    """The columns at which blocks of about equal width begin, after the first."""
    blocks = np.array_split(np.arange(n_subjects) + 1, -(-n_subjects // _SUBJECTS_ACROSS))
    return tuple(int(block[0]) for block in blocks[1:])


def _decimals(value: float) -> str:
    return MISSING if pd.isna(value) else f"{round(round(value, 9), 3) + 0.0:.3f}"


def _signed_decimals(value: float) -> str:
    return f"+{_decimals(value)}" if round(value, 3) > 0 else _decimals(value)
