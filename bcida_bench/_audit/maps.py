"""Where on the scalp, and when, the classes differ alike in different subjects.

Each measure is standardised within its domain, and averaged by class and subject. The product of
two subjects' class means estimates the share of the measure's variance that the class explains
in the same way in both. It is zero on average if there is none, whatever the number of trials.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from bcida_bench._audit.record import ScalpMap
from bcida_bench._data.collection import Collection
from bcida_bench._engine.splits import Selection
from bcida_bench._engine.views import window_of

#: The stretches of time last the shortest of these, in seconds, that gives few enough of them.
WIDTHS, MOST_STRETCHES = (0.05, 0.1, 0.15, 0.2, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0), 8


def scalp_map(collection: Collection, targets: Sequence[Selection]) -> ScalpMap:
    """Of these trials, which come by subject. One domain is held at a time."""
    context = collection.context
    is_timed = context.sfreq is not None and context.paradigm != "state"
    edges = _edges(*window_of(collection)) if is_timed else []
    cuts = [round((edge - context.tmin) * (context.sfreq or 1)) for edge in edges[1:-1]]
    classes = sorted({name for target in targets for name in target.y.tolist()})
    has_subjects = len({target.domain.subject for target in targets}) > 1

    def effects(target: Selection, rows: slice) -> dict[str, np.ndarray]:
        X, y = collection.trials(target.domain)[target.rows[rows]], target.y[rows]
        measures = _measures(X, cuts, is_timed) if context.sfreq else {"power": _diagonals(X)}
        return {name: _class_means(values, y, classes) for name, values in measures.items()}

    sums: dict[str, np.ndarray] = {}
    squares: dict[str, np.ndarray] = {}
    n_units = 0
    for own, rows in _units(targets, has_subjects):
        n_units += 1
        domains = [effects(target, rows) for target in own]
        for name in domains[0]:
            mean = np.mean([domain[name] for domain in domains], axis=0)
            sums[name], squares[name] = sums.get(name, 0) + mean, squares.get(name, 0) + mean**2
    shares = {}
    for name, total in sums.items():
        share = (total**2 - squares[name]).sum(axis=0) / (n_units * (n_units - 1))
        if name == "waveform":
            share = np.column_stack([part.mean(axis=1) for part in np.split(share, cuts, axis=1)])
        shares[name] = share.round(4).tolist()
    units = "subjects" if has_subjects else "halves of the trials"
    return ScalpMap(ch_names=list(context.ch_names), edges=edges, units=units, shares=shares)


def _units(
    targets: Sequence[Selection], has_subjects: bool
) -> Iterator[tuple[Sequence[Selection], slice]]:
    """The domains of each unit, and which of their trials."""
    if has_subjects:
        for _, own in groupby(targets, lambda target: target.domain.subject):
            yield list(own), slice(None)
    else:
        middle = min(len(target.y) for target in targets) // 2
        yield from ((targets, slice(middle)), (targets, slice(middle, None)))


def _edges(start: float, stop: float) -> list[float]:
    """Round times between the window's ends. A sliver at either end joins its neighbour."""
    fitting = (width for width in WIDTHS if stop - start <= MOST_STRETCHES * width)
    width = next(fitting, (stop - start) / MOST_STRETCHES)
    inner = width * np.arange(np.ceil(start / width + 0.5), np.floor(stop / width - 0.5) + 1)
    return [round(float(edge), 2) + 0.0 for edge in (start, *inner, stop)]


def _measures(X: np.ndarray, cuts: Sequence[int], is_timed: bool) -> dict[str, np.ndarray]:
    """Each as (trials, channels, n): every sample, and the logarithm of each stretch's power."""
    powers = [np.mean(part**2, axis=2) for part in np.split(X, list(cuts), axis=2)]
    power = np.log(np.stack(powers, axis=2) + 1e-12)
    return {"waveform": X, "power": power} if is_timed else {"power": power}


def _diagonals(C: np.ndarray) -> np.ndarray:
    return np.log(np.diagonal(C, axis1=1, axis2=2) + 1e-12)[..., None]


def _class_means(values: np.ndarray, y: np.ndarray, classes: Sequence[str]) -> np.ndarray:
    """Of standardised values, each times the root of its class's share of the trials."""
    members = (y == np.array(classes)[:, None]).astype(float)
    weights = members / np.sqrt(np.maximum(members.sum(axis=1, keepdims=True), 1) * len(y))
    spread = values.std(axis=0)
    centred = np.tensordot(weights, values - values.mean(axis=0), 1)
    return centred / np.where(spread > 0, spread, 1)
