"""Spreads tasks over worker processes."""

from __future__ import annotations

import contextlib
import queue
import signal
import sys
import threading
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
    """``jobs`` worker processes, started when first needed. With 0, tasks run in this process."""

    def __init__(self, jobs: int = 0, progress: bool = False) -> None:
        self.jobs = jobs
        self.progress = progress
        self._workers: list[Worker] = []

    def run(
        self, tasks: Sequence[Task], title: str, meanwhile: Callable[[], Any] | None = None
    ) -> Iterator[tuple[int, Any]]:
        """Each task's position and answer (see ``attempt``), as they finish.

        If workers run them, this process calls ``meanwhile`` before it takes the first answer.
        """
        if tasks:
            answers = self._in_workers(tasks, meanwhile) if self.jobs else _in_process(tasks)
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

    def _in_workers(
        self, tasks: Sequence[Task], meanwhile: Callable[[], Any] | None
    ) -> Iterator[tuple[int, Any]]:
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
            if meanwhile is not None:
                _interruptible(meanwhile)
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


def _interruptible(call: Callable[[], Any]) -> None:
    """Ctrl-C ends in ``KeyboardInterrupt``, even if an import swallows that or renames it."""
    usual, pressed = signal.getsignal(signal.SIGINT), []
    in_main = threading.current_thread() is threading.main_thread()
    if usual is not signal.default_int_handler or not in_main:
        call()
        return

    def interrupt(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        call()
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            raise KeyboardInterrupt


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
