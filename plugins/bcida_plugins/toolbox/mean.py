"""The Riemannian mean by Newton's method, and the tangent vectors that fall out of it.

Nearly all the time goes into one eigendecomposition per matrix and step. pyRiemann's gradient
descent takes ten steps or more, and its tangent vectors another pass; here one pass mostly does for
both. The tests hold the results to pyRiemann's.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from bcida_plugins.toolbox.geometry import blocks, geodesic, invsqrtm, matrix_function, sqrtm, upper

#: The search ends after a step this small, which leaves an error of under a hundredth of its size.
_LAST_STEP = 0.01
#: In a set with more entries than this, another step costs more than its precision is worth.
_LARGE_SET, _LAST_STEP_IF_LARGE = 200_000, 0.2


def mean_riemann(C: np.ndarray) -> np.ndarray:
    """The Riemannian mean of (trials, n, n)."""
    return _last_step(C).end


def mean_and_vectors(C: np.ndarray, stride: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The Riemannian mean of (trials, n, n), and the trials' tangent vectors there.

    In a large set, the first step may look at every ``stride``-th trial alone.
    """
    step = _last_step(C, stride)
    return step.end, step.vectors_at_end()


def _last_step(C: np.ndarray, stride: int = 1) -> "_NewtonStep":
    small = _LAST_STEP_IF_LARGE if C.size > _LARGE_SET else _LAST_STEP
    sample = C[::stride] if C.size > stride * _LARGE_SET else C
    step = _NewtonStep(sample, geodesic(sample.mean(axis=0), _harmonic_mean(sample), 0.5))
    if len(sample) < len(C):
        step = _NewtonStep(C, step.end)
    for _ in range(50):
        if np.linalg.norm(step.move, ord=2) < small:
            break
        step = _NewtonStep(C, step.end)
    return step


def _harmonic_mean(C: np.ndarray) -> np.ndarray:
    """Through LAPACK's Cholesky inverse, which takes under half the time of ``np.linalg.inv``."""
    total = np.zeros(C.shape[1:])
    for matrix in C:
        factor, failed = dpotrf(matrix.T, lower=True)
        if failed:
            raise ValueError("a Riemannian mean needs positive-definite matrices")
        total += dpotri(factor, lower=True, overwrite_c=True)[0]
    return np.linalg.inv((total + np.tril(total, -1).T) / len(C))


class _NewtonStep:
    """One step from ``start``. In the frame that whitens ``start``, it goes to exp(``move``).

    A small move V changes a matrix's logarithm by -H(V). In the matrix's eigenbasis U, H scales
    entry (i, j) by x / tanh(x), where x is half the difference of log-eigenvalues i and j. The step
    is the V that takes the mean logarithm to zero. Single precision is enough for H: the gradient
    alone decides where the search ends.
    """

    def __init__(self, C: np.ndarray, start: np.ndarray) -> None:
        self._n_trials, self._root = len(C), sqrtm(start)
        self._spectra = []
        W, gradient = invsqrtm(start), np.zeros_like(start)
        for block in blocks(C):
            values, U = np.linalg.eigh(W @ block @ W)
            logs = np.log(values)
            gradient += ((U * logs[:, None, :]) @ U.mT).sum(axis=0) / len(C)
            halves = (logs / 2).astype(np.float32)
            x = np.abs(halves[:, :, None] - halves[:, None, :]) + 1e-6
            self._spectra.append((logs, U.astype(np.float32), x / np.tanh(x)))
        self.move = self._solve(gradient)
        end = self._root @ matrix_function(self.move, np.exp) @ self._root
        self.end = (end + end.T) / 2

    def vectors_at_end(self) -> np.ndarray:
        """Each logarithm less its H(move), turned into the frame that whitens ``end``."""
        turn = invsqrtm(self.end) @ self._root @ matrix_function(self.move / 2, np.exp)
        turn, back = turn.astype(np.float32), -self.move.astype(np.float32)
        diagonal, parts = np.arange(len(turn)), []
        for logs, U, gains in self._spectra:
            moved, basis = gains * (U.mT @ back @ U), turn @ U
            moved[:, diagonal, diagonal] += logs
            parts.append(upper(basis @ moved @ basis.mT))
        return np.concatenate(parts)

    def _mean_change(self, V: np.ndarray) -> np.ndarray:
        """The mean of H(V), which is the Hessian applied to V."""
        V = V.astype(np.float32)
        parts = [(U @ (gains * (U.mT @ V @ U)) @ U.mT).sum(axis=0) for _, U, gains in self._spectra]
        return np.sum(parts, axis=0, dtype=float) / self._n_trials

    def _solve(self, gradient: np.ndarray) -> np.ndarray:
        """By conjugate gradients."""
        move, residual, direction = np.zeros_like(gradient), gradient, gradient
        enough = max(3e-3 * float(np.linalg.norm(gradient)), 1e-12)
        for _ in range(10):
            if np.linalg.norm(residual) <= enough:
                break
            curved, size = self._mean_change(direction), np.sum(residual**2)
            length = size / np.sum(direction * curved)
            move, residual = move + length * direction, residual - length * curved
            direction = residual + np.sum(residual**2) / size * direction
        return (move + move.T) / 2
