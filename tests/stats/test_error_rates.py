"""Seeded simulations of studies: false findings and power. ``pytest -s`` shows the rates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bcida_bench._contract.boards import BoardKey
from bcida_bench._report.verdict import study_verdict, under_conditions
from bcida_bench._stats import inference
from bcida_bench._stats.across import combine_boards
from bcida_bench._stats.comparison import judge_board
from bcida_bench._stats.conditions import stress_tests
from bcida_bench._stats.inference import (
    ALPHA,
    compare_rows,
    contrasts,
    detectable,
    enter,
    interval,
    unbeaten,
)
from bcida_bench._stats.study import corrected, judge_study

pytestmark = pytest.mark.slow

STUDIES = 1000
#: The stated rate, and three standard errors of its estimate.
LIMIT = ALPHA + 3 * np.sqrt(ALPHA * (1 - ALPHA) / STUDIES)
NOISES = {
    "normal": lambda rng, skill: skill + rng.normal(0, 0.04, skill.shape),
    "45 trials": lambda rng, skill: rng.binomial(45, skill) / 45,
    "outliers": lambda rng, skill: skill + 0.03 * rng.standard_t(2, skill.shape),
}


def equal_methods(noise, n_subjects, n_methods=6):
    """(studies, methods, subjects): people differ a lot, and methods not at all."""
    rng = np.random.default_rng(n_subjects)
    skill = rng.uniform(0.5, 0.9, (STUDIES, 1, n_subjects))
    return NOISES[noise](rng, np.repeat(skill, n_methods, axis=1))


def found(studies):
    return np.array([inference.p_values(gains) < ALPHA for gains in studies])


@pytest.mark.parametrize("n_subjects", [6, 9, 20])
@pytest.mark.parametrize("noise", NOISES)
def test_false_gains_stay_at_the_stated_rate(noise, n_subjects):
    studies = equal_methods(noise, n_subjects)
    gains = studies[:, 1:] - studies[:, :1]
    alone = np.array([contrasts(study[:1]) for study in gains])[..., 0]
    _, low, high, p = alone.T
    single, false = np.mean(p < ALPHA), np.mean(found(gains).any(axis=1))
    covered = np.mean((low <= 0) & (high >= 0))
    print(f"\n{noise}, {n_subjects} subjects: false gains {single:.1%}, of 5 methods {false:.1%}")
    assert 0.01 < false < LIMIT and 0.01 < single < LIMIT
    assert covered == pytest.approx(1 - single)


@pytest.mark.parametrize("n_subjects", [6, 9])
def test_intervals_cover_a_true_gain_and_a_true_score(n_subjects):
    values = np.random.default_rng(0).normal(0.06, 0.05, (STUDIES, n_subjects))
    gains = np.array([contrasts(row[None])[1:3] for row in values])[..., 0].T
    paired, plain = (np.mean((a <= 0.06) & (b >= 0.06)) for a, b in (gains, interval(values)))
    print(f"\n{n_subjects} subjects: coverage of a gain {paired:.1%}, of a score {plain:.1%}")
    assert 1 - LIMIT < paired < 0.98 and 0.9 < plain < 0.98


def test_a_method_as_good_as_the_best_stays_in_the_leading_group():
    """The leader is whoever is luckiest, and three of the six methods have a twin."""
    twins = [(0, 3), (1, 4), (2, 5)]
    lost = []
    for scores in equal_methods("45 trials", 9):
        pairs = compare_rows(scores)
        enter(pairs, twins, contrasts(scores[:3] - scores[3:]))
        lost.append(~unbeaten(pairs))
    lost = np.array(lost)
    print(f"\nleft out: a given method {lost.mean():.1%}, any of six {lost.any(axis=1).mean():.1%}")
    assert 0 < lost.mean() < ALPHA


@pytest.mark.parametrize(("n_methods", "least"), [(1, 0.8), (5, 0.7), (12, 0.65)])
def test_real_gains_are_found_more_often_than_with_holms_correction(n_methods, least):
    """Gains of 6 ± 5 points on nine subjects, with a correlation of 0.8 between methods."""
    rng = np.random.default_rng(0)
    shared, own = rng.normal(size=(STUDIES, 1, 9)), rng.normal(size=(STUDIES, n_methods, 9))
    gains = 0.06 + 0.05 * (np.sqrt(0.8) * shared + np.sqrt(0.2) * own)
    raw = np.sort(stats.ttest_1samp(gains, 0, axis=2).pvalue)
    holm = np.mean(np.maximum.accumulate(raw * np.arange(n_methods, 0, -1), axis=1) < ALPHA)
    power = found(gains).mean()
    print(f"\n{n_methods} methods: power {power:.1%}; t-tests with Holm's correction {holm:.1%}")
    assert power > least and (n_methods == 1 or power > holm)


@pytest.mark.parametrize(("n_methods", "n_subjects"), [(1, 9), (5, 9), (5, 12)])
def test_the_detectable_gain_is_found_four_times_in_five(n_methods, n_subjects):
    noise = np.random.default_rng(0).normal(0, 0.05, (STUDIES, n_methods, n_subjects))
    noise[:, 0] += np.mean([detectable(s, 0) * 0.05 / s[0].std(ddof=1) for s in noise[:10]])
    power = found(noise)[:, 0].mean()
    print(f"\n{n_methods} methods: the detectable gain is found {power:.1%}")
    assert 0.72 < power < 0.88


def test_skewed_gains_are_the_known_weakness():
    """A few subjects gain much and the rest lose a little, for a mean of zero."""
    false = found(np.random.default_rng(0).exponential(0.05, (STUDIES, 1, 9)) - 0.05).mean()
    print(f"\nskewed: false findings {false:.1%}")
    assert ALPHA < false < 0.13


def study_of(rng, n_datasets, n_protocols, n_methods, gain=0.0, n=9):
    """The rows of a study with plain recentring, each dataset's subjects in columns of their own.

    A gain has a standard deviation of 5 points. Half of its variance is the subject's, whatever the
    method and protocol. Only the first method has the true ``gain``, on every board.
    """
    shape = n_datasets, n_protocols, n_methods + 1, n
    noise = rng.normal(size=(n_datasets, 1, 1, n)) + rng.normal(size=shape)
    gains = 0.05 * noise / np.sqrt(2)
    gains[:, :, 0] += gain
    rows = np.concatenate([gains, gains[:, :, :-1] - gains[:, :, -1:]], axis=2)
    differences = np.full((*rows.shape[:3], n_datasets, n), np.nan)
    for dataset in range(n_datasets):
        differences[dataset, :, :, dataset] = rows[dataset]
    questions = ["twin"] * n_methods + ["control"] + ["reference"] * n_methods
    return differences.reshape(-1, n_datasets * n), np.tile(questions, n_datasets * n_protocols)


#: Datasets, protocols and methods.
DESIGNS = [(1, 1, 1), (1, 1, 5), (1, 6, 5), (3, 2, 2), (12, 1, 1)]


@pytest.fixture
def fewer_flips(monkeypatch):
    """The test holds its level with any number of random flips, and these are most of its time."""
    monkeypatch.setattr(inference, "FLIPS", 1000)
    inference._flips.cache_clear()
    yield
    inference._flips.cache_clear()


@pytest.mark.usefixtures("fewer_flips")
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_one_study_in_twenty_says_anything_without_an_effect_and_most_find_one(design):
    rng = np.random.default_rng(0)
    false = np.mean([corrected(*study_of(rng, *design)).min() < ALPHA for _ in range(STUDIES)])
    real = [corrected(*study_of(rng, *design, gain=0.06)) < ALPHA for _ in range(STUDIES // 2)]
    boards = np.array(real)[:, :: 2 * design[2] + 1]
    somewhere = boards.any(axis=1).mean()
    print(f"\n{design}: false {false:.1%}; power {somewhere:.1%}, on one board {boards.mean():.1%}")
    assert 0.01 < false < LIMIT
    assert somewhere > 0.5


@pytest.mark.usefixtures("fewer_flips")
def test_the_sentences_of_a_verdict_keep_that_rate():
    """From scores to text, on eight boards of coins. Many such studies have a star."""
    rng, subjects = np.random.default_rng(0), list("123456789")
    keys = [
        BoardKey(dataset, "cross-subject", "unlabeled", 0, condition)
        for dataset in "abcd"
        for condition in ("", "batch=10")
    ]
    starred, said = [], []
    for _ in range(30):
        boards = []
        for key in keys:
            scores = pd.DataFrame(rng.binomial(40, 0.5, (2, 9)) / 40, ["coin", "twin"], subjects)
            gains = scores.iloc[:1] - scores.iloc[1]
            boards.append(judge_board(key, "accuracy", scores, gains, {"coin": "twin"}))
        clean = [board for board in boards if not board.key.condition]
        study = judge_study(boards, combine_boards(clean))
        found = study_verdict(clean, study) + under_conditions(stress_tests(boards, study), study)
        starred.append(any(board.table.at["coin", "p_value"] < ALPHA for board in boards))
        said.append(any(finding.outcome in ("helped", "hurt") for finding in found))
    print(f"\nof 30 studies, {sum(starred)} have a star and {sum(said)} a verdict")
    assert sum(said) <= stats.binom.ppf(0.95, 30, ALPHA) < sum(starred)
