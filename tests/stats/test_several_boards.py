"""One analysis of a board, and what several boards give together."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bcida_bench._contract.boards import BoardKey
from bcida_bench._stats import inference
from bcida_bench._stats.across import order_methods, pool_gains
from bcida_bench._stats.board import analyse_boards
from bcida_bench._stats.comparison import judge_board
from bcida_bench._stats.study import judge_study
from made_up_results import board, made_up

PLAIN = np.array([0.60, 0.55, 0.70, 0.62, 0.58, 0.75, 0.66, 0.52])
GAIN = np.array([0.08, 0.05, 0.10, -0.02, 0.07, 0.06, 0.09, 0.00])
TEST = ["gain", "gain_low", "gain_high", "p_value", "mark"]


def frame(rows):
    table = pd.DataFrame(rows).T
    return table.set_axis([str(i + 1) for i in range(table.shape[1])], axis=1)


def judged(scores, gains=None, dataset="lab", access="unlabeled", **options):
    key, gains = BoardKey(dataset, "cross-subject", access, 0), gains or {}
    twins = dict.fromkeys(gains, "plain")
    return judge_board(key, "balanced_accuracy", frame(scores), frame(gains), twins, **options)


def test_an_entry_without_its_twin_and_controls_gets_the_mark_of_its_run():
    scores = {"adapted": PLAIN + GAIN, "plain": PLAIN}
    scores |= {"recenter-ts-lr": PLAIN + GAIN[::-1], "ts-lr": PLAIN}
    twins = {"adapted": "plain", "recenter-ts-lr": "ts-lr"}
    results = made_up(board(scores), twins=twins, adapting=twins, requested=["adapted"])
    (run,) = analyse_boards(results.scores, results.run)
    entry = judged({"adapted": PLAIN + GAIN}, {"adapted": GAIN})
    assert list(entry.table.loc["adapted", TEST]) == pytest.approx(
        list(run.table.loc["adapted", TEST])
    )
    assert entry.table.at["adapted", "mark"] == "helped"


def test_a_head_to_head_is_the_gain_and_mirrors_when_turned_round():
    found = judged({"adapted": PLAIN + GAIN, "plain": PLAIN, "x": PLAIN[::-1]}, {"adapted": GAIN})
    forth, back = found.head_to_head("adapted", "plain"), found.head_to_head("plain", "adapted")
    assert list(forth[:5]) == list(found.table.loc["adapted", TEST])
    assert back[:5] == (-forth.difference, -forth.high, -forth.low, forth.p, "hurt")
    assert list(forth.by_subject) == pytest.approx(GAIN)


def test_the_tail_of_a_crowded_board_has_head_to_heads_too(monkeypatch):
    monkeypatch.setattr(inference, "ALL_PAIRS", 2)
    found = judged({f"m{i}": PLAIN - i * (GAIN + 0.03) for i in range(5)})
    forth, back = found.head_to_head("m3", "m4"), found.head_to_head("m4", "m3")
    assert forth.difference == pytest.approx(GAIN.mean() + 0.03) and forth.mark == "helped"
    assert back[:4] == (-forth.difference, -forth.high, -forth.low, forth.p)


def test_a_method_never_stands_above_one_that_beats_it_wherever_they_meet():
    crowded = {"steady": PLAIN} | {f"rival-{i}": PLAIN + i / 20 for i in range(1, 5)}
    quiet = {"steady": PLAIN, "sparse": PLAIN - 0.2}
    order = order_methods([judged(crowded), judged(quiet, dataset="b"), judged(quiet, dataset="c")])
    assert list(order.index) == [*(f"rival-{i}" for i in (4, 3, 2, 1)), "steady", "sparse"]
    assert list(order.loc["sparse", ["n_beaten", "n_met", "n_boards"]]) == [0, 1, 2]


def test_a_method_gains_nothing_from_being_on_the_easy_board_alone():
    hard = {"good": PLAIN - 0.1, "fair": PLAIN - 0.12}
    easy = {"good": PLAIN + 0.2, "fair": PLAIN + 0.18, "picky": PLAIN + 0.15}
    order = order_methods([judged(easy), judged(hard, dataset="other")])
    assert list(order.index) == ["good", "fair", "picky"]
    assert list(order["mean_rank"]) == pytest.approx([1, 2, np.nan], nan_ok=True)


def test_a_gain_pooled_from_one_board_is_that_boards_result():
    scores = {"adapted": PLAIN + GAIN, "plain": PLAIN, "other": PLAIN + GAIN[::-1]}
    first = judged(scores, {"adapted": GAIN, "other": GAIN[::-1]})
    second = judged({"other": PLAIN, "plain": PLAIN - GAIN}, {"other": GAIN}, dataset="b")
    for over in (None, "plain"):
        table = pool_gains([first, second], over)
        assert list(table.loc["adapted", TEST]) == list(first.table.loc["adapted", TEST])
        assert table["n_subjects"].to_dict() == {"adapted": 8, "other": 16}
    assert pool_gains([first], over="absent").empty


def test_rows_of_different_subjects_are_tested_as_they_would_be_alone():
    rows = np.full((3, 12), np.nan)
    rows[0, :8], rows[1, 8:], rows[2] = GAIN, GAIN[:4], 0
    found = np.array(inference.contrasts(rows))
    assert found[:, 0] == pytest.approx(np.ravel(inference.contrasts(GAIN[None])))
    assert found[1:3, 1] == pytest.approx(stats.ttest_1samp(GAIN[:4], 0).confidence_interval())
    assert np.isnan(found[3, 1])


def test_boards_that_repeat_a_result_cost_a_study_nothing_and_other_people_do():
    def p_value(*places):
        boards = [judged({"adapted": PLAIN + GAIN}, {"adapted": GAIN}, *at) for at in places]
        return judge_study(boards).p_value(boards[0], "adapted")

    alone = p_value(("lab", "unlabeled"))
    assert p_value(("lab", "unlabeled"), ("lab", "online")) == alone
    elsewhere = p_value(("lab", "unlabeled"), ("other", "unlabeled"))
    assert elsewhere == pytest.approx(1 - (1 - alone) ** 2, abs=0.01)


def test_conditions_take_little_from_the_clean_boards_claim():
    clean = board({"plain": PLAIN, "adapted": PLAIN + GAIN})
    noise = np.random.default_rng(0).normal(0, 0.05, (6, 8))
    stressed = [
        board({"plain": PLAIN, "adapted": PLAIN + gain}, condition=f"batch={size}")
        for size, gain in enumerate(noise, 1)
    ]
    row = made_up(clean, *stressed).summary().iloc[0]
    assert row.study_p_value == pytest.approx(row.p_value / 0.8)


def test_a_gain_is_paired_on_the_seeds_that_both_methods_ran():
    shared = made_up(board({"plain": PLAIN, "adapted": PLAIN}))
    unlucky = made_up(board({"plain": PLAIN - 0.3}), seed=1)
    (found,) = analyse_boards(pd.concat([shared.scores, unlucky.scores]), shared.run)
    assert found.table.at["plain", "score"] == pytest.approx(PLAIN.mean() - 0.15)
    assert list(found.table.loc["adapted", ["gain", "p_value"]]) == [0, 1]
    assert found.table["tied_with_best"].all()

    apart = pd.concat([shared.scores.query("method == 'adapted'"), unlucky.scores])
    assert analyse_boards(apart, shared.run)[0].gains.empty
