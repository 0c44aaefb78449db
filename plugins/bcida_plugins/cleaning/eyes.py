"""The step ``ica``."""

import math
import re
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from bcida_bench import Context, InputError, per_domain

#: The electrodes nearest the eyes.
FOREHEAD = r"(Fp|AF[pF]?)(\d+h?|z)|F(7|8|9|10)"
#: Left and right electrodes whose difference follows the gaze, the best pair first.
GAZE_PAIRS = (("F9", "F10"), ("F7", "F8"), ("AF7", "AF8"), ("Fp1", "Fp2"))
#: More samples than this add time and little else.
MOST_SAMPLES = 30_000
#: A decomposition needs about this many samples for each of its weights.
SAMPLES_PER_WEIGHT = 20


class EyeRemoval(TransformerMixin, BaseEstimator):
    """Takes blinks and eye movements out of epochs with MNE's ICA. It sees no labels.

    The forehead stands in for the EOG: its mean for blinks, and its left less its right for the
    gaze. A component is removed if it follows one of the two, and is strongest on the forehead.
    Whether that was enough is for ``compare --audit`` to say.

    Parameters
    ----------
    n_components : int
        The most components to separate; fewer if there are few channels or samples. What lies
        outside the largest principal components is kept as it is.
    threshold : float
        The least correlation with blinks or gaze. At 0.7 a component explains half of either.
    random_state : int or None
        Seeds the decomposition.

    Attributes
    ----------
    cleaner_ : ndarray of shape (channels, channels)
        The matrix that removes those components.
    patterns_ : ndarray of shape (removed, channels)
        Where on the scalp each removed component lies.
    """

    def __init__(
        self, n_components: int = 20, threshold: float = 0.7, random_state: int | None = None
    ) -> None:
        self.n_components = n_components
        self.threshold = threshold
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: Any = None, context: Context | None = None) -> Self:
        if context is None or context.sfreq is None or X.shape[1:2] != (len(context.ch_names),):
            raise InputError("ica needs epochs with all their channels: put it first in the chain")
        if not isinstance(self.n_components, int) or self.n_components < 2:
            raise InputError(f"ica needs n_components of 2 or more, got {self.n_components!r}")
        if not isinstance(self.threshold, int | float) or not 0 < self.threshold < 1:
            raise InputError(f"ica's threshold is a correlation, 0 to 1; got {self.threshold!r}")
        if not any(re.fullmatch(FOREHEAD, name) for name in context.ch_names):
            # No error: the audit runs a method again without these electrodes.
            warnings.warn("ica removed nothing: it needs a forehead electrode", stacklevel=2)
            self.cleaner_, self.patterns_ = np.eye(X.shape[1]), np.empty((0, X.shape[1]))
            return self
        self.cleaner_, self.patterns_ = _without_eyes(
            _samples(X), context.ch_names, self.n_components, self.threshold, self.random_state or 0
        )
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return self.cleaner_.astype(np.result_type(X, np.float32)) @ X


def _samples(X: np.ndarray) -> np.ndarray:
    """(channels, samples), evenly thinned. The order of the trials must not change the result."""
    X = X[np.argsort(X[:, 0].var(axis=1), kind="stable")]
    trials, times = np.divmod(
        np.arange(0, len(X) * X.shape[2], math.ceil(len(X) * X.shape[2] / MOST_SAMPLES)), X.shape[2]
    )
    return np.ascontiguousarray(X[trials, :, times].T, dtype=float)


@per_domain
def _without_eyes(
    samples: np.ndarray, ch_names: Sequence[str], most: int, threshold: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that removes the eye components of these samples, and their patterns."""
    import mne

    n_channels, n_samples = samples.shape
    powers = np.linalg.eigvalsh(np.atleast_2d(np.cov(samples)))
    rank = int(np.sum(powers > 1e-6 * powers.max()))
    n_components = min(most, rank, math.isqrt(n_samples // SAMPLES_PER_WEIGHT))
    if n_components < 2:
        return np.eye(n_channels), np.empty((0, n_channels))

    def as_raw(data: np.ndarray) -> Any:
        return mne.io.RawArray(data, mne.create_info(list(ch_names), 1.0, "eeg"))

    with mne.use_log_level("error"), warnings.catch_warnings():
        # Components of the background are nearly Gaussian and never settle. The eyes' do at once.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica = mne.preprocessing.ICA(n_components, max_iter=200, random_state=seed)
        ica.fit(raw := as_raw(samples))
        patterns = ica.get_components().T
        follows = np.max(
            [
                np.abs(ica.score_sources(raw, target=signal, score_func="pearsonr"))
                for signal in _eye_signals(samples, ch_names)
            ],
            axis=0,
        )
        peaks = [ch_names[row] for row in np.abs(patterns).argmax(axis=1)]
        is_frontal = np.array([bool(re.fullmatch(FOREHEAD, name)) for name in peaks])
        eyes = np.flatnonzero((follows >= threshold) & is_frontal)
        if not len(eyes):
            return np.eye(n_channels), patterns[eyes]
        # MNE's cleaning is linear but for an offset, so unit vectors give its matrix.
        probes = as_raw(np.column_stack([np.zeros(n_channels), np.eye(n_channels)]))
        cleaned = ica.apply(probes, exclude=eyes.tolist()).get_data()
    return cleaned[:, 1:] - cleaned[:, :1], patterns[eyes]


def _eye_signals(samples: np.ndarray, ch_names: Sequence[str]) -> list[np.ndarray]:
    """Stand-ins for the vertical and, if there is a pair for it, the horizontal EOG."""
    channels = dict(zip(ch_names, samples, strict=True))
    forehead = [name for name in ch_names if re.fullmatch(FOREHEAD, name)]
    lowest = [name for name in forehead if name.startswith("Fp")] or forehead
    signals = [np.mean([channels[name] for name in lowest], axis=0)]
    gazes = [channels[a] - channels[b] for a, b in GAZE_PAIRS if a in channels and b in channels]
    return [signal for signal in signals + gazes[:1] if signal.std() > 0] or [samples.sum(axis=0)]
