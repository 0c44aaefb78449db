"""Intervals, tests, chance levels and what they make of a run's scores."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bcida_bench._stats.analysis import analyse
from bcida_bench._stats.calibration import trials_needed
from bcida_bench._stats.ceiling import share
from bcida_bench._stats.trials import confusion_matrices, marked_trials, time_course
from made_up_results import board, made_up

PLAIN = np.array([0.60, 0.55, 0.70, 0.62, 0.58, 0.75, 0.66, 0.52])
GAIN = np.array([0.08, 0.05, 0.10, -0.02, 0.07, 0.06, 0.09, 0.00])


def analysis_of(*boards, **options):
    results = made_up(*boards, **options)
    return analyse(results.scores, results.labels, results.run)


def sign_flip_p(gains):
    hundredths = np.round(100 * np.array(gains))
    return stats.permutation_test((hundredths,), np.sum, permutation_type="samples").pvalue


def summary_of(accuracies):
    return made_up(board(accuracies)).summary().set_index("method")


def test_the_summary_describes_the_gain_over_the_twin():
    summary = summary_of({"plain": PLAIN, "adapted": PLAIN + GAIN})
    row = summary.loc["adapted"]
    assert list(summary.index) == ["adapted", "plain"]
    assert (row.score, row.gain) == pytest.approx(((PLAIN + GAIN).mean(), GAIN.mean()))
    assert row.p_value == pytest.approx(sign_flip_p(GAIN))
    assert row.effect_size == pytest.approx(GAIN.mean() / GAIN.std(ddof=1))
    assert row.gain_low < row.gain < row.gain_high
    assert (row.n_harmed, row.n_subjects) == (1, 8)
    assert list(summary.tied_with_best) == [True, False]


def test_a_loss_has_the_p_value_of_the_same_gain():
    up, down = (summary_of({"plain": PLAIN, "adapted": PLAIN + s * GAIN}) for s in (1, -1))
    assert down.p_value["adapted"] == pytest.approx(up.p_value["adapted"])


def test_sessions_and_seeds_are_averaged_within_a_subject_first():
    results = made_up(board({"plain": [0.9, 0.5]}, sessions=("1", "2", "3")))
    scores = results.scores
    extra_seed = scores[(scores.subject == "1") & (scores.session == "1")]
    scores = pd.concat([scores.iloc[:4], extra_seed.assign(seed=1, balanced_accuracy=0.3)])
    (found,) = analyse(scores, results.labels, results.run).boards
    assert found.table.score["plain"] == pytest.approx(((0.6 + 0.9 + 0.9) / 3 + 0.5) / 2)


def test_five_subjects_get_no_p_value():
    summary = summary_of({"plain": PLAIN[:5], "adapted": PLAIN[:5] + 0.2})
    assert summary.p_value.isna().all() and summary.tied_with_best.isna().all()
    assert summary.gain["adapted"] == pytest.approx(0.2)


def test_identical_methods_tie_without_nan():
    summary = summary_of({"plain": PLAIN, "adapted": PLAIN})
    row = summary.loc["adapted"]
    assert list(summary["rank"]) == [1, 1] and summary.tied_with_best.all()
    assert list(row[["gain", "gain_low", "gain_high", "effect_size", "n_harmed"]]) == [0] * 5
    assert row.p_value == 1


def test_the_same_gain_for_everyone_gets_the_sign_tests_p():
    summary = summary_of({"plain": PLAIN, "adapted": PLAIN + 0.1})
    assert summary.p_value["adapted"] == pytest.approx(stats.binomtest(8, 8).pvalue)


@pytest.mark.parametrize(("fate", "status"), [("failed", "failed"), ("skipped", "incomplete")])
def test_a_method_is_never_ranked_on_the_easy_remainder(fate, status):
    summary = summary_of({"plain": PLAIN, "adapted": [0.99] * 7 + [f"{fate}: too hard"]})
    row = summary.loc["adapted"]
    assert (row.status, row.reason) == (status, "too hard")
    assert row[["rank", "score", "gain", "p_value"]].isna().all()
    assert (summary["rank"]["plain"], summary.n_subjects["plain"]) == (1, 8)


def test_a_fold_that_the_data_denies_to_all_disqualifies_none():
    gap = ["skipped: one class"]
    summary = summary_of({"plain": [*PLAIN, *gap], "adapted": [*PLAIN + GAIN, *gap]})
    assert list(summary.status) == ["ok", "ok"] and list(summary.n_subjects) == [8, 8]


def test_there_is_no_gain_over_a_twin_that_failed():
    summary = summary_of({"plain": ["failed: no", *PLAIN[1:]], "adapted": PLAIN})
    assert summary["rank"]["adapted"] == 1 and summary.gain.isna().all()


def test_the_chance_limit_is_binomial_for_equal_classes():
    (found,) = analysis_of(board({"plain": PLAIN}, n_trials=60, sessions=("1", "2"))).chances
    assert found.level == 0.5
    assert list(found.limits) == pytest.approx([stats.binom.ppf(0.95, 120, 0.5) / 120] * 8)


@pytest.mark.parametrize("metric", ["balanced_accuracy", "roc_auc"])
def test_guessing_passes_the_limit_one_time_in_twenty_with_unequal_classes(metric):
    results = made_up(board({"plain": [0.7]}, n_trials=300, metric=metric))
    labels = results.labels.assign(label=["rare"] * 40 + ["common"] * 260)
    (found,) = analyse(results.scores, labels, results.run).chances
    guesses = np.random.default_rng(0).random((4000, 300))
    rare, common = guesses[:, :40], guesses[:, 40:]
    if metric == "roc_auc":
        scores = stats.mannwhitneyu(rare, common, axis=1).statistic / (40 * 260)
    else:
        scores = ((rare > 0.5).mean(axis=1) + (common <= 0.5).mean(axis=1)) / 2
    assert 0.03 < np.mean(scores > found.limits.iloc[0]) < 0.065


def test_only_a_subject_far_below_chance_looks_swapped():
    (found,) = analysis_of(board({"plain": [0.7, 0.2, 0.42, 0.5]})).chances
    assert [(case.subject, case.session) for case in found.inversions] == [("2", "")]


@pytest.mark.parametrize("changes", [{"paradigm": "state"}, {"evaluation": "within-session"}])
def test_a_low_score_is_no_sign_of_swapped_labels_in_blocks_or_within_a_session(changes):
    (found,) = analysis_of(board({"plain": [0.7, 0.2]}, **changes)).chances
    assert found.inversions == [] and found.level == 0.5
    assert found.limits.isna().all() == ("paradigm" in changes)


def test_one_swapped_session_is_not_hidden_by_the_others():
    results = made_up(board({"plain": [0.8, 0.8]}, sessions=("a", "b", "c")))
    results.scores.loc[4, "balanced_accuracy"] = 0.2
    (found,) = analyse(results.scores, results.labels, results.run).chances
    assert [(case.subject, case.session) for case in found.inversions] == [("2", "b")]


def test_ranks_and_gains_combine_across_real_datasets_only():
    first = board({"plain": PLAIN, "adapted": PLAIN + GAIN, "local": PLAIN})
    second = board({"plain": PLAIN[:4], "adapted": PLAIN[:4]}, dataset="other")
    fake = board({"plain": PLAIN, "adapted": PLAIN - 0.3}, dataset="fake", simulated=True)
    copy = board({"plain": PLAIN, "adapted": PLAIN}, dataset="copy", data_digest="digest of lab")
    (found,) = analysis_of(first, second, fake, copy).combinations
    pooled = [*GAIN, 0, 0, 0, 0]
    assert found.table.mean_rank.to_dict() == {"adapted": 1.25, "plain": 1.75}
    assert found.table.gain["adapted"] == pytest.approx(np.mean(pooled))
    assert found.table.p_value["adapted"] == pytest.approx(sign_flip_p(pooled))


def test_a_subject_under_two_protocols_counts_once():
    scores = {"plain": PLAIN, "adapted": PLAIN + GAIN}
    boards = [board(scores), board(scores, access="online"), board(scores, dataset="other")]
    everything = analysis_of(*boards).combinations[0]
    assert (everything.scope, everything.n_subjects) == ("all protocols", 16)


@pytest.mark.parametrize(
    ("score", "expected"),
    [(0.65, (7.5, "about")), (0.9, (20, "more than")), (0.5, (5, "at most")), (0.6, (5, "about"))],
)
def test_trials_needed_are_read_off_the_baseline_and_never_extrapolated(score, expected):
    needed, bound = trials_needed(score, np.array([5, 10, 20]), np.array([0.6, 0.7, 0.68]))
    assert (pytest.approx(needed), bound) == expected


def test_only_boards_with_the_same_test_trials_make_a_curve():
    boards = [
        board({"adapted": [0.7], "target-only": [own]}, calibration=k)
        for k, own in [(5, 0.6), (20, 0.8)]
    ]
    other = board({"adapted": [0.9]}, calibration=40, settings={"largest_calibration": 40})
    (curve,) = analysis_of(*boards, other).curves
    assert list(curve.savings.saved) == pytest.approx([7.5, -7.5])
    assert list(curve.savings.saves) == [True, False]


def test_confusions_and_time_courses_follow_the_trials():
    results = made_up(board({"plain": [1.0, 1.0]}, n_trials=80))
    (found,) = analyse(results.scores, results.labels, results.run).boards
    predictions = results.predictions.sample(frac=1, random_state=0)
    predictions.loc[predictions.trial < 20, "predicted"] = "left_hand"
    trials = marked_trials(found, predictions, results.labels.iloc[::-1])
    assert confusion_matrices(trials)["plain"].to_numpy().tolist() == [[1, 0], [0.25, 0.75]]
    course = time_course(trials)
    assert list(course.score) == [0.5, 1, 1, 1] and list(course.trial) == [10.5, 30.5, 50.5, 70.5]


def test_draws_are_averaged_within_the_subject_and_their_trials_counted_once():
    lucky = np.array([0.1, -0.1] * 4)
    draws = [
        made_up(board({"plain": PLAIN, "adapted": PLAIN + GAIN + luck}, variant="2 draws"), draw=i)
        for i, luck in enumerate([lucky, -lucky], 1)
    ]
    scores, labels = (pd.concat([vars(d)[name] for d in draws]) for name in ("scores", "labels"))
    analysis = analyse(scores, labels, draws[0].run)
    row = analysis.boards[0].table.loc["adapted"]
    assert (row.n_subjects, row.n_harmed) == (8, 1)
    assert (row.gain, row.p_value) == pytest.approx((GAIN.mean(), sign_flip_p(GAIN)))
    assert set(analysis.chances[0].trials) == {100}

    one_draw_short = scores.iloc[:-1]
    table = analyse(one_draw_short, labels, draws[0].run).boards[0].table
    assert table.loc["adapted", "status"] == "incomplete"


def test_the_gain_over_alignment_is_paired_and_only_for_methods_that_use_test_trials():
    scores = {"plain": PLAIN - 0.1, "recenter-ts-lr": PLAIN, "adapted": PLAIN + GAIN}
    boards = board(scores), board(scores, access="none")
    summary = made_up(*boards, adapting=["adapted", "recenter-ts-lr"]).summary()
    (row,) = summary.dropna(subset="gain_over_alignment").itertuples()
    assert (row.method, row.access) == ("adapted", "unlabeled")
    assert (row.gain, row.gain_over_alignment) == pytest.approx((GAIN.mean() + 0.1, GAIN.mean()))
    assert row.gain_over_alignment_p_value == pytest.approx(sign_flip_p(GAIN))
    paired = row.gain_over_alignment_high - row.gain_over_alignment_low
    assert row.gain_over_alignment_low > 0 and paired < row.score_high - row.score_low


def test_boards_under_conditions_are_never_pooled_with_clean_ones():
    scores = {"plain": PLAIN, "adapted": PLAIN + GAIN}
    stressed = board({"plain": PLAIN, "adapted": PLAIN - GAIN}, condition="batch=10")
    analysis = analysis_of(board(scores), stressed, board(scores, dataset="other"))
    (combination,) = analysis.combinations
    assert combination.table.loc["adapted", "gain"] == pytest.approx(GAIN.mean())
    (stress,) = analysis.stresses
    assert stress.table.query("turns")[["condition", "method"]].to_numpy().tolist() == [
        ["batch=10", "adapted"]
    ]


@pytest.mark.parametrize(("metric", "level"), [("kappa", 0), ("accuracy", 0.7)])
def test_kappa_and_accuracy_have_a_chance_level_and_limit_of_their_own(metric, level):
    results = made_up(board({"plain": [0.52]}, n_trials=300, metric=metric))
    truth = np.array(["rare"] * 90 + ["common"] * 210)
    (found,) = analyse(results.scores, results.labels.assign(label=truth), results.run).chances
    assert found.level == pytest.approx(level)
    # 52 % is far below the 70 % of the larger class, and no sign of swapped labels.
    assert found.inversions == []
    if metric == "accuracy":
        assert found.limits.iloc[0] == stats.binom.ppf(0.95, 300, 0.7) / 300
    else:
        guesses = np.random.default_rng(0).random((4000, 300)) < 0.3
        agree = 0.3 * guesses.mean(axis=1) + 0.7 * (~guesses).mean(axis=1)
        kappa = ((guesses == (truth == "rare")).mean(axis=1) - agree) / (1 - agree)
        assert 0.035 < np.mean(kappa > found.limits.iloc[0]) < 0.065


def test_an_interval_of_kappa_reaches_below_zero_though_no_subject_does():
    scores = {"plain": [0.5, 0.51, 0.7]}
    assert made_up(board(scores, metric="kappa")).summary().score_low[0] < 0


def test_the_ends_of_a_shares_interval_are_where_a_t_test_turns():
    room = GAIN[::-1] + 0.1
    closed, *ends = share(GAIN, room)
    assert closed == pytest.approx(GAIN.mean() / room.mean()) and ends[0] < closed < ends[1]
    assert [stats.ttest_1samp(GAIN - end * room, 0).pvalue for end in ends] == pytest.approx(
        [0.05] * 2
    )
    assert np.isnan(share(GAIN, GAIN - 0.05)[1])
