"""A plain linear decoder, and what it reads of a trial. An audit fits many, so it is cheap."""

from typing import Self

import numpy as np
from scipy.special import softmax
from sklearn.linear_model import Ridge

from bcida_bench import Context, bandpass, covariances
from bcida_plugins.toolbox.classification import ProbabilisticClassifier
from bcida_plugins.toolbox.domains import by_domain
from bcida_plugins.toolbox.geometry import logm, upper

#: A short trial gets stretches of this many seconds, which resolve a response of up to 20 Hz.
SHORTEST = 0.025
MOST_STRETCHES = 30
#: In Hz. Above it, what reaches the rim of the cap comes mostly from muscles.
MUSCLE_EDGE = 30.0
#: In standard deviations. A blink is then just one more trial.
LARGEST = 4.0


def waveforms(X: np.ndarray, context: Context) -> np.ndarray:
    """The mean of each channel in each of some equal stretches of the trial."""
    assert context.sfreq is not None
    n_stretches = X.shape[2] / max(SHORTEST * context.sfreq, 1)
    stretches = np.array_split(X, int(np.clip(n_stretches, 1, MOST_STRETCHES)), axis=2)
    return np.hstack([stretch.mean(axis=2) for stretch in stretches])


def log_covariances(X: np.ndarray, context: Context) -> np.ndarray:
    """The entries of the matrix logarithm of each trial's covariance."""
    C = covariances(X, context)
    return upper(logm(C + 1e-12 * np.eye(C.shape[1])))


def fast_powers(X: np.ndarray, context: Context) -> np.ndarray:
    """The logarithm of each channel's power above ``MUSCLE_EDGE``."""
    assert context.sfreq is not None
    fast = bandpass(X, context.sfreq, (MUSCLE_EDGE, context.sfreq))
    return np.log(fast.var(axis=2) + 1e-12)


class ControlRidge(ProbabilisticClassifier):
    """Ridge regression of the classes on standardised features.

    Where it may see the target's trials, every domain is first centred on its own mean, as
    recentring does for the baseline that it is held against.

    Parameters
    ----------
    penalty : float
        The ridge penalty for each feature. It is not tuned: with 1, it is the mean squared length
        of a trial.

    Attributes
    ----------
    centre_ : ndarray of shape (features,)
        The mean of the target's trials seen so far or, with none, that of the source.
    """

    def __init__(self, penalty: float = 1.0) -> None:
        self.penalty = penalty

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        domains: np.ndarray | None = None,
        context: Context | None = None,
    ) -> Self:
        self.classes_, counts = np.unique(y, return_counts=True)
        adapts = context is not None and context.access != "none"
        self.centre_, self.n_seen_ = X.mean(axis=0), 0
        X = by_domain(lambda own: own - own.mean(axis=0), X, domains if adapts else None)
        self.scale_ = np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
        # Every class counts alike, as it does in balanced accuracy.
        Y = np.asarray(y)[:, None] == self.classes_
        ridge = Ridge(self.penalty * X.shape[1])
        ridge.fit(self._scaled(X), Y.astype(float), sample_weight=Y @ (counts.mean() / counts))
        self.weights_, self.bias_ = ridge.coef_.T, ridge.intercept_
        return self

    def adapt(self, X: np.ndarray) -> None:
        self.update(X)

    def update(self, X: np.ndarray, y: np.ndarray | None = None) -> None:
        self.n_seen_ += len(X)
        self.centre_ = self.centre_ + (X - self.centre_).sum(axis=0) / self.n_seen_

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return softmax(self._scaled(X - self.centre_) @ self.weights_ + self.bias_, axis=1)

    def _scaled(self, X: np.ndarray) -> np.ndarray:
        return np.clip(X / self.scale_, -LARGEST, LARGEST)
