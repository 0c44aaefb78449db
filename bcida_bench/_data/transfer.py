"""Brings one file over HTTP from a host that may be busy, or hang up half way.

Pooch's own transfer starts every attempt from nothing, and ``retrieve`` makes only one.
"""

from __future__ import annotations

import hashlib
import re
import shutil
import socket
import time
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

import requests

from bcida_bench import __version__
from bcida_bench._contract.errors import one_line
from bcida_bench._contract.logs import logger
from bcida_bench._data.download_bars import file_bar

USER_AGENT = f"bcida-bench/{__version__}"
#: Seconds to wait after each failure in a row. An attempt that gets further starts the row anew.
PAUSES = (1.0, 2.0, 4.0, 8.0, 16.0)
#: A host that asks for a longer wait than this, in seconds, is not waited for.
LONGEST_PAUSE = 600.0
#: Seconds without a byte, after which a connection counts as broken.
TIMEOUT = 30.0
_BUSY = {408, 425, 429, *range(500, 600)} - {501, 505}


class WrongFileError(ValueError):
    """A whole file arrived, but not the one with the checksum."""


class Transfer:
    """One download. What has arrived waits in ``folder``, where a later run finds it.

    ``checksum`` is written as Pooch has it, and ``options`` are arguments of ``requests.get``.
    """

    def __init__(
        self, url: str, folder: Path, checksum: str | None, options: Mapping[str, Any]
    ) -> None:
        self._url, self._folder, self._checksum, self._options = url, folder, checksum, options
        self._prefix = f".{_short_digest(url)}-"
        self._answered = False

    def save_as(self, path: Path) -> None:
        try:
            part = self._checked()
        except WrongFileError:
            part = self._checked()  # a fault on the way, or a busy host's page of excuses
        path.parent.mkdir(parents=True, exist_ok=True)
        if part.stat().st_dev != path.parent.stat().st_dev:
            part = Path(shutil.move(part, path.with_name(part.name)))
        part.replace(path)

    def _checked(self) -> Path:
        from pooch.hashes import hash_matches

        part = self._whole()
        if not hash_matches(str(part), self._checksum):
            part.unlink()
            raise WrongFileError("what the host sent has the wrong checksum")
        return part

    def _whole(self) -> Path:
        failures, furthest = 0, self._arrived()
        with file_bar() as bar:
            while True:
                try:
                    return self._attempt(bar)
                except requests.RequestException as error:
                    if self._arrived() > furthest:
                        failures, furthest = 0, self._arrived()
                    if failures == len(PAUSES) or not self._may_pass(error):
                        raise
                    pause = max(PAUSES[failures], _retry_after(error))
                    if pause > LONGEST_PAUSE:
                        raise
                    logger.warning("%s: %s. Trying again in %.0f s", self._url, cause(error), pause)
                    time.sleep(pause)
                    failures += 1

    def _attempt(self, bar: Any) -> Path:
        """Ask for what is still lacking, and add it to what has arrived."""
        start = self._arrived()
        with self._get(start) as response:
            self._answered = True
            if response.status_code != 416:
                response.raise_for_status()
            first, total = _extent(response)
            part = self._folder / f"{self._prefix}{_version(response, total)}.part"
            if response.status_code not in (206, 416):
                self._discard()
            elif first != start or (start and not part.is_file()):
                if not start:
                    raise requests.HTTPError("it sent another part of the file than was asked for")
                self._discard()  # the host now has another file at this address
                return self._attempt(bar)
            bar.total = total
            with part.open("ab") as file:
                bar.update(file.tell() - bar.n)
                for chunk in response.iter_content(2**14):
                    file.write(chunk)
                    bar.update(len(chunk))
                if total is not None and file.tell() < total:
                    raise requests.ConnectionError(f"it sent {file.tell():,} of {total:,} bytes")
        return part

    def _get(self, start: int) -> requests.Response:
        options = {"timeout": TIMEOUT, **self._options, "stream": True}
        headers = requests.structures.CaseInsensitiveDict(options.pop("headers", None))
        headers["User-Agent"] = f"{USER_AGENT} {headers.get('User-Agent', '')}".strip()
        headers["Accept-Encoding"] = "identity"  # ranges count the bytes as they are sent
        if start:
            headers["Range"] = f"bytes={start}-"
        return requests.get(self._url, headers=headers, **options)

    def _may_pass(self, error: requests.RequestException) -> bool:
        """Whether it is worth waiting. A machine that has no network is told so at once."""
        if isinstance(error, requests.HTTPError):
            return error.response is not None and error.response.status_code in _BUSY
        unreachable = socket.gaierror, requests.exceptions.ProxyError, requests.exceptions.SSLError
        if any(isinstance(each, unreachable) for each in _causes(error)):
            return self._answered
        return not isinstance(error, ValueError | requests.TooManyRedirects)

    def _parts(self) -> list[Path]:
        return list(self._folder.glob(f"{self._prefix}*.part"))

    def _arrived(self) -> int:
        return max((part.stat().st_size for part in self._parts()), default=0)

    def _discard(self) -> None:
        for part in self._parts():
            part.unlink()


def size_at(url: str) -> int | None:
    """The bytes of a file, if its host tells them at the first asking."""
    options: dict[str, Any] = {"timeout": 10, "headers": {"User-Agent": USER_AGENT}}
    try:
        response = requests.head(url, allow_redirects=True, **options)
        if response.status_code in (403, 405):  # a signed address is good for GET alone
            with requests.get(url, stream=True, **options) as response:
                pass
    except OSError:
        return None
    return _extent(response)[1] if response.ok else None


def cause(error: BaseException) -> str:
    """Why a transfer failed, in a line. Requests wraps a failed connection four times over."""
    if isinstance(error, WrongFileError):
        return str(error)
    if isinstance(error, requests.HTTPError) and (response := error.response) is not None:
        answer = f"the host answered {response.status_code} {response.reason or ''}".strip()
        pause = _retry_after(error)
        return f"{answer}, and asks for a wait of {pause:,.0f} s" if pause else answer
    *_, root = _causes(error)
    return one_line(root)[:300]


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None and not isinstance(error, WrongFileError):
        yield error
        error = error.__cause__ or error.__context__


def _extent(response: requests.Response) -> tuple[int | None, int | None]:
    """The first byte of an answer within its file, and the file's size, where these are known."""
    headers = response.headers
    if headers.get("Content-Encoding", "identity") != "identity":
        return None, None
    if response.status_code in (206, 416):
        found = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", headers.get("Content-Range", ""))
        if found is None:
            return None, None
        return int(found[1]), int(found[2]) if found[2].isdecimal() else None
    length = headers.get("Content-Length", "")
    return 0, int(length) if length.isdecimal() else None


def _version(response: requests.Response, size: int | None) -> str:
    """Changes with the file on the host, so that the halves of two versions are never joined."""
    headers = response.headers
    return _short_digest(f"{size} {headers.get('ETag')} {headers.get('Last-Modified')}")


def _retry_after(error: requests.RequestException) -> float:
    """The seconds that the host asks us to wait. It gives a number, or a date."""
    text = "" if error.response is None else error.response.headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return 0.0
    return max(0.0, (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds())


def _short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
