"""A rerun forgives what rounding could have changed, and nothing else."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bcida_bench._leaderboard import near_ties
from bcida_bench._leaderboard.answers import FoldAnswers
from bcida_bench._leaderboard.near_ties import Difference, explain
from bcida_bench._leaderboard.packing import Packer
from bcida_bench._leaderboard.predictions import encode
from bcida_bench._leaderboard.rules import Truth
from bcida_bench._leaderboard.submission import Credit
from bcida_bench._runs.metrics import fold_scores
from bcida_bench._study.suite_files import load_suite
from small_leaderboard import SUITE, lab  # noqa: F401
from synthetic import write_folder

# ruff: noqa: F811

CLASSES = ["a", "b"]
#: Sixty trials that are all of class b, with probabilities of it that leave none in doubt.
CLEAR = np.concatenate([np.linspace(0.1, 0.4, 30), np.linspace(0.6, 0.9, 30)])


def answers(p):
    predicted = np.where(p > 0.5, "b", "a")
    return FoldAnswers(np.arange(len(p)), predicted, np.column_stack([1 - p, p]), CLASSES)


def difference(rerun, entry, ranked=False, runners_up=(), subject="1"):
    theirs, fold = answers(entry), (subject, "1", "", 0, 0)
    stored = encode(theirs.trials, theirs.predicted, theirs.ranked if ranked else None, CLASSES)
    return Difference(
        board="board",
        fold=fold,
        truth=Truth(None, {fold[:-1]: dict.fromkeys(range(len(rerun)), "b")}),
        claimed=stored,
        found=answers(rerun),
        runners_up=lambda: map(answers, runners_up),
    )


def tipped(p, **options):
    """The rerun gives one more trial this probability of its class, and the entry has it right."""
    return difference(np.append(CLEAR, p), np.append(CLEAR, 0.501), **options)


@pytest.mark.parametrize(("p", "is_near"), [(0.497, True), (0.47, False), (0.5, False)])
def test_a_trial_may_differ_only_if_the_rerun_could_hardly_decide_it(p, is_near):
    assert (explain([tipped(p)]).fault == "") == is_near


def test_a_method_that_is_unsure_of_every_trial_gets_no_more_room():
    flat = 0.5 + (CLEAR - 0.5) / 1000
    assert explain([difference(flat, np.append(0.6, flat[1:]))]).unexplained


def test_near_ties_may_not_all_fall_for_the_entry():
    folds = [tipped(0.497, subject=str(subject)) for subject in range(10)]
    assert explain(folds[:3]).fault == ""
    assert "10 of 10" in explain(folds).fault
    assert explain([folds[0]] * 10).fault == "", "one fit on ten boards rounds once"


def test_only_nearly_equal_trials_may_change_places_in_the_ranking():
    rerun = np.append(CLEAR, [0.7, 0.7001])
    assert explain([difference(rerun, np.append(CLEAR, [0.7001, 0.7]), True)]).fault == ""
    assert explain([difference(rerun, np.append(CLEAR, [0.8, 0.7]), True)]).unexplained
    level = np.repeat([0.2, 0.8], 30)
    assert explain([difference(level, level + np.arange(60) / 1e6, True)]).unexplained


def test_a_fold_may_be_that_of_a_grid_point_that_was_nearly_chosen():
    other = np.roll(CLEAR, 5)
    found = explain([difference(CLEAR, other, runners_up=[CLEAR[::-1], other])])
    assert (found.fault, found.n_choices) == ("", 1)
    corrected = np.where(np.arange(60) == 10, 0.9, other)
    assert explain([difference(CLEAR, corrected, runners_up=[other])]).unexplained
    scores = [0.70, 0.80, 0.795, None, 0.80]
    points = [
        {"params": {"C": i}, "score": score, "n_trials": 200} for i, score in enumerate(scores)
    ]
    choice = {"params": {"C": 1}, "score": 0.8, "points": points}
    assert near_ties.nearly_chosen(choice) == [2, 4]


@pytest.fixture
def rerun(cli, lab):
    """Verify an entry that is a run of one noisy board, with its predictions changed."""
    write_folder(lab.folder / "lab-data", subjects=6, trials=60, effect=1.03)
    lab.suite.write_text(SUITE.replace("[0, 1]", "[0]").partition("access =")[0])

    def verify(results, label, predicted):
        table = results.predictions.assign(predicted=predicted)
        scores = results.scores.copy()
        for subject, own in table.merge(results.labels).groupby("subject", observed=True):
            found = fold_scores(
                own.label.to_numpy(), own.predicted.to_numpy(), own[["p_a", "p_b"]].values, CLASSES
            )
            scores.loc[scores.subject == subject, "balanced_accuracy"] = found["balanced_accuracy"]
        changed = replace(results, predictions=table, scores=scores)
        entry = Packer(changed, load_suite(lab.suite), [0]).pack(label, Credit("A", "none"))
        (lab.folder / "entry.json").write_text(json.dumps(entry))
        return cli("leaderboard", "verify", "entry.json", "--rerun", *lab.options).stdout

    return verify


def flipped(trials, rows):
    return trials.predicted.astype(str).mask(
        trials.index.isin(rows), trials.predicted.map({"a": "b", "b": "a"}).astype(str)
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ts-lr", "elm"])
def test_a_tipped_trial_keeps_its_rank_and_three_corrected_errors_do_not(lab, rerun, method):
    """``elm`` varies with its seed, which is no licence to correct it."""
    results = lab.compare(method)
    trials = results.predictions.merge(results.labels)
    margin = (trials.p_a - trials.p_b).abs()
    margin /= margin.groupby(trials.subject, observed=True).transform("median")
    assert margin.min() < near_ties.NEAR
    said = rerun(results, method, flipped(trials, [margin.idxmin()]))
    assert said.startswith("rerun agrees") and "1 of 360" in said

    errors = margin[trials.predicted.astype(str) != trials.label.astype(str)].sort_values().index
    for corrected in (errors[-3:], errors[:6]):
        assert rerun(results, method, flipped(trials, corrected)).startswith("rerun differs")


@pytest.mark.slow
def test_an_entry_may_have_chosen_the_other_of_two_level_grid_points(lab, rerun, monkeypatch):
    method = "csp-lda:n_filters=2|4"
    results = lab.compare(method)
    by_point = {n: lab.compare(f"csp-lda:n_filters={n}").predictions for n in (2, 4)}
    own, marks = results.predictions, {}
    for choice in results.run["choices"]:
        here = own.subject == choice["fold"]["subject"]
        other = by_point[6 - choice["params"]["n_filters"]].predicted.astype(str)
        is_near = bool(near_ties.nearly_chosen(choice))
        if is_near not in marks and (other != own.predicted.astype(str))[here].sum() > 1:
            said = rerun(results, method, own.predicted.astype(str).mask(here, other))
            marks[is_near] = said.split()[1]
    assert marks == {True: "agrees", False: "differs"}
