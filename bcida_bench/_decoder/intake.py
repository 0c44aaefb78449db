"""Brings new data, in any form, through the loader's stages into a decoder's layout."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bcida_bench._contract.dataset import Dataset, Domain, Preprocessing
from bcida_bench._contract.errors import InputError, count
from bcida_bench._data.channels import channel_name
from bcida_bench._data.conditioning import NOT_FINITE
from bcida_bench._data.domain_info import DomainInfo, place
from bcida_bench._data.downloads import download
from bcida_bench._data.layout import Adjustment, unit_gain
from bcida_bench._data.load_request import LoadRequest
from bcida_bench._data.loading import chosen_subjects, loaded_domains, store_domain
from bcida_bench._decoder.forms import UNLABELLED, Description, GivenTrials, dataset_of
from bcida_bench._decoder.header import Header
from bcida_bench._engine.in_memory import Memory


@dataclass(frozen=True)
class Arrival:
    """One session of one person, as the method takes it."""

    domain: DomainInfo
    X: np.ndarray
    notes: list[str]
    warnings: list[str]

    def __str__(self) -> str:
        return _named(self.domain.request, self.domain.session, self.domain.files)


def take_in(header: Header, data: Any, y: Any, given: Description) -> Iterator[Arrival]:
    """Each domain of the data, one at a time."""
    dataset = dataset_of(header, data, y, given)
    asked = preprocessing_for(header, given)
    if isinstance(dataset, GivenTrials):
        asked = replace(asked, classes=None)  # every trial that is handed over gets an answer
        if not dataset.has_own_names:
            asked = replace(asked, rename_channels=None)
    elif _is_source(dataset, header):
        # Asked as before, it cuts as before, whether or not it counts a window's closing sample.
        asked = replace(asked, window=header["recordings"]["preprocessing"]["window"])
    task = _task_of(dataset, header, given.task)
    subjects = chosen_subjects(dataset, given.subjects)
    requests = [LoadRequest(dataset, subject, task, asked) for subject in subjects]
    download(requests, progress=False)
    is_empty = True
    for request in requests:
        for domain in loaded_domains(request):
            arrival = arrive(header, request, domain, given)
            if arrival is not None:
                is_empty = False
                yield arrival
    if is_empty:
        raise InputError(f"{dataset.name} has no trials to predict")


def preprocessing_for(header: Header, given: Description) -> Preprocessing:
    """That of the source, with the window spelt out: the new data may have another default."""
    own = Preprocessing(**header["recordings"]["preprocessing"])
    return replace(
        own,
        window=(window[0], window[1]) if (window := header["window"]) else None,
        rename_channels=given.rename_channels or own.rename_channels,
        interpolate=given.interpolate or own.interpolate,
    )


def _is_source(dataset: Dataset, header: Header) -> bool:
    """Whether it is the named dataset on which the decoder was fitted, with any parameters."""
    is_folder = hasattr(dataset, "_reading")
    names = dataset.name, header["source"]["dataset"]
    return not is_folder and len({name.partition(":")[0] for name in names}) == 1


def _task_of(dataset: Dataset, header: Header, task: str | None) -> str:
    own = header["source"]["task"]
    only = dataset.tasks[0] if len(dataset.tasks) == 1 else None
    task = task or only or (own if own in dataset.tasks else dataset.default_task)
    if task is None or task not in dataset.tasks:
        raise InputError(
            f"{dataset.name} has the tasks {', '.join(dataset.tasks)}: choose one with --task"
        )
    return task


def arrive(
    header: Header, request: LoadRequest, domain: Domain, given: Description
) -> Arrival | None:
    """Finish a loaded domain as the engine would. ``None`` if it has no trials."""
    asked, memory = request.preprocessing, Memory()
    where = _named(request, str(domain.session), [str(file) for file in domain.files])
    if domain.X is None and header["sfreq"] is not None:
        raise InputError(f"{where}: it holds covariances only, and the decoder takes time series")
    classes = asked.classes and (*asked.classes, UNLABELLED)
    window = preprocessing_for(header, given).window
    asked = replace(asked, channels=tuple(header["channels"]), classes=classes, window=window)
    request = replace(request, preprocessing=asked)
    info = DomainInfo.of(request, store_domain(request, domain, memory, where))
    _check_losses(info, where, given.drop_bad)
    if not len(info.y):
        return None
    notes, warnings = [*info.notes, *_channel_notes(info, header)], list(info.warnings)
    if request.dataset.simulated and not header["source"]["simulated"]:
        notes.append("it is SIMULATED DATA")
    if info.fingerprint in header["source"]["fingerprints"]:
        warnings.append("the decoder was fitted on these very trials, so their score is too high")
    gain = 1 if given.unit else unit_gain(info.amplitude, header["amplitude"])
    if gain != 1:
        notes.append(f"multiplied by {gain:g} to match the unit of the source")
    sfreq = header["sfreq"]
    if info.loaded_sfreq and sfreq is None:
        notes.append("reduced to covariances, as the source was")
    elif info.loaded_sfreq and sfreq and info.loaded_sfreq != header["recordings"]["sfreq"]:
        notes.append(f"resampled to {sfreq:g} Hz from {info.loaded_sfreq:g} Hz")
        if info.loaded_sfreq < min(sfreq, 2 * header["band"][1]):
            warnings.append(
                f"at {info.loaded_sfreq:g} Hz it holds nothing above {info.loaded_sfreq / 2:g} Hz, "
                f"and the decoder's band goes up to {header['band'][1]:g} Hz"
            )
    names, n_times = info.ch_names, header["n_times"]
    adjustment = Adjustment(names, names, gain, info.sfreq, sfreq, 0, n_times)
    X = adjustment.apply(memory.array(info.key))
    if sfreq and info.loaded_sfreq and (lacking := n_times - X.shape[2]):
        # The window's closing sample may be absent, or fall between two samples of another rate.
        if lacking > math.ceil(sfreq / info.loaded_sfreq) + 1:
            raise InputError(
                f"{where}: its trials are too short: {X.shape[2]} samples at {sfreq:g} Hz, and the "
                f"decoder takes {n_times}"
            )
        X = np.pad(X, [(0, 0), (0, 0), (0, lacking)], mode="edge")
    return Arrival(info, X, notes, warnings)


def _check_losses(info: DomainInfo, where: str, drop_bad: bool) -> None:
    """A comparison can do without a faulty trial. Whoever asks for its prediction must be told."""
    is_given = isinstance(info.request.dataset, GivenTrials)
    faults = {why: n for why, n in info.dropped.items() if is_given or "NaN" in why}
    if faults and not drop_bad:
        what = _listed(faults).replace(NOT_FINITE, "with non-finite samples (NaN or infinity)")
        raise InputError(
            f"{where}: it has {what}. Mend the data, or leave such trials out with --drop-bad "
            "(in Python, drop_bad=True)"
        )


def _listed(faults: Mapping[str, int]) -> str:
    return " and ".join(f"{count(n, 'trial')} {why}" for why, n in faults.items())


def _channel_notes(info: DomainInfo, header: Header) -> list[str]:
    wanted, notes = header["channels"], []
    names = [channel_name(name) for name in info.loaded_names]
    usual = header["recordings"]["channels"]
    spelt = [
        f"{old} as {new}" for old, new in zip(info.loaded_names, names, strict=True) if old != new
    ]
    if spelt:
        notes.append(f"read the channel {', '.join(spelt[:3])}" + (", ..." if spelt[3:] else ""))
    if names == usual or info.request.preprocessing.rename_channels:
        return notes
    if [name for name in names if name in wanted] != [name for name in wanted if name in names]:
        notes.append("channels put in the decoder's order")
    if extra := [name for name in names if name not in wanted]:
        notes.append(f"left out {count(len(extra), 'channel')} that the decoder does not use")
    return notes


def _named(request: LoadRequest, session: str, files: Sequence[str]) -> str:
    if isinstance(request.dataset, GivenTrials):
        return request.dataset.name
    return place(request, session, files)
