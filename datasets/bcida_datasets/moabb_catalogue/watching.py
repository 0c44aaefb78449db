"""Watch one of MOABB's loaders through an audit hook: what it reads, writes and asks the network.

MOABB can say none of that beforehand. ``data_path`` downloads, sometimes more than the loader
needs, and by default a mirror is asked before the disk.
"""

import contextlib
import os
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from bcida_datasets.moabb_catalogue.folders import OUR_FOLDER, data_folders, mne_config


class NeedsMore(BaseException):
    """A loader that may only read tried to write or connect.

    No ``Exception``, since some loaders catch those and go on without the file.
    """


def _roots() -> list[Path]:
    return [Path(folder).expanduser().resolve() for folder in data_folders().values()]


@dataclass(eq=False)
class Watch:
    #: Told of each file or folder before it is made in a data folder. Without it, that is refused.
    on_create: Callable[[Path], None] | None = None
    on_connect: Callable[[], None] = lambda: None
    connected: bool = False
    opened: list[str] = field(default_factory=list)
    roots: list[Path] = field(default_factory=_roots)
    thread: int = field(default_factory=threading.get_ident)

    def files(self) -> list[Path]:
        """The data files that were read."""
        paths = (Path(name).absolute() for name in dict.fromkeys(self.opened))
        return [path for path in paths if _is_data(path) and path.is_file()]

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        own = self.thread == threading.get_ident()
        if event in _CONNECTS:
            if own:
                self._connecting()
        elif isinstance(path := arguments[event == "os.link"], int):
            pass
        elif event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR):
            if own:
                self.opened.append(os.fsdecode(path))
        elif own or self.on_create:  # the mirror's client downloads in threads
            self._writing(event, Path(os.fsdecode(path)))

    def _connecting(self) -> None:
        if self.on_create is None:
            raise NeedsMore
        if not self.connected:
            self.connected = True
            self.on_connect()

    def _writing(self, event: str, path: Path) -> None:
        path = path.parent.resolve() / path.name
        if not (_is_data(path) and any(root in path.parents for root in self.roots)):
            return
        is_new = not os.path.lexists(path)
        if self.on_create is None:
            if is_new or event != "os.mkdir":
                raise NeedsMore
        elif is_new and event != "os.rename":
            self.on_create(path)


_CONNECTS = {"socket.getaddrinfo", "socket.connect"}
_EVENTS = {"open", "os.mkdir", "os.link", "os.rename", *_CONNECTS}
_active: list[Watch] = []


@contextlib.contextmanager
def watching(watch: Watch) -> Iterator[None]:
    _install_hook()
    _active.append(watch)
    try:
        yield
    finally:
        _active.remove(watch)


@cache
def _install_hook() -> None:
    _libraries()
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if _active and event in _EVENTS:
        for watch in tuple(_active):
            watch.hear(event, arguments)


@cache
def _libraries() -> list[str]:
    return [sysconfig.get_path("stdlib"), "/proc", "/sys", "/etc"]


def _is_data(path: Path) -> bool:
    return (
        path.suffix not in (".py", ".pyc")
        and {"site-packages", "dist-packages", "__pycache__", OUR_FOLDER}.isdisjoint(path.parts)
        and not any(map(path.is_relative_to, [*_libraries(), str(mne_config().parent)]))
    )
