"""Which views of a trial each paradigm gets, and their packing into one row per trial."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from bcida_bench import Context, InputError, bandpass, covariances
from bcida_plugins.auto.electrodes import pick_channels
from bcida_plugins.auto.flicker import flicker_views
from bcida_plugins.auto.symmetry import mirrored_features
from bcida_plugins.auto.views import FeatureView, floored
from bcida_plugins.ssvep.signals import rate, stimuli
from bcida_plugins.toolbox.domains import is_event_related

SENSORIMOTOR = r"(FC|C|CP)[1-6z]"
#: For this long after the cue, the signal holds the response to the cue itself.
CUE_SECONDS = 0.5
#: Early and late imagery.
N_PHASES = 2
#: In Hz, the borders of theta, low and high mu, and low and high beta.
RHYTHMS = (4.0, 8.0, 11.0, 14.0, 20.0, 32.0)
DELAY_SECONDS = 0.016
#: A waveform's bins resolve the usual pass band, unless a trial would then have too many values.
LEAST_BINS, MOST_BINS, WAVEFORM_VALUES = 24, 40, 1024


def features(X: np.ndarray, context: Context) -> np.ndarray:
    """All views of each trial, flattened side by side."""
    X = _after_cue(X, context)
    parts = [view.compute(X).reshape(len(X), -1) for view in views(context)]
    return np.hstack(parts, dtype=np.float32)


def unpack(X: np.ndarray, shapes: list[tuple[int, ...]]) -> list[np.ndarray]:
    """Undo the flattening without a copy: one array of (trials, *shape) per view."""
    edges = np.cumsum([0, *map(math.prod, shapes)])
    if X.shape[1:] != (edges[-1],):
        raise InputError(
            f"auto takes the output of its features function, here (trials, {edges[-1]}); "
            f"got {X.shape}"
        )
    parts = np.split(X, edges[1:-1], axis=1)
    return [part.reshape(len(X), *shape) for part, shape in zip(parts, shapes, strict=True)]


def views(context: Context) -> list[FeatureView]:
    """The views depend on the context alone, so the classifier can find them in a packed row."""
    if context.sfreq is None:
        return [_broadband(context)]
    if is_event_related(context):
        return [_waveform(context)]
    if context.paradigm == "ssvep" and stimuli(context):
        return flicker_views(context)
    if context.paradigm == "state":  # it has no event to time phases from, and no one region
        return [_broadband(context), _rhythms(context, ".*")]
    return [_broadband(context), _rhythms(context, SENSORIMOTOR), _phases(context)]


def _after_cue(X: np.ndarray, context: Context) -> np.ndarray:
    """Imagery without its start, which often gives the class away. Half of a trial always stays."""
    if context.paradigm != "imagery" or context.sfreq is None:
        return X
    start = round((CUE_SECONDS - context.tmin) * context.sfreq)
    return X[..., min(max(start, 0), X.shape[-1] // 2) :]


def _broadband(context: Context) -> FeatureView:
    picks = pick_channels(context.ch_names, 64)

    def compute(X: np.ndarray) -> np.ndarray:
        if context.sfreq is None:
            return floored(covariances(X[:, picks][:, :, picks], context))
        return _covariances(X[:, picks])

    return _covariance_view("broadband", 1, compute, context, picks)


def _rhythms(context: Context, region: str) -> FeatureView:
    """A covariance per band. Of many electrodes, those of the region are taken."""
    picks = pick_channels(context.ch_names, 24, region)
    low, high = context.band or (RHYTHMS[0], RHYTHMS[-1])
    high = min(high, rate(context) / 2)
    bands = list(pairwise([low, *(edge for edge in RHYTHMS if low + 2 <= edge <= high - 2), high]))

    def compute(X: np.ndarray) -> np.ndarray:
        filtered = (bandpass(X[:, picks], rate(context), band) for band in bands)
        return np.stack([_covariances(part) for part in filtered], axis=1)

    return _covariance_view("rhythms", len(bands), compute, context, picks)


def _phases(context: Context) -> FeatureView:
    """A covariance per phase of the trial. Few channels get delayed copies, for their spectrum."""
    picks = pick_channels(context.ch_names, 24, SENSORIMOTOR)
    copies = int(np.clip(16 // len(picks), 1, 4))
    delay = max(1, round(DELAY_SECONDS * rate(context)))

    def compute(X: np.ndarray) -> np.ndarray:
        delayed = np.hstack([np.roll(X[:, picks], copy * delay, axis=-1) for copy in range(copies)])
        parts = np.array_split(delayed, N_PHASES, axis=-1)
        return np.stack([_covariances(part) for part in parts], axis=1)

    return _covariance_view("phases", N_PHASES, compute, context, picks, copies)


def _waveform(context: Context) -> FeatureView:
    """The mean amplitude in each of some equal stretches of the epoch."""
    picks = pick_channels(context.ch_names, 64)
    bins = int(np.clip(WAVEFORM_VALUES // len(picks), LEAST_BINS, MOST_BINS))

    def compute(X: np.ndarray) -> np.ndarray:
        n_times = X.shape[-1]
        edges = np.linspace(0, n_times, bins + 1)
        overlap = np.diff(np.clip(edges - np.arange(n_times)[:, None], 0, 1))
        return X[:, picks] @ (overlap * bins / n_times)

    return FeatureView("waveform", (len(picks), bins), compute, picks)


def _covariance_view(
    name: str,
    stack: int,
    compute: Callable[[np.ndarray], np.ndarray],
    context: Context,
    picks: np.ndarray,
    copies: int = 1,
) -> FeatureView:
    size = copies * len(picks)
    mirror = mirrored_features([context.ch_names[pick] for pick in picks], copies, stack)
    return FeatureView(name, (stack, size, size), compute, np.tile(picks, copies), mirror)


def _covariances(X: np.ndarray) -> np.ndarray:
    return floored(covariances(X))
