"""Differential entropy in five bands: the usual baseline for workload, fatigue and emotion."""

from typing import Any

import numpy as np
from scipy.signal import periodogram
from sklearn.preprocessing import StandardScaler

from bcida_bench import Context, InputError
from bcida_plugins.baselines.plain import PipelineClassifier
from bcida_plugins.toolbox.classification import logistic_regression

#: Delta, theta, alpha, beta and gamma, in Hz. A band includes its lower edge.
BANDS = ((1, 4), (4, 8), (8, 14), (14, 31), (31, 50))


def differential_entropy(X: np.ndarray, context: Context) -> np.ndarray:
    """(trials, channels, times) to (trials, bands * channels): ½ log(2πe · power) of each band.

    That is the entropy of a Gaussian signal of that power. Only what lies inside the pass band
    counts, and a band that lies wholly outside it is left out.
    """
    frequencies, density = periodogram(X, context.sfreq, window="hann")
    lowest, highest = context.band or (0, np.inf)
    passed = (lowest <= frequencies) & (frequencies <= highest)
    bands = [passed & (low <= frequencies) & (frequencies < high) for low, high in BANDS]
    if not np.any(bands):
        raise InputError("the pass band and the trials' length leave no frequency from 1 to 50 Hz")
    power = np.hstack(
        [density[..., band].sum(axis=-1, dtype=float) for band in bands if band.any()]
    )
    power *= frequencies[1]
    floor = 1e-6 * power.mean(axis=1, keepdims=True) + 1e-30  # for a flat channel
    return np.asarray(0.5 * np.log(2 * np.pi * np.e * np.maximum(power, floor)))


class EntropyLogistic(PipelineClassifier):
    """Logistic regression on features that are standardised by the pooled source.

    Parameters
    ----------
    C : float
        The inverse strength of the penalty.
    """

    def __init__(self, C: float = 1.0) -> None:
        self.C = C

    def _steps(self) -> list[Any]:
        return [StandardScaler(), logistic_regression(self.C)]
