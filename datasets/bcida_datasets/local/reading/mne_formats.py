"""EDF, BDF, GDF, BrainVision, EEGLAB and FIF, through MNE."""

from __future__ import annotations

import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from bcida_bench import InputError
from bcida_datasets.local.cutting.labels import best_labels
from bcida_datasets.local.finding.layout import suffix
from bcida_datasets.local.limits import (
    MAX_MANIFEST_BYTES,
    check_channels,
    check_inflation,
    check_shape,
)
from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading import integrity
from bcida_datasets.local.reading.names import is_stimulus
from bcida_datasets.local.reading.recording import Recording
from bcida_datasets.local.reading.triggers import marker_events
from bcida_datasets.local.text import CountedNote, code, counted, fold, read_text

_BRAINVISION_PARTS = (("data_fname", "datafile", ".eeg"), ("marker_fname", "markerfile", ".vmrk"))
_BRAINVISION_BYTES = {"int_16": 2, "uint_16": 2, "int_32": 4, "ieee_float_32": 4}


def read(path: Path, manifest: Manifest) -> Recording:
    reader = {".edf": _edf, ".bdf": _edf, ".gdf": _gdf, ".vhdr": _brainvision, ".set": _eeglab}
    # MNE drops the events that lie outside the data, and tells only by a warning.
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        mne.use_log_level("warning"),
    ):
        recording = reader.get(suffix(path.name), _fif)(path, manifest)
    omitted = [re.match(r"Omitted (\d+) annotation", str(each.message)) for each in caught or ()]
    if lost := sum(int(found[1]) for found in omitted if found):
        if lost > 1 and suffix(path.name) == ".vhdr":
            raise InputError(f"{recording.files[0].name} is cut off: {lost} markers lie beyond it")
        recording.notes.append(CountedNote(lost, "dropped", "event", "outside the recording"))
    return recording


def _edf(path: Path, manifest: Manifest) -> Recording:
    channels, notes = integrity.check_edf(path)
    # MNE would round an EDF stimulus channel down, and so turn a stored 0.9999 into no event.
    open_raw = partial(mne.io.read_raw_edf, path, stim_channel=None)
    if path.suffix.lower() == ".bdf":
        open_raw = partial(mne.io.read_raw_bdf, path)
    try:
        raw = open_raw()
    except Exception as error:
        if not isinstance(error.__cause__ or error, UnicodeDecodeError):
            raise
        open_raw = partial(open_raw, encoding=manifest.encoding or "latin-1")
        raw = open_raw()
    recording = from_raw(raw)
    recording.notes += notes
    sources = (fold(manifest.event_source), fold(manifest.class_source))
    most = max(count for _, count in channels)
    if slower := sum(count < most for _, count in channels):
        recording.notes.append(f"resampled {counted(slower, 'channel')} to {recording.sfreq:g} Hz")
    for row, (name, (unit, count)) in enumerate(zip(recording.ch_names, channels, strict=True)):
        if count < most and (is_stimulus(name) or fold(name) in sources):
            # MNE interpolated it, which makes waves of its steps.
            steps = open_raw(include=[name]).get_data()[0]
            recording.data[row] = steps[np.arange(raw.n_times) * count // most]
        if recording.kinds.get(name) == "stim":
            # BioSemi keeps its own state above bit 16, and unused trigger lines stay high.
            codes = recording.data[row].astype(int) & 0xFFFF
            idle = np.bitwise_and.reduce(codes) & 0xFF00
            recording.data[row] = codes & ~idle
            recording.events[name] = marker_events(codes & ~idle, recording.sfreq, manifest)
        elif unit not in ("V", "mV", "uV", "µV", "\x83\xcaV"):
            recording.units[name] = unit  # MNE leaves the values of other units as they are.
    return recording


def _gdf(path: Path, manifest: Manifest) -> Recording:
    integrity.check_gdf(path)
    return from_raw(mne.io.read_raw_gdf(path))


def _brainvision(path: Path, manifest: Manifest) -> Recording:
    text = read_text(path, MAX_MANIFEST_BYTES, "cp1252")
    header = {key.lower(): value.strip() for key, value in re.findall(r"(?m)^(\w+)=(.*)", text)}
    check_channels(n_channels := int(header["numberofchannels"]))
    # Renaming the three files leaves the old names in the header.
    renamed = {
        option: path.with_suffix(ending)
        for option, key, ending in _BRAINVISION_PARTS
        if not (path.parent / header.get(key, "")).exists() and path.with_suffix(ending).exists()
    }
    raw = mne.io.read_raw_brainvision(path, overrides=renamed)
    data = Path(raw.filenames[0])
    if width := _BRAINVISION_BYTES.get(header.get("binaryformat", "").lower()):
        size, frame = data.stat().st_size, width * n_channels
        frames = max(int(header.get("datapoints", 1)), -(-size // frame))
        integrity.require(frames * frame, size, data.name)
    recording = from_raw(raw)
    if renamed:
        recording.notes.append("its header names files that are gone; read those of its own name")
    markers = (path.parent / header.get("markerfile", ""), path.with_suffix(".vmrk"))
    recording.files += [data, *(each for each in markers if each.is_file())]
    if "markerfile" in header and len(recording.files) == 1:
        recording.notes.append(f"lacks its marker file {header['markerfile']}")
    return recording


def _eeglab(path: Path, manifest: Manifest) -> Recording:
    from pymatreader import read_mat

    integrity.check_mat(path)
    eeg = read_mat(path)
    eeg = eeg.get("EEG", eeg)
    shape = [int(eeg.get(key, 1)) for key in ("nbchan", "pnts", "trials")]
    check_channels(shape[0])
    check_shape("its header", shape)
    n_values, files = shape[0] * shape[1] * shape[2], []
    if isinstance(eeg["data"], str):
        data = path.parent / eeg["data"]
        files = [data if data.exists() else path.with_suffix(".fdt")]
        integrity.require(4 * n_values, files[0].stat().st_size, files[0].name)
    elif np.size(eeg["data"]) != n_values:
        raise InputError(f"it claims {n_values:,} values but has {np.size(eeg['data']):,}")
    del eeg["data"]
    if shape[2] == 1:
        raw = mne.io.read_raw_eeglab(path, preload=not files)
        # Where the types of events are numbers, EEGLAB's boundary is -99.
        numeric = [each for each in set(raw.annotations.description) if code(each) == "-99"]
        if numeric and "-99" not in manifest.codes:
            raw.annotations.rename(dict.fromkeys(numeric, "boundary"))
        recording = from_raw(raw)
    else:
        recording = _from_epochs(mne.read_epochs_eeglab(path))
        if eeg.get("epoch") is not None and np.size(eeg["epoch"]):
            recording.labels = _locking_events(eeg["epoch"], manifest)
    recording.files += files
    return recording


def _locking_events(epochs: Any, manifest: Manifest) -> list[str]:
    """The events at time 0 of each EEGLAB epoch. MNE joins the names of all events in an epoch."""
    if isinstance(epochs, dict):
        epochs = [dict(zip(epochs, row, strict=True)) for row in zip(*epochs.values(), strict=True)]
    labels = []
    for epoch in epochs:
        types = np.atleast_1d(epoch["eventtype"])
        away = np.abs(np.atleast_1d(epoch.get("eventlatency", np.zeros(len(types)))).astype(float))
        labels.append("/".join(dict.fromkeys(map(str, types[away == away.min(initial=np.inf)]))))
    return best_labels({"events": labels}, None, manifest.classes)


def _fif(path: Path, manifest: Manifest) -> Recording:
    if FIFF.FIFFB_MNE_EPOCHS not in integrity.check_fif(path):
        raw = mne.io.read_raw_fif(path)
        parts = [Path(name) for name in raw.filenames]
        for part in parts[1:]:
            integrity.check_fif(part)
        check_inflation(len(raw.ch_names) * int(raw.n_times), sum(p.stat().st_size for p in parts))
        recording = from_raw(raw)
        recording.files += parts[1:]
        return recording
    epochs = mne.read_epochs(path, proj=False)
    recording = _from_epochs(epochs)
    sources = {"event_id": recording.labels or [], "events": epochs.events[:, 2].tolist()}
    wanted = manifest.class_source or manifest.event_source
    if wanted and epochs.metadata is not None:
        sources |= {str(name): list(column) for name, column in epochs.metadata.items()}
    recording.labels = best_labels(sources, wanted, manifest.classes)
    stem, _, ending = path.name.rpartition(".fif")
    while (part := path.with_name(f"{stem}-{len(recording.files) + 1}.fif{ending}")).exists():
        integrity.check_fif(part)
        recording.files.append(part)
    return recording


def _kinds(signal: Any) -> dict[str, str]:
    types = zip(signal.ch_names, signal.get_channel_types(), strict=True)
    return dict.fromkeys(signal.info["bads"], "bad") | {n: t for n, t in types if t != "eeg"}


def from_raw(raw: Any) -> Recording:
    check_channels(len(raw.ch_names))
    check_shape("its header", (len(raw.ch_names), raw.n_times))
    sfreq, marks = float(raw.info["sfreq"]), raw.annotations
    recording = Recording(
        kind="continuous",
        data=raw.get_data(),
        ch_names=list(raw.ch_names),
        sfreq=sfreq,
        units=dict.fromkeys(raw.ch_names, "V"),
        kinds=_kinds(raw),
        first_samp=int(raw.first_samp),
    )
    starts = (marks.onset - raw.first_time) * sfreq
    recording.annotate("annotations", starts, marks.duration * sfreq, list(marks.description))
    return recording


def _from_epochs(epochs: Any) -> Recording:
    names = {number: name for name, number in epochs.event_id.items()}
    return Recording(
        kind="epochs",
        data=epochs.get_data(copy=False),
        ch_names=list(epochs.ch_names),
        sfreq=float(epochs.info["sfreq"]),
        tmin=float(epochs.tmin),
        units=dict.fromkeys(epochs.ch_names, "V"),
        labels=[names[number] for number in epochs.events[:, 2]],
        kinds=_kinds(epochs),
    )
