"""A decoder's file: two lines, a header in JSON, a zero byte, and a pickle.

The first line names the format. The second is the SHA-256 of all that follows it. Nothing here
unpickles, so a file can be checked and described without running any of its code.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import uuid
from pathlib import Path
from typing import cast

from bcida_bench._contract.errors import InputError
from bcida_bench._decoder.header import DECODER_FORMAT, Header

_SIGNATURE = b"bcida-bench decoder, format "


def is_decoder(path: Path) -> bool:
    """Whether this is meant to be a decoder's file, whole or not."""
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".bcida" or file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:
        return path.suffix.lower() == ".bcida" and not path.is_dir()


def read_decoder(path: Path) -> tuple[Header, bytes]:
    """The header and the pickle, once the format and the checksum are found to be right."""
    try:
        with path.open("rb") as file:
            first = re.fullmatch(re.escape(_SIGNATURE) + rb"(\d+)\r?\n", file.readline(100))
            if first is None:
                raise InputError(
                    f"{path} is not a decoder, or its start is damaged. `bcida-bench fit` makes one"
                )
            if int(first[1]) > DECODER_FORMAT:
                raise InputError(
                    f"{path} has decoder format {int(first[1])}, and this release reads formats up "
                    f"to {DECODER_FORMAT}. Upgrade with: pip install --upgrade bcida-bench"
                )
            checksum, rest = file.readline(100), file.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if checksum != _checksum_line(rest) or int(first[1]) < 1:
        raise InputError(
            f"{path} is damaged: its contents do not match its checksum. It was cut short or "
            "changed after it was saved. Copy it again, or fit it again"
        )
    text, _, pickled = rest.partition(b"\0")
    try:
        header = json.loads(text)
        if lacking := sorted(Header.__required_keys__ - set(header)):
            raise ValueError(f"it lacks {', '.join(lacking)}")
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} has a damaged header: {error}") from None
    return cast(Header, header), pickled


def write_decoder(path: Path, header: Header, pickled: bytes, overwrite: bool) -> None:
    rest = json.dumps(header, indent=1).encode() + b"\n\0" + pickled
    first = _SIGNATURE + b"%d\n" % DECODER_FORMAT
    write_whole(path, first + _checksum_line(rest) + rest, overwrite)


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse now, before the work whose result would have nowhere to go."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists already. Name another file, or replace it with --overwrite "
            "(in Python, overwrite=True)"
        )
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a folder that you may write to")


def write_whole(path: Path, contents: bytes, overwrite: bool) -> None:
    """Write all of a file or none of it, and replace one only if that was asked for."""
    check_destination(path, overwrite)
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(contents)
                file.flush()
                os.fsync(file.fileno())
            if overwrite or not _linked(partial, path):
                check_destination(path, overwrite)
                partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _linked(partial: Path, path: Path) -> bool:
    """A link, unlike a rename, fails if the name has been taken meanwhile. Some disks have none."""
    try:
        path.hardlink_to(partial)
    except OSError:
        return False
    return True


def _checksum_line(contents: bytes) -> bytes:
    return f"sha256 {hashlib.sha256(contents).hexdigest()}\n".encode()
