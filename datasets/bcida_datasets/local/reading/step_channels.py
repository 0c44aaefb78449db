"""The channels of a continuous recording that hold steps, a count or the time.

Among the EEG they would leak labels.
"""

from __future__ import annotations

import numpy as np

from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading.names import (
    is_auxiliary,
    is_electrode,
    is_housekeeping,
    is_stimulus,
)
from bcida_datasets.local.reading.recording import Recording
from bcida_datasets.local.reading.shapes import clock_in, counts_up, holds_steps
from bcida_datasets.local.reading.triggers import marker_events
from bcida_datasets.local.text import choose, fold


def mark_counters(recording: Recording, manifest: Manifest) -> None:
    """Mark them as no EEG. A clock among them gives the rate, if nothing else does."""
    for name, values in zip(recording.ch_names, recording.data, strict=True):
        if is_electrode(name) or not counts_up(values):
            continue
        recording.kinds.setdefault(name, "counter")
        lacks_rate = not (recording.sfreq or manifest.sfreq)
        ignored = manifest.table.time is False or manifest.arrays.time is False
        if lacks_rate and not ignored and (clock := clock_in(values)):
            recording.keep_time(clock, None)
            recording.notes.append(f"took its rate from the time stamps in {name}")


def add_step_channels(recording: Recording, manifest: Manifest) -> None:
    """Mark them as no EEG, and add their events to those that the manifest may choose from."""
    sources = [*recording.events, *recording.ch_names]
    wanted, labelling = manifest.event_source, None
    if wanted and fold(wanted) not in map(fold, recording.events):
        wanted = choose("event_source", wanted, sources)
    if manifest.class_source and recording.states is None and recording.labels is None:
        labelling = choose("class_source", manifest.class_source, sources)
    settled = manifest.table.marker or manifest.arrays.marker or manifest.arrays.onsets
    for name, values in zip(recording.ch_names, recording.data, strict=True):
        asked = name in (wanted, labelling)
        named = asked or recording.kinds.get(name) == "stim" or is_stimulus(name)
        if not named and (is_electrode(name) or is_housekeeping(name) or not holds_steps(values)):
            continue
        blank = ~np.isfinite(values)
        values = np.where(blank, 0.0, values)
        changes = int(np.count_nonzero(np.diff(values)))
        if np.abs(values).max(initial=0) < 0.1:  # Codes saved as microvolts, read as volts.
            values = values * 1e6
        whole = np.abs(values - np.rint(values)).max(initial=0) < 0.2  # 16-bit formats round.
        whole &= np.rint(values).any()
        values = np.where(blank, np.nan, np.rint(values) if whole else values)
        railed = not named and not is_auxiliary(name) and _is_railed(values, changes, whole)
        recording.kinds[name] = "flat" if railed else "stim"
        if name == labelling:
            recording.states = values
        if name in recording.events or (name == labelling != wanted):
            continue
        if asked or not (wanted or settled or (not whole and len(np.unique(values)) > 256)):
            events = recording.events[name] = marker_events(values, recording.sfreq, manifest)
            events.guessed = not named


def _is_railed(values: np.ndarray, changes: int, whole: bool) -> bool:
    """Codes recur and are small. A dead input stays where it is, often at the end of its range."""
    size = np.abs(values[np.isfinite(values)])
    return changes < 3 or (not whole and len(np.unique(size)) > 16) or np.median(size) > 255
