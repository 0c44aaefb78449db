"""Two exhibits of every chain: source and target as they enter it, and as they are classified.

Trials are noted as they pass, so no step is called for the sake of a figure.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

TITLES = {"before": "Features before adaptation", "after": "Features after adaptation"}
#: Of each side.
_MAX_TRIALS = 60
#: The report draws eight groups, and one is the target.
_MAX_CLASSES = 7
_NETWORK = "the features that enter the network's last layer"


class FeatureSample:
    """A chain's observer. It keeps a vector for some of the trials of the source, or of a target.

    ``unadapted`` gives a network's features before any step has changed it.
    """

    def __init__(self, n_trials: int, unadapted: Callable[..., Any] | None = None) -> None:
        self._is_chosen = np.random.default_rng(0).permutation(n_trials) < _MAX_TRIALS
        self._seen: Counter[str] = Counter()
        self.unadapted = unadapted
        self.vectors: dict[str, list[np.ndarray]] = defaultdict(list)
        self.labels: dict[str, np.ndarray] = {}
        #: What the vectors are, in words.
        self.kinds: dict[str, str] = {}

    def __call__(self, chain: Any, moment: str, X: np.ndarray, y: np.ndarray | None) -> None:
        rows = np.flatnonzero(self._is_chosen[self._seen[moment] :][: len(X)])
        self._seen[moment] += len(X)
        if not len(rows):
            return
        network = self.unadapted if moment == "before" else _features_of(chain)
        try:
            vectors, kind = (network(X[rows]), _NETWORK) if network else _described(X[rows])
        except Exception:  # a figure must not cost the fold its predictions
            return
        self.vectors[moment].append(np.asarray(vectors, dtype=np.float32).reshape(len(rows), -1))
        self.kinds[moment] = kind
        if y is not None:
            self.labels[moment] = np.asarray(y)[rows]


def sample_for_target(chain: Any, n_trials: int, fits_on_target: bool) -> FeatureSample:
    """Where only a trained network adapts, "before" shows that network as it was."""
    is_late = not (chain.on_trials_ or fits_on_target)
    return FeatureSample(n_trials, _features_of(chain) if is_late else None)


def feature_figures(source: FeatureSample, target: FeatureSample) -> dict[str, Any]:
    """Both figures as exhibits, or neither."""
    figures = {}
    for moment, title in TITLES.items():
        of_source = "after" if target.unadapted else moment
        if not (source.vectors[of_source] and target.vectors[moment]):
            return {}
        sides = np.concatenate(source.vectors[of_source]), np.concatenate(target.vectors[moment])
        if sides[0].shape[1] != sides[1].shape[1] or not np.isfinite(np.vstack(sides)).all():
            return {}
        known, new = np.split(_principal_plane(np.vstack(sides)), [len(sides[0])])
        y = source.labels[of_source]
        groups = {f"source: {name}": known[y == name] for name in np.unique(y)}
        if len(groups) > _MAX_CLASSES:
            groups = {"source": known}
        figures[title] = {
            "kind": "points",
            "groups": groups | {"target": new},
            "xlabel": "first principal component",
            "ylabel": "second principal component",
            "caption": f"Up to {_MAX_TRIALS} trials of each side, by {target.kinds[moment]}.",
        }
    return figures


def _features_of(chain: Any) -> Callable[..., Any] | None:
    return getattr(chain.classifier_, "_features", None)


def _described(X: np.ndarray) -> tuple[np.ndarray, str]:
    if X.ndim != 3:
        return X, "the classifier's features"
    are_covariances = X.shape[1] == X.shape[2] and np.allclose(X[0], X[0].T)
    power = X.diagonal(axis1=1, axis2=2) if are_covariances else X.var(axis=2)
    floor = 1e-6 * np.abs(power).mean() + np.finfo(np.float32).tiny
    return np.log(np.maximum(power, floor)), "the log power of each channel"


def _principal_plane(vectors: np.ndarray) -> np.ndarray:
    """From the trials' inner products, as there may be thousands of features."""
    centred = (vectors - vectors.mean(axis=0)).astype(float)
    values, directions = np.linalg.eigh(centred @ centred.T)
    points = directions[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0))
    return np.asarray(points * np.where((points**3).sum(axis=0) < 0, -1, 1))  # a repeatable sign
