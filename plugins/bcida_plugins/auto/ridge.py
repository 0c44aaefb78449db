"""Ridge regression that reuses one Gram matrix for many penalties, targets and held-out trials.

scikit-learn's ``RidgeCV`` has a fast path only for leaving out single trials of one fixed target.
For whole domains, or for pseudo-labels that change in every round, it would start afresh each time.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from bcida_plugins.auto.symmetry import Mirror


def centred(A: np.ndarray) -> np.ndarray:
    return A - A.mean(axis=0)


class GroupRidge:
    """For the source: regress ``Y`` (trials, classes) on ``Z`` (trials, features), both centred."""

    def __init__(self, Z: np.ndarray, Y: np.ndarray) -> None:
        self.Z, self.Y = Z, Y
        self.dual = len(Z) < Z.shape[1]
        self.gram = Z @ Z.T if self.dual else Z.T @ Z
        self.power = max(np.trace(self.gram) / len(Z), 1e-12)

    def weights(self, penalties: np.ndarray, without: np.ndarray) -> list[np.ndarray]:
        """One (features, classes) per penalty, fitted without the trials that a mask marks.

        A penalty is in units of a trial's mean squared length.
        """
        kept, left_out = ~without, self.Z[without]
        if self.dual:
            gram, right = self.gram[np.ix_(kept, kept)], self.Y[kept]
        else:
            gram, right = self.gram - left_out.T @ left_out, self.Z.T @ (self.Y * kept[:, None])
        solutions = [_solve(gram, p * self.power, right) for p in penalties]
        return [self.Z[kept].T @ s for s in solutions] if self.dual else solutions


def _solve(gram: np.ndarray, ridge: float, right: np.ndarray) -> np.ndarray:
    matrix = gram.copy().T  # symmetric, and now in the order that LAPACK can factor in place
    matrix[np.diag_indices_from(matrix)] += ridge
    factor = cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
    return cho_solve(factor, right, check_finite=False)


class TrialRidge:
    """For the target: a Gaussian process on centred trials, with a linear kernel of unit variance.

    The penalty is the noise variance. With a mirror, the prior favours symmetric models. The
    methods take centred residuals ``R``, (trials, classes).
    """

    def __init__(self, Z: np.ndarray, n_classes: int, mirror: Mirror | None) -> None:
        self.mean = Z.mean(axis=0)
        Z = Z - self.mean
        if mirror is None:
            self.parts = [
                _ContrastRidge(Z, np.eye(n_classes) - 1 / n_classes, 0.0, np.arange(Z.shape[1]))
            ]
        else:
            self.parts = [
                _ContrastRidge(Z, P, image, mirror.features) for image, P in mirror.contrasts()
            ]

    def weights(self, R: np.ndarray, penalty: float) -> np.ndarray:
        """(features, classes), for trials less ``mean``."""
        return np.sum([part.weights(R @ part.contrasts, penalty) for part in self.parts], axis=0)

    def left_out(self, R: np.ndarray, penalty: float) -> np.ndarray:
        """Each trial's row of ``R``, as predicted from the other trials."""
        return np.sum([part.left_out(R @ part.contrasts, penalty) for part in self.parts], axis=0)

    def evidence(self, R: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        """The log marginal likelihood of each penalty, with the overall scale left free."""
        return np.sum([part.evidence(R @ part.contrasts, penalties) for part in self.parts], axis=0)


class _ContrastRidge:
    """The regression of some class contrasts, in the eigenbasis of their kernel."""

    def __init__(
        self, Z: np.ndarray, contrasts: np.ndarray, image: float, order: np.ndarray
    ) -> None:
        self.contrasts = contrasts
        Z = Z + image * Z[:, order]
        variance = max(np.sum(Z**2) / len(Z), 1e-12)
        dual = len(Z) < Z.shape[1]
        values, vectors = np.linalg.eigh((Z @ Z.T if dual else Z.T @ Z) / variance)
        kept = values > 1e-9
        self.values, vectors = values[kept], vectors[:, kept]
        self.basis = vectors if dual else Z @ vectors / np.sqrt(self.values * variance)
        self.back = (Z + image * Z[:, order]).T / variance

    def weights(self, R: np.ndarray, penalty: float) -> np.ndarray:
        return self.back @ (self.basis @ (self.basis.T @ R / (self.values + penalty)[:, None]))

    def left_out(self, R: np.ndarray, penalty: float) -> np.ndarray:
        gain = self.values / (self.values + penalty)
        leverage = (self.basis**2 @ gain)[:, None]
        return (self.basis @ (gain[:, None] * (self.basis.T @ R)) - leverage * R) / (1 - leverage)

    def evidence(self, R: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        gain = self.values / (self.values + penalties[:, None])
        unexplained = np.sum(R**2) - gain @ np.sum((self.basis.T @ R) ** 2, axis=1)
        each = np.log1p(-gain).sum(axis=1) - (len(R) - 1) * np.log(unexplained + 1e-9)
        return np.trace(self.contrasts) / 2 * each
