"""What runs on a Dask worker: a job, in the same kind of process and cache as a local one."""

from __future__ import annotations

import sys
import threading
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bcida_bench._cache.entries import Cache, write_atomically
from bcida_bench._cache.portable_code import Code
from bcida_bench._cache.source_digests import core_digest, library_versions
from bcida_bench._cache.watched_call import Parcel
from bcida_bench._engine.fitting import job_task
from bcida_bench._engine.job import Job
from bcida_bench._workers.pool import IMPORT_SECONDS, Task
from bcida_bench._workers.process import CallError, Worker

_on_this_thread = threading.local()


@dataclass(frozen=True)
class Mismatch:
    """In place of an answer: how the worker differs from the machine that sent the job."""

    text: str


@dataclass(frozen=True)
class Expected:
    """Results are cached and recorded as the sender's, so a worker must run the same code."""

    label: str
    libraries: dict[str, str]
    core: str
    #: Each part of the method; and for installed code, its digest and the paths of its sources.
    codes: list[tuple[Code, str, set[str]]]

    @classmethod
    def of(cls, label: str, codes: list[Code]) -> Expected:
        parts = [(c, c.source_digest if c.is_reference else "", set(c.sources)) for c in codes]
        libraries = {"Python": "{}.{}".format(*sys.version_info), **library_versions()}
        core = core_digest()
        return cls(label, libraries, core, parts)

    def difference(self) -> str:
        """Of the process that calls it; empty if there is none."""
        here = Expected.of(self.label, [])
        for name, version in self.libraries.items():
            if here.libraries.get(name, version) != version:
                return f"has {name} {here.libraries[name]}, not {version}"
        if here.core != self.core:
            return "has another version of bcida-bench"
        for code, source_digest, paths in self.codes:
            # On a shared disk, the texts that were sent are run whatever the files now hold.
            is_other = source_digest and source_digest != code.source_digest
            if is_other and not (paths and paths == set(code.sources)):
                return f"has another version of the method {self.label}"
        return ""


@dataclass(frozen=True)
class Order:
    session: str
    label: str
    job: Parcel
    #: Holds ``Expected.difference``.
    check: Parcel
    #: The keys of the cache entries that come with it. The first holds the source texts.
    keys: list[str]
    timeout: float | None


def serve(order: Order, *entries: bytes) -> Any:
    from distributed import get_worker

    dask_worker, state = get_worker(), vars(_on_this_thread)
    cache = Cache(Path(dask_worker.local_directory, "bcida-bench"))
    for key, entry in zip(order.keys, entries, strict=True):
        if not _holds(cache.path(key), entry):
            write_atomically(cache.path(key), [entry])
    # A new process for each run, so that code installed since the last one is picked up.
    if state.get("session") != order.session:
        if "worker" in state:
            state["worker"].release()
        state.update(session=order.session, worker=Worker(), checked=set())
    pins, label = (cache, order.keys[0]), order.label
    if label not in state["checked"]:
        answer = state["worker"].call(partial(order.check.open, pins), IMPORT_SECONDS)
        if isinstance(answer, Exception):
            return Mismatch(f"worker {dask_worker.address} lacks the method {label}: {answer}")
        if answer[0]:
            return Mismatch(f"worker {dask_worker.address} {answer[0]}")
        state["checked"].add(label)
    call, warm_up = (
        partial(order.job.open, pins, use=partial(_do, step, cache)) for step in ("call", "warm_up")
    )
    answer = Task(call, order.timeout, warm_up).run_on(state["worker"])
    if isinstance(answer, CallError) and "ModuleNotFoundError" in str(answer):
        return CallError(f"worker {dask_worker.address} lacks a module: {answer}", answer.traceback)
    return answer


def _do(step: str, cache: Cache, job: Job) -> Any:
    return getattr(job_task(job, cache, None), step)()


def _holds(path: Path, entry: bytes) -> bool:
    """An entry begins with its checksum. An earlier run may have left another under its key."""
    try:
        with path.open("rb") as file:
            return file.read(64) == entry[:64]
    except OSError:
        return False
