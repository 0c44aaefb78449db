"""Shrunk covariances of fewer trials than features, held as a diagonal plus a low-rank term.

At 64 channels a tangent vector has 2080 entries. scikit-learn and SKADA form and decompose the
2080 × 2080 matrix; here nothing larger than trials × trials is decomposed. The tests hold the
results to theirs, and benchmarks/method_costs.py measures what it saves.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.special import ellipj, ellipkm1
from sklearn.preprocessing import StandardScaler

#: The relative error allowed in a matrix's square root.
ROOT_ERROR = 1e-5


@dataclass(frozen=True)
class LowRankCovariance:
    """The matrix diag(``diagonal``) + ``factor``' ``factor``; the factor is (trials, features)."""

    diagonal: np.ndarray
    factor: np.ndarray

    @property
    def is_regular(self) -> bool:
        """Whether the diagonal is large enough to divide by. Two trials give no shrinkage."""
        return bool(self.diagonal.min() > 1e-9 * (self.diagonal.max() + np.sum(self.factor**2)))

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """``rows`` times the inverse, by Woodbury's identity."""
        weights = _inverse_core(self.factor, self.diagonal) @ (
            self.factor @ (rows / self.diagonal).T
        )
        return (rows - weights.T @ self.factor) / self.diagonal

    def whitened_factor(self) -> np.ndarray:
        """The factor times the symmetric inverse square root.

        This is most of CORAL's time, and single precision halves it where the shrinkage allows.
        """
        is_mild = np.sum(self.factor**2 / self.diagonal) < 1e5
        factor = self.factor.astype(np.float32 if is_mild else float)
        total = np.zeros_like(factor)
        for shift, weight in zip(*self._inverse_root_terms(), strict=True):
            part = _inverse_core(factor, self.diagonal + shift) @ factor
            part *= (weight / (self.diagonal + shift)).astype(factor.dtype)
            total += part
        return total.astype(float)

    def coloured(self, rows: np.ndarray) -> np.ndarray:
        """``rows`` times the symmetric square root."""
        shifts, weights = self._inverse_root_terms()
        diagonals = self.diagonal + shifts[:, None]
        # All terms in two large products, which is faster than two small ones for each.
        scaled = self.factor / diagonals[:, None]
        cores = np.stack([_inverse_core(self.factor, diagonal) for diagonal in diagonals])
        solved = (weights[:, None, None] * cores @ scaled).reshape(-1, rows.shape[1])
        white = rows * (weights @ (1 / diagonals)) - rows @ scaled.reshape(solved.shape).T @ solved
        return white * self.diagonal + white @ self.factor.T @ self.factor

    def _inverse_root_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Shifts and weights with x^(-1/2) ≈ Σ weight / (x + shift) at each eigenvalue x.

        This is the midpoint rule for (2 / π) ∫ dt / (t² + x) after substituting a Jacobi elliptic
        function for t. Its error falls exponentially with the number of terms.
        """
        low = self.diagonal.min()
        high = self.diagonal.max() + np.linalg.norm(self.factor @ self.factor.T)
        n_terms = int(np.ceil(np.log(4 / ROOT_ERROR) * np.log(16 * high / low) / (2 * np.pi**2)))
        step = ellipkm1(low / high) / n_terms
        sn, cn, dn, _ = ellipj((np.arange(n_terms) + 0.5) * step, 1 - low / high)
        return low * (sn / cn) ** 2, 2 / np.pi * step * np.sqrt(low) * dn / cn**2


def shrunk_covariance(X: np.ndarray, shrinkage: float | str = "auto") -> LowRankCovariance:
    """As in scikit-learn's LDA: "auto" is Ledoit-Wolf shrinkage of the standardised features."""
    centred = X - X.mean(axis=0)
    scale = StandardScaler().fit(X).scale_ if shrinkage == "auto" else np.ones(X.shape[1])
    standard = centred / scale
    share = _ledoit_wolf(standard) if shrinkage == "auto" else float(shrinkage)
    diagonal = share * np.mean(standard**2) * scale**2
    return LowRankCovariance(diagonal, np.sqrt((1 - share) / len(X)) * centred)


def _inverse_core(factor: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """The trials × trials inverse in Woodbury's identity, in the precision of the factor."""
    scaled = factor / np.sqrt(diagonal).astype(factor.dtype)
    core = scaled @ scaled.T
    core[np.diag_indices_from(core)] += 1
    cholesky, invert = get_lapack_funcs(("potrf", "potri"), [core])
    upper = invert(cholesky(core.T, overwrite_a=True)[0], overwrite_c=True)[0]
    return upper + np.triu(upper, 1).T


def _ledoit_wolf(centred: np.ndarray) -> float:
    """scikit-learn's ``ledoit_wolf_shrinkage``, from the trials' inner products."""
    n_trials, n_features = centred.shape
    gram = centred @ centred.T / n_trials
    size = np.sum(gram**2)
    noise = np.sum(np.diagonal(gram) ** 2) - size / n_trials
    distance = size - np.trace(gram) ** 2 / n_features
    return float(np.clip(noise / distance, 0, 1)) if distance > 0 else 0.0
