"""A ``dataset.toml`` to start from, drafted from what some of a folder's files hold."""

from __future__ import annotations

import json
import re
from itertools import pairwise
from statistics import median

from bcida_datasets.local.drafting.classes import CLASS_WORDS, MOST_CLASSES
from bcida_datasets.local.drafting.findings import SOME_RATE, FolderFindings
from bcida_datasets.local.finding import bids
from bcida_datasets.local.text import counted, is_number, listing, natural

_GDF_CLASSES = {"769": "left_hand", "770": "right_hand", "771": "feet", "772": "tongue"}
#: Events that mark the course of a trial or run, and no class.
_PHASES = re.compile(
    r"(?<![a-z])(trial|run|block|session)[-_ ]?(start|begin|end|stop)|^(start|end|stop)$|fixation",
    re.IGNORECASE,
)
#: A class that commonly lasts this many seconds is a state, and no cued trial.
_BLOCK = 20


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def draft_manifest(keys: dict[str, object], findings: FolderFindings) -> str:
    counts, classes = findings.cues, _classes(findings)
    onsets = [at for at, name in findings.onsets if name in classes]
    # Only what all files agree on: the reader looks for the rest in each file.
    arrays = {
        key: value
        for key, value in next(iter(findings.arrays), {}).items()
        if all(each.get(key) == value for each in findings.arrays)
    }
    by_class = "class" in str(arrays.get("axes"))
    paradigm = bids.guess_paradigm(" ".join([str(keys["name"]), *counts]))
    if paradigm == "imagery" and (by_class or all("hz" in each.lower() for each in counts or "-")):
        paradigm = "ssvep"
    elif paradigm == "imagery" and findings.continuous and not findings.lacks_rate:
        fast = len(onsets) > 20 and 0 < median(b - a for a, b in pairwise(onsets)) < 0.5
        paradigm = "p300" if fast and len(classes) == 2 else paradigm
    lasting = len(classes) > 1 and median(findings.blocks or [0]) >= _BLOCK
    if lasting and paradigm == "imagery" and not findings.lacks_rate:
        paradigm = "state"
    lines = [f"{key} = {_toml(value)}" for key, value in keys.items()]
    lines.append(f'paradigm = "{paradigm}"  # imagery, p300, errp, ssvep or state')
    if findings.streams:
        lines.append(
            f"stream = {_toml(findings.streams[0])}  # one of: {listing(findings.streams)}"
        )
    if findings.in_doubt and len(findings.chosen) == 1:
        (source,) = findings.chosen
        lines.append(f"event_source = {_toml(source)}  # one of: {listing(findings.codes)}")
    if paradigm == "state":
        lines.append("window_length = 4  # seconds; each block is cut into such windows")
    elif findings.continuous:
        start, end = bids.guess_interval(paradigm, [0, 1] if findings.lacks_rate else onsets)
        lines.append(f"interval = [{start:g}, {end:g}]  # seconds after each event")
    elif findings.baseline and (end := int(min(findings.ends) * 100 + 0.01) / 100) > 0.1:
        lines.append(f"interval = [0, {end:g}]  # without the baseline before each event")
    if findings.lacks_rate:
        lines.append(f"# sfreq = {SOME_RATE}  # NEEDED: the files do not say their rate in Hz")
    if findings.unnamed:
        names = _toml(findings.unnamed)
        lines.append(f"channels = {names}  # the files name none: put the electrodes here")
    if arrays:
        lines += ["", "[arrays]", *(f"{key} = {_toml(value)}" for key, value in arrays.items())]
        if by_class:
            lines[-1 if list(arrays)[-1] == "axes" else 0] += "  # a guess from the sizes"
    if counts:
        advice = (
            'name each after its frequency, like "9.25Hz"' if paradigm == "ssvep" else "rename them"
        )
        lines += ["", f"[classes]  # name = event code; {advice}, and delete what is no class"]
    ordered = sorted(counts, key=lambda each: (each not in classes, natural(each)))
    for each in ordered[: max(MOST_CLASSES, len(classes) if by_class else 0)]:
        value = each if is_number(each) else _toml(each)
        line = f"{_toml(classes.get(each, each))} = {value}  # {counted(counts[each], 'time')}"
        lines.append(line if each in classes else f"# {line}")
    return "\n".join(lines)


def _classes(findings: FolderFindings) -> dict[str, str]:
    """The codes to start with, and a name for each."""
    counts = findings.cues
    if {"769", "770"} <= set(counts):
        return {each: name for each, name in _GDF_CLASSES.items() if each in counts}
    codes = [each for each in counts if not (each == "0" and findings.zero_is_a_gap)]
    named = [each for each in codes if CLASS_WORDS.search(each) or not _PHASES.search(each)]
    codes = named if len(named) > 1 else codes
    recurring = [each for each in codes if counts[each] > len(findings.rows)]
    for choice in (recurring if findings.continuous else codes, codes, list(counts)):
        if len(choice) > 1:
            break
    return {each: each for each in choice}
