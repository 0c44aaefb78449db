"""The covariance matrix that suits each paradigm."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bcida_bench._contract.frequencies import class_frequencies
from bcida_bench._contract.specs import Context
from bcida_bench._data.filtering import narrow_bands

#: Beyond this many stacked rows, each SSVEP band is reduced to one: matrices would be too large.
MAX_STACKED_ROWS = 160


def covariances(X: np.ndarray, context: Context | None = None) -> np.ndarray:
    """One OAS-shrunk covariance per trial, as the engine computes it.

    For SSVEP, 1 Hz bands around the frequencies that the classes are named after are stacked as
    extra channels. If the context says that ``X`` holds covariances already, they are returned
    as they are, with just enough added to the diagonal of a singular one.

    Parameters
    ----------
    X : array (trials, channels, times)
        Filtered trials.
    context : Context, optional
        What the trials are. Without it, they are taken for plain time series.

    Returns
    -------
    array (trials, n, n)
        ``n`` is the number of channels, except for SSVEP.

    Examples
    --------
    >>> import numpy as np
    >>> from bcida_bench import covariances
    >>> covariances(np.random.default_rng(0).normal(size=(5, 3, 200))).shape
    (5, 3, 3)
    """
    if context is not None and context.sfreq is None:
        return _positive_definite(X)
    if context is not None and context.paradigm == "ssvep":
        return _stacked_bands(X, context)
    return _oas(X)


@dataclass(frozen=True, eq=False)
class XdawnCovariances:
    """Turns trials into the covariances of their filtered signals beside each class's response."""

    filters: np.ndarray
    prototypes: np.ndarray

    def __call__(self, trials: np.ndarray) -> np.ndarray:
        prototypes = np.broadcast_to(self.prototypes, (len(trials), *self.prototypes.shape))
        return _oas(np.concatenate([prototypes, self.filters @ trials], axis=1))


def fit_xdawn(domains: Iterable[tuple[np.ndarray, np.ndarray]]) -> XdawnCovariances:
    """Learn xDAWN covariances, which carry the shape of an event-related potential.

    Only sums are kept of each domain's trials and labels.
    """
    from pyriemann.spatialfilters import Xdawn

    sums: dict[str, np.ndarray] = {}
    counts: Counter[str] = Counter()
    total: np.ndarray | float = 0.0
    for X, y in domains:
        total = total + _oas(X).sum(axis=0)
        for name in np.unique(y).tolist():
            sums[name] = sums.get(name, 0) + X[y == name].sum(axis=0)
        counts.update(y.tolist())
    evoked = np.array([sums[name] / counts[name] for name in sums])
    n_filters = max(1, min(4, evoked.shape[1] // 2))
    xdawn = Xdawn(nfilter=n_filters, baseline_cov=total / counts.total())
    xdawn.fit(evoked, np.array(list(sums)))
    return XdawnCovariances(xdawn.filters_, xdawn.evokeds_)


def _oas(X: np.ndarray) -> np.ndarray:
    """scikit-learn's ``oas`` for all trials at once; the library takes one at a time."""
    n_channels, n_times = X.shape[1:]
    centred = X - X.mean(axis=2, keepdims=True, dtype=float)
    empirical = centred @ centred.mT / n_times
    alpha = np.mean(empirical**2, axis=(1, 2))
    mu = np.trace(empirical, axis1=1, axis2=2) / n_channels
    denominator = (n_times + 1) * (alpha - mu**2 / n_channels)
    ratio = np.divide(alpha + mu**2, denominator, out=np.ones_like(mu), where=denominator > 0)
    shrinkage = np.minimum(ratio, 1)[:, None, None]
    return (1 - shrinkage) * empirical + shrinkage * mu[:, None, None] * np.eye(n_channels)


def _stacked_bands(X: np.ndarray, context: Context) -> np.ndarray:
    assert context.sfreq is not None
    named = set(class_frequencies(context.classes).values())
    frequencies = sorted(f for f in named if 0.5 < f < context.sfreq / 2 - 0.5)
    if not frequencies:
        return _oas(X)
    bands = narrow_bands(X, context.sfreq, frequencies)
    if len(frequencies) * X.shape[1] > MAX_STACKED_ROWS:
        bands = map(_strongest_component, bands)
    return _oas(np.concatenate(list(bands), axis=1))


def _strongest_component(X: np.ndarray) -> np.ndarray:
    """The first principal component of each trial, with a repeatable sign."""
    filters = np.linalg.eigh(X @ X.mT)[1][:, :, -1:]
    return (filters * np.where(filters.sum(axis=1, keepdims=True) < 0, -1, 1)).mT @ X


def _positive_definite(matrices: np.ndarray) -> np.ndarray:
    values = np.linalg.eigvalsh(matrices)
    singular = values[:, 0] < 1e-10 * values[:, -1]
    ridge = np.where(singular, 1e-4 * values.mean(axis=1), 0)
    return matrices + ridge[:, None, None] * np.eye(matrices.shape[1])
