"""Zheng et al., "Task transfer learning for EEG classification in motor imagery-based BCI"."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin

from bcida_bench import Context, InputError, channel_name
from bcida_plugins.toolbox.spatialfilters import csp_spectrum, log_variance
from bcida_plugins.toolbox.svm import RbfSvm
from bcida_plugins.toolbox.svm_choice import are_enough
from bcida_plugins.toolbox.validation import calibration, check_count

#: The alpha and beta bands of section 1, in Hz.
BANDS = ((8, 13), (13, 30))
MOTOR_CHANNELS = ("C3", "Cz", "C4")


def filter_groups(C: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Section 2.2.3: the two halves of the CSP spectrum, each with its most extreme filter first.

    More than two classes give two halves for each class against the rest.
    """
    classes = np.unique(y)
    groups = []
    for name in classes[1:] if len(classes) == 2 else classes:
        _, filters = csp_spectrum(C[y != name].mean(axis=0), C[y == name].mean(axis=0))
        low, high = np.array_split(filters, 2)
        groups += [low, high[::-1]]
    return groups


def scalp_maps(ranked_groups: list[np.ndarray], C: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    """The first filter of each group as a pattern: where on the scalp its signal is seen."""
    classes = np.unique(y)
    if len(classes) == 2:
        labels = [f"more power in {name}" for name in classes]
    else:
        labels = [f"{amount} power in {name}" for name in classes for amount in ("less", "more")]
    mean = C.mean(axis=0)
    patterns = {k: mean @ g[0] for k, g in zip(labels, ranked_groups, strict=True) if len(g)}
    return {
        "kind": "scalp",
        "maps": {label: p / max(p, key=abs) for label, p in patterns.items()},
        "caption": "The pattern of the best filter from each end of the spectrum.",
    }


def fisher_ratio(features: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Section 2.2.4: each feature's variance between classes over its variance within them.

    With one trial per class nothing varies within, and the variance between decides alone.
    """
    class_means = np.empty_like(features)
    for name in np.unique(y):
        class_means[y == name] = features[y == name].mean(axis=0)
    return class_means.var(axis=0) / ((features - class_means).var(axis=0) + 1e-12)


def log_band_power(X: np.ndarray, context: Context) -> np.ndarray:
    """Section 3: alpha and beta power at C3, Cz and C4; at every channel if there are none.

    Covariance matrices give the power of their one band.
    """
    motor = [i for i, name in enumerate(context.ch_names) if channel_name(name) in MOTOR_CHANNELS]
    channels = motor or list(range(X.shape[1]))
    if context.sfreq is None:
        power = X[:, channels, channels]
    else:
        from scipy.signal import periodogram

        frequencies, density = periodogram(X[:, channels], context.sfreq)
        bands = [(low <= frequencies) & (frequencies < high) for low, high in BANDS]
        power = np.hstack([density[..., band].sum(axis=-1) * frequencies[1] for band in bands])
    return np.log(np.maximum(power, 1e-6 * power.mean(axis=1, keepdims=True) + 1e-30))


@dataclass(eq=False, repr=False, kw_only=True)
class CalibrationSvm(ClassifierMixin, BaseEstimator):
    """Section 2.2.5: an RBF SVM on the calibration trials. This one takes features as they come.

    Parameters
    ----------
    C, gamma : the SVM's; ``None`` chooses them on the calibration trials, or on the source if a
        class has fewer than 20. ``gamma`` is in units of one over the median squared distance.
    n_folds : the folds of that tuning; fewer if a class has fewer trials.
    """

    C: float | None = None
    gamma: float | None = None
    n_folds: int = 5
    random_state: int | None = None

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        X_target_labeled: np.ndarray | None = None,
        y_target_labeled: np.ndarray | None = None,
        context: Context | None = None,
        domains: np.ndarray | None = None,
    ) -> Self:
        self.context_ = context or Context()
        X_target, y_target = calibration(X_target_labeled, y_target_labeled)
        self._fit_features(X, np.asarray(y), X_target, np.asarray(y_target))
        self.svm_ = RbfSvm(self.C, self.gamma, self.n_folds, random_state=self.random_state)
        if not are_enough(y_target):
            per_class = np.unique(y_target, return_counts=True)[1].min()
            domains = np.zeros(len(X)) if domains is None else np.asarray(domains)
            self.svm_ = self.svm_.chosen_on(self._features(X), y, domains, per_class)
        self.svm_.fit(self._features(X_target), y_target)
        self.classes_ = self.svm_.classes_
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return self.svm_.decision_function(self._features(X))

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.svm_.predict(self._features(X))

    def _fit_features(
        self, X: np.ndarray, y: np.ndarray, X_target: np.ndarray, y_target: np.ndarray
    ) -> None:
        pass

    def _features(self, X: np.ndarray) -> np.ndarray:
        return X


@dataclass(eq=False, repr=False, kw_only=True)
class CSPTarget(CalibrationSvm):
    """The paper's CSP baseline: the most extreme filters of the calibration trials themselves.

    Parameters
    ----------
    n_filters : the filters kept, half from each end; with more than two classes, per class.
    normalise : whether a trial's overall power is taken out: each covariance is divided by its
        trace before the filters are learnt, and the features are log(var / Σ var).
    """

    n_filters: int = 4
    normalise: bool = True

    def exhibits(self) -> dict[str, Any]:
        """Figures 5 and 6. Other paradigms' covariances do not have one row for each channel."""
        return self.maps_ if self.context_.paradigm in ("imagery", "state") else {}

    def _fit_features(
        self, X: np.ndarray, y: np.ndarray, X_target: np.ndarray, y_target: np.ndarray
    ) -> None:
        check_count("n_filters", self.n_filters, least=2)
        if self.normalise not in (True, False):
            raise InputError(f"normalise must be true or false; got {self.normalise!r}")
        C = self._scaled(X_target)
        groups = filter_groups(C, y_target)
        self._keep_best(groups)
        self.maps_ = {"Filters of the calibration trials": scalp_maps(groups, C, y_target)}

    def _keep_best(self, ranked_groups: list[np.ndarray]) -> None:
        self.filters_ = np.concatenate([group[: self.n_filters // 2] for group in ranked_groups])

    def _features(self, X: np.ndarray) -> np.ndarray:
        return self._log_power(self.filters_, X)

    def _scaled(self, C: np.ndarray) -> np.ndarray:
        return C / np.trace(C, axis1=1, axis2=2)[:, None, None] if self.normalise else C

    def _log_power(self, filters: np.ndarray, C: np.ndarray) -> np.ndarray:
        """One channel has nothing but its overall power, and keeps it."""
        power = log_variance(filters, C)
        return log_softmax(power, axis=1) if self.normalise and C.shape[1] > 1 else power


@dataclass(eq=False, repr=False, kw_only=True)
class CSPTransfer(CSPTarget):
    """Section 2.2.4: the source's filters that best separate the calibration trials.

    Parameters
    ----------
    n_candidates : the source filters to choose from, half from each end; at least ``n_filters``.
    """

    n_candidates: int = 8

    def _fit_features(
        self, X: np.ndarray, y: np.ndarray, X_target: np.ndarray, y_target: np.ndarray
    ) -> None:
        check_count("n_candidates", self.n_candidates, least=2)
        super()._fit_features(X, y, X_target, y_target)  # for the maps that ours are set beside
        C, per_end = self._scaled(X), max(self.n_candidates, self.n_filters) // 2
        groups = [group[:per_end] for group in filter_groups(C, y)]
        ratios = fisher_ratio(self._log_power(np.concatenate(groups), X_target), y_target)
        by_group = np.split(ratios, np.cumsum([len(group) for group in groups[:-1]]))
        ranked = [group[np.argsort(-ratio)] for group, ratio in zip(groups, by_group, strict=True)]
        self._keep_best(ranked)
        self.maps_ = {"Transferred filters": scalp_maps(ranked, C, y), **self.maps_}
