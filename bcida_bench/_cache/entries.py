"""A folder of checksummed files named by what they were computed from.

Entries appear by atomic rename, so runs can share the folder and be killed at any time. An
entry's modification time is the time of its last use.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import struct
import time
import uuid
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcida_bench._cache.provenance import Fact, Versions, inputs, note, recording, recordings
from bcida_bench._contract.errors import InputError

if TYPE_CHECKING:
    import numpy as np

#: A key is ``kind/digest``; each kind is a subfolder.
KINDS = {
    "index": "lists of domains",
    "trials": "preprocessed trials",
    "features": "per-domain features",
    "memo": "fits and other shared work",
    "folds": "predictions",
    "reports": "reports",
    "code": "sources, as a run found them",
}
_LAYOUT = "v1"
_PREAMBLE = struct.Struct("<IQ")  # checksum of all that follows, length of the JSON header


class CacheMissError(Exception):
    """An entry is absent, or was damaged and has been removed."""


class StorageError(InputError):
    """A file could not be written."""


def digest(*parts: Any) -> str:
    """A digest of plain data."""
    text = json.dumps(parts, sort_keys=True, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "__dataclass_fields__"):
        return vars(value)
    if isinstance(value, Path):
        return str(value)
    raise TypeError(f"{type(value).__name__} is not plain data")


def array_digest(array: np.ndarray) -> str:
    """A digest of an array's exact contents."""
    contents = hashlib.sha1(_raw(array), usedforsecurity=False).hexdigest()
    return digest(contents, array.dtype.str, array.shape)


def _raw(array: np.ndarray) -> memoryview:
    return array.ravel().view("u1").data


def write_atomically(path: Path, chunks: Iterable[bytes | memoryview]) -> None:
    """Write a whole file or leave what was there."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.writelines(chunks)
            _replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(
            f"cannot write to {path.parent}: {error.strerror or error}. Finished work is kept: "
            "mend that and repeat the command."
        ) from error


def _replace(partial: Path, path: Path) -> None:
    """Windows refuses for as long as another process reads the old file."""
    for pause in (0.01, 0.1, 0.5, 2, 5) if os.name == "nt" else ():
        with contextlib.suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(pause)
    partial.replace(path)


class Cache:
    """The cache under ``root``: by default ``BCIDA_CACHE_DIR``, or the user's cache folder."""

    def __init__(self, root: Path | None = None) -> None:
        if root is None:
            from platformdirs import user_cache_dir

            root = Path(os.environ.get("BCIDA_CACHE_DIR") or user_cache_dir("bcida-bench"))
        self.root = root.expanduser().absolute()

    def path(self, key: str) -> Path:
        return self.root / _LAYOUT / key

    def __contains__(self, key: str) -> bool:
        """Asking counts as a use."""
        with contextlib.suppress(OSError):
            os.utime(self.path(key))
        return self.path(key).is_file()

    def put(self, key: str, data: Any = None, arrays: Sequence[np.ndarray] = ()) -> None:
        """Store plain data and numeric arrays, with the facts of the recording under way."""
        # Trials are named by their contents, so it does not matter which code made them.
        facts = sorted(inputs(recordings[-1])) if recordings and "trials/" not in key else []
        shapes = [(array.dtype.str, array.shape) for array in arrays]
        header = json.dumps([data, shapes, *facts], default=_plain).encode()
        chunks: list[bytes | memoryview] = [header, *map(_raw, arrays)]
        checksum = zlib.crc32(key.encode())
        for chunk in chunks:
            checksum = zlib.crc32(chunk, checksum)
        write_atomically(self.path(key), [_PREAMBLE.pack(checksum, len(header)), *chunks])

    def get(self, key: str) -> tuple[Any, list[np.ndarray]]:
        """What ``put`` stored; the arrays belong to the caller. Raises ``CacheMissError``.

        The entry's facts pass to the recordings under way, and are not checked.
        """
        import numpy as np

        try:
            with self.path(key).open("rb") as file:
                expected, length = _PREAMBLE.unpack(file.read(_PREAMBLE.size))
                size = os.fstat(file.fileno()).st_size
                header = file.read(min(length, size))
                body = np.empty(size - file.tell(), dtype="u1")
                file.readinto(body.data)
            if zlib.crc32(body.data, zlib.crc32(header, zlib.crc32(key.encode()))) != expected:
                raise struct.error
        except OSError:
            raise CacheMissError(key) from None
        except struct.error:
            with contextlib.suppress(OSError):
                self.path(key).unlink()
            raise CacheMissError(key) from None
        with contextlib.suppress(OSError):
            os.utime(self.path(key))
        data, shapes, *facts = json.loads(header)
        note(Fact(*fact) for fact in facts)
        arrays, start = [], 0
        for dtype, shape in shapes:
            array = np.ndarray(shape, dtype, buffer=body, offset=start)
            arrays.append(np.require(array, requirements="A"))
            start += array.nbytes
        return data, arrays

    def array(self, key: str) -> np.ndarray:
        """The first array of an entry."""
        return self.get(key)[1][0]

    def find(self, key: str) -> Any:
        """The plain data of an entry whose facts hold, or ``None``."""
        try:
            with recording() as facts:
                data = self.get(key)[0]
        except CacheMissError:
            return None
        return data if Versions().hold(facts) else None

    def facts(self, key: str) -> list[Fact] | None:
        """An entry's facts, without reading its arrays or checking it; ``None`` if it is absent."""
        try:
            with self.path(key).open("rb") as file:
                length = _PREAMBLE.unpack(file.read(_PREAMBLE.size))[1]
                header = file.read(min(length, os.fstat(file.fileno()).st_size))
            return [Fact.parsed(*fact) for fact in json.loads(header)[2:]]
        except (OSError, struct.error, ValueError, TypeError, KeyError):
            return None

    def is_current(self, key: str, versions: Versions) -> bool:
        """Whether it is there and its facts hold."""
        facts = self.facts(key) if key in self else None
        return facts is not None and versions.hold(facts)

    def files(self, kind: str) -> list[Path]:
        folder = self.path(kind)
        return list(folder.iterdir()) if folder.is_dir() else []
