"""Tells whether new trials look anything like those on which a decoder was fitted.

People differ, and that is no reason for a warning. So each aspect must be further from the source's
average than any source domain is, by a margin, and further than a fixed least distance.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

#: Fewer trials than this say too little of a recording, except for its size.
LEAST_TRIALS = 4
_MOST_TRIALS = 48
_MARGIN = 1.25


class _Aspect(NamedTuple):
    distance: Callable[[np.ndarray], float]
    least: float
    complaint: str


def _largest(difference: np.ndarray) -> float:
    return float(np.abs(difference).max(initial=0))


def _typical(difference: np.ndarray) -> float:
    return float(np.sqrt(np.sum(difference**2) / max(difference.size, 1)))


_ASPECTS = {
    "size": _Aspect(_largest, np.log10(8), "it is many times stronger or weaker"),
    "balance": _Aspect(_largest, np.log10(10), "a channel is dead, or far stronger than the rest"),
    "correlation": _Aspect(_typical, 0.35, "its channels go together in another way"),
    "spectrum": _Aspect(_largest, 0.45, "its power lies at other frequencies"),
}


def profile(X: np.ndarray, are_covariances: bool) -> dict[str, np.ndarray]:
    """The aspects of one domain's trials."""
    X = X[:: -(-len(X) // _MOST_TRIALS)]
    found = {}
    if not are_covariances:
        X = X - X.mean(axis=2, keepdims=True)
        power = (np.abs(np.fft.rfft(X)) ** 2).sum(axis=1).cumsum(axis=1)
        found["spectrum"] = np.median(power / power[:, -1:], axis=0)
        X = X @ X.mT / X.shape[2]
    sizes = np.sqrt(np.diagonal(X, axis1=1, axis2=2))
    sizes = np.maximum(sizes, 1e-6 * sizes.max(axis=1, keepdims=True))
    levels = np.median(np.log10(sizes), axis=0)
    correlations = np.median(X / sizes[:, :, None] / sizes[:, None, :], axis=0)
    return found | {
        "size": np.array([np.median(levels)]),
        "balance": levels - np.median(levels),
        "correlation": correlations[np.triu_indices(len(levels), 1)],
    }


def summarise(profiles: Iterable[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """For each aspect, the distance beyond which a domain is strange, and then the average."""
    every = list(profiles)
    summary = {}
    for name in every[0]:
        aspect, average = _ASPECTS[name], np.mean([each[name] for each in every], axis=0)
        furthest = max(aspect.distance(each[name] - average) for each in every)
        summary[name] = np.r_[max(aspect.least, _MARGIN * furthest), average]
    return summary


def strangeness(X: np.ndarray, are_covariances: bool, summary: Mapping[str, np.ndarray]) -> str:
    """A warning if these trials are unlike the source; otherwise empty."""
    found = profile(X, are_covariances)
    complaints = [
        aspect.complaint
        for name, aspect in _ASPECTS.items()
        if name in summary
        and (name == "size" or len(X) >= LEAST_TRIALS)
        and aspect.distance(found[name] - summary[name][1:]) > summary[name][0]
    ]
    if not complaints:
        return ""
    return (
        f"it looks unlike the data on which the decoder was fitted: {'; '.join(complaints)}. "
        "Check its unit, rate, channel names, reference and electrodes"
    )
