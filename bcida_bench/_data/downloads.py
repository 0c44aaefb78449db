"""Tells what must be downloaded, and downloads it: size and licence first, then one bar."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bcida_bench._contract.errors import InputError, count
from bcida_bench._contract.logs import logger
from bcida_bench._data.download_bars import one_bar
from bcida_bench._data.load_request import LoadRequest
from bcida_bench._data.room import in_bytes


class Wanted(NamedTuple):
    url: str
    path: Path
    size: int | None


@dataclass(frozen=True)
class Shortfall:
    """The files that this machine lacks. False if it is known to lack none."""

    files: tuple[Wanted, ...] = ()
    #: The datasets that cannot tell what they lack before they are loaded.
    unknown: tuple[str, ...] = ()

    @classmethod
    def of(cls, requests: Iterable[LoadRequest]) -> Shortfall:
        total = cls()
        for request in requests:
            files = _missing(request)
            known = tuple(Wanted(*file) for file in files or ())
            total += cls(known, (request.dataset.name,) if files is None else ())
        return total

    def __add__(self, other: Shortfall) -> Shortfall:
        files, unknown = self.files + other.files, self.unknown + other.unknown
        return Shortfall(tuple(dict.fromkeys(files)), tuple(dict.fromkeys(unknown)))

    def __bool__(self) -> bool:
        return bool(self.files)

    @property
    def bytes(self) -> int:
        return sum(file.size or 0 for file in self.files)

    @property
    def complete(self) -> bool:
        """Whether ``bytes`` is all of it."""
        return not self.unknown and all(file.size is not None for file in self.files)

    def __str__(self) -> str:
        files = count(len(self.files), "file")
        parts = [f"whatever is missing of {name}" for name in self.unknown]
        if self.bytes:
            least = "at least " if any(file.size is None for file in self.files) else ""
            parts.insert(0, f"{least}{in_bytes(self.bytes)} in {files}")
        elif self.files:
            parts.insert(0, f"{files} of unknown size")
        return " and ".join(parts) or "nothing"

    def measured(self) -> Shortfall:
        """With the sizes that are not known asked of their servers, as far as those answer."""
        from bcida_bench._data.transfer import size_at

        urls = [file.url for file in self.files if file.size is None]
        if not urls or (first := size_at(urls[0])) is None:
            return self
        with ThreadPoolExecutor(4) as threads:
            sizes = dict(zip(urls, [first, *threads.map(size_at, urls[1:])], strict=True))
        files = (file._replace(size=sizes.get(file.url, file.size)) for file in self.files)
        return Shortfall(tuple(files), self.unknown)


def download(requests: Sequence[LoadRequest], progress: bool) -> None:
    """Fetch what these requests are known to lack, in this process and one file at a time."""
    by_dataset: dict[int, list[LoadRequest]] = {}
    for request in filter(_missing, requests):
        by_dataset.setdefault(id(request.dataset), []).append(request)
    for lacking in by_dataset.values():
        dataset, shortfall = lacking[0].dataset, Shortfall.of(lacking).measured()
        try:
            with announced(dataset.name, dataset.license, dataset.citation, shortfall, progress):
                for request in lacking:
                    if _missing(request):  # one archive may serve several
                        dataset.fetch(request.subject, request.task, request.preprocessing)
        except InputError as error:
            if len((left := Shortfall.of(lacking)).files) < 2:
                raise
            raise InputError(f"{error}\n{offline_advice(left)}") from error


def offline_advice(left: Shortfall) -> str:
    folder = Path(_folder(left))
    return (
        f"Still missing: {left}. `bcida-bench fetch --list NAME`, with the name of the suite or "
        "dataset, gives the address and place of each. Or run `bcida-bench fetch NAME` on a "
        f"machine with a network, and copy its folder {folder.name} to {folder}"
    )


@contextlib.contextmanager
def announced(
    name: str, license: str, citation: str, shortfall: Shortfall, progress: bool
) -> Iterator[None]:
    """Say what will be downloaded, then show all of it as one bar."""
    lines = [f"Downloading {name}: {shortfall}, into {_folder(shortfall)}"]
    if license:
        lines.append(f"  Licence: {license}")
    if citation:
        lines.append(f"  Cite: {citation}")
    # A program that has not set up logging shows only warnings, and its user must see the licence.
    logger.log(
        logging.INFO if logger.isEnabledFor(logging.INFO) else logging.WARNING, "\n".join(lines)
    )
    with one_bar(shortfall.bytes if shortfall.complete else None, progress):
        yield


def _missing(request: LoadRequest) -> Sequence[tuple[str, Path, int | None]] | None:
    return request.dataset.missing(request.subject, request.task, request.preprocessing)


def _folder(shortfall: Shortfall) -> str:
    return os.path.commonpath([file.path.absolute().parent for file in shortfall.files])
