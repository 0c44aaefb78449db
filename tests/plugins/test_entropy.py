"""``de-lr``: differential entropy in five bands."""

import numpy as np
import pytest

from bcida_bench import Context, InputError
from bcida_plugins.baselines.entropy import BANDS, differential_entropy
from synthetic import mean_scores, run


def test_white_noise_has_the_entropy_of_its_share_of_power_in_each_band():
    X = np.random.default_rng(0).normal(0, 3, (1, 1, 200_000))
    power = np.array([9 * (high - low) / 100 for low, high in BANDS])
    entropy = differential_entropy(X, Context(sfreq=200))[0]
    np.testing.assert_allclose(entropy, 0.5 * np.log(2 * np.pi * np.e * power), atol=0.04)


def test_only_the_pass_band_counts():
    X = np.random.default_rng(0).normal(size=(2, 3, 256))
    assert differential_entropy(X, Context(sfreq=128, band=(8, 30))).shape == (2, 6)
    with pytest.raises(InputError, match="no frequency"):
        differential_entropy(X, Context(sfreq=128, band=(55, 60)))


def test_band_powers_covariances_and_chains_decode_a_simulated_state():
    methods = ["de-lr", "zscore+de-lr", "ea-csp-lda", "recenter-ts-lr", "filterbank"]
    results = run("simulated-state:n_subjects=2", methods, evaluation="cross-session", twins=False)
    assert mean_scores(results).min() > 0.6
