"""Which electrodes a view gets, and what becomes of one that carries no EEG in the target."""

import re
from collections.abc import Sequence

import numpy as np

from bcida_plugins.auto.views import Covariances, FeatureView, Waveforms

#: An electrode is dead if the others tell less than this share of what they do in the source.
DEAD_BELOW = 0.1
#: In nats. Where they tell less than this in the source too, a dead electrode cannot be told.
LEAST_SHARED = 0.05
#: Enough to tell the usual correlation of two electrodes.
LOOKED_AT_DOMAINS, LOOKED_AT_TRIALS = 8, 200


def pick_channels(ch_names: Sequence[str], most: int, region: str = ".*") -> np.ndarray:
    """All channels if they are few; else those of the region, thinned evenly to ``most``."""
    picks = np.arange(len(ch_names))
    inside = [pick for pick, name in enumerate(ch_names) if re.fullmatch(region, name)]
    if len(picks) > most and len(inside) >= most // 3:
        picks = np.array(inside)
    return thinned(picks, most)


def thinned(picks: np.ndarray, most: int) -> np.ndarray:
    return picks[np.linspace(0, len(picks) - 1, min(most, len(picks))).round().astype(int)]


def dead_channels(
    layout: list[FeatureView],
    source: list[np.ndarray],
    domains: np.ndarray,
    target: list[np.ndarray],
) -> np.ndarray:
    """The target's channels that are flat or only noise: they have lost touch with the others.

    Every source in the head reaches several electrodes, so the others explain much of a live one.
    If most channels seem dead, the recording is just of another kind.
    """
    first = next(i for i, view in enumerate(layout) if view.channels is not None)
    channels, F = np.asarray(layout[first].channels), source[first]
    if not len(target[first]):
        return channels[:0]
    rows = [np.flatnonzero(domains == d) for d in thinned(np.unique(domains), LOOKED_AT_DOMAINS)]
    usual = np.median([_shared(F[thinned(own, LOOKED_AT_TRIALS)]) for own in rows], axis=0)
    dead = (usual > LEAST_SHARED) & (_shared(target[first]) < DEAD_BELOW * usual)
    return channels[dead] if 2 * dead.sum() <= len(dead) else channels[:0]


def _shared(F: np.ndarray) -> np.ndarray:
    """-log(1 - R²) for each channel, regressed on the others. All trials count alike."""
    C = F.astype(float) if F.ndim == 4 else (F.astype(float) @ F.mT)[:, None]
    power = np.trace(C, axis1=2, axis2=3)[..., None, None]
    C = np.mean(C / np.maximum(power, 1e-300), axis=(0, 1)) + 1e-9 * np.eye(C.shape[-1])
    return np.log(np.diag(C) * np.diag(np.linalg.inv(C)))


def muted(
    views: list[np.ndarray], channels: list[np.ndarray | None], dead: np.ndarray
) -> list[np.ndarray]:
    """The views with nothing left of the dead channels. Shapes stay, and with them the mirror."""
    result = []
    for F, own in zip(views, channels, strict=True):
        rows = np.flatnonzero(np.isin([] if own is None else own, dead))
        kind = Covariances if F.ndim == 4 else Waveforms
        result.append(kind.without(F, rows) if len(rows) else F)
    return result
