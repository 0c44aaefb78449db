"""Join the runs of one session, which may differ in channels, rate, length and unit."""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bcida_bench import Domain, InputError, Preprocessing, bandpass
from bcida_datasets.local.text import CountedNote, counted, is_number, listing

#: Amplitudes this many times apart come from different units, not from the same head.
_UNIT_RATIO = 300
_TYPICAL_MICROVOLTS = 10
#: Losing more than this share of a session's trials is a warning.
_MANY_DROPPED = 0.2


def join_runs(runs: dict[str, Domain], session: str, preprocessing: Preprocessing) -> Domain:
    """One domain from the trials of each file, in the order given."""
    notes = file_notes({name: run.notes for name, run in runs.items()})
    warnings = file_notes({name: run.warnings for name, run in runs.items()})
    dropped = _dropped(runs)
    warnings += _losses(dropped, sum(len(run.y) for run in runs.values()))
    files = list(dict.fromkeys(file for run in runs.values() for file in run.files))
    runs = {name: run for name, run in runs.items() if len(run.y)}
    if len(runs) > 1:
        _check_alike(runs)
        if _differ_in_cut(list(runs.values())):
            runs = {name: _finished(run, preprocessing) for name, run in runs.items()}
        for step in (_without_copies, _common_channels, _common_times, _common_unit):
            runs = step(runs, notes)
    joined = next(iter(runs.values()))
    if len(runs) > 1:
        joined = _with_data(joined, np.concatenate([_data(run) for run in runs.values()]))
        joined = replace(joined, y=np.concatenate([run.y for run in runs.values()]))
    return replace(
        joined,
        session=session,
        ordered=all(run.ordered for run in runs.values()),
        files=files,
        notes=notes,
        warnings=warnings,
        dropped=dict(dropped),
        **_origins(runs),
    )


def _differ_in_cut(runs: list[Domain]) -> bool:
    """Runs that are alike are left to the engine, which must see saved epochs unfiltered."""
    cuts = {
        (run.filtered, run.window and (run.window, run.tmin, run.sfreq, _data(run).shape[2]))
        for run in runs
    }
    return len(cuts) > 1


def _finished(run: Domain, preprocessing: Preprocessing) -> Domain:
    """Saved epochs, each filtered on its own and then cut to the interval."""
    X, sfreq, tmin = run.X, run.sfreq, run.tmin
    if run.filtered or X is None or sfreq is None or preprocessing.band is None:
        return run
    flat = (X[:, :, :1] == X).all(axis=(1, 2))
    X = bandpass(X, sfreq, preprocessing.band, causal=preprocessing.causal)
    X[flat] = 0
    if run.window:
        first, last = (round((edge - tmin) * sfreq) for edge in run.window)
        X, tmin = X[:, :, first : last + 1], tmin + first / sfreq
    return replace(run, X=X, tmin=tmin, window=None, filtered=True, causal=preprocessing.causal)


def _origins(runs: dict[str, Domain]) -> dict[str, Any]:
    """Where each trial comes from: its file, its time there and its block, as far as known."""
    onsets, recordings, blocks = [], [], []
    for name, run in runs.items():
        unknown = np.full(len(run.y), np.nan)
        onsets += list(unknown if run.onsets is None else run.onsets)
        recordings += [str(run.files[0]) if run.files else name] * len(run.y)
        own = range(len(run.y)) if run.blocks is None else run.blocks
        blocks += [f"{name} {block}" for block in own]
    origins: dict[str, Any] = {}
    if any(run.onsets is not None for run in runs.values()):
        origins |= {"onsets": np.array(onsets), "recordings": recordings}
    if any(run.blocks is not None for run in runs.values()):
        origins["blocks"] = blocks
    return origins


def _dropped(runs: dict[str, Domain]) -> Counter[str]:
    """How many trials were lost for each reason."""
    lost: Counter[str] = Counter()
    for note in (note for run in runs.values() for note in run.notes):
        # A trial that is marked a second time is still there.
        if (
            isinstance(note, CountedNote)
            and note.words[0] == "dropped"
            and "second time" not in note
        ):
            lost[note.words[2]] += note.number
    return lost


def _losses(lost: Counter[str], kept: int) -> list[str]:
    """A warning if many of the trials were dropped, with the commonest reason."""
    total = lost.total() + kept
    if lost.total() <= _MANY_DROPPED * total:
        return []
    most = ", most of them" if len(lost) > 1 else ""
    return [
        f"dropped {lost.total():,} of {counted(total, 'trial')}{most} {lost.most_common(1)[0][0]}"
    ]


def file_notes(runs: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once, with its counts summed. It names files unless it is true of them all."""
    alike: dict[object, list[tuple[str, str]]] = {}
    for name, its in runs.items():
        for note in its:
            alike.setdefault(note.words if isinstance(note, CountedNote) else note, []).append(
                (name, note)
            )
    notes = []
    for group in alike.values():
        names, note = dict(group), group[0][1]
        if isinstance(note, CountedNote):
            note = CountedNote(
                sum(each.number for _, each in group if isinstance(each, CountedNote)), *note.words
            )
        notes.append(str(note) if len(names) == len(runs) else f"{listing(names, 6)}: {note}")
    return notes


def _data(run: Domain) -> np.ndarray:
    data = run.covariances if run.X is None else run.X
    assert data is not None
    return data


def _with_data(run: Domain, data: np.ndarray) -> Domain:
    return replace(run, covariances=data) if run.X is None else replace(run, X=data)


def _check_alike(runs: dict[str, Domain]) -> None:
    kinds = {"covariances" if run.X is None else "signals": name for name, run in runs.items()}
    if len(kinds) > 1:
        held = " and ".join(f"{name} holds {kind}" for kind, name in kinds.items())
        raise InputError(f"{held}, so they cannot be runs of one session")


def check_label_kinds(labels: dict[str, set[str]]) -> None:
    """Without ``classes``, nothing says which number stands for which name."""
    kinds = {all(map(is_number, its)): name for name, its in labels.items() if its}
    if len(kinds) > 1 and not labels[kinds[True]] & labels[kinds[False]]:
        numbers, names = (sorted(labels[kinds[numeric]]) for numeric in (True, False))
        raise InputError(
            f"{kinds[True]} has numbers as labels ({listing(numbers)}) and {kinds[False]} has text "
            f"({listing(names)}). Say which is which in dataset.toml, with a line like "
            f'classes = {{ "{names[0]}" = {numbers[0]}, ... }}'
        )


def _without_copies(runs: dict[str, Domain], notes: list[str]) -> dict[str, Domain]:
    originals: dict[bytes, str] = {}
    for name, run in runs.items():
        data = _data(run)
        sample = data[:, :, :: max(1, data.shape[2] // 16)].tobytes()
        original = originals.setdefault(hashlib.sha256(sample).digest(), name)
        if original != name:
            notes.append(f"{name}: dropped {counted(len(run.y), 'trial')}, a copy of {original}")
    return {name: runs[name] for name in originals.values()}


def _common_channels(runs: dict[str, Domain], notes: list[str]) -> dict[str, Domain]:
    every = list(dict.fromkeys(channel for run in runs.values() for channel in run.ch_names))
    common = [each for each in every if all(each in run.ch_names for run in runs.values())]
    if not common:
        raise InputError(f"the runs {listing(runs)} have no channel in common")
    result = dict(runs)
    for name, run in runs.items():
        if lacking := [each for each in every if each not in run.ch_names]:
            notes.append(
                f"{name}: lacks {counted(len(lacking), 'channel')}, left out of the whole "
                f"session: {listing(lacking)}"
            )
        if list(run.ch_names) != common:
            rows = [list(run.ch_names).index(each) for each in common]
            if rows != sorted(rows):
                notes.append(f"{name}: put the channels in the order of the first run")
            data = _data(run)[:, rows]
            data = data[:, :, rows] if run.X is None else data
            result[name] = replace(_with_data(run, data), ch_names=common)
    return result


def _common_times(runs: dict[str, Domain], notes: list[str]) -> dict[str, Domain]:
    rates = [run.sfreq for run in runs.values() if run.sfreq]
    if not rates:
        return runs
    sfreq, tmin = min(rates), max(run.tmin for run in runs.values())
    signals = {}
    for name, run in runs.items():
        X = _data(run)
        assert run.sfreq is not None
        if not math.isclose(run.sfreq, sfreq, rel_tol=1e-5):
            from mne.filter import resample

            X = resample(X, sfreq, run.sfreq, method="polyphase", verbose="error")
            notes.append(
                f"{name}: resampled {counted(len(X), 'trial')} from {run.sfreq:g} to {sfreq:g} Hz"
            )
        signals[name] = X, round((tmin - run.tmin) * sfreq)
    length = min(X.shape[2] - skip for X, skip in signals.values())
    longest = max(signals, key=lambda name: signals[name][0].shape[2])
    if length < signals[longest][0].shape[2] / 2:
        raise InputError(
            f"the trials of {listing(runs)} have {max(length, 0)} samples in common, of "
            f"{signals[longest][0].shape[2]} in {longest}"
        )
    if extra := {
        name: X.shape[2] - length for name, (X, _) in signals.items() if X.shape[2] > length
    }:
        most = counted(max(extra.values()), "sample")
        if len(set(extra.values())) > 1:
            most = f"up to {most}"
        notes.append(f"{listing(extra, 6)}: cut {most} off each trial, as in other runs")
    return {
        name: replace(runs[name], X=X[:, :, skip : skip + length], sfreq=sfreq, tmin=tmin)
        for name, (X, skip) in signals.items()
    }


def _common_unit(runs: dict[str, Domain], notes: list[str]) -> dict[str, Domain]:
    sizes = {name: size for name, run in runs.items() if (size := _amplitude(run)) > 0}
    result = dict(runs)
    if not sizes:
        return result
    model = min(sizes, key=lambda name: abs(math.log(sizes[name] / _TYPICAL_MICROVOLTS)))
    for name, size in sizes.items():
        ratio = sizes[model] / size
        factor = 1000.0 ** round(math.log(ratio, 1000))
        # Beyond a billion it is no unit: a dead run's rounding errors must not become signal.
        if max(ratio, 1 / ratio) > _UNIT_RATIO and 1e-9 <= factor <= 1e9:
            run = runs[name]
            result[name] = _with_data(run, _data(run) * factor ** (2 if run.X is None else 1))
            notes.append(
                f"{name}: multiplied {counted(len(run.y), 'trial')} by {factor:g}, as its unit "
                f"differs from that of {model}"
            )
    return result


def _amplitude(run: Domain) -> float:
    some = _data(run)[:: max(1, len(run.y) // 8)]
    with np.errstate(invalid="ignore", over="ignore"):
        power = np.diagonal(some, axis1=1, axis2=2) if run.X is None else some.var(axis=2)
    power = power[np.isfinite(power) & (power > 0)]
    return math.sqrt(np.median(power)) if power.size else 0.0
