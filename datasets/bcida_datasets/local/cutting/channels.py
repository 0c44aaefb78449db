"""Which rows of a recording are the EEG, and in which unit each is."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bcida_bench import InputError, channel_name
from bcida_datasets.local.manifest import MICROVOLTS_PER, unit_name
from bcida_datasets.local.reading.names import is_auxiliary, is_eeg, is_electrode
from bcida_datasets.local.reading.recording import Recording
from bcida_datasets.local.text import counted, fold, listing

#: How a channel that is left out is described, by its kind.
_WHY = {"bad": "marked as bad", "flat": "as flat or railed"}
#: The units of what else is recorded beside EEG.
_NO_VOLTAGE = re.compile(
    r"m?g|m/s.*|%|percent|bpm|hz|[km]?(ohms?|ω)|[uμ]s|(micro)?siemens|(deg|rad|°|celsius).*|m?s"
)


def other_channels(recording: Recording) -> list[str]:
    """The channels that their type, name or unit shows to be no good EEG."""
    rows = {n: i for i, n in enumerate(recording.ch_names) if n not in recording.kinds}
    foreign = [n for n in rows if _NO_VOLTAGE.fullmatch(fold(recording.units.get(n, "")))]
    eeg = [n for n in rows if not is_auxiliary(n) and (n not in foreign or is_electrode(n))]
    # EXG is an extra input for BioSemi, but the EEG itself for OpenBCI.
    exg = [name for name in rows if name.upper().startswith("EXG")]
    if exg and all(is_stuck(recording.data[..., rows[name], :]) for name in eeg):
        eeg = exg
    return [name for name in recording.ch_names if name not in eeg]


def is_stuck(signal: np.ndarray) -> bool:
    return (
        bool((signal[..., 1:] == signal[..., :-1]).mean() > 0.9) if signal.shape[-1] > 1 else False
    )


def pick_channels(
    recording: Recording, listed: Sequence[str] | None, requested: Sequence[str]
) -> list[int]:
    names, notes = recording.ch_names, recording.notes
    standard = [channel_name(name) for name in names]
    if listed is None or recording.named_by_manifest:
        others, asked = other_channels(recording), set(map(channel_name, requested))
        rows = [i for i, name in enumerate(names) if name not in others or standard[i] in asked]
        left = [name for i, name in enumerate(names) if i not in rows]
        whys = {name: _WHY.get(recording.kinds.get(name, ""), "other than EEG") for name in left}
        for why in dict.fromkeys(whys.values()):
            group = [name for name in left if whys[name] == why]
            notes.append(f"left out {counted(len(group), 'channel')} {why}: {listing(group)}")
        unknown = [names[i] for i in rows if not is_eeg(names[i]) and standard[i] not in asked]
        if unknown and listed is None:
            notes.append(
                f"took {counted(len(unknown), 'channel')} of unknown name for EEG: "
                f"{listing(unknown)}. channels in dataset.toml names the ones to use"
            )
    else:
        wanted = [channel_name(name) for name in listed]
        rows = [i for name in wanted for i, each in enumerate(standard) if each == name]
        if missing := [name for name in wanted if name not in standard]:
            notes.append(f"lacks {counted(len(missing), 'listed channel')}: {listing(missing)}")
    if not rows:
        raise InputError(
            f"none of its channels ({listing(names)}) is {'listed' if listed else 'EEG'}; name the "
            "ones to use as channels in dataset.toml"
        )
    for name, count in Counter(standard[row] for row in rows).items():
        if count > 1:
            same = [names[row] for row in rows if standard[row] == name]
            raise InputError(f"the channels {listing(map(repr, same))} are all {name}")
    signal = recording.data
    if recording.kind == "covariances":
        signal = np.diagonal(signal, axis1=1, axis2=2)[..., None]
    empty = [row for row in rows if not np.isfinite(signal[..., row, :]).any()]
    if empty == rows:
        raise InputError("it holds no samples, or only NaN")
    if empty:
        gone = listing(names[row] for row in empty)
        notes.append(f"left out {counted(len(empty), 'channel')} with only NaN: {gone}")
    if stuck := [names[row] for row in rows if is_stuck(signal[..., row, :])]:
        notes.append(f"kept {counted(len(stuck), 'flat or railed channel')}: {listing(stuck)}")
    return [row for row in rows if row not in empty]


def microvolts(recording: Recording, rows: list[int], unit: str | None) -> np.ndarray:
    """What one unit of each row is worth. ``unit`` is the manifest's, for rows that state none."""
    names = [recording.ch_names[row] for row in rows]
    stated = [unit_name(recording.units.get(name, "")) for name in names]
    if unit is None and any(stated) and not all(stated):
        unit = Counter(filter(None, stated)).most_common(1)[0][0]
        silent = [name for name, own in zip(names, stated, strict=True) if not own]
        recording.notes.append(f"read {listing(silent)} in {unit}, the unit of its other channels")
    return np.array([MICROVOLTS_PER[own or unit or "uV"] for own in stated])
