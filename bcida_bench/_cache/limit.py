"""Keeps the cache under its size limit, without taking anything from a run that is under way."""

from __future__ import annotations

import contextlib
import math
import os
import re
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from bcida_bench._cache.entries import KINDS, Cache
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.logs import logger

VARIABLE = "BCIDA_CACHE_LIMIT"
DEFAULT_LIMIT = 20e9
#: Large, and quick to compute again beside a fold's predictions. These go first.
_BULK = ("trials", "features", "memo")
_SIZE = re.compile(r"(\d+\.?\d*|\.\d+) *([kmgt]?)(i?)b?")
_PULSE_SECONDS = 20
#: A run that has given no sign of life for so long was killed.
_DEAD_SECONDS = 120


def cache_limit() -> float:
    """In bytes; infinite for none."""
    text = os.environ.get(VARIABLE, "").strip().lower()
    if not text:
        return DEFAULT_LIMIT
    if text in ("none", "unlimited"):
        return math.inf
    size = _SIZE.fullmatch(text)
    if size is None or (not size[2] and not text.endswith("b") and float(size[1])):
        raise InputError(f'{VARIABLE} is a size such as 500MB or 50GB, or "none"; got {text!r}')
    return float(size[1]) * (1024 if size[3] else 1000) ** "_kmgt".index(size[2] or "_")


def size_text(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"


@contextlib.contextmanager
def within_limit(cache: Cache) -> Iterator[None]:
    """For a run: it may use any amount, and the cache is trimmed afterwards if it added to that."""
    limit, since = cache_limit(), 0
    try:
        with in_use(cache) as since:
            yield
    finally:
        has_grown = any(_changed(cache.path(kind)) >= since for kind in KINDS)
        if has_grown and any(used >= since for used in trim(cache, limit)):
            logger.warning(
                "this run needs more than the cache's limit of %s, so the next must repeat some "
                "of its work. %s sets the limit.",
                size_text(limit),
                VARIABLE,
            )


@contextlib.contextmanager
def in_use(cache: Cache) -> Iterator[int]:
    """No entry that is used from now until the end is evicted. Gives the time, in nanoseconds.

    The file system's clock tells the time, since it also dates the entries.
    """
    lease, since, stop = (
        cache.path(f"running/{uuid.uuid4().hex}"),
        time.time_ns(),
        threading.Event(),
    )
    with contextlib.suppress(OSError):  # a cache that cannot be written loses nothing either
        lease.parent.mkdir(parents=True, exist_ok=True)
        lease.touch()
        since = lease.stat().st_mtime_ns
        lease = lease.rename(lease.with_suffix(f".{since}"))

    def pulse() -> None:
        while not stop.wait(_PULSE_SECONDS):
            with contextlib.suppress(OSError):
                lease.touch()

    thread = threading.Thread(target=pulse, daemon=True)
    thread.start()
    try:
        yield since
    finally:
        stop.set()
        thread.join()
        with contextlib.suppress(OSError):
            lease.unlink()


def trim(cache: Cache, limit: float) -> list[int]:
    """Evict the least recently used down to the limit. Gives when each was last used."""
    entries = [] if limit == math.inf else list(_entries(cache))
    excess = sum(size for *_, size, _ in entries) - limit
    if excess <= 0:
        return []
    evicted, protected = [], _oldest_run(cache)
    bulk_in_use = 0
    for is_small, _, size, path in sorted(entries):
        # Predictions are not given up for data that can go once its run has ended.
        if excess - (bulk_in_use if is_small else 0) <= 0:
            break
        with contextlib.suppress(OSError):
            used = Path(path).stat().st_mtime_ns
            if used >= protected:
                bulk_in_use += 0 if is_small else size
                continue
            Path(path).unlink()
            evicted.append(used)
            excess -= size
    return evicted


def _changed(folder: Path) -> int:
    try:
        return folder.stat().st_mtime_ns
    except OSError:
        return -1


def _entries(cache: Cache) -> Iterator[tuple[bool, int, int, str]]:
    for kind in KINDS:
        with contextlib.suppress(OSError), os.scandir(cache.path(kind)) as files:
            for file in files:
                with contextlib.suppress(OSError):
                    status = file.stat()
                    yield kind not in _BULK, status.st_mtime_ns, status.st_size, file.path


def _oldest_run(cache: Cache) -> int:
    """When the oldest run under way began; if there is none, now."""
    with in_use(cache) as now:
        starts = []
        for lease in cache.files("running"):
            with contextlib.suppress(OSError, ValueError):
                if now - lease.stat().st_mtime_ns > _DEAD_SECONDS * 1e9:
                    lease.unlink()
                elif lease.suffix:
                    starts.append(int(lease.suffix[1:]))
    with contextlib.suppress(ValueError):
        starts.remove(now)
    return min(starts, default=now + 1)
