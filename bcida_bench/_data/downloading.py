"""The one way to download: under a lock, with retries, and from where the last attempt stopped."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bcida_bench._contract.errors import InputError
from bcida_bench._contract.logs import logger

LOCK = ".bcida-bench.lock"
#: Whoever holds the lock touches it this often, in seconds, to show that it is alive.
HEARTBEAT = 2.0
#: A lock that nobody has touched for this many seconds is waited for no longer.
PATIENCE = 120.0


@contextlib.contextmanager
def downloading(folder: str | os.PathLike[str]) -> Iterator[Callable[..., None]]:
    """Download files safely, as a dataset's ``fetch`` or ``load`` must.

    One process at a time is inside this block for a folder. Others wait, so look again for what is
    missing once you are inside. A busy or broken answer is tried again, after the wait that the
    host asks for, and a transfer goes on from where it stopped, also in a later run. A file gets
    its name only when it is whole. Whatever a library downloads over HTTP with Pooch inside the
    block, as MNE and MOABB do, goes the same way.

    Parameters
    ----------
    folder : path-like
        Holds the lock and unfinished files, under hidden names. It is made if need be.

    Returns
    -------
    context manager
        It gives the function ``download(url, path, checksum=None)``, which saves ``url`` as
        ``path``. The checksum is a SHA-256 in hexadecimal, or another kind as in ``"md5:..."``.
        If all attempts fail, it raises an `InputError` that says how to get the file by hand.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> from bcida_bench import downloading
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "S01.edf")
    ...     path.touch()  # as if another process had just fetched it
    ...     with downloading(folder) as download:
    ...         if not path.exists():
    ...             download("https://example.org/S01.edf", path)
    """
    place = Path(folder).expanduser().absolute()
    place.mkdir(parents=True, exist_ok=True)
    with _locked(place / LOCK), _in_place_of_pooch(place):
        yield partial(_download, place, {})


def _download(
    folder: Path,
    options: Mapping[str, Any],
    url: str,
    path: str | os.PathLike[str],
    checksum: str | None = None,
) -> None:
    from requests import RequestException

    from bcida_bench._data.transfer import Transfer, WrongFileError, cause

    try:
        Transfer(url, folder, checksum, options).save_as(Path(path))
    except (RequestException, WrongFileError) as error:
        raise InputError(
            f"{Path(path).name} could not be downloaded ({cause(error)}).\nTry again, or fetch "
            f"{url} yourself and save it as {path}"
        ) from error


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system frees the lock of a process that dies, except on some network disks."""
    from filelock import FileLock

    lock, finished = FileLock(path), threading.Event()

    def beat() -> None:
        while not finished.wait(HEARTBEAT):
            with contextlib.suppress(OSError):
                os.utime(path)

    _acquire(lock, path)
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        finished.set()
        heart.join()
        lock.release()


def _acquire(lock: Any, path: Path) -> None:
    """Wait for as long as the holder lives. Machines' clocks differ, so any change counts."""
    from filelock import Timeout

    touched, since = None, None
    while True:
        with contextlib.suppress(Timeout):
            lock.acquire(timeout=HEARTBEAT)
            return
        if since is None:
            logger.warning("Waiting for another process's download, which holds %s", path)
            since = time.monotonic()
        with contextlib.suppress(FileNotFoundError):
            if (now := path.stat().st_mtime_ns) != touched:
                touched, since = now, time.monotonic()
        if time.monotonic() - since > PATIENCE:
            raise InputError(
                f"another download holds the lock, but has shown no sign of life for "
                f"{PATIENCE:g} s. If none is running, here or on another machine, delete {path}"
            )


#: The folders of the blocks that are open, in any thread.
_open: list[Path] = []
_patching = threading.Lock()


@contextlib.contextmanager
def _in_place_of_pooch(folder: Path) -> Iterator[None]:
    """MOABB gives its callers no way to choose Pooch's downloader."""
    from pooch import core, get_logger

    with _patching:
        if not _open:
            core.stream_download = partial(_for_pooch, core.stream_download)
            get_logger().addFilter(_is_warning)
        _open.append(folder)
    try:
        yield
    finally:
        with _patching:
            _open.remove(folder)
            if not _open:
                (core.stream_download,) = core.stream_download.args
                get_logger().removeFilter(_is_warning)


def _is_warning(record: Any) -> bool:
    """Pooch would tell each file's address and checksum, across the progress bar."""
    return record.levelname not in ("DEBUG", "INFO")


def _for_pooch(
    usual: Callable[..., None],
    url: str,
    fname: Path,
    known_hash: str | None,
    downloader: Any,
    *more: Any,
    **named: Any,
) -> None:
    """Libraries catch the errors of Requests, so they get those, with our advice as a note."""
    from pooch import HTTPDownloader

    if type(downloader) is not HTTPDownloader:
        usual(url, fname, known_hash, downloader, *more, **named)
        # Pooch's temporary file was for its owner alone; the folder shows what the user wants.
        fname.chmod(fname.parent.stat().st_mode & 0o666)
        return
    try:
        _download(_open[-1], downloader.kwargs, url, fname, known_hash)
        return
    except InputError as error:
        original = error.__cause__ or error
        original.add_note(str(error))
    raise original
