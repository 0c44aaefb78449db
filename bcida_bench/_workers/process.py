"""One worker process, from both ends of its pipes.

Workers are plain subprocesses rather than ``multiprocessing`` children: a user's script needs no
``__main__`` guard, thread limits are in place before any library loads, and one worker can be
killed without disturbing the others.
"""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import signal
import struct
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

from bcida_bench._contract.errors import InputError, one_line
from bcida_bench._workers.child import Child

TIMED_OUT = "timed out"
_IMPORTING = ", in <module>\n"
_LENGTH = struct.Struct("<Q")
_BOOT = (
    "import json, sys; sys.path[:] = json.loads(sys.argv.pop()); "
    "from bcida_bench._workers.process import serve; serve()"
)
#: glibc hands each large array back to the system, and the next one faults its pages in again.
#: That was a quarter of the time of a method on epochs. Other allocators ignore these.
_KEEP_PAGES = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**28)}
_HEADLESS_AND_REPEATABLE = {"MPLBACKEND": "Agg", "PYTHONHASHSEED": "0"}
#: One thread each: cores are shared out by ``--jobs``, and sums come out the same for any count.
_ONE_THREAD = dict.fromkeys(
    [
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "NUMBA_NUM_THREADS",
    ],
    "1",
)
_replies: IO[bytes] | None = None


class CallError(Exception):
    """A call raised, ran out of time or killed its process. The message is the reason."""

    def __init__(self, reason: str, traceback: str = "") -> None:
        super().__init__(reason)
        self.traceback = traceback


def attempt(call: Callable[[], Any]) -> Any:
    """The call's result; or, in its place, an ``InputError`` or a ``CallError``."""
    try:
        return call()
    except (Exception, SystemExit) as error:
        answer = error if isinstance(error, InputError) else CallError(one_line(error))
        # As text, since frames cannot leave their process.
        vars(answer)["traceback"] = "".join(traceback.format_exception(error))
        return answer


def traceback_of(answer: Exception) -> str:
    """Where a call raised, as Python prints it. Empty if it timed out or its process died."""
    return getattr(answer, "traceback", "")


class Worker:
    """Starts its process at the first call, and again after the process has died."""

    def __init__(self, variables: Mapping[str, str] | None = None) -> None:
        #: Added to the process's environment.
        self.variables = dict(variables or {})
        self._child: Child | None = None
        self._closed = False
        self._has_served = False
        self._lock = threading.Lock()

    def call(self, call: Callable[[], Any], timeout: float | None = None) -> Any:
        """As ``attempt``, in the worker's process. ``renew_timeout`` there restarts the clock."""
        answer = self._call(call, timeout)
        # A worker imports a user's module anew for each method, and a few cannot bear that.
        if self._has_served and isinstance(answer, CallError) and _IMPORTING in answer.traceback:
            self._end()
            answer = self._call(call, timeout)
        self._has_served |= not isinstance(answer, Exception)
        return answer

    def _call(self, call: Callable[[], Any], timeout: float | None) -> Any:
        import cloudpickle

        message = attempt(lambda: pickle.dumps((sys.path, cloudpickle.dumps(call))))
        if not isinstance(message, bytes):
            return message
        child = self._running()
        if child is None:
            return CallError("the run was stopped")
        late = threading.Event()

        def expire() -> None:
            late.set()
            child.kill()

        try:
            with _alarm(timeout, expire):
                _send(child.requests, message)
                reply = _receive(child.replies)
            while not reply:
                with _alarm(timeout, expire):
                    reply = _receive(child.replies)
        except (EOFError, OSError):
            self._child = None
            status = child.reap(patience=1)
            if late.is_set():
                return CallError(f"{TIMED_OUT} after {timeout:g} s")
            return CallError(f"its process died ({_describe(status)})")
        return attempt(lambda: pickle.loads(reply))

    def close(self) -> None:
        """Kill the process, from any thread. A call in progress returns a ``CallError``."""
        with self._lock:
            self._closed = True
            if (child := self._child) is not None:
                child.kill()

    def release(self) -> None:
        """Close, and free the pipes. No call may be in progress."""
        self.close()
        self._end()

    def _end(self) -> None:
        child, self._child, self._has_served = self._child, None, False
        if child is not None:
            child.reap()

    def _running(self) -> Child | None:
        with self._lock:
            if self._closed:
                return None
            if self._child is not None and self._child.has_ended():
                self._end()
            if self._child is None:
                self._child = Child(
                    [sys.executable, "-c", _BOOT, json.dumps([*map(str, sys.path)])],
                    _KEEP_PAGES
                    | os.environ
                    | _ONE_THREAD
                    | _HEADLESS_AND_REPEATABLE
                    | self.variables,
                )
            return self._child


@contextlib.contextmanager
def _alarm(seconds: float | None, ring: Callable[[], None]) -> Iterator[None]:
    timer = threading.Timer(seconds or 0, ring)
    timer.daemon = True
    if seconds is not None:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def serve() -> None:
    """The worker's side: answer calls until the parent closes the pipe."""
    global _replies
    requests, _replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a method prints goes to stderr, not into the pipe
    folder, parents_path = Path.cwd(), sys.path[:]
    with contextlib.suppress(EOFError, OSError):
        while True:
            path, call = pickle.loads(_receive(requests))
            if path != parents_path:  # the parent may have gone on planning since
                sys.path[:] = parents_path = path
            try:
                answer = attempt(partial(_unpickled, call))
            except KeyboardInterrupt:  # no key reaches a worker, so the call raised it
                answer = CallError("KeyboardInterrupt")
            with contextlib.suppress(OSError, ValueError):
                os.chdir(folder)
                sys.stdout.flush()
            _send(_replies, pickle.dumps(answer))
    os._exit(0)


def _unpickled(call: bytes) -> Any:
    return pickle.loads(call)()


def peak_memory() -> int:
    """The most bytes that this process has held."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def renew_timeout() -> None:
    """In a worker: give the call in progress its whole time again."""
    if _replies is not None:
        _send(_replies, b"")


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(_LENGTH.pack(len(message)))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    prefix = pipe.read(_LENGTH.size)
    if len(prefix) == _LENGTH.size:
        (length,) = _LENGTH.unpack(prefix)
        if len(message := pipe.read(length)) == length:
            return message
    raise EOFError


def _describe(status: int) -> str:
    if status >= 0xC0000000:  # Windows' crashes, which are looked up in hexadecimal
        return f"exit status {status:#X}"
    if status >= 0:
        return f"exit status {status}"
    hint = "; out of memory?" if status == -9 else ""
    return f"signal {-status}, {signal.strsignal(-status)}{hint}"
