"""Recordings saved as the variables of a NumPy or MATLAB file."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bcida_bench import InputError, channel_name
from bcida_datasets.local.cutting.labels import class_column
from bcida_datasets.local.limits import check_channels
from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading.array_events import add_array_events
from bcida_datasets.local.reading.array_times import use_time_axis, use_time_stamps
from bcida_datasets.local.reading.axes import EPOCHS, find_axes, in_order
from bcida_datasets.local.reading.names import is_electrode
from bcida_datasets.local.reading.recording import Events, Recording
from bcida_datasets.local.reading.roles import Roles
from bcida_datasets.local.reading.variables import (
    as_array,
    is_number,
    is_variable,
    is_vector,
    read_variables,
    scalar,
    size_of,
    take,
    vector,
)
from bcida_datasets.local.text import code, listing, natural


def read(path: Path, manifest: Manifest) -> Recording:
    variables = read_variables(path)
    if manifest.first_sample is None:
        manifest = replace(manifest, first_sample=int(path.suffix.lower() == ".mat"))
    # Python has a usual order of axes. MATLAB has several.
    preferred = () if manifest.arrays.axes or path.suffix.lower() == ".mat" else EPOCHS
    signal = manifest.arrays.signal or ""
    if "*" not in signal:
        return _recording(variables, manifest, preferred)
    cell = re.compile(re.escape(signal).replace(r"\*", r"([^.]+)"))
    parts = []
    for number in sorted((m[1] for m in map(cell.fullmatch, variables) if m), key=natural):
        given: dict[str, Any] = {
            role: name.replace("*", number)
            for role, name in vars(manifest.arrays).items()
            if isinstance(name, str)
        }
        # Joined, the events of the cells are called "onsets".
        sources = {
            key: name.replace("*", number) if name and name != "onsets" else None
            for key in ("event_source", "class_source")
            for name in [getattr(manifest, key)]
        }
        given = {"arrays": replace(manifest.arrays, **given), **sources}
        own = replace(manifest, **given)
        parts.append(_recording(variables, own, preferred))
    if not parts:
        raise InputError(f"no variable matches {signal}; there are {listing(variables)}")
    return _concatenate(
        parts, manifest.event_source if "*" in (manifest.event_source or "") else None
    )


def _recording(
    variables: dict[str, Any], manifest: Manifest, preferred: tuple[str, ...]
) -> Recording:
    arrays = manifest.arrays
    if manifest.class_source and is_variable(variables, manifest.class_source):
        arrays = replace(arrays, labels=manifest.class_source)
    roles = Roles(variables, arrays)
    role = roles.main()
    name = roles.names[role]
    data, cells = read_signal(variables, name)
    names = channel_names(roles, data.shape, manifest)
    recording = Recording(kind="covariances", data=data, ch_names=names)
    # BCI2000 saves a continuous signal in stretches, with a marker of the same shape.
    marker = take(variables, roles.given["marker"]) if "marker" in roles.given else np.empty(0)
    stretches = min(marker.shape) if data.ndim == 3 and not is_vector(marker) else None
    labels = _labels(roles, data.shape, manifest) if data.ndim > 2 and not stretches else None
    axes: tuple[str, ...] = EPOCHS
    if role == "signal":
        sizes = {"channel": len(names or manifest.channels or ()) or None}
        sizes["trial"] = stretches if labels is None else len(labels)
        given = _cell_axes(cells, sizes["channel"]) if cells else arrays.axes
        likely = EPOCHS if isinstance(variables.get(name), list) and names else preferred
        axes = find_axes(name, data.shape, given, sizes, likely)
        if preferred and data.ndim == 3 and axes != preferred:
            recording.notes.append(
                f"read {name} as {' × '.join(axes)}, which fits its other arrays"
            )
        recording.data = in_order(data, axes)
        recording.kind = "continuous" if data.ndim == 2 or stretches else "epochs"
        sfreq = roles.find("sfreq", is_number, needed=not manifest.sfreq)
        recording.sfreq = None if sfreq is None else scalar(sfreq, roles.names["sfreq"])
    elif data.ndim != 3 or data.shape[1] != data.shape[2]:
        shape = size_of(data.shape)
        raise InputError(f"{name} must be trials × channels × channels, but is {shape}")
    n_channels = recording.data.shape[-2]
    if not names:
        recording.name_channels(manifest.channels, n_channels)
    elif len(names) != n_channels:
        raise InputError(f"{name} has {n_channels} channels but {len(names)} names")
    if recording.kind == "continuous":
        if stretches:
            recording.breaks = [i * recording.data.shape[2] for i in range(1, stretches)]
            recording.data = np.hstack(list(recording.data))
        use_time_stamps(recording, roles, manifest)
        add_array_events(recording, roles, manifest)
        return recording
    if recording.kind == "epochs":
        trials = [cell if axes[1] == "channel" else cell.T for cell in cells]
        use_time_axis(recording, roles, trials, manifest)
    if "class" in axes:
        count, recording.ordered = data.shape[axes.index("class")], False
        labels = np.arange(1, count + 1) if labels is None else labels
        labels = np.resize(labels, len(recording.data)) if labels.size == count else labels
    if labels is not None:
        column = class_column(labels, roles.names.get("labels", name), manifest, recording.notes)
        recording.labels = [code(label) for label in column.tolist()]
    return recording


def read_signal(variables: dict[str, Any], name: str) -> tuple[np.ndarray, list[np.ndarray]]:
    """The signal. Trials of unequal length are cut alike in it, and also returned whole."""
    value, cells = variables.get(name), []
    if isinstance(value, list) and all(getattr(cell, "ndim", 0) == 2 for cell in value):
        shapes = np.array([cell.shape for cell in value]).reshape(-1, 2)
        if (shapes != shapes[:1]).any(axis=0).sum() == 1:
            cells = [as_array(name, cell) for cell in value]
    if cells:
        rows, columns = shapes.min(axis=0)
        data = np.array([cell[:rows, :columns] for cell in cells])
    else:
        data = take(variables, name)
    if data.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold numbers, not {data.dtype}")
    if not data.size:
        raise InputError(f"{name} is empty")
    return data, cells


def _cell_axes(cells: list[np.ndarray], n_channels: int | None) -> tuple[str, ...]:
    """Time is the axis on which the trials differ."""
    by_rows = len({len(cell) for cell in cells}) == 1
    if cells[0].shape[not by_rows] != n_channels and n_channels in {
        c.shape[by_rows] for c in cells
    }:
        raise InputError("its trials differ in their number of channels")
    return EPOCHS if by_rows else ("trial", "time", "channel")


def channel_names(roles: Roles, shape: tuple[int, ...], manifest: Manifest) -> list[str]:
    """The names that the file gives its channels, if it does."""

    def fits(array: np.ndarray) -> bool:
        return is_vector(array) and array.size in (shape if len(shape) > 2 else sorted(shape)[:1])

    def no_classes(array: np.ndarray) -> bool:
        fieldtrip = roles.names.get("signal", "").endswith("trial")
        texts = array.ravel().tolist() if fits(array) and array.dtype.kind == "U" else []
        return 0 < len(set(texts)) == len(texts) and (fieldtrip or any(map(is_electrode, texts)))

    found = roles.find("channels", fits)
    if found is None:
        found = roles.find("channel_labels", no_classes)
    if found is None:
        found = roles.find("channels", fits, needed=not manifest.channels)
    if found is None:
        return []
    names = [str(n).strip() for n in vector(found, roles.names.get("channels", "")).tolist()]
    check_channels(len(names))
    listed = set(map(channel_name, manifest.channels or ()))
    renamed = len(listed) == len(names) and not listed & set(map(channel_name, names))
    return [] if renamed and "channels" not in roles.given else names


def _labels(roles: Roles, shape: tuple[int, ...], manifest: Manifest) -> np.ndarray | None:
    """The labels of saved trials, a row for each."""
    axes = manifest.arrays.axes or ()
    if "labels" not in roles.given and (
        manifest.events or manifest.classes_elsewhere or "class" in axes
    ):
        return None
    counts = {n for n, axis in zip(shape, axes, strict=False) if axis == "trial"} or set(shape)
    labels = roles.find("labels", lambda a: a.ndim < 3 and counts & {*a.shape, a.size}, True)
    if labels is None or is_vector(labels):
        return None if labels is None else labels.ravel()
    fitting = [n for n in labels.shape if n in counts] or labels.shape
    return labels if len(labels) in (shape[0], max(fitting)) else labels.T


def _concatenate(parts: list[Recording], source: str | None) -> Recording:
    """The runs of one file, with a break between each and the next."""
    first = parts[0]
    if any(
        (p.kind, p.ch_names, p.sfreq) != ("continuous", first.ch_names, first.sfreq) for p in parts
    ):
        raise InputError("the signals that * stands for must be continuous, at one rate and alike")
    starts = np.cumsum([0, *(part.data.shape[1] for part in parts)])
    joined, breaks = [], []
    for part, start, end in zip(parts, starts, starts[1:], strict=False):
        breaks += [int(start + at) for at in (0, *part.breaks)]
        if part.passed_over and not part.events:
            raise InputError(part.passed_over[0])
        for events in list(part.events.values())[:1]:
            at = events.samples + start
            joined.append(replace(events, samples=np.where(at < end, at, starts[-1])))
    states = [part.states for part in parts if part.states is not None]
    return replace(
        first,
        data=np.concatenate([part.data for part in parts], axis=1),
        events={source or "onsets": Events.joined(joined)},
        labels=[label for part in parts for label in part.labels or ()] or None,
        states=np.concatenate(states) if states else None,
        breaks=breaks[1:],
        clock=None,
    )
