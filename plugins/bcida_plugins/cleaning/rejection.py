"""The step ``reject``."""

import numbers
import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from bcida_bench import InputError


class AmplitudeRejection(TransformerMixin, BaseEstimator):
    """Leaves trials with a large artefact out of training.

    A chain asks ``keep`` about source and calibration trials alone. Every test trial is scored,
    however bad, so a method gains nothing by refusing the hard ones.

    Parameters
    ----------
    threshold : float
        In microvolts. A trial is dropped if any channel strays this far from its own mean. The
        default is that of Benisty et al., the paper of ``feda``.

    Examples
    --------
    >>> trials = np.zeros((2, 3, 100))
    >>> trials[1, 0, 50] = 200
    >>> AmplitudeRejection().keep(trials).tolist()
    [True, False]
    """

    def __init__(self, threshold: float = 75.0) -> None:
        self.threshold = threshold

    def fit(self, X: np.ndarray, y: Any = None) -> Self:
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return X

    def keep(self, X: np.ndarray) -> np.ndarray:
        """Whether each of these epochs stays within the threshold."""
        if not isinstance(self.threshold, numbers.Real) or not float(self.threshold) > 0:
            raise InputError(f"reject's threshold is in microvolts, above 0: {self.threshold!r}")
        mean = X.mean(axis=2)
        largest = np.maximum(X.max(axis=2) - mean, mean - X.min(axis=2))
        kept = np.asarray(largest.max(axis=1) <= self.threshold)
        if kept.mean() < 0.5:
            warnings.warn(
                f"over half of a domain's trials exceed {self.threshold:g} microvolts; consider "
                "a higher reject:threshold",
                stacklevel=2,
            )
        return kept
