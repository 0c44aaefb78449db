"""The limits that Linux sets on this process, as containers and batch systems do.

A process is in one group of each hierarchy, and the limits of all the groups above it apply too.
"""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")


def memory_limits() -> Iterator[tuple[int, int]]:
    """For each group with a limit, the bytes that it has left, and the limit."""
    for group in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):  # versions 2 and 1
            if limit := _numbers(group / name):
                yield max(0, limit[0] - _memory_held(group)), limit[0]


def core_limits() -> Iterator[int]:
    """For each group with a quota of processor time, the cores that it can keep busy."""
    for group in _groups("cpu"):
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        match [number for name in files for number in _numbers(group / name)]:
            case [quota, period] if quota > 0:
                yield math.ceil(quota / period)


def _groups(controller: str) -> Iterator[Path]:
    """A container may be told the whole path, and see only its own group, at the root."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            inner = PurePosixPath(path.lstrip("/"))
            yield from (_MOUNT / controllers / each for each in (inner, *inner.parents))


def _memory_held(group: Path) -> int:
    """Without cached files, which give way."""
    counts = dict(line.split() for line in _text(group / "memory.stat").splitlines())
    return int(counts.get("anon", counts.get("total_rss", 0)))


def _numbers(file: Path) -> list[int]:
    """Empty if the file is missing, or says "max"."""
    with contextlib.suppress(ValueError):
        return [*map(int, _text(file).split())]
    return []


def _text(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
