"""A verdict is a claim about the whole study, and says what it does not cover."""

import re

import numpy as np
import pandas as pd
import pytest

from bcida_bench._report import cached
from bcida_bench._report.terminal import render_terminal
from bcida_bench._report.verdict import run_verdict
from bcida_bench._runs.merge import merge_runs
from bcida_bench._stats.analysis import analyse
from made_up_results import board, got, made_up

PLAIN = np.array([0.60, 0.55, 0.70, 0.62, 0.58, 0.75, 0.66, 0.52])
GAIN = np.array([0.08, 0.05, 0.10, -0.02, 0.07, 0.06, 0.09, 0.05])
SCORES = {"plain": PLAIN, "adapted": PLAIN + GAIN}
TWINS = {"adapted": "plain", "sound": "plain", "recenter-ts-lr": "ts-lr"}


def verdict(results):
    """The sentences of each outcome."""
    found = {}
    for each in run_verdict(analyse(results.scores, results.labels, results.run), results):
        found[each.outcome] = f"{found.get(each.outcome, '')} {each.text} {each.detail}".strip()
    return found


def screen(results):
    return " ".join(render_terminal(results).split())


def test_one_star_among_many_boards_is_no_finding_anywhere_on_the_page():
    noise = np.random.default_rng(0).normal(0, 0.05, (7, 8))
    noise -= noise.mean(axis=1, keepdims=True)
    others = [
        board({"plain": PLAIN, "adapted": PLAIN + n}, dataset=f"d{i}") for i, n in enumerate(noise)
    ]
    lucky = board({"plain": PLAIN, "adapted": PLAIN + GAIN - 0.02})
    assert "helped" in verdict(made_up(lucky))
    results = made_up(lucky, *others)
    assert "+4.0*" in screen(results)
    assert "helped" not in verdict(results) and "1 starred result" in verdict(results)["unclear"]
    row = results.summary().set_index(["dataset", "method"]).loc["lab", "adapted"]
    assert row.p_value < 0.05 < row.study_p_value
    assert "Adaptation helped" not in results._repr_html_() + render_terminal(results, full=True)


def test_a_gain_that_shows_only_when_datasets_are_pooled_reaches_the_verdict():
    few = {"plain": PLAIN[:3], "adapted": (PLAIN + GAIN)[:3]}
    found = verdict(made_up(*(board(few, dataset=name) for name in "abc")))
    assert "pooled" in found["helped"] and "+7.7 on 3 datasets" in found["helped"]
    assert "untested" not in found and "unclear" not in found


@pytest.mark.parametrize(
    ("fate", "said"),
    [
        (["failed: few"] * 2 + [0.7] * 6, "adapted failed 2 folds (subjects 1 and 2)"),
        ([0.7] * 7 + ["skipped: few"], "adapted skipped 1 fold (subject 8)"),
        (["skipped: few"] * 8, "adapted skipped every fold"),
    ],
)
def test_there_is_no_all_clear_for_a_method_that_a_condition_stopped(fate, said):
    clean = SCORES | {"sound": PLAIN + 0.02}
    boards = board(clean), board(clean | {"adapted": fate}, condition="imbalance=0.85")
    found = verdict(made_up(*boards, twins=TWINS))
    assert said in found["missing"] and "imbalance=0.85" in found["missing"]
    assert "adapted is not known" in found["conditions"] and "No gain" not in found["conditions"]


def test_the_verdict_names_a_failed_twin_and_a_fold_that_nobody_could_score():
    gap = "skipped: one class"
    scores = {"plain": ["failed: no", *PLAIN[1:], gap], "adapted": [*PLAIN, gap]}
    text = verdict(made_up(board(scores)))["missing"]
    assert "plain failed 1 fold (subject 1)" in text and "1 fold (subject 9)" in text
    assert "no gain for adapted" in text


def test_a_board_that_does_not_serve_a_method_is_no_gap():
    online = board({"plain": PLAIN, "adapted": ["skipped: needs unlabeled"] * 8}, access="online")
    assert "missing" not in verdict(made_up(board(SCORES), online))


def test_first_places_are_counted_out_of_the_boards_that_a_method_is_on():
    boards = board(SCORES | {"rare": PLAIN + 0.2}), board(SCORES, evaluation="cross-session")
    text = verdict(made_up(*boards))["ranking"]
    assert "rare on 1 of its 1 board" in text and "adapted on 1 of its 2 boards" in text


@pytest.mark.parametrize("evaluations", [["cross-subject"], ["cross-subject", "cross-session"]])
def test_recentrings_own_gain_is_judged_and_is_not_the_methods(evaluations):
    scores = {"plain": PLAIN, "adapted": PLAIN + GAIN - 0.06}
    scores |= {"recenter-ts-lr": PLAIN + GAIN + 0.04, "ts-lr": PLAIN}
    boards = [board(scores, evaluation=evaluation) for evaluation in evaluations]
    found = verdict(made_up(*boards, twins=TWINS, adapting=TWINS, requested=["adapted"]))
    assert "helped" not in found
    assert re.search(r"itself gains \+10\.0.* over ts-lr: it helps", found["recentring"])


def test_uneven_seeds_give_no_gain_of_their_own_and_are_said():
    same = made_up(board({"plain": PLAIN, "adapted": PLAIN}))
    found = verdict(merge_runs({"a": same, "b": made_up(board({"plain": PLAIN - 0.2}), seed=1)}))
    assert "helped" not in found and "different seeds" in found["caution"]


@pytest.mark.parametrize("evaluations", [["cross-subject"], ["cross-subject", "cross-session"]])
def test_a_method_developed_on_the_data_has_its_dagger(evaluations):
    results = made_up(*(board(SCORES, evaluation=evaluation) for evaluation in evaluations))
    results.run["methods"][0]["developed_on"] = ["elsewhere"]
    assert "†" not in screen(results)
    results.run["methods"][1]["developed_on"] = ["lab"]
    assert "adapted†" in screen(results) and "adapted†" in results._repr_html_()
    assert "plain†" not in screen(results) and "adapted" in verdict(results)["caution"]


def test_the_gap_to_the_ceiling_is_taken_on_the_sessions_that_both_boards_score():
    transfer = board({"plain": PLAIN, "adapted": PLAIN + 0.05}, sessions=["2"])
    ceiling = {"plain": PLAIN + 0.2, "adapted": PLAIN}
    results = made_up(transfer, board(ceiling, evaluation="within-session", sessions="12"))
    results.scores.loc[results.scores["session"] == "1", "balanced_accuracy"] = 1.0
    found = verdict(results)
    assert "adapted closes 25%" in found["ceiling"]
    assert "hurt" not in found and "gains 5.0 points" in found["helped"]


def test_a_ceiling_below_the_floor_leaves_no_share():
    results = made_up(board(SCORES), board({"plain": PLAIN - 0.1}, evaluation="within-session"))
    assert "no gap" in verdict(results)["ceiling"] and "%" not in verdict(results)["ceiling"]


def test_the_folds_of_a_session_count_together_for_the_chance_limit():
    folds = [
        made_up(board({"plain": PLAIN}, evaluation="within-session", n_trials=20), draw=i)
        for i in (1, 2, 3)
    ]
    scores, labels = (pd.concat([vars(f)[name] for f in folds]) for name in ("scores", "labels"))
    assert set(analyse(scores, labels, folds[0].run).chances[0].trials) == {60}


@pytest.mark.slow
def test_screen_and_page_show_a_methods_own_band_and_its_traceback():
    results = made_up(board({"plain": PLAIN, "adapted": ["failed: KeyError: 'rate'"] * 8}))
    results.run["inputs"] = [got(results, "plain"), got(results, "adapted", band=[0, 38])]
    frames = {"/env/site-packages/bcida_bench/_engine/fitting.py": "fit()", "idea.py": "d['rate']"}
    text = "".join(
        f'  File "{path}", line 7, in fit\n    {code}\n' for path, code in frames.items()
    )
    text = f"Traceback (most recent call last):\n{text}KeyError: 'rate'\n"
    results.run["tracebacks"] = [{"method": "adapted", "reason": "", "folds": 8, "text": text}]
    for shown in (screen(results), cached.page(results), results._repr_html_()):
        assert "8-32 Hz" in shown and "adapted got 0-38 Hz" in shown
        assert "idea.py" in shown and "line 7" in shown and "fitting.py" not in shown


def test_a_band_that_no_method_had_is_not_given_as_the_input():
    results = made_up(board({"adapted": PLAIN}))
    results.run["inputs"] = [got(results, "adapted", band=[0, 38])]
    assert "adapted got 0-38 Hz" in screen(results) and "8-32" not in screen(results)
