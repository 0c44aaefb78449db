"""The cores, the memory and the disk that this machine has to spare."""

import os
import shutil
from pathlib import Path

from bcida_bench._contract.errors import InputError
from bcida_bench._workers.control_groups import core_limits, memory_limits


def cores() -> int:
    """How many this process may keep busy."""
    if hasattr(os, "sched_getaffinity"):
        return min([len(os.sched_getaffinity(0)), *core_limits()])
    return os.cpu_count() or 1


def memory() -> tuple[int, int]:
    """The bytes that are free now, and those that there are."""
    import psutil

    state = psutil.virtual_memory()
    free, total = zip((state.available, state.total), *memory_limits(), strict=True)
    return min(free), min(total)


def free_disk(folder: Path) -> int:
    return shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free


def check_disk(folder: Path, needed: float) -> None:
    if needed > (free := free_disk(folder)):
        raise InputError(
            f"the trials need about {in_bytes(needed)} more in the cache, and {folder} has "
            f"{in_bytes(free)} free. Set BCIDA_CACHE_DIR to a larger disk, or ask for less with "
            "--resample, --channels or --subjects."
        )


def in_bytes(size: float) -> str:
    if size >= 1e9:
        return f"{size / 1e9:.1f} GB"
    return f"{size / 1e6:.0f} MB" if size >= 1e6 else f"{max(size / 1e3, 1):.0f} kB"
