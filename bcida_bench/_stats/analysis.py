"""Everything that a report says about a run's scores."""

from dataclasses import dataclass

import pandas as pd

from bcida_bench._runs.record import RunRecord
from bcida_bench._stats.across import Combination, combine_boards
from bcida_bench._stats.board import Board, analyse_boards, by_board
from bcida_bench._stats.calibration import Curve, calibration_curves
from bcida_bench._stats.ceiling import Gap, gaps
from bcida_bench._stats.chance import Chance, chance
from bcida_bench._stats.conditions import Stress, stress_tests
from bcida_bench._stats.study import Study, judge_study


@dataclass(frozen=True, eq=False)
class Analysis:
    #: The clean boards. Those under a condition are in ``stresses``, and in nothing else.
    boards: list[Board]
    #: One for each clean board.
    chances: list[Chance | None]
    curves: list[Curve]
    combinations: list[Combination]
    stresses: list[Stress[Board]]
    every_board: list[Board]
    gaps: list[Gap]
    study: Study


def analyse(scores: pd.DataFrame, labels: pd.DataFrame, run: RunRecord) -> Analysis:
    every = analyse_boards(scores, run)
    boards = [board for board in every if not board.key.condition]
    truths = by_board(labels, [board.record for board in boards])
    chances = [chance(board, truth) for board, truth in zip(boards, truths, strict=True)]
    curves, combinations = calibration_curves(boards, run), combine_boards(boards)
    study = judge_study(every, combinations)
    stresses = stress_tests(every, study)
    return Analysis(boards, chances, curves, combinations, stresses, every, gaps(boards), study)
