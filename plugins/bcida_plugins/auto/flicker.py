"""The views of an SSVEP trial: two that need no training, and two that learn the response."""

import re
from dataclasses import replace

import numpy as np

from bcida_bench import Context, covariances
from bcida_plugins.auto.electrodes import thinned
from bcida_plugins.auto.views import FeatureView, floored
from bcida_plugins.ssvep.signals import (
    REGIONS,
    canonical_correlations,
    orthonormal,
    rate,
    sinusoids,
    stimuli,
    sub_band,
    sub_band_edges,
    visual_channels,
)

HARMONICS, SUB_BANDS = 3, 3
#: The most channels at the back of the head, and with others beside them to cancel noise.
MOST_VISUAL, MOST_WIDE = 9, 16


def flicker_views(context: Context) -> list[FeatureView]:
    names = context.ch_names
    visual = thinned(visual_channels(names), MOST_VISUAL)
    behind = [i for i, name in enumerate(names) if re.fullmatch("|".join(REGIONS), name)]
    near = _widened(visual, np.array(behind, dtype=int), max(4, len(visual)))
    wide = _widened(near, np.arange(len(names)), MOST_WIDE)
    return [
        _correlation(context, visual),
        _coherence(context, [visual] if len(wide) == len(visual) else [visual, wide]),
        _patterns(context, near),
        _phase(context, near),
    ]


def _correlation(context: Context, picks: np.ndarray) -> FeatureView:
    """What ``cca`` and ``fbcca`` go by: each stimulus's canonical correlation, in each sub-band."""
    flickers, edges = stimuli(context), sub_band_edges(context, SUB_BANDS)

    def compute(X: np.ndarray) -> np.ndarray:
        waves = [sinusoids(f, HARMONICS, rate(context), X.shape[-1]) for f in flickers.values()]
        bands = (sub_band(X[:, picks], rate(context), edge) for edge in edges)
        return np.hstack([canonical_correlations(band, waves) for band in bands])

    classes = np.tile(list(flickers), (len(edges), 1))
    return FeatureView("correlation", (classes.size,), compute, evidence_for=classes)


def _coherence(context: Context, groups: list[np.ndarray]) -> FeatureView:
    """The same for each harmonic alone, on each group of channels; 0 outside the pass band."""
    tones, inside = _tones(context, HARMONICS)

    def compute(X: np.ndarray) -> np.ndarray:
        parts = [_fourier(orthonormal(X[:, picks]), tones, context) for picks in groups]
        return np.hstack([inside * np.linalg.norm(part, axis=(1, 3)) for part in parts])

    classes = np.tile(list(stimuli(context)), (len(groups) * HARMONICS, 1))
    return FeatureView("coherence", (classes.size,), compute, evidence_for=classes)


def _patterns(context: Context, picks: np.ndarray) -> FeatureView:
    """The paradigm's covariance, of a 1 Hz band, for one stimulus at a time."""
    alone = [replace(context, classes=(name,)) for name in stimuli(context)]

    def compute(X: np.ndarray) -> np.ndarray:
        return np.stack([floored(covariances(X[:, picks], each)) for each in alone], axis=1)

    return FeatureView("patterns", (len(alone), len(picks), len(picks)), compute, picks)


def _phase(context: Context, picks: np.ndarray) -> FeatureView:
    """The Fourier coefficients, which repeat if the flicker starts every trial in one phase."""
    tones, inside = _tones(context, 2)

    def compute(X: np.ndarray) -> np.ndarray:
        return _fourier(X[:, picks], tones[inside], context)

    return FeatureView("phase", (len(picks), 2 * int(inside.sum())), compute, picks)


def _tones(context: Context, n_harmonics: int) -> tuple[np.ndarray, np.ndarray]:
    """All stimuli, then their doubles and so on; and which of those are worth a look."""
    first = list(stimuli(context).values())
    tones = np.outer(np.arange(1, n_harmonics + 1), first).ravel()
    top = min(context.band[1] if context.band else np.inf, rate(context) / 2)
    return tones, (tones < top) | (np.arange(len(tones)) < len(first))


def _fourier(X: np.ndarray, tones: np.ndarray, context: Context) -> np.ndarray:
    """(trials, channels, tones, 2): the projections on a cosine and a sine of unit length."""
    angles = 2 * np.pi * np.arange(X.shape[-1])[:, None] * tones / rate(context)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1) * np.sqrt(2 / X.shape[-1])
    return np.tensordot(X, waves, 1)


def _widened(picks: np.ndarray, others: np.ndarray, most: int) -> np.ndarray:
    return np.union1d(picks, thinned(np.setdiff1d(others, picks), most - len(picks)))
