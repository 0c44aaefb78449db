"""Spatial filters: common spatial patterns, and xDAWN."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy.linalg import eigh
from sklearn.base import BaseEstimator, TransformerMixin

from bcida_bench import covariances


def csp_spectrum(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All CSP filters of two mean covariances, as rows, by rising share of variance in ``second``.

    Returns those shares, and the filters.
    """
    shares, filters = eigh(second, first + second)
    return shares, filters.T


def log_variance(filters: np.ndarray, C: np.ndarray) -> np.ndarray:
    """(filters, channels) and (trials, channels, channels) to (trials, filters)."""
    return np.log(np.sum((filters @ C) * filters, axis=-1))


class CSP(TransformerMixin, BaseEstimator):
    """pyRiemann's ``CSP``: the log-variance of the ``n_filters`` most discriminative filters.

    Two classes need one generalised eigenproblem, which is not worth importing pyRiemann for.
    """

    def __init__(self, n_filters: int = 6) -> None:
        self.n_filters = n_filters

    def fit(self, X: np.ndarray, y: np.ndarray) -> "CSP":
        classes = np.unique(y)
        if len(classes) == 2:
            shares, filters = csp_spectrum(*(X[y == name].mean(axis=0) for name in classes))
            self.filters_ = filters[np.argsort(np.abs(shares - 0.5))[::-1][: self.n_filters]]
        else:
            from pyriemann.spatialfilters import CSP as JointDiagonalisation

            self.filters_ = JointDiagonalisation(nfilter=self.n_filters).fit(X, y).filters_
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return log_variance(self.filters_, X)


class XdawnTransformer(TransformerMixin, BaseEstimator):
    """pyRiemann's xDAWN covariances, with OAS throughout, learnt from one domain at a time.

    pyRiemann's needs all epochs in memory twice over, and shrinks one trial at a time.
    """

    def __init__(self, n_filters: int = 2) -> None:
        self.n_filters = n_filters

    def fit(self, X: np.ndarray, y: np.ndarray) -> "XdawnTransformer":
        return self.fit_domains([(X, y)])

    def fit_domains(self, domains: Iterable[tuple[np.ndarray, np.ndarray]]) -> "XdawnTransformer":
        sums: dict[str, np.ndarray] = {}
        counts: Counter[str] = Counter()
        products: np.ndarray | float = 0.0
        for X, y in domains:
            products = products + (X @ X.mT).sum(axis=0)
            for name in np.unique(y):
                sums[name] = sums.get(name, 0) + X[y == name].sum(axis=0)
                counts[name] += int(np.sum(y == name))
        total = np.sum(list(sums.values()), axis=0)
        n_samples = counts.total() * total.shape[1]
        mean = total.sum(axis=1) / n_samples
        scatter = products / n_samples - np.outer(mean, mean)

        basis = _signal_subspace(scatter)
        baseline = _shrunk(basis.T @ scatter @ basis, n_samples)
        filters, responses = [], []
        for name in sorted(sums):
            evoked = sums[name] / counts[name]
            best = eigh(covariances((basis.T @ evoked)[None])[0], baseline)[1][:, ::-1]
            best = basis @ (best / np.linalg.norm(best, axis=0))[:, : self.n_filters]
            filters.append(best.T)
            responses.append(best.T @ evoked)
        self.filters_, self.responses_ = np.concatenate(filters), np.concatenate(responses)
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        responses = np.broadcast_to(self.responses_, (len(X), *self.responses_.shape))
        return covariances(np.concatenate([responses, self.filters_ @ X], axis=1))


def _signal_subspace(scatter: np.ndarray) -> np.ndarray:
    """Columns that span the directions with a signal: an average reference or a flat channel
    leaves some empty. Shrinkage would make those look best, and rounding choose among them.
    """
    size = np.sqrt(np.abs(np.diagonal(scatter)))
    size = np.where(size > 1e-6 * size.max(), size, size.max())
    values, vectors = np.linalg.eigh(scatter / np.outer(size, size))
    filled = values > 1e-8 * values[-1]
    if filled.all():
        return np.eye(len(scatter))
    return np.linalg.qr(size[:, None] * vectors[:, filled]).Q


def _shrunk(covariance: np.ndarray, n_samples: int) -> np.ndarray:
    """OAS, from the empirical covariance: scikit-learn's takes the samples themselves."""
    alpha, mu = np.mean(covariance**2), np.trace(covariance) / len(covariance)
    denominator = (n_samples + 1) * (alpha - mu**2 / len(covariance))
    shrinkage = min((alpha + mu**2) / denominator, 1) if denominator > 0 else 1
    return (1 - shrinkage) * covariance + shrinkage * mu * np.eye(len(covariance))
