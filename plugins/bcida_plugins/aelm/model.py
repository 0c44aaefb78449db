"""Bamdadian et al., "Improving session-to-session transfer performance ... using adaptive ELM"."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.svm import LinearSVC

from bcida_plugins.toolbox.exhibits import MAX_POINTS, by_class, points, spread
from bcida_plugins.toolbox.spatialfilters import CSP, csp_spectrum, log_variance
from bcida_plugins.toolbox.validation import check_choice, check_count, check_number

VARIANTS = ("unbalanced", "balanced", "accumulate")


@dataclass(eq=False, repr=False, kw_only=True)
class _OnCSPFeatures(ClassifierMixin, BaseEstimator):
    """Section II.B: the log-variance of the first and last CSP filters, standardised.

    Parameters
    ----------
    n_filters : the number of features.
    """

    n_filters: int = 4

    def _fit_features(
        self, X: np.ndarray, y: np.ndarray, domains: np.ndarray | None = None
    ) -> np.ndarray:
        """Learn the filters and the scale; return the source's features."""
        check_count("n_filters", self.n_filters, least=2)
        self.classes_ = np.unique(y)
        if len(self.classes_) == 2:
            _, filters = csp_spectrum(*(X[y == name].mean(axis=0) for name in self.classes_))
            half = self.n_filters // 2
            self.filters_ = np.delete(filters, np.s_[half : -(self.n_filters - half)], axis=0)
        else:
            self.filters_ = CSP(self.n_filters).fit(X, y).filters_
        features = self._source_power(log_variance(self.filters_, X), domains)
        self.mean_, self.scale_ = features.mean(axis=0), np.maximum(features.std(axis=0), 1e-9)
        return (features - self.mean_) / self.scale_

    def _source_power(self, power: np.ndarray, domains: np.ndarray | None) -> np.ndarray:
        return power

    def _features(self, X: np.ndarray) -> np.ndarray:
        return (log_variance(self.filters_, X) - self.mean_) / self.scale_


@dataclass(eq=False, repr=False, kw_only=True)
class CSPSvm(_OnCSPFeatures):
    """The paper's comparison in table I: a linear SVM on the same CSP features.

    Parameters
    ----------
    n_filters : int
        The CSP features.
    C : float
        The inverse strength of the penalty.
    """

    C: float = 1.0

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.svm_ = LinearSVC(C=self.C, dual=False).fit(self._fit_features(X, np.asarray(y)), y)
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return self.svm_.decision_function(self._features(X))

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.svm_.predict(self._features(X))


@dataclass(eq=False, repr=False, kw_only=True)
class ELM(_OnCSPFeatures):
    """Step I: a random sigmoid layer, and output weights by least squares.

    Parameters
    ----------
    n_hidden : the number of hidden nodes.
    ridge : added to the diagonal of Ψ, so that it has an inverse however few the trials are.
    """

    n_hidden: int = 10
    ridge: float = 1e-6
    random_state: int | None = None

    def fit(self, X: np.ndarray, y: np.ndarray, domains: np.ndarray | None = None) -> Self:
        check_count("n_hidden", self.n_hidden)
        check_number("ridge", self.ridge, strict=True)
        features = self._fit_features(X, np.asarray(y), domains)
        rng = np.random.default_rng(self.random_state)
        self.weights_ = rng.uniform(-1, 1, (len(self.filters_), self.n_hidden))
        self.biases_ = rng.uniform(-1, 1, self.n_hidden)
        H = self._activations(features)
        self.psi_ = H.T @ H + self.ridge * np.eye(self.n_hidden)
        self.beta_ = np.linalg.solve(self.psi_, H.T @ self.targets(y))  # (2)
        groups = by_class("source", features[:, [0, -1]], np.asarray(y))
        self.shown_ = {label: spread(rows, MAX_POINTS) for label, rows in groups.items()}
        return self

    def hidden(self, X: np.ndarray) -> np.ndarray:
        """The matrix H of equation 1: (trials, hidden nodes)."""
        return self._activations(self._features(X))

    def _activations(self, features: np.ndarray) -> np.ndarray:
        return expit(features @ self.weights_ + self.biases_)

    def targets(self, y: np.ndarray) -> np.ndarray:
        """The matrix T: (trials, classes), 1 for a trial's class and -1 for the others."""
        return np.where(np.asarray(y)[:, None] == self.classes_, 1.0, -1.0)

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        outputs = self.hidden(X) @ self.beta_
        return outputs[:, 1] if len(self.classes_) == 2 else outputs

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.classes_[np.argmax(self.hidden(X) @ self.beta_, axis=1)]


@dataclass(eq=False, repr=False, kw_only=True)
class AdaptiveELM(ELM):
    """Step II: the output weights follow the new session, chunk by chunk.

    Parameters
    ----------
    chunk_size : the trials between two updates.
    variant : what an update learns from. "unbalanced": the new chunk. "balanced": equally many
        new trials of each class; the rest wait for a later update. "accumulate": all chunks so
        far, so that the new session gains weight faster.
    """

    chunk_size: int = 10
    variant: str = "unbalanced"

    def fit(self, X: np.ndarray, y: np.ndarray, domains: np.ndarray | None = None) -> Self:
        check_count("chunk_size", self.chunk_size)
        check_choice("variant", self.variant, VARIANTS)
        super().fit(X, y, domains)
        self.stream_: list[np.ndarray] = []
        self.n_seen_ = 0
        self.H_, self.T_ = np.empty((0, self.n_hidden)), np.empty((0, len(self.classes_)))
        return self

    def update(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Take in trials in recording order, with their true labels or else the model's own."""
        for i, trial in enumerate(X[:, None]):
            label = self.predict(trial) if y is None else y[i : i + 1]
            features = self._features(trial)
            self.stream_.append(features[0, [0, -1]])
            self.H_ = np.vstack([self.H_, self._activations(features)])
            self.T_ = np.vstack([self.T_, self.targets(label)])
            self.n_seen_ += 1
            if self.n_seen_ % self.chunk_size == 0:
                self._adapt()
        return self

    def exhibits(self) -> dict[str, Any]:
        """Figure 1: how far the new session's features lie from the source's."""
        groups = self.shown_ | {"target": np.reshape(self.stream_, (-1, 2))}
        caption = "Standardised log-power, as the hidden nodes got it."
        return {"Features": points(groups, "first CSP filter", "last CSP filter", caption)}

    def _adapt(self) -> None:
        chosen = np.ones(len(self.T_), dtype=bool)
        if self.variant == "balanced":
            member = self.T_ > 0
            chosen = np.any(member & (member.cumsum(axis=0) <= member.sum(axis=0).min()), axis=1)
        H, T = self.H_[chosen], self.T_[chosen]
        self.psi_ = self.psi_ + H.T @ H  # (7)
        self.beta_ = self.beta_ + np.linalg.solve(self.psi_, H.T @ (T - H @ self.beta_))  # (6)
        if self.variant != "accumulate":
            self.H_, self.T_ = self.H_[~chosen], self.T_[~chosen]
