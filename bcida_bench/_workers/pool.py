"""Spreads tasks over worker processes."""

from __future__ import annotations

import contextlib
import queue
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any

from bcida_bench._workers.process import Worker, attempt

#: Imports are slow on a busy machine, and no fault of the fold that happens to come first.
_IMPORT_SECONDS = 180
_LOG_SECONDS = 30


@dataclass(frozen=True)
class Task:
    call: Callable[[], Any]
    timeout: float | None = None
    #: Run first, and not counted against the timeout.
    warm_up: Callable[[], Any] | None = None
    #: Its share of the progress bar.
    weight: int = 1

    def run_on(self, worker: Worker) -> Any:
        if self.timeout is not None and self.warm_up is not None:
            answer = worker.call(self.warm_up, max(self.timeout, _IMPORT_SECONDS))
            if isinstance(answer, Exception):
                return answer
        return worker.call(self.call, self.timeout)


class Pool:
    """``jobs`` worker processes, started when first needed. With 0, tasks run in this process.

    ``meanwhile`` is called here once workers are busy, when this process would only wait.
    """

    def __init__(
        self, jobs: int = 0, progress: bool = False, meanwhile: Callable[[], Any] | None = None
    ) -> None:
        self.jobs = jobs
        self.progress = progress
        self._meanwhile = meanwhile
        self._workers: list[Worker] = []

    def run(self, tasks: Sequence[Task], title: str) -> Iterator[tuple[int, Any]]:
        """Each task's position and answer (see ``attempt``), as they finish."""
        if tasks:
            answers = self._in_workers(tasks) if self.jobs else _in_process(tasks)
            yield from self.tracked(answers, tasks, title)

    def tracked(
        self, answers: Iterator[tuple[int, Any]], tasks: Sequence[Task], title: str
    ) -> Iterator[tuple[int, Any]]:
        """Pass answers on, and show the progress."""
        total = sum(task.weight for task in tasks)
        shown = _progress(title, total) if self.progress else contextlib.nullcontext(int)
        with shown as advance:
            for index, answer in answers:
                advance(tasks[index].weight)
                yield index, answer

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        while self._workers:
            self._workers.pop().release()

    def _in_workers(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        self._workers += [Worker() for _ in range(self.jobs - len(self._workers))]
        idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            idle.put(worker)

        def run(task: Task) -> Any:
            worker = idle.get()
            try:
                return task.run_on(worker)
            finally:
                idle.put(worker)

        threads = ThreadPoolExecutor(self.jobs)
        try:
            futures = {threads.submit(run, task): index for index, task in enumerate(tasks)}
            if self._meanwhile is not None:
                self._meanwhile()
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        except BaseException:
            threads.shutdown(wait=False, cancel_futures=True)
            for worker in self._workers:
                worker.close()
            threads.shutdown()
            self.close()
            raise
        threads.shutdown()


def _in_process(tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        for index, task in enumerate(tasks):
            yield index, attempt(task.call)


@contextlib.contextmanager
def _progress(title: str, total: int) -> Iterator[Callable[[int], Any]]:
    """A bar for a terminal or notebook; a line now and then for a log file."""
    if sys.stderr.isatty() or "ipykernel" in sys.modules:
        from tqdm import tqdm

        layout = "{desc} {percentage:3.0f}%|{bar:30}| {n}/{total} [{elapsed}, {remaining} left]"
        with tqdm(desc=title, total=total, leave=False, smoothing=0, bar_format=layout) as bar:
            yield bar.update
        return
    done, due = 0, time.monotonic() + _LOG_SECONDS

    def advance(steps: int) -> None:
        nonlocal done, due
        done += steps
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_SECONDS
            print(f"{title}: {done} of {total} done", file=sys.stderr, flush=True)

    yield advance
