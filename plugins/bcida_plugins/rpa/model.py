"""Rodrigues, Jutten and Congedo 2019, "Riemannian Procrustes analysis"."""

import warnings
from typing import Self

import numpy as np

from bcida_bench import per_domain
from bcida_plugins.baselines.plain import MinimumDistance
from bcida_plugins.toolbox.domains import domain_mean
from bcida_plugins.toolbox.geometry import distance, matrix_function, whiten
from bcida_plugins.toolbox.mean import mean_riemann
from bcida_plugins.toolbox.validation import calibration, check_count, check_number


def centre_and_dispersion(C: np.ndarray) -> tuple[np.ndarray, float]:
    """A domain's Riemannian mean, and the root mean square distance from it."""
    centre = domain_mean(C)
    return centre, max(float(np.sqrt(np.mean(distance(C, centre) ** 2))), 1e-3)


def standardise(C: np.ndarray, centre: np.ndarray, dispersion: float) -> np.ndarray:
    """Steps 1 and 2: recentre at the identity, and stretch to a dispersion of 1.

    This is pyRiemann's ``TLCenter`` and ``TLScale``, in a form that is cached per domain.
    """
    return matrix_function(whiten(C, centre), lambda values: values ** (1 / dispersion))


@per_domain
def standardised_source(C: np.ndarray) -> np.ndarray:
    return standardise(C, *centre_and_dispersion(C))


@per_domain
def _class_means(C: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.stack([mean_riemann(C[y == name]) for name in np.unique(y)])


def rotation(source: np.ndarray, target: np.ndarray, tolerance: float, max_iter: int) -> np.ndarray:
    """Step 3: the orthogonal Q that brings each class mean Q S Q' nearest to the target's."""
    from pyriemann.transfer import TLRotate, encode_domains

    if source.shape[-1] == 1:
        return np.eye(1)
    classes = np.tile(np.arange(len(source)), 2)
    domains = np.repeat(["source", "target"], len(source))
    rotate = TLRotate("target", tol_step=tolerance, maxiter=max_iter)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Convergence not reached")
        rotate.fit(*encode_domains(np.concatenate([source, target]), classes, domains))
    # From NumPy 2.5 on, the eigenvectors behind it come in a complex type, though they are real.
    return np.real(rotate.rotations_["source"])


class PooledMDM(MinimumDistance):
    """Minimum distance to the class means of source and calibration trials, with no alignment."""

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        X_target_labeled: np.ndarray | None = None,
        y_target_labeled: np.ndarray | None = None,
    ) -> Self:
        X_target, y_target = calibration(X_target_labeled, y_target_labeled)
        return super().fit(np.concatenate([X, X_target]), np.concatenate([y, y_target]))


class RPA(PooledMDM):
    """The same classifier, after each source domain has been matched to the target.

    The target's centre and dispersion come from its calibration trials, and from its unlabelled
    trials too where the protocol gives them.

    Parameters
    ----------
    tolerance, max_iter : the search for a rotation ends at a step this small, or after this many.
    """

    def __init__(self, tolerance: float = 1e-6, max_iter: int = 200) -> None:
        self.tolerance = tolerance
        self.max_iter = max_iter

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        X_target_labeled: np.ndarray | None = None,
        y_target_labeled: np.ndarray | None = None,
        domains: np.ndarray | None = None,
        X_target_unlabeled: np.ndarray | None = None,
    ) -> Self:
        check_number("tolerance", self.tolerance)
        check_count("max_iter", self.max_iter)
        X_target, y_target = calibration(X_target_labeled, y_target_labeled)
        known = [X_target] if X_target_unlabeled is None else [X_target, X_target_unlabeled]
        self.centre_, self.dispersion_ = centre_and_dispersion(np.concatenate(known))
        X_target = standardise(X_target, self.centre_, self.dispersion_)
        target_means = _class_means(X_target, y_target)

        aligned, y = np.empty_like(X), np.asarray(y)
        domains = np.zeros(len(X)) if domains is None else domains
        for rows in (domains == domain for domain in np.unique(domains)):
            source = standardised_source(X[rows])
            _, ours, theirs = np.intersect1d(
                np.unique(y[rows]), np.unique(y_target), return_indices=True
            )
            source_means = _class_means(source, y[rows])
            Q = rotation(source_means[ours], target_means[theirs], self.tolerance, self.max_iter)
            aligned[rows] = Q @ source @ Q.T
        return super().fit(aligned, y, X_target, y_target)

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return super().predict_proba(standardise(X, self.centre_, self.dispersion_))
