"""Loads domains into the cache, and knows when that is not needed."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bcida_bench._cache.entries import Cache, array_digest, digest
from bcida_bench._cache.portable_code import Code
from bcida_bench._cache.source_digests import core_key
from bcida_bench._cache.watched_call import Watched
from bcida_bench._contract.dataset import Dataset, Domain, Preprocessing
from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._contract.paradigms import DEFAULT_BANDS
from bcida_bench._data.conditioning import amplitude, channel_names, condition
from bcida_bench._data.domain_info import DomainInfo, origins_of, place
from bcida_bench._data.downloads import download
from bcida_bench._data.fingerprints import fingerprint
from bcida_bench._data.load_request import LoadRequest
from bcida_bench._data.marks import marks_of, place_by_marks
from bcida_bench._data.room import check_disk
from bcida_bench._data.stimuli import band_holding
from bcida_bench._workers.pool import Pool, Task

__all__ = [
    "DomainInfo",
    "LoadRequest",
    "Loader",
    "chosen_subjects",
    "loaded_domains",
    "store_domain",
]


class Loader:
    def __init__(self, cache: Cache, pool: Pool) -> None:
        self.cache = cache
        self.pool = pool
        self._known: dict[tuple[int, str, str, Preprocessing], list[DomainInfo]] = {}
        self._codes: dict[type, Code] = {}

    def domains(
        self,
        dataset: Dataset,
        subjects: Sequence[str] | None,
        tasks: Sequence[str],
        preprocessing: Preprocessing,
    ) -> list[DomainInfo]:
        """By subject, task and session, in the dataset's order."""
        chosen = chosen_subjects(dataset, subjects)
        settings = self.with_band(dataset, chosen, tasks, preprocessing)
        requests = [LoadRequest(dataset, s, task, settings) for s in chosen for task in tasks]
        self._load([request for request in requests if not self.knows(request)])
        return [domain for request in requests for domain in self._known[_identity(request)]]

    def knows(self, request: LoadRequest) -> bool:
        """Whether its domains are known without reading a recording."""
        if _identity(request) not in self._known:
            self._recall(request)
        return _identity(request) in self._known

    def with_band(
        self,
        dataset: Dataset,
        subjects: Sequence[str] | None,
        tasks: Sequence[str],
        preprocessing: Preprocessing,
    ) -> Preprocessing:
        """Fill in the default band. For SSVEP, the first subject's classes may widen it."""
        if preprocessing.band is not None:
            return preprocessing
        usual = replace(preprocessing, band=DEFAULT_BANDS[dataset.paradigm])
        if dataset.paradigm != "ssvep":
            return usual
        first = self.domains(dataset, chosen_subjects(dataset, subjects)[:1], tasks, usual)
        classes = {name for domain in first for name in domain.y.tolist()}
        return replace(usual, band=band_holding(classes, first[0].sfreq if first else None))

    def restore(self, domains: Iterable[DomainInfo]) -> None:
        """Load again those whose trials are no longer in the cache."""
        lost = [domain for domain in domains if not self._holds(domain)]
        self._load(list({_identity(domain.request): domain.request for domain in lost}.values()))
        for domain in lost:
            if not self._holds(domain):
                raise InputError(f"{domain}: the data changed during the run; run it again")

    def _holds(self, domain: DomainInfo) -> bool:
        return domain.key in self.cache and domain.marks_key in self.cache

    def _code_of(self, dataset: Dataset) -> Code:
        """One for each class, as finding its key reads all its sources."""
        kind = type(dataset)
        return self._codes.setdefault(kind, Code(kind))

    def _index_key(self, request: LoadRequest) -> str | None:
        signature = request.dataset.signature(request.subject)
        if signature is None:
            return None
        code = self._code_of(request.dataset).key, core_key()
        try:
            identity = signature, request.subject, request.task, request.preprocessing
            return "index/" + digest(code, identity)
        except TypeError as error:
            raise InputError(f"{request}: its signature is unusable: {error}") from None

    def _recall(self, request: LoadRequest) -> None:
        key = self._index_key(request)
        entry = self.cache.find(key) if key else None
        if entry and all(_stamp(file) == stamp for file, stamp in entry["stamps"].items()):
            self._remember(request, entry["domains"])

    def _remember(self, request: LoadRequest, records: list[dict[str, Any]]) -> None:
        self._known[_identity(request)] = [DomainInfo.of(request, record) for record in records]

    def _load(self, requests: list[LoadRequest]) -> None:
        download(requests, self.pool.progress)
        keys = [self._index_key(request) for request in requests]
        tasks = [
            Task(
                Watched(partial(_load, r, key, self.cache), [self._code_of(r.dataset)], files=False)
            )
            for r, key in zip(requests, keys, strict=True)
        ]
        # A dataset without a signature may hold all its trials in memory: do not copy it about.
        pool = self.pool if all(keys) else Pool(0, self.pool.progress)
        stored = 0
        for done, (index, answer) in enumerate(pool.run(tasks, "loading", unknown_size=True), 1):
            if isinstance(answer, InputError):
                raise answer
            if isinstance(answer, Exception):
                raise InputError(f"cannot load {requests[index]}: {answer}")
            self._remember(requests[index], answer[0])
            stored += sum(domain.n_bytes for domain in self._known[_identity(requests[index])])
            # The workers may have stored as many again as have answered.
            check_disk(self.cache.root, stored / done * (len(requests) - done - pool.jobs))


def chosen_subjects(dataset: Dataset, subjects: Sequence[str] | None) -> list[str]:
    """Those asked for, in the dataset's order. "1" finds a subject called "01"."""
    available = [str(subject) for subject in dataset.subjects()]
    if len(set(available)) < len(available):
        raise InputError(f"{dataset.name} lists a subject twice")
    if subjects is None:
        return available
    spellings = {name.lstrip("0"): name for name in available} | {name: name for name in available}
    chosen = set()
    for subject in map(str, subjects):
        name = spellings.get(subject, spellings.get(subject.lstrip("0")))
        if name is None:
            raise InputError(f"{dataset.name}: {unknown('subject', subject, available)}")
        chosen.add(name)
    return [name for name in available if name in chosen]


def loaded_domains(request: LoadRequest) -> Iterator[Domain]:
    """What the dataset gives, before it is conditioned."""
    asked = request.preprocessing
    if asked.rename_channels or asked.interpolate:
        # The loader would not find the new names, nor keep the channels to interpolate from.
        asked = replace(asked, channels=None)
    for domain in request.dataset.load(request.subject, request.task, asked):
        if not isinstance(domain, Domain):
            raise InputError(f"{request}: load must return Domains, got {type(domain).__name__}")
        yield domain


def _identity(request: LoadRequest) -> tuple[int, str, str, Preprocessing]:
    return id(request.dataset), request.subject, request.task, request.preprocessing


def _load(request: LoadRequest, key: str | None, cache: Cache) -> list[dict[str, Any]]:
    started = time.time_ns()
    records: list[dict[str, Any]] = []
    files: set[str] = set()
    for domain in loaded_domains(request):
        where = place(request, str(domain.session), [str(file) for file in domain.files])
        record = store_domain(request, domain, cache, where)
        if record["session"] in (earlier["session"] for earlier in records):
            raise InputError(f"{request}: two domains are both session {record['session']}")
        files.update(record["files"])
        records.append(record)
    stamps = {file: _stamp(file) for file in files}
    # A file that changed while it was being read may not be what was read.
    if key and all(stamp and not started < stamp[1] <= time.time_ns() for stamp in stamps.values()):
        cache.put(key, {"domains": records, "stamps": stamps})
    return records


def store_domain(request: LoadRequest, domain: Domain, cache: Cache, where: str) -> dict[str, Any]:
    """Condition a domain and cache its trials. Gives the record that ``DomainInfo.of`` takes."""
    files = [os.path.abspath(file) for file in domain.files]  # noqa: PTH100 (must not follow links)
    try:
        trials, variances = condition(domain, request.preprocessing)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    key = "trials/" + array_digest(trials.X)
    cache.put(key, arrays=[trials.X])
    marks = marks_of(domain, channel_names(domain, request.preprocessing), trials.positions)
    return {
        "session": str(domain.session),
        "key": key,
        "y": trials.y.tolist(),
        "positions": trials.positions.tolist(),
        "ch_names": trials.ch_names,
        "sfreq": trials.sfreq,
        "tmin": trials.tmin,
        "n_times": trials.X.shape[2],
        "amplitude": amplitude(variances) if len(variances) else 0.0,
        "fingerprint": fingerprint(trials, variances),
        "files": files,
        "notes": list(trials.notes),
        "warnings": list(trials.warnings),
        "ordered": bool(domain.ordered),
        "window": trials.window,
        "dropped": dict(trials.dropped),
        "marks_key": marks.store(cache),
        **origins_of(domain, trials.positions, place_by_marks([marks])),
    }


def _stamp(file: str) -> list[int] | None:
    """Changes when a file is written, even if its size and modification time are put back."""
    try:
        status = Path(file).stat()
    except OSError:
        return None
    return [status.st_size, status.st_ctime_ns, status.st_mtime_ns, status.st_ino]
