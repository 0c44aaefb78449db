"""A digest by which a recording is known again on any machine."""

from __future__ import annotations

import numpy as np

from bcida_bench._cache.entries import digest
from bcida_bench._data.conditioning import ConditionedTrials


def fingerprint(trials: ConditionedTrials, variances: np.ndarray) -> str:
    """From each trial's log-variances to six digits, weighted so that channels cannot swap."""
    floor = 1e-6 * variances.mean(axis=1, keepdims=True)
    weights = np.linspace(1, 2, len(trials.ch_names)) / len(trials.ch_names)
    powers = np.rint(1e6 * (np.log(variances + floor + 1e-300) @ weights)).astype(np.int64)
    return digest(powers, trials.ch_names, trials.X.shape, trials.sfreq)
