"""The frame behind ``Results.summary()``."""

from collections.abc import Sequence

import pandas as pd

from bcida_bench._runs.record import BOARD_KEYS, LATER_KEYS, RunRecord
from bcida_bench._stats.across import combine_boards
from bcida_bench._stats.board import Board, analyse_boards
from bcida_bench._stats.comparison import ALIGNMENT_COLUMNS, REFERENCE
from bcida_bench._stats.study import Study, judge_study

SUMMARY_COLUMNS = [
    *(key for key in BOARD_KEYS if key not in LATER_KEYS),
    *("method", "simulated", "metric", "status", "rank", "tied_with_best", "n_subjects"),
    *("score", "score_low", "score_high"),
    *("twin", "gain", "gain_low", "gain_high", "effect_size", "p_value", "n_harmed"),
    *("seconds", "reason"),
    *(key for key in BOARD_KEYS if key in LATER_KEYS),
    *ALIGNMENT_COLUMNS,
    "developed_here",
]


def summarise(scores: pd.DataFrame, run: RunRecord) -> pd.DataFrame:
    """``Results.summary`` describes the columns."""
    every = analyse_boards(scores, run)
    combinations = combine_boards([board for board in every if not board.key.condition])
    return summarise_study(every, judge_study(every, combinations))


def summarise_study(boards: list[Board], study: Study) -> pd.DataFrame:
    rows = [(board, method) for board in boards for method in board.table.index]
    return summarise_boards(boards).assign(
        study_p_value=[study.p_value(*row) for row in rows],
        gain_over_alignment_study_p_value=[study.p_value(*row, REFERENCE) for row in rows],
    )


def summarise_boards(boards: Sequence[Board]) -> pd.DataFrame:
    if not boards:
        return pd.DataFrame(columns=SUMMARY_COLUMNS)
    parts = [
        board.table.reset_index().assign(
            **{key: value for key, value in board.record.items() if key in SUMMARY_COLUMNS}
        )
        for board in boards
    ]
    return pd.concat(parts, ignore_index=True)[SUMMARY_COLUMNS]
