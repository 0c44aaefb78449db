"""Log-variance of CSP filters in 4 Hz bands, standardised, and shrinkage LDA.

A change of gain in a band adds a constant to its log-variances, and a weaker rhythm shrinks their
spread. Standardising each domain by its own mean and deviation removes both.
"""

from itertools import pairwise
from typing import Self

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.preprocessing import StandardScaler

from bcida_bench import Context, bandpass, covariances
from bcida_plugins.toolbox.classification import ProbabilisticClassifier
from bcida_plugins.toolbox.domains import by_domain
from bcida_plugins.toolbox.spatialfilters import csp_spectrum, log_variance
from bcida_plugins.toolbox.validation import check_count

#: The paper's bank, in Hz.
LOWEST, HIGHEST, WIDTH = 4.0, 40.0, 4.0
#: Online, the source's mean counts as one trial of the target, and its variance as this many.
SOURCE_VARIANCE_TRIALS = 10


def bands(context: Context) -> list[tuple[float, float]]:
    """Equal bands, about ``WIDTH`` wide, over the part of the bank that the pass band leaves."""
    assert context.sfreq is not None
    low, high = context.band or (LOWEST, HIGHEST)
    if low < HIGHEST and high > LOWEST:
        low, high = max(low, LOWEST), min(high, HIGHEST)
    high = min(high, context.sfreq / 2)
    return list(pairwise(np.linspace(low, high, max(1, round((high - low) / WIDTH)) + 1).tolist()))


def band_covariances(X: np.ndarray, context: Context) -> np.ndarray:
    """(trials, channels, times) to (trials, bands, channels, channels)."""
    assert context.sfreq is not None
    stack = [covariances(bandpass(X, context.sfreq, band)) for band in bands(context)]
    return np.stack(stack, axis=1)


class FilterBank(ProbabilisticClassifier):
    """CSP in each band, and shrinkage LDA on the log-variances, standardised by the source.

    It takes what ``band_covariances`` gives.

    Parameters
    ----------
    n_pairs : int
        The filters from each end of a band's CSP, for each class against the rest.

    References
    ----------
    Ang et al. 2012, doi:10.3389/fnins.2012.00039
    """

    def __init__(self, n_pairs: int = 2) -> None:
        self.n_pairs = n_pairs

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        features = self._fit_filters(X, y)
        self.scaler_ = StandardScaler().fit(features)
        self._fit_classifier(self.scaler_.transform(features), y)
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return self.lda_.predict_proba(self._standardise(self._features(X)))

    def _standardise(self, features: np.ndarray) -> np.ndarray:
        return (features - self.scaler_.mean_) / self.scaler_.scale_

    def _fit_filters(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        check_count("n_pairs", self.n_pairs)
        self.classes_ = np.unique(y)
        self.filters_ = [self._csp(X[:, band], y) for band in range(X.shape[1])]
        return self._features(X)

    def _csp(self, C: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each trial is divided by its power, so that no domain dominates the class means."""
        C = C / np.trace(C, axis1=1, axis2=2)[:, None, None]
        ranks = np.arange(C.shape[-1])
        ends = np.union1d(ranks[: self.n_pairs], ranks[-self.n_pairs :])
        names = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        spectra = [csp_spectrum(C[y != n].mean(axis=0), C[y == n].mean(axis=0)) for n in names]
        return np.vstack([filters[ends] for _, filters in spectra])

    def _features(self, X: np.ndarray) -> np.ndarray:
        return np.hstack([log_variance(W, X[:, band]) for band, W in enumerate(self.filters_)])

    def _fit_classifier(self, features: np.ndarray, y: np.ndarray) -> None:
        equal = np.full(len(self.classes_), 1 / len(self.classes_))
        self.lda_ = LinearDiscriminantAnalysis("lsqr", "auto", priors=equal).fit(features, y)


class StandardisedFilterBank(FilterBank):
    """The same, with each domain standardised by itself; online, by the trials predicted so far."""

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        domains: np.ndarray | None = None,
        X_target_unlabeled: np.ndarray | None = None,
    ) -> Self:
        features = self._fit_filters(X, y)
        self._fit_classifier(by_domain(StandardScaler().fit_transform, features, domains), y)
        if X_target_unlabeled is None:
            centred = by_domain(lambda own: own - own.mean(axis=0), features, domains)
            self.mean_, self.variance_ = features.mean(axis=0), centred.var(axis=0)
        else:
            target = self._features(X_target_unlabeled)
            self.mean_, self.variance_ = target.mean(axis=0), target.var(axis=0)
        self.n_seen_ = 0
        return self

    def update(self, X: np.ndarray, y: np.ndarray | None = None) -> None:
        for trial in self._features(X):
            self.n_seen_ += 1
            before = trial - self.mean_
            self.mean_ = self.mean_ + before / (self.n_seen_ + 1)
            change = before * (trial - self.mean_) - self.variance_
            self.variance_ = self.variance_ + change / (self.n_seen_ + SOURCE_VARIANCE_TRIALS)

    def _standardise(self, features: np.ndarray) -> np.ndarray:
        return (features - self.mean_) / np.sqrt(self.variance_ + 1e-12)
