"""Events from a code per sample: a trigger channel, a marker column or an array of labels."""

from __future__ import annotations

import re

import numpy as np

from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading.recording import Events
from bcida_datasets.local.text import CountedNote, code, is_blank

#: The lines of a port settle within this many seconds, or two samples.
_SETTLING = 0.004
#: A button is pressed for less than this many seconds, and a label is held for longer.
_BRIEF = 0.5
_SEVERAL = re.compile(r"\d+( ?[:;|] ?\d+)+")


def marker_events(marker: np.ndarray, sfreq: float | None, manifest: Manifest) -> Events:
    """An event wherever a new code begins. ``marker`` holds numbers with NaN for none, or text."""
    if not len(marker):
        return Events.of((), ())
    sfreq = sfreq or manifest.sfreq or 250.0  # A file without a rate is refused later.
    same = marker[1:] == marker[:-1]
    if marker.dtype.kind != "U":
        marker = np.where(np.isfinite(marker), marker, np.nan)
        same |= np.isnan(marker[1:]) & np.isnan(marker[:-1])
    starts = np.flatnonzero(np.r_[True, ~same])
    lengths = np.diff(starts, append=len(marker))
    distinct, which = np.unique(marker[starts], return_inverse=True)
    spelled = [code(each) for each in distinct.tolist()]
    codes = np.array(["" if is_blank(each) else each for each in spelled])[which]
    blank, zero = codes == "", codes == "0"
    begins = ~blank & ~zero
    notes: list[str] = []
    touching = (begins[1:] & begins[:-1]).any()
    if touching and all(re.fullmatch(r"\d{0,9}", each) for each in set(codes.tolist())):
        values = np.where(blank, "0", codes).astype(int)
        true = np.isin(starts, _find_events(values, lengths, sfreq, manifest))
        if false := int((begins & ~true).sum()):
            rest = "that the trigger only passed through or returned to"
            notes.append(CountedNote(false, "ignored", "value", rest))
        begins &= true
    trial = manifest.interval[1] if manifest.interval else 2 * _BRIEF
    if manifest.paradigm == "state":
        trial = manifest.window_length or 2 * _BRIEF
    rests = _rests(zero, begins, lengths, sfreq * trial)
    if lengths[blank].sum() > len(marker) / 2:  # Where blanks mean nothing, 0 means something.
        begins |= zero & (manifest.classes is None or "0" in manifest.codes)
    elif "0" in manifest.codes and (manifest.cues or not manifest.classes_elsewhere):
        begins |= rests
    # A code lasts until the next event or gap, whatever the trigger passes through meanwhile.
    stops = np.append(starts[begins | blank | zero], len(marker))
    held = stops[stops.searchsorted(starts[begins], "right")] - starts[begins]
    parts = [simultaneous(each, manifest) for each in codes[begins].tolist()]
    rows = [row for row, its in enumerate(parts) for _ in its]
    events = Events.of(starts[begins][rows], (each for its in parts for each in its), held[rows])
    events.notes, events.rests = notes, int((rests & ~begins).sum())
    return events


def simultaneous(cell: str, manifest: Manifest) -> list[str]:
    """OpenViBE writes the events of one sample as ``33282:769``."""
    if _SEVERAL.fullmatch(cell) and cell not in manifest.codes:
        return re.findall(r"\d+", cell)
    return [cell]


def _rests(zero: np.ndarray, others: np.ndarray, lengths: np.ndarray, trial: float) -> np.ndarray:
    """The stretches of 0 that are trials. Between mere pulses, 0 lasts through every trial."""
    held = not others.any() or np.median(lengths[others]) >= trial / 2
    usual = np.median(lengths[others]) if others.any() else trial
    return zero & held & (lengths >= min(trial, usual) - 1)


def _find_events(
    values: np.ndarray, lengths: np.ndarray, sfreq: float, manifest: Manifest
) -> np.ndarray:
    """The onsets in a trigger whose stretches hold ``values``, by ``mne.find_events``.

    Its ``min_duration`` and ``consecutive`` hold for a whole channel, so they would also delete
    pulses of one sample, and a 1 that directly follows a 2. Here they apply step by step.
    """
    import mne

    passing = _passing(values, lengths, max(2, _SETTLING * sfreq))
    settled = values[np.maximum.accumulate(np.where(passing, 0, np.arange(len(values))))]
    info = mne.create_info(["trigger"], sfreq, "stim")
    raw = mne.io.RawArray(np.r_[0, np.repeat(settled, lengths), 0][None], info, verbose="error")
    steps = mne.find_events(
        raw, "trigger", output="step", consecutive=True, shortest_event=1, verbose="error"
    )
    onsets, before, after = steps.T
    brief = np.diff(onsets, prepend=0) < _BRIEF * sfreq
    return onsets[(after > 0) & ~_releases(before, after, brief, manifest)] - 1


def _passing(values: np.ndarray, lengths: np.ndarray, limit: float) -> np.ndarray:
    """The stretches in which some lines of the port have switched, and others not yet."""
    passing = np.zeros(len(values), dtype=bool)
    # Each round takes the values that are short beside a neighbour, so 0, 1, 3, 7 loses two.
    for _ in range(8):
        at = np.flatnonzero(~passing)
        value, length = values[at], lengths[at]
        before, after = np.r_[0, value[:-1]], np.r_[value[1:], 0]
        held = length * (value > 0)
        short = (length <= limit) & (
            2 * length <= np.maximum(np.r_[0, held[:-1]], np.r_[held[1:], 0])
        )
        mixed = (value & ~(before | after) == 0) & (before & after & ~value == 0)
        between = (np.minimum(before, after) < value) & (value < np.maximum(before, after))
        found = short & (value > 0) & (before != after) & (mixed | between) & (at > 0)
        passing[at[found]] = True
    return passing


def _releases(
    before: np.ndarray, after: np.ndarray, brief: np.ndarray, manifest: Manifest
) -> np.ndarray:
    """The steps at which a button's bit ends, and leaves the code that was held beneath it."""
    earlier = np.r_[0, before[:-1]]
    falls = (after & ~before == 0) & (earlier > 0)
    pulsed = (after == 0).mean() >= 0.2
    releases = falls & brief & (after == earlier) & pulsed
    if used := np.bitwise_or.reduce([0, *(int(c) for c in manifest.codes if c.isdecimal())]):
        # A button's line is one that no class uses, and that switches when theirs do not.
        changed = (before ^ after)[(before > 0) & (after > 0)]
        free = sum(
            bit
            for bit in (1 << n for n in range(30))
            if len(its := changed[changed & bit > 0]) and (its & used > 0).mean() <= 0.05
        )
        releases |= falls & ((before ^ after) & ~free == 0)
    return releases
