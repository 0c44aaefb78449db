"""Runs jobs on a Dask cluster.

Dask only carries things: on each of its workers a job runs in the same kind of process, against
the same kind of cache, as it does locally. No shared file system is needed.
"""

from __future__ import annotations

import contextlib
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bcida_bench._cache.entries import Cache, CacheMissError
from bcida_bench._cache.installed import ABSENT, is_installed
from bcida_bench._cache.provenance import Fact, present_version
from bcida_bench._cache.source_digests import locate
from bcida_bench._cache.watched_call import Parcel
from bcida_bench._contract.errors import InputError, count, one_line
from bcida_bench._contract.logs import logger
from bcida_bench._data.loading import Loader
from bcida_bench._engine.cluster_worker import Expected, Mismatch, Order, serve
from bcida_bench._engine.job import Job
from bcida_bench._engine.ledger import Ledger
from bcida_bench._engine.runtime import Runtime
from bcida_bench._registry.method import Method
from bcida_bench._workers.pool import Task
from bcida_bench._workers.process import CallError

#: Takes jobs and their methods; gives each job's position and its answer, as they finish.
Remote = Callable[[Sequence[Job], Sequence[Method], Ledger], Iterator[tuple[int, Any]]]

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.5
#: How often a job that the cluster lost is sent again, while no other job finishes.
_RESENDS = 3


@contextlib.contextmanager
def cluster_runner(runtime: Runtime, loader: Loader) -> Iterator[Remote | None]:
    """Connects at once, so that a wrong address fails early; gives ``None`` for a local run."""
    if runtime.scheduler is None:
        yield None
        return
    with _client(runtime.scheduler) as client:
        yield partial(_run, client, loader, runtime)


def _client(scheduler: Any) -> Any:
    if not isinstance(scheduler, str):
        return contextlib.nullcontext(scheduler)
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


def _run(
    client: Any,
    loader: Loader,
    runtime: Runtime,
    jobs: Sequence[Job],
    methods: Sequence[Method],
    ledger: Ledger,
) -> Iterator[tuple[int, Any]]:
    session, labels = uuid.uuid4().hex, [method.label for method in methods]
    codes = ledger.codes
    checks = {
        label: Parcel.of(Expected.of(label, codes[label]).difference, codes[label])
        for label in set(labels)
    }
    orders = [
        Order(
            session=session,
            label=label,
            job=Parcel.of(job, codes[label]),
            check=checks[label],
            keys=[ledger.pins[1], *job.keys],
            timeout=runtime.timeout,
        )
        for job, label in zip(jobs, labels, strict=True)
    ]
    shares = [Task(int, weight=len(j.tests), kind=k) for j, k in zip(jobs, labels, strict=True)]
    dispatch = _Dispatch(client, orders, loader.cache)
    try:
        yield from loader.pool.tracked(dispatch.answers(), shares, "folds")
    finally:
        with contextlib.suppress(Exception):
            client.cancel(list(dispatch.pending))


class _Dispatch:
    """Sees orders through a cluster whose workers come and go."""

    def __init__(self, client: Any, orders: Sequence[Order], cache: Cache) -> None:
        from distributed import as_completed

        self._client, self._orders, self._cache = client, orders, cache
        self._unsent = deque(range(len(orders)))
        self.pending: dict[Any, int] = {}
        self._finished = as_completed(loop=client.loop)
        self._entries: dict[str, Any] = {}
        self._losses: Counter[int] = Counter()

    def answers(self) -> Iterator[tuple[int, Any]]:
        looked = -_POLL_SECONDS
        while self._unsent or self.pending:
            if self._finished.has_ready():
                yield from self._collect(next(self._finished))
            elif time.monotonic() - looked >= _POLL_SECONDS:
                self._await_a_worker()
                looked = time.monotonic()
            elif self._unsent:
                try:
                    self._send(self._unsent[0])
                except CacheMissError:
                    yield self._unsent[0], None
                except (OSError, KeyError):  # the worker that was to get the data has gone
                    time.sleep(_POLL_SECONDS)
                    continue
                self._unsent.popleft()
            else:
                time.sleep(0.02)

    def _await_a_worker(self) -> None:
        if self._workers():
            return
        left = count(len(self._unsent) + len(self.pending), "fit")
        logger.warning(
            "the cluster has no worker; waiting for one, with %s to go. Ctrl-C stops, and "
            "finished work is kept.",
            left,
        )
        while not self._workers():
            time.sleep(_POLL_SECONDS)
        logger.info("a worker has joined; carrying on")

    def _workers(self) -> int:
        try:
            return len(self._client.nthreads())
        except Exception as error:
            raise InputError(
                "the Dask scheduler has gone. Finished work is kept: the same command carries on."
            ) from error

    def _send(self, index: int) -> None:
        """Dask moves each entry to a worker once, the first time that a job there needs it."""
        order = self._orders[index]
        try:
            for key in order.keys:
                if key not in self._entries or self._entries[key].status != "finished":
                    self._await_a_worker()  # or the scheduler would log a traceback
                    self._cache.get(key)  # checks it
                    entry = self._cache.path(key).read_bytes()
                    self._entries[key] = self._client.scatter([entry], hash=False, timeout=1)[0]
            entries = [self._entries[key] for key in order.keys]
            name = f"fold-{uuid.uuid4().hex}"
            future = self._client.submit(partial(serve, order), *entries, key=name)
        except Exception:
            self._workers()
            raise
        self.pending[future] = index
        self._finished.add(future)

    def _collect(self, future: Any) -> Iterator[tuple[int, Any]]:
        index = self.pending.pop(future)
        try:
            answer = future.result(timeout=6 * _CONNECT_SECONDS)
        except BaseException as error:  # Dask's CancelledError is not always an Exception
            if isinstance(error, KeyboardInterrupt):
                raise
            self._losses[index] += 1
            if self._losses[index] <= _RESENDS:
                self._unsent.append(index)
            else:
                yield index, CallError(f"the cluster could not run it: {one_line(error)}")
            return
        if isinstance(answer, Mismatch):
            raise InputError(f"{answer.text}. Finished work is kept.")
        self._losses.clear()
        yield index, answer if isinstance(answer, Exception) else _at_home(*answer)


def _at_home(outcomes: Any, facts: set[Fact]) -> tuple[Any, set[Fact]] | CallError:
    """A worker's answer, with facts about this machine's copies of what it used."""
    found = set()
    for fact in sorted(facts):
        if fact.kind == "package":
            found.add(fact._replace(version=present_version(fact)))
        elif fact.is_code:
            copy = None if Path(fact.subject).exists() or not fact.name else locate(fact.name)
            if copy is None or not is_installed(str(copy)):
                found.add(fact._replace(subject=str(copy or fact.subject)))
        elif fact.kind == "setting":
            found.add(fact)
        elif present_version(fact) != ABSENT and fact.version == ABSENT:
            return CallError(
                f"the method looks for {fact.subject}, which this machine has and the worker lacks"
            )
        elif fact.kind == "variable" or fact.version == ABSENT or Path(fact.subject).exists():
            found.add(fact)
    return outcomes, found
