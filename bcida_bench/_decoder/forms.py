"""The forms in which a decoder takes data. Each becomes a dataset, for the loader's stages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bcida_bench._contract.dataset import Dataset, Domain, Preprocessing
from bcida_bench._contract.errors import InputError, count, unknown
from bcida_bench._data.arrays import domain_of_epochs
from bcida_bench._data.conditioning import class_name
from bcida_bench._decoder.header import Header
from bcida_bench._registry.datasets import resolve_dataset

#: The label of a trial whose class is not known.
UNLABELLED = "?"
_MICROVOLTS_PER = {"V": 1e6, "mV": 1e3, "uV": 1.0, "µV": 1.0}
#: The forms of data, and the options that only they take.
_OWN_OPTIONS = {
    "an array": ("ch_names", "sfreq", "tmin", "unit", "filtered"),
    "Epochs": ("filtered",),
    "a Raw": ("events", "cues"),
    "recordings": ("cues", "subjects", "task"),
    "a dataset": ("subjects", "task"),
}


@dataclass(frozen=True, kw_only=True)
class Description:
    """What the user says of the data. ``Decoder.predictions`` documents each field."""

    ch_names: Sequence[str] | None = None
    sfreq: float | None = None
    tmin: float | None = None
    unit: str | None = None
    filtered: bool | None = None
    events: Any = None
    cues: Sequence[str] | None = None
    subjects: Sequence[str] | None = None
    task: str | None = None
    rename_channels: Any = None
    interpolate: bool = False
    drop_bad: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Description:
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            raise unknown("option", name, known)
        if options.get("unit") not in (None, *_MICROVOLTS_PER):
            raise unknown("unit", str(options["unit"]), _MICROVOLTS_PER)
        lists = {
            name: [str(item) for item in np.atleast_1d(options[name])]
            for name in ("ch_names", "cues", "subjects")
            if options.get(name) is not None
        }
        return cls(**{**options, **lists})

    @property
    def microvolts(self) -> float:
        return _MICROVOLTS_PER[self.unit or "uV"]

    def check_fits(self, form: str) -> None:
        for name in sorted({name for names in _OWN_OPTIONS.values() for name in names}):
            if getattr(self, name) is not None and name not in _OWN_OPTIONS[form]:
                raise InputError(f"{name} does not apply to {form}")


class GivenTrials(Dataset):
    """Trials that were handed over in memory, all of one person."""

    name = "the data"

    def __init__(self, domain: Domain, has_own_names: bool = True) -> None:
        self._domain = domain
        #: If not, its channels have the decoder's names, which are not to be renamed again.
        self.has_own_names = has_own_names

    def subjects(self) -> list[str]:
        return ["1"]

    def load(self, subject: str, task: str, preprocessing: Preprocessing) -> list[Domain]:
        return [self._domain]


def dataset_of(header: Header, data: Any, y: Any, given: Description) -> Dataset:
    if isinstance(data, np.ndarray | list | tuple):
        given.check_fits("an array")
        domain = _of_array(header, data, y, given)
        return GivenTrials(domain, has_own_names=given.ch_names is not None)
    if hasattr(data, "event_id") and hasattr(data, "get_data"):
        given.check_fits("Epochs")
        return GivenTrials(_of_epochs(header, data, y, given))
    if hasattr(data, "first_samp"):
        given.check_fits("a Raw")
        return _of_raw(header, data, y, given)
    if y is not None:
        raise InputError("y goes with an array, Epochs or events; a dataset has its own labels")
    if isinstance(data, str | PathLike) and (path := Path(data).expanduser()).exists():
        given.check_fits("recordings")
        return _read_like_source(header, path, header["recordings"]["reading"], given.cues)
    given.check_fits("a dataset")
    return resolve_dataset(data)


def _read_like_source(
    header: Header, recordings: Any, reading: Mapping[str, Any], cues: Sequence[str] | None
) -> Dataset:
    """The folder reader takes what a recording does not say from the source's ``dataset.toml``."""
    like = {key: value for key, value in reading.items() if key != "filtered"}
    return resolve_dataset(
        {
            "recordings": recordings,
            "like": {"paradigm": header["paradigm"], **like},
            "classes": header["classes"],
            "cues": cues,
        }
    )


def _of_array(header: Header, data: Any, y: Any, given: Description) -> Domain:
    try:
        X = np.asarray(data)
    except ValueError:
        raise InputError("the trials differ in their numbers of channels or samples") from None
    X = X[None] if X.ndim == 2 else X
    if X.ndim != 3 or not X.size or X.dtype.kind not in "fiu":
        raise InputError(
            f"expected real numbers as (trials, channels, times), got {X.dtype} of shape {X.shape}"
        )
    domain = Domain(y=labels_of(header, y, len(X)), ch_names=names_of(header, given, X.shape[1]))
    if header["sfreq"] is None and given.sfreq is None:
        if X.shape[1] != X.shape[2]:
            raise InputError(
                f"the decoder was fitted on covariances, and this has shape {X.shape}. If these "
                "are time series, give their sfreq"
            )
        return replace(domain, covariances=X * given.microvolts**2)
    sfreq = rate_of(header, given)
    return replace(
        domain,
        X=X * given.microvolts,
        sfreq=sfreq,
        tmin=_start_of(header, X.shape[2], sfreq) if given.tmin is None else given.tmin,
        filtered=_is_filtered(header, given),
    )


def names_of(header: Header, given: Description, n_channels: int) -> Sequence[str]:
    """The channels of an array: as given, or else the decoder's, or else those of the source."""
    if given.ch_names is not None:
        return given.ch_names
    for names in (header["channels"], header["recordings"]["channels"]):
        if len(names) == n_channels:
            return names
    raise InputError(
        f"the data has {count(n_channels, 'channel')} and the decoder takes "
        f"{len(header['channels'])}: {' '.join(header['channels'])}. Say which it has with "
        "ch_names. Channels come before times"
    )


def rate_of(header: Header, given: Description) -> float:
    sfreq = header["recordings"]["sfreq"] if given.sfreq is None else given.sfreq
    if not isinstance(sfreq, int | float | np.number) or not 0 < sfreq < np.inf:
        raise InputError(f"sfreq must be a positive rate in Hz, got {sfreq!r}")
    return float(sfreq)


def _start_of(header: Header, n_times: int, sfreq: float) -> float:
    """Trials as long as the source's, or as the window, start where those do."""
    if header["sfreq"] is None:
        return 0.0
    seconds, (start, end) = (n_times - 1) / sfreq, header["window"]
    slack = 1.5 / min(sfreq, header["recordings"]["sfreq"] or sfreq)
    for first, last in (header["recordings"]["window"], (start, end)):
        if abs(seconds - (last - first)) <= slack:
            return first
    lasting = f"{count(n_times, 'sample')} at {sfreq:g} Hz last {seconds:.3g} s"
    window = f"the decoder takes {start:.4g} to {end:.4g} s after the event"
    if seconds < end - start:
        raise InputError(f"the trials are too short: {lasting}, and {window}. Is sfreq right?")
    raise InputError(
        f"cannot tell where the event lies in these trials: {lasting}, and {window}. Give tmin, "
        "the time of their first sample; and sfreq, if they have another rate"
    )


def _is_filtered(header: Header, given: Description) -> bool:
    usual = header["recordings"]["reading"].get("filtered", False)
    return bool(usual if given.filtered is None else given.filtered)


def _of_epochs(header: Header, epochs: Any, y: Any, given: Description) -> Domain:
    domain, metadata = domain_of_epochs(epochs)
    notes, warnings = [], []
    if y is None:
        y = [_class_of_event(header, name) for name in domain.y]
        if others := sorted({str(n) for n, c in zip(domain.y, y, strict=True) if c == UNLABELLED}):
            notes.append(f"the events {', '.join(others)} name no class, so they count as no label")
    if metadata is not None and "subject" in metadata and metadata["subject"].nunique() > 1:
        warnings.append("it holds several subjects, taken as one. make_dataset keeps them apart")
    return replace(
        domain,
        y=labels_of(header, y, len(domain.y)),
        filtered=_is_filtered(header, given),
        notes=notes,
        warnings=warnings,
    )


def _of_raw(header: Header, raw: Any, y: Any, given: Description) -> Dataset:
    reading = header["recordings"]["reading"]
    if given.events is None:
        if y is not None:
            raise InputError("y goes with events, one label for each")
        return _read_like_source(header, raw, reading, given.cues)
    events = np.asarray(given.events)
    if events.dtype.kind not in "iu" or events.shape[1:] not in ((), (3,)) or not events.ndim:
        raise InputError("events are sample numbers, or the three columns of mne.find_events")
    if y is None and events.ndim == 2:
        y = [_class_of_event(header, code) for code in events[:, 2].tolist()]
    labels = labels_of(header, y, len(events))
    samples = events if events.ndim == 1 else events[:, 0]
    if (np.diff(samples) <= 0).any():
        raise InputError("events must be in the order of time, each on a sample of its own")
    raw = raw.copy().pick("eeg")
    kept = [name.lower().startswith(("bad", "edge")) for name in raw.annotations.description]
    raw.annotations.delete(np.flatnonzero(np.logical_not(kept)))
    names = np.where(np.isin(labels, header["classes"]), labels, "cue")
    raw.annotations.append(samples / raw.info["sfreq"], np.zeros(len(samples)), names)
    like = {key: reading[key] for key in reading.keys() - {"classes", "cues", "event_source"}}
    return _read_like_source(header, raw, like, ["cue"] if "cue" in names else None)


def _class_of_event(header: Header, event: Any) -> str:
    """By its name, or by the codes that the source's ``dataset.toml`` gives to each class."""
    codes = header["recordings"]["reading"].get("classes")
    by_code = {
        class_name(code): name
        for name, its in (codes.items() if isinstance(codes, Mapping) else ())
        for code in (its if isinstance(its, list) else [its])
    }
    name = class_name(event)
    return name if name in header["classes"] else by_code.get(name, UNLABELLED)


def labels_of(header: Header, y: Any, n_trials: int) -> np.ndarray:
    """A class name for each trial. An event code of the source stands for its class."""
    if y is None:
        return np.full(n_trials, UNLABELLED)
    labels = np.atleast_1d(np.asarray(y, dtype=object))
    if labels.shape != (n_trials,):
        raise InputError(f"y needs one label for each of {n_trials} trials, got {labels.shape}")
    pairs = [(_class_of_event(header, label), class_name(label)) for label in labels]
    return np.array([own or known if known == UNLABELLED else known for known, own in pairs])
