"""Pipelines that do not adapt."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import Pipeline, make_pipeline

from bcida_bench import Context
from bcida_plugins.toolbox.classification import (
    ProbabilisticClassifier,
    TangentSpace,
    logistic_regression,
)
from bcida_plugins.toolbox.domains import is_event_related
from bcida_plugins.toolbox.geometry import distance
from bcida_plugins.toolbox.mean import mean_riemann
from bcida_plugins.toolbox.spatialfilters import CSP, XdawnTransformer
from bcida_plugins.toolbox.validation import calibration


class PipelineClassifier(ProbabilisticClassifier):
    """A pipeline with a few named parameters."""

    def _steps(self) -> list[Any]:
        raise NotImplementedError

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.pipeline_: Pipeline = make_pipeline(*self._steps()).fit(X, y)
        self.classes_ = self.pipeline_.classes_
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return self.pipeline_.predict_proba(X)

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return self.pipeline_.decision_function(X)


class CspLda(PipelineClassifier):
    """Common spatial patterns and linear discriminant analysis, on covariances.

    The features are the log-variances of the filters that best tell the classes apart.

    Parameters
    ----------
    n_filters : int
        The filters kept; all of them if there are fewer channels.

    References
    ----------
    Ramoser et al. 2000, doi:10.1109/86.895946
    """

    def __init__(self, n_filters: int = 6) -> None:
        self.n_filters = n_filters

    def _steps(self) -> list[Any]:
        return [CSP(self.n_filters), LinearDiscriminantAnalysis()]


class TangentLogistic(PipelineClassifier):
    """Logistic regression on tangent vectors at the source's Riemannian mean.

    Parameters
    ----------
    C : float
        The inverse strength of the penalty.

    References
    ----------
    Barachant et al. 2012, doi:10.1109/TBME.2011.2172210
    """

    def __init__(self, C: float = 1.0) -> None:
        self.C = C

    def _steps(self) -> list[Any]:
        return [TangentSpace(), self.on_tangent_vectors()]

    def on_tangent_vectors(self) -> Any:
        """What follows the tangent space. The step ``recenter`` has the vectors at hand."""
        return logistic_regression(self.C)


class XdawnTangentLogistic(PipelineClassifier):
    """``ts-lr`` on xDAWN covariances, which carry the shape of an event-related potential.

    Parameters
    ----------
    n_filters : int
        The spatial filters for each class.
    C : float
        The inverse strength of the penalty.

    References
    ----------
    Rivet et al. 2009, doi:10.1109/TBME.2009.2012869
    """

    def __init__(self, n_filters: int = 2, C: float = 1.0) -> None:
        self.n_filters = n_filters
        self.C = C

    def _steps(self) -> list[Any]:
        return [XdawnTransformer(self.n_filters), TangentSpace(), logistic_regression(self.C)]

    def fit_domains(self, domains: Sequence[tuple[np.ndarray, np.ndarray]]) -> Self:
        """Holds the epochs of one domain at a time."""
        self.pipeline_ = make_pipeline(*self._steps())
        xdawn = self.pipeline_[0].fit_domains(domains)
        C, y = zip(*((xdawn.transform(X), y) for X, y in domains), strict=True)
        self.classes_ = self.pipeline_[1:].fit(np.concatenate(C), np.concatenate(y)).classes_
        return self


class MinimumDistance(ProbabilisticClassifier):
    """The class whose Riemannian mean is nearest.

    Its probabilities are a softmax of minus the squared distances, and are not calibrated.

    Attributes
    ----------
    means_ : list of numpy.ndarray
        The mean of each of ``classes_``.
    """

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.classes_ = np.unique(y)
        self.means_ = [mean_riemann(X[y == name]) for name in self.classes_]
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        distances = np.column_stack([distance(X, mean) for mean in self.means_])
        return softmax(-(distances**2), axis=1)


class TargetOnly(ProbabilisticClassifier):
    """What calibration alone can do: ``ts-lr``, or ``xdawn-ts-lr`` for event-related data.

    No source trial is used, not even for xDAWN.

    Parameters
    ----------
    C : float
        The inverse strength of the penalty.
    """

    def __init__(self, C: float = 1.0) -> None:
        self.C = C

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        X_target_labeled: np.ndarray | None = None,
        y_target_labeled: np.ndarray | None = None,
        context: Context | None = None,
    ) -> Self:
        kind = XdawnTangentLogistic if is_event_related(context) else TangentLogistic
        self.model_ = kind(C=self.C).fit(*calibration(X_target_labeled, y_target_labeled))
        self.classes_ = self.model_.classes_
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return self.model_.predict_proba(X)

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return self.model_.decision_function(X)
