"""Spreads tasks over worker processes."""

from __future__ import annotations

import contextlib
import queue
import sys
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bcida_bench._workers.process import Worker, attempt, peak_memory
from bcida_bench._workers.progress import Estimate, showing

#: Imports are slow on a busy machine, and no fault of the fold that happens to come first.
IMPORT_SECONDS = 180


@dataclass(frozen=True)
class Task:
    call: Callable[[], Any]
    timeout: float | None = None
    #: Run first, and not counted against the timeout.
    warm_up: Callable[[], Any] | None = None
    #: Its share of the progress bar.
    weight: int = 1
    #: Tasks of one kind take about equally long.
    kind: Hashable = None

    def run_on(self, worker: Worker) -> Any:
        if self.timeout is not None and self.warm_up is not None:
            answer = worker.call(self.warm_up, max(self.timeout, IMPORT_SECONDS))
            if isinstance(answer, Exception):
                return answer
        return worker.call(self.call, self.timeout)


class Pool:
    """``jobs`` worker processes, started when first needed. With 0, tasks run in this process.

    ``jobs`` and ``places`` may be changed between one ``run`` and the next. ``afford`` tells how
    many workers fit into memory, from one's peak in bytes, or from ``None`` while that is unknown.
    """

    def __init__(
        self,
        jobs: int = 0,
        progress: bool = False,
        afford: Callable[[int | None], int] | None = None,
    ) -> None:
        self.jobs = jobs
        self.progress = progress
        #: Environment variables, such as for a GPU, that are dealt out to the workers in turn.
        self.places: Sequence[Mapping[str, str]] = ()
        self._afford = afford
        self._workers: list[Worker] = []
        self._threads: list[threading.Thread] = []

    def run(
        self, tasks: Sequence[Task], title: str, unknown_size: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """Each task's position and answer (see ``attempt``), as they finish.

        For tasks of ``unknown_size``, the number of workers follows the memory that they take.
        """
        if tasks:
            afford = self._afford if unknown_size else None
            answers = self._in_workers(tasks, afford) if self.jobs else _in_process(tasks)
            yield from self.tracked(answers, tasks, title)

    def tracked(
        self, answers: Iterator[tuple[int, Any]], tasks: Sequence[Task], title: str
    ) -> Iterator[tuple[int, Any]]:
        """Pass answers on, and show the progress."""
        estimate = Estimate([(task.kind, task.weight) for task in tasks])
        with showing(title, estimate) if self.progress else contextlib.nullcontext():
            for index, answer in answers:
                estimate.advance(index)
                yield index, answer

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        while self._threads:
            self._threads.pop().join()
        while self._workers:
            self._workers.pop().release()

    def _in_workers(
        self, tasks: Sequence[Task], afford: Callable[[int | None], int] | None
    ) -> Iterator[tuple[int, Any]]:
        backlog, workers = _Backlog(tasks, afford), self._staff()
        try:
            n_started = 0
            for _ in tasks:
                for rank in range(n_started, min(len(workers), backlog.most_workers())):
                    arguments, n_started = (rank, workers[rank]), rank + 1
                    thread = threading.Thread(target=backlog.attend, args=arguments, daemon=True)
                    thread.start()
                    self._threads.append(thread)
                yield backlog.next_answer()
        except BaseException:
            backlog.waiting.clear()
            self.close()
            raise

    def _staff(self) -> list[Worker]:
        """A worker for each job. Those that are running already are kept if they suit."""
        while self._threads:
            self._threads.pop().join()
        places = self.places or [{}]
        wanted = [places[rank % len(places)] for rank in range(self.jobs)]
        while [worker.variables for worker in self._workers] != wanted[: len(self._workers)]:
            self._workers.pop().release()
        self._workers += map(Worker, wanted[len(self._workers) :])
        return self._workers[:]


class _Backlog:
    """Tasks that workers take in order, each when it is free."""

    def __init__(self, tasks: Sequence[Task], afford: Callable[[int | None], int] | None) -> None:
        self.waiting = deque(enumerate(tasks))
        self._answers: queue.SimpleQueue[tuple[int, Any] | Exception] = queue.SimpleQueue()
        self._n_tasks, self._afford = len(tasks), afford
        self._peaks: list[int] = []

    def most_workers(self) -> int:
        if self._afford is None:
            return self._n_tasks
        return max(1, self._afford(max(self._peaks, default=None)))

    def attend(self, rank: int, worker: Worker) -> None:
        """In a thread of its own: keep a worker busy, for as long as there is room for it."""
        while rank < self.most_workers():
            try:
                index, task = self.waiting.popleft()
            except IndexError:
                return
            try:
                answer = task.run_on(worker)
                if self._afford and isinstance(peak := worker.call(peak_memory), int):
                    self._peaks.append(peak)
                self._answers.put((index, answer))
            except Exception as error:  # no process can be started
                self._answers.put(error)

    def next_answer(self) -> tuple[int, Any]:
        while True:
            with contextlib.suppress(queue.Empty):
                answer = self._answers.get(timeout=0.2)  # on Windows, Ctrl-C ends no longer wait
                if isinstance(answer, Exception):
                    raise answer
                return answer


def _in_process(tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
    """On one thread, as in a worker. A limit reaches only the libraries that are loaded."""
    from threadpoolctl import threadpool_limits

    warmed: set[Hashable] = set()
    n_modules = 0
    with contextlib.ExitStack() as limits:
        for index, task in enumerate(tasks):
            if task.warm_up is not None and task.kind not in warmed:
                warmed.add(task.kind)
                attempt(task.warm_up)  # if that fails, so does the call
            if n_modules != len(sys.modules):
                n_modules = len(sys.modules)
                limits.enter_context(threadpool_limits(1))
            yield index, attempt(task.call)
