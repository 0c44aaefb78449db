"""Workers start when they are of use, and end with their parent."""

import ctypes
import os
import struct
import subprocess
import sys
from unittest import mock

import psutil
import pytest

from bcida_bench._workers import child, pool
from bcida_bench._workers.pool import Pool, Task

#: Its worker starts a process of its own, and then never lets go of the interpreter's lock.
PARENT = """
import os, re, subprocess, sys
from bcida_bench._workers.pool import Pool, Task

def seize():
    subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    print("seized", flush=True)
    re.match("(a*)*b", "a" * 100)

list(Pool(1).run([Task(seize)], ""))
"""


@pytest.mark.slow
def test_a_busy_worker_and_all_that_it_started_end_with_a_killed_parent():
    with subprocess.Popen([sys.executable, "-c", PARENT], stderr=subprocess.PIPE) as parent:
        assert parent.stderr.readline().strip() == b"seized"
        family = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
        try:
            parent.communicate(timeout=120)  # each of them holds the pipe open while it lives
        except subprocess.TimeoutExpired:
            for process in filter(psutil.Process.is_running, family):
                process.kill()
            raise
    assert len(family) >= 2


def test_on_windows_a_worker_is_put_into_a_job_that_ends_with_its_parent(monkeypatch):
    kernel, popen = mock.Mock(), mock.Mock()
    kernel.CreateJobObjectW.return_value, kernel.OpenProcess.return_value = 11, 22
    monkeypatch.setattr(ctypes, "WinDLL", lambda name: kernel, raising=False)
    monkeypatch.setattr(child, "sys", mock.Mock(platform="win32"))
    monkeypatch.setattr(subprocess, "Popen", popen)
    child.Child(["python"], {}).kill()
    assert popen.call_args.kwargs["creationflags"] == 0x200
    limits = kernel.SetInformationJobObject.call_args.args[2]
    assert struct.unpack_from("<I", limits, 16) == (0x2000,)
    assert [handle.value for handle in kernel.AssignProcessToJobObject.call_args.args] == [11, 22]
    assert kernel.TerminateJobObject.call_args.args[0].value == 11


@pytest.mark.slow
def test_a_pool_can_shrink():
    workers = Pool(1)
    try:
        for workers.jobs in (2, 1):
            pids = {pid for _, pid in workers.run([Task(os.getpid)] * 8, "")}
        assert len(pids) == 1
    finally:
        workers.close()


@pytest.mark.parametrize(
    ("finished", "text"),
    [
        ([], "0 of 20 done in 1 s"),
        ([(0, 2)], "1 of 20 done in 2 s, perhaps 38 s left"),
        ([(0, 2), (10, 600)], "2 of 20 done in 10 min, about 1 h 30 min left"),
    ],
)
def test_the_time_left_is_reckoned_method_by_method(monkeypatch, finished, text):
    clock = mock.Mock(**{"monotonic.return_value": 0})
    monkeypatch.setattr("bcida_bench._workers.progress.time", clock)
    estimate = pool.Estimate([("lda", 1)] * 10 + [("network", 1)] * 10)
    for index, seconds in finished:
        clock.monotonic.return_value += seconds
        estimate.advance(index)
    assert str(estimate) == text
