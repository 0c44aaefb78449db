"""Stage 2: one reader for each family of formats, and what is done alike after any of them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bcida_bench import InputError, channel_name
from bcida_datasets.local.cutting.labels import classify
from bcida_datasets.local.finding.layout import FileEntry, suffix
from bcida_datasets.local.limits import MAX_SFREQ, check_channels
from bcida_datasets.local.manifest import Manifest, unit_name
from bcida_datasets.local.reading.recording import NoRateError, Recording
from bcida_datasets.local.reading.step_channels import add_step_channels, mark_counters
from bcida_datasets.local.text import CountedNote, choose, code, fold, listing

_MNE = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz")
ARRAYS = (".mat", ".npz", ".npy")
TEXT = (".csv", ".tsv", ".txt")
FORMATS = (*_MNE, ".xdf", *ARRAYS, *TEXT)
_ADVICE = {
    ".eeg": "name the .vhdr file beside it",
    ".vmrk": "name the .vhdr file beside it",
    ".fdt": "name the .set file beside it",
    **dict.fromkeys(
        (".pkl", ".pickle", ".joblib", ".pt"),
        "a pickle can run code and is never opened; save the arrays with numpy.savez",
    ),
}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong with a file becomes one message that names it."""
    try:
        if not path.stat().st_size:
            raise InputError("the file is empty")
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read it") from None
    except Exception as error:  # The libraries raise all kinds of things on a damaged file.
        if isinstance(error, OSError) and error.filename:
            other = "" if Path(error.filename) == path else f"it needs {error.filename}: "
            raise InputError(f"{path}: {other}{error.strerror}") from None
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300].removesuffix(":")
        raise InputError(
            f"{path}: it is cut off, damaged or no {suffix(path.name)} file ({cause})"
        ) from error


def read_entry(root: Path, entry: FileEntry, manifest: Manifest) -> Recording:
    """A recording with its events, from all the files that make it up."""
    path = root / entry.path
    with reading(path):
        recording = _read(path, manifest)
        recording.files.insert(0, path)
        recording.file_class = entry.label and code(entry.label)
        finish(recording, manifest)
        if entry.events and not (root / entry.events).exists():
            raise InputError(f"its file of events is missing: nothing matches {entry.events}")
    if entry.channels:
        with reading(root / entry.channels):
            _describe_channels(recording, root / entry.channels)
        recording.files.append(root / entry.channels)
    if entry.events and not _has_own_classes(recording, manifest):
        from bcida_datasets.local.reading.events import add_events

        with reading(root / entry.events):
            add_events(recording, root / entry.events, manifest)
        recording.files.append(root / entry.events)
    return recording


def finish(recording: Recording, manifest: Manifest) -> Recording:
    """What is done alike after any reader."""
    check_channels(len(recording.ch_names))
    if recording.kind == "continuous":
        mark_counters(recording, manifest)
    _settle_rate(recording, manifest.sfreq)
    if recording.kind == "continuous":
        add_step_channels(recording, manifest)
    return recording


def _read(path: Path, manifest: Manifest) -> Recording:
    ending = suffix(path.name)
    if ending in _MNE:
        from bcida_datasets.local.reading.mne_formats import read
    elif ending == ".xdf":
        from bcida_datasets.local.reading.xdf import read
    elif ending in ARRAYS:
        from bcida_datasets.local.reading.arrays import read
    elif ending in TEXT:
        from bcida_datasets.local.reading.signal_table import read
    else:
        advice = _ADVICE.get(ending, f"these can: {' '.join(FORMATS)}")
        raise InputError(f"{ending or 'such'} files cannot be read; {advice}")
    return read(path, manifest)


def _describe_channels(recording: Recording, path: Path) -> None:
    """By a BIDS ``channels.tsv``. A unit that the recording itself states wins."""
    from bcida_datasets.local.reading.table import read_table

    table = read_table(path, known=["name"])
    names = table.strings(table.column("name"))
    types, states, units = (
        next(map(table.strings, table.find([key])), [""] * len(names))
        for key in ("type", "status", "units")
    )
    own = {channel_name(code(name)): name for name in recording.ch_names}
    unmatched = []
    for row, kind, state, unit in zip(names, types, states, units, strict=True):
        name = row if row in recording.ch_names else own.get(channel_name(row))
        if name is None:
            unmatched.append(row)
            continue
        if fold(kind) not in ("eeg", ""):
            recording.kinds[name] = fold(kind)
        elif fold(state) == "bad":
            recording.kinds[name] = "bad"
        if not unit_name(recording.units.get(name, "")) and unit:
            recording.units[name] = unit
    if unmatched:
        rest = f"of channels.tsv that no channel answers to: {listing(unmatched)}"
        recording.notes.append(CountedNote(len(unmatched), "passed over", "row", rest))


def _settle_rate(recording: Recording, given: float | None) -> None:
    """The rate that a file states beats the manifest's, which is there for files that do not."""
    if recording.kind == "covariances":
        return
    recording.sfreq = given if recording.sfreq is None else recording.sfreq
    if recording.sfreq is None:
        raise NoRateError
    if not 0 < recording.sfreq <= MAX_SFREQ:
        raise InputError(f"it claims {recording.sfreq:g} Hz; the limits are 0 and {MAX_SFREQ:,}")
    if given and not math.isclose(given, recording.sfreq, rel_tol=1e-5):
        recording.notes.append(f"is at {recording.sfreq:g} Hz, not the manifest's {given:g}")


def _has_own_classes(recording: Recording, manifest: Manifest) -> bool:
    """Whether ``event_source`` names events that need no file beside them."""
    if not manifest.event_source or recording.kind != "continuous" or manifest.cues:
        return False
    codes = set(
        recording.events[choose("event_source", manifest.event_source, recording.events)].codes
    )
    if not manifest.events or manifest.classes_elsewhere:
        return True
    return len(set(classify(list(codes), manifest.classes)) - {None}) > 1
