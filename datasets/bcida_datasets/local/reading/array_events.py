"""The events among the variables of a continuous recording."""

from __future__ import annotations

import numpy as np

from bcida_bench import InputError
from bcida_datasets.local.cutting.labels import class_column
from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading.events import as_samples, onset_samples
from bcida_datasets.local.reading.recording import Events, Recording
from bcida_datasets.local.reading.roles import Roles
from bcida_datasets.local.reading.triggers import marker_events
from bcida_datasets.local.reading.variables import is_variable, take, variable_name, vector
from bcida_datasets.local.text import code


def add_array_events(recording: Recording, roles: Roles, manifest: Manifest) -> None:
    n_times, given, events = recording.data.shape[1], roles.given, recording.events

    def per_sample(array: np.ndarray) -> bool:
        return array.size == n_times

    if (source := manifest.event_source) and is_variable(roles.variables, source):
        source = variable_name(roles.variables, source)
        if source not in given.values():
            role = "marker" if per_sample(take(roles.variables, source)) else "onsets"
            given[role] = roles.names[role] = source
    labels = take(roles.variables, given["labels"]) if "labels" in given else None
    settled = labels is not None and per_sample(labels) and not manifest.class_source
    guess = not (settled or manifest.event_source or {"marker", "onsets"} & set(given))
    if guess and labels is None:
        labels = roles.find("labels", per_sample)
    states = _flat(labels) if labels is not None and per_sample(labels) else None
    if "marker" in given or guess:
        marker = roles.find("marker", lambda array: n_times in array.shape and per_sample(array))
        if marker is not None and not per_sample(marker):
            raise InputError(f"{given['marker']} has {marker.size} values for {n_times} samples")
        if marker is not None:
            events[roles.names["marker"]] = marker_events(_flat(marker), recording.sfreq, manifest)
    timed = "onsets" in given
    if timed:
        _add_onsets(recording, roles, given["onsets"], states is not None, manifest)
    elif guess and (states is None or manifest.class_source):
        for name in list(roles.usual("onsets")):
            try:
                _add_onsets(recording, roles, name, states is not None, manifest)
            except InputError as error:
                recording.passed_over.append(str(error))
                continue
            timed = True
            break
    if states is not None:
        _use_states(recording, roles, states, manifest)
    elif not timed:
        if labels is None and manifest.cues and not manifest.events:
            labels = roles.find("labels", lambda array: array.size > 0)
        elif labels is None and manifest.paradigm == "state" and not events:
            labels = roles.find("labels", lambda array: array.size == 1)
        if labels is not None:  # A label for each cue, or the one of a whole file.
            column = class_column(labels, roles.names["labels"], manifest, recording.notes)
            recording.labels = [code(each) for each in column.tolist()]


def _flat(array: np.ndarray) -> np.ndarray:
    """A value per sample, also of a signal that is saved in stretches."""
    return (array.T if array.ndim == 2 and array.shape[0] > array.shape[1] else array).ravel()


def _add_onsets(
    recording: Recording, roles: Roles, name: str, has_states: bool, manifest: Manifest
) -> None:
    """``name`` holds onsets, or is a table of events with the onsets first."""
    table, others = take(roles.variables, name), None
    if table.dtype.kind == "U":
        raise InputError(f"{name} holds text, not onsets")
    if table.ndim == 2 and min(table.shape) > 1:
        table = table.T if table.shape[1] > max(3, len(table)) else table
        table, others = table[:, 0], table
    onsets = vector(table, name).astype(float)
    roles.names["onsets"] = name
    labels = (
        None if has_states else roles.find("labels", lambda a: len(onsets) in (a.size, *a.shape))
    )
    if labels is not None:
        labels = class_column(labels, roles.names["labels"], manifest, recording.notes)
    elif has_states or manifest.classes_elsewhere:
        labels = np.ones(len(onsets)) if others is None else others[:, -1]
    elif others is not None:
        labels = class_column(others, name, manifest, recording.notes, of_events=True)
    elif manifest.events:
        labels = np.ones(len(onsets))
    else:
        labels = roles.find("labels", lambda _: False, needed=True)
    if labels is None or labels.size != len(onsets):
        n_labels = 0 if labels is None else labels.size
        raise InputError(f"it has {len(onsets)} onsets in {name} but {n_labels} labels")
    recording.sfreq = recording.sfreq or manifest.sfreq
    unit = "s" if name == "stims" and others is not None else "samples"  # as OpenViBE has them
    known = np.isfinite(onsets)
    samples = onset_samples(onsets[known], unit, recording, manifest)
    lengths = np.zeros(len(samples))
    if "durations" in roles.given:
        durations = vector(take(roles.variables, roles.given["durations"]), "durations")
        if len(durations) != len(onsets):
            raise InputError(
                f"it has {len(onsets)} onsets in {name} but {len(durations)} durations"
            )
        lengths = as_samples(durations.astype(float)[known], unit, recording, manifest)
    recording.events[name] = Events.of(samples, labels.ravel()[known].tolist(), lengths)
    recording.events[name].count_lost(int((~known).sum()))


def _use_states(recording: Recording, roles: Roles, states: np.ndarray, manifest: Manifest) -> None:
    """A label per sample gives the classes of the onsets, or else has events of its own."""
    if manifest.class_source:
        recording.states = states
        return
    name, events = roles.names["labels"], recording.events
    own = events[name] = marker_events(states, recording.sfreq, manifest)
    timing = roles.given.get("onsets") or roles.names.get("marker")
    if timing not in events or not len((cues := events[timing]).samples):
        return
    if "onsets" not in roles.given:
        # As in BCI2000: the marker only says when, and every label begins at one of its onsets.
        begins = own.samples[np.array(own.codes, dtype=str) != "0"]
        near = np.isin(begins, cues.samples[:, None] + np.arange(-2, 1))
        if not len(begins) or near.mean() < 0.9:
            return
        if len(set(cues.codes)) > 1 and "0" not in manifest.codes:
            return
    events[name] = events[timing] = cues.with_states(states)
