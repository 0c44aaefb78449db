"""Where and how a run is computed. None of this changes a result."""

from dataclasses import dataclass
from typing import Any

from bcida_bench._contract.errors import InputError
from bcida_bench._data.room import cores


@dataclass(frozen=True, kw_only=True)
class Runtime:
    #: Worker processes; ``None`` or -1 for one per core. With 0, all runs in this process, so that
    #: a debugger works, and no fold is cached.
    jobs: int | None = None
    #: Seconds allowed for one fold.
    timeout: float | None = None
    #: A Dask scheduler's address, or a ``Client``.
    scheduler: Any = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None and (not isinstance(self.jobs, int) or self.jobs < -1):
            raise InputError(f"jobs is a number of processes, got {self.jobs!r}")
        if self.timeout is not None and not 0 < self.timeout < 1e9:
            raise InputError(f"timeout is a positive number of seconds, got {self.timeout!r}")
        if self.timeout is not None and self.jobs == 0:
            raise InputError("a timeout needs worker processes, so jobs must be 1 or more")

    @property
    def has_fixed_jobs(self) -> bool:
        """Whether the user gave their number."""
        return self.jobs is not None and self.jobs >= 0

    @property
    def processes(self) -> int:
        return self.jobs if self.jobs is not None and self.has_fixed_jobs else cores()
