"""The ``[arrays]`` of a draft: by the usual names where they fit, and else by shape and values."""

from __future__ import annotations

import re
from itertools import permutations
from typing import Any

import numpy as np

from bcida_bench import InputError
from bcida_datasets.local.drafting.classes import likeness
from bcida_datasets.local.manifest import Arrays, Manifest
from bcida_datasets.local.reading.arrays import channel_names, read_signal
from bcida_datasets.local.reading.axes import EPOCHS, fitting_axes
from bcida_datasets.local.reading.roles import Roles
from bcida_datasets.local.reading.triggers import marker_events
from bcida_datasets.local.reading.variables import as_array, is_vector, take
from bcida_datasets.local.text import code


def guess_arrays(variables: dict[str, Any]) -> Arrays:
    variables = {re.sub(r"\.\d+\.", ".*.", name, count=1): v for name, v in variables.items()}
    roles = Roles(variables, Arrays())
    try:
        if roles.main() == "covariances":
            return Arrays(covariances=roles.names["covariances"])
    except InputError:
        sizes = {
            n: v.size for n, v in variables.items() if isinstance(v, np.ndarray) and v.ndim > 1
        }
        if not sizes:
            raise
        roles.names["signal"] = max(sizes, key=sizes.__getitem__)
    signal = roles.names["signal"]
    data, unequal = read_signal(variables, signal)
    n_channels = len(channel_names(roles, data.shape, Manifest())) or None
    if data.ndim == 4:
        return Arrays(signal=signal, axes=_four_axes(data.shape, n_channels))
    if data.ndim not in (2, 3):
        return Arrays(signal=signal)
    others = _arrays(variables, roles)
    stretches = [a.shape for a in others.values() if _is_marker_of(a, data.shape)]
    given: dict[str, Any] = {"signal": signal}
    if data.ndim == 2 or stretches:
        n_times = int(np.prod(stretches[0])) if stretches else max(data.shape)
        given |= _events(roles, {n: a.ravel() for n, a in others.items() if a.size == n_times})
        n_trials = min(stretches[0]) if stretches else None
    else:
        given["labels"] = _labels(roles, others, data.shape, n_channels)
        n_trials = take(variables, given["labels"]).size if given["labels"] else None
    if data.ndim == 3 and not unequal:
        known = {"trial": n_trials, "channel": n_channels}
        given["axes"] = max(
            fitting_axes(data.shape, known) or permutations(EPOCHS),
            key=lambda axes: (data.shape[axes.index("time")], data.shape[axes.index("trial")]),
        )
    return Arrays(**given)


def _arrays(variables: dict[str, Any], roles: Roles) -> dict[str, np.ndarray]:
    arrays = {}
    for name, value in variables.items():
        if name not in roles.names.values() and ".cfg." not in name:
            try:
                arrays[name] = as_array(name, value)
            except InputError:
                continue
    return arrays


def _is_marker_of(array: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether it has a code for each sample of a signal that is saved in stretches."""
    fits = len(shape) == 3 and array.ndim == 2 and max(shape) in array.shape
    return (
        fits
        and min(array.shape) in shape
        and (array[:, 1:] == array[:, :-1]).mean() > 0.8 > (array == array[:, :1]).mean()
    )


def _events(roles: Roles, per_sample: dict[str, np.ndarray]) -> dict[str, str]:
    """Nothing if the onsets have a usual name; the reader finds those."""
    usual = {
        role: [n for n in roles.usual(role) if n in per_sample] for role in ("marker", "labels")
    }
    codes = {
        name: marker_events(values, None, Manifest()).codes
        for name, values in per_sample.items()
        if name in usual["marker"] + usual["labels"] or (values[1:] == values[:-1]).mean() > 0.9
    }
    scores = {name: likeness(name, its) for name, its in codes.items()}
    marker, labels = (next((n for n in usual[role] if scores[n]), None) for role in usual)
    if marker and labels and len(set(codes[marker])) == 1:
        return {"marker": marker, "labels": labels}
    if best := max(filter(None, (marker, labels)), key=scores.__getitem__, default=None):
        return {"marker": best}
    if not any(scores.values()) or next(roles.usual("onsets"), None):
        return {}
    return {"marker": max(scores, key=scores.__getitem__)}


def _labels(
    roles: Roles, others: dict[str, np.ndarray], shape: tuple[int, ...], n_channels: int | None
) -> str | None:
    counts = list(shape)
    if n_channels in counts:
        counts.remove(n_channels)
    usual, scores = list(roles.usual("labels")), {}
    for name, array in others.items():
        if is_vector(array):
            columns = [name] if array.size in counts else []
        else:
            narrow = (
                array.ndim == 2
                and max(array.shape) in counts
                and (name in usual or min(array.shape) < 9)
            )
            columns = [f"{name}[{i + 1}]" for i in range(min(array.shape))] * narrow
        for column in columns:
            codes = [code(each) for each in take(others, column).ravel().tolist()]
            score = likeness(name, codes, per_trial=True)
            if score and (name in usual or len(set(codes)) <= len(codes) / 2):
                # Of columns that are about as likely, the first is the likeliest.
                scores[column] = (len(set(codes)) > 1, name in usual, score >= len(codes) / 12)
    return max(scores, key=scores.__getitem__, default=None)


def _four_axes(shape: tuple[int, ...], n_channels: int | None) -> tuple[str, ...]:
    """Channels come just before time, and classes before blocks, as in most SSVEP collections."""
    time = shape.index(max(shape))
    rest = sorted(
        {0, 1, 2, 3} - {time}, key=lambda axis: (shape[axis] != n_channels, axis != time - 1, axis)
    )
    first, second = sorted(rest[1:])
    if shape[second] > 5 * shape[first]:
        first, second = second, first
    names = {time: "time", rest[0]: "channel", first: "class", second: "block"}
    return tuple(names[axis] for axis in range(4))
