"""Intervals and the sign-flip test, against SciPy and MNE."""

import numpy as np
import pytest
from mne.stats import permutation_t_test
from scipy import stats

from bcida_bench._stats import inference
from bcida_bench._stats.distributions import binomial_quantile, student_quantile
from bcida_bench._stats.inference import p_values

PLAIN = np.array([0.60, 0.55, 0.70, 0.62, 0.58, 0.75, 0.66, 0.52])
GAIN = np.array([0.08, 0.05, 0.10, -0.02, 0.07, 0.06, 0.09, 0.00])


def test_the_interval_is_scipys_bootstrap_at_the_raised_level():
    level = 1 - 2 * stats.norm.sf(stats.t.isf(0.025, 7) * np.sqrt(8 / 7))
    options = {"method": "percentile", "n_resamples": inference.RESAMPLES}
    expected = stats.bootstrap(
        (np.sort(PLAIN),), np.mean, confidence_level=level, rng=np.random.default_rng(0), **options
    ).confidence_interval
    assert np.ravel(inference.interval(PLAIN[None])) == pytest.approx(expected)


def test_an_interval_ignores_other_rows_and_the_order_of_subjects():
    alone = np.ravel(inference.interval(PLAIN[None]))
    assert np.array(inference.interval(np.array([GAIN, PLAIN[::-1]])))[:, 1] == pytest.approx(alone)


def test_few_subjects_get_students_interval():
    expected = stats.ttest_1samp(PLAIN[:4], 0).confidence_interval()
    assert np.ravel(inference.interval(PLAIN[None, :4])) == pytest.approx(expected)


def test_one_row_gets_scipys_exact_test_whatever_the_ties():
    for gains in np.random.default_rng(0).integers(-2, 5, (6, 8)):
        expected = stats.permutation_test((gains,), np.sum, permutation_type="samples").pvalue
        assert p_values((PLAIN + gains[None] / 100) - PLAIN) == pytest.approx(expected)


def test_each_step_is_the_largest_t_of_the_rows_that_are_left():
    def largest_t(rows, axis):
        return np.abs(stats.ttest_1samp(rows, 0, axis=axis).statistic).max(axis=-1)

    def step(rows):
        def statistic(signs, axis):
            return largest_t(rows * signs[..., None, :], axis)

        options = {"permutation_type": "samples", "alternative": "greater"}
        return stats.permutation_test((np.ones(9),), statistic, **options).pvalue

    gains = np.random.default_rng(1).normal([[0.02], [0.08], [-0.05], [0.04]], 0.05, (4, 9))
    order = np.argsort(-np.abs(stats.ttest_1samp(gains, 0, axis=1).statistic))
    expected = np.maximum.accumulate([step(gains[order[i:]]) for i in range(4)])
    assert p_values(gains)[order] == pytest.approx(expected)


def test_many_subjects_get_seeded_flips_that_agree_with_mne():
    gains = np.random.default_rng(0).normal(0.01, 0.05, (4, 40))
    p = p_values(gains)
    assert p.min() == pytest.approx(permutation_t_test(gains.T, verbose=False)[1].min(), abs=0.02)
    inference._flips.cache_clear()
    assert list(p_values(gains)) == list(p)


@pytest.mark.parametrize("n_rows", [1, 5, 40])
def test_the_smallest_p_does_not_rise_with_the_number_of_rows(n_rows):
    gains = np.random.default_rng(0).normal(0, 0.05, (n_rows, 6))
    gains[0] = np.linspace(0.1, 0.11, 6)
    assert p_values(gains)[0] == 2 / 2**6


def test_copies_of_a_row_cost_nothing():
    alone, copies = (inference.contrasts(np.tile(GAIN, (n, 1))) for n in (1, 7))
    assert np.array(copies) == pytest.approx(np.tile(alone, 7))


def test_constant_differences_have_a_p_value():
    p = p_values(np.array([[0.0] * 10, [0.1] * 10]))
    assert p == pytest.approx([1, stats.binomtest(10, 10).pvalue])


@pytest.mark.parametrize("ties", ["min", "average"])
def test_ranks_are_scipys(ties):
    means = np.array([0.3, 0.1 + 0.2, 0.7, 0.1, 0.3])
    assert list(inference.ranks(means, ties)) == list(stats.rankdata([2, 2, 1, 3, 2], ties))


@pytest.mark.parametrize("df", [1, 2, 3, 4, 5, 8, 53, 108, 1001])
def test_students_quantile_is_scipys(df):
    assert student_quantile(0.975, df) == pytest.approx(stats.t.ppf(0.975, df), rel=1e-10)


@pytest.mark.parametrize("n", [1, 7, 45, 144, 50_000])
def test_the_binomial_quantile_is_scipys(n):
    for q in (1e-5, 0.001, 0.95):
        for p in (1 / 2, 1 / 3, 1 / 40, 1.0):
            assert binomial_quantile(q, n, p) == stats.binom.ppf(q, n, p)
