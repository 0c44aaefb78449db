"""Lets one process at a time change a dataset's folder, and takes back a change that broke off.

MOABB takes no lock, and trusts any file or folder that exists. Its mirror and its unpacking write
straight to the final name. So each new name is noted before it is made, and those of an attempt
that did not finish are removed. A finished download arrives by renaming, and stays.
"""

import contextlib
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from bcida_bench import downloading
from bcida_datasets.moabb_catalogue.folders import OUR_FOLDER, folder_of


class Journal:
    """``family`` names the datasets that share files."""

    def __init__(self, family: str) -> None:
        folder = folder_of("")
        if not os.access(next(p for p in (folder, *folder.parents) if p.exists()), os.W_OK):
            folder = Path(tempfile.gettempdir(), f"bcida-bench-{Path.home().name}")
        self._path = folder / OUR_FOLDER / f"{family}.journal"

    def state(self) -> tuple[int, int] | None:
        """Differs after every change to the folder; ``None`` if one is under way or broke off."""
        try:
            status = self._path.stat()
        except OSError:
            return 0, 0
        return None if status.st_size else (status.st_ino, status.st_mtime_ns)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Unfinished downloads wait beside the lock, where no loader takes them for data."""
        with downloading(self._path.with_suffix("")):
            self.take_back()
            yield

    @contextlib.contextmanager
    def recording(self) -> Iterator[Callable[[Path], None]]:
        with self._path.open("a", encoding="utf-8", buffering=1) as file:

            def note(path: Path) -> None:
                file.write(f"{json.dumps(str(path))}\n")

            yield note

    def take_back(self) -> None:
        if self.state() is None:
            for line in reversed(self._path.read_text("utf-8").splitlines()):
                with contextlib.suppress(OSError, ValueError):  # gone, or not empty
                    path = Path(json.loads(line))
                    path.rmdir() if path.is_dir() else path.unlink()
            self.keep()

    def keep(self) -> None:
        if self.state() is None:
            self._path.write_bytes(b"")
