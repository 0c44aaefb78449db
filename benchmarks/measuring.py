"""Wall time, processor time and peak memory of a whole process and all its children."""

import contextlib
import os
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import psutil

#: Reading a process's memory is slow; it may take this share of one core from the tool under test.
SAMPLING_SHARE = 0.02


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    #: The seconds until it first printed a result.
    first_output: float = 0.0
    #: Processor seconds, which other programs on the machine change far less. Windows gives 0.
    processor: float = 0.0

    def __str__(self) -> str:
        return (
            f"{self.seconds:.1f} s ({self.processor:.1f} s of processor), {self.megabytes:.0f} MB"
        )


def mean_cost(costs: Sequence[Cost]) -> Cost:
    """The mean times and the highest peak."""
    return Cost(
        fmean(cost.seconds for cost in costs),
        max(cost.megabytes for cost in costs),
        processor=fmean(cost.processor for cost in costs),
    )


def measure(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Cost:
    peak, interval = 0, 0.05
    first_output = 0.0
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        started, used = time.perf_counter(), _children_processor()
        process = subprocess.Popen(
            [*map(str, command)],
            stdout=output,
            stderr=errors,
            env={**os.environ, **(environment or {})},
        )
        while not _exited(process, interval):
            if not first_output and os.fstat(output.fileno()).st_size:
                first_output = time.perf_counter() - started
            before = time.thread_time()
            peak = max(peak, _memory(process.pid))
            interval = max(0.05, (time.thread_time() - before) / SAMPLING_SHARE)
        seconds = time.perf_counter() - started
        if process.returncode:
            errors.seek(0)
            raise SystemExit(f"{command} failed:\n{errors.read().decode()[-3000:]}")
    return Cost(seconds, peak / 1e6, first_output or seconds, _children_processor() - used)


def _children_processor() -> float:
    """The seconds of all processes that have ended below this one."""
    times = os.times()
    return times.children_user + times.children_system


def _exited(process: subprocess.Popen[bytes], seconds: float) -> bool:
    deadline = time.perf_counter() + seconds
    while process.poll() is None and time.perf_counter() < deadline:
        time.sleep(0.005)
    return process.returncode is not None


def _memory(pid: int) -> int:
    """Pages that processes share count once (PSS), where the system can tell."""
    total = 0
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in (parent, *parent.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                usage = process.memory_full_info()
                total += getattr(usage, "pss", usage.rss)
    return total
