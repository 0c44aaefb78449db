"""Spreads tasks over worker processes."""

from __future__ import annotations

import contextlib
import queue
import sys
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bcida_bench._workers.process import Worker, attempt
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

    ``jobs`` may be changed between one ``run`` and the next.
    """

    def __init__(self, jobs: int = 0, progress: bool = False) -> None:
        self.jobs = jobs
        self.progress = progress
        self._workers: list[Worker] = []
        self._threads: list[threading.Thread] = []

    def run(self, tasks: Sequence[Task], title: str) -> Iterator[tuple[int, Any]]:
        """Each task's position and answer (see ``attempt``), as they finish."""
        if tasks:
            answers = self._in_workers(tasks) if self.jobs else _in_process(tasks)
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

    def _in_workers(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        """A thread waits for each worker, and gives it the next task when it is free."""
        waiting = deque(enumerate(tasks))
        answers: queue.SimpleQueue[tuple[int, Any] | Exception] = queue.SimpleQueue()

        def attend(worker: Worker) -> None:
            with contextlib.suppress(IndexError):
                while True:
                    index, task = waiting.popleft()
                    try:
                        answers.put((index, task.run_on(worker)))
                    except Exception as error:  # no process can be started
                        answers.put(error)

        try:
            for worker in self._staff(len(tasks)):
                thread = threading.Thread(target=attend, args=[worker], daemon=True)
                thread.start()
                self._threads.append(thread)
            for _ in tasks:
                yield _next_answer(answers)
        except BaseException:
            waiting.clear()
            self.close()
            raise

    def _staff(self, n_tasks: int) -> list[Worker]:
        """The workers for so many tasks. Those that have been started come first."""
        while len(self._workers) > self.jobs:
            self._workers.pop().release()
        self._workers += [Worker() for _ in range(self.jobs - len(self._workers))]
        return self._workers[:n_tasks]


def _next_answer(answers: queue.SimpleQueue[tuple[int, Any] | Exception]) -> tuple[int, Any]:
    while True:
        with contextlib.suppress(queue.Empty):
            answer = answers.get(timeout=0.2)  # on Windows, Ctrl-C ends no longer wait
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
