"""A clock for folds, which stops while modules load and while other programs have the core.

A method's time would otherwise depend on which fold a worker ran first, and on the machine's load.
"""

import builtins
import contextlib
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bcida_bench._engine.seeding import undisturbed

_spent_importing = 0.0
_is_importing = False


def now() -> float:
    while True:
        waited, wall = _waited_for_a_core(), time.perf_counter()
        if waited == _waited_for_a_core():  # or the core was lost between the two readings
            return wall - waited - _spent_importing


def _waited_for_a_core() -> float:
    """Seconds so far. Only Linux tells."""
    try:
        return int(Path("/proc/thread-self/schedstat").read_bytes().split()[1]) / 1e9
    except (OSError, IndexError, ValueError):
        return 0.0


@contextlib.contextmanager
def stopped_for_imports() -> Iterator[None]:
    """Nor do imports move the random generators."""
    original = builtins.__import__

    def timed(*args: Any, **kwargs: Any) -> Any:
        global _spent_importing, _is_importing
        if _is_importing or (args and args[0] in sys.modules):
            return original(*args, **kwargs)
        started, _is_importing = now(), True
        try:
            with undisturbed():
                return original(*args, **kwargs)
        finally:
            _spent_importing += now() - started
            _is_importing = False

    builtins.__import__ = timed
    try:
        yield
    finally:
        builtins.__import__ = original
