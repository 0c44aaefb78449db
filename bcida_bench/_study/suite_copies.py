"""A suite's copy of some recordings: where it lies on this machine, and how it gets there."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Required, TypedDict
from urllib.parse import quote, urlparse

from bcida_bench._cache.entries import Cache, digest, write_atomically
from bcida_bench._contract.errors import InputError, count
from bcida_bench._data.downloading import LOCK, downloading
from bcida_bench._data.downloads import Shortfall, Wanted, announced, offline_advice
from bcida_bench._study import suite_tangents
from bcida_bench._study.suite_tangents import TangentVectors

#: A relative path that stays within its folder, on any system.
_INSIDE = re.compile(r"(?:(?!\.\.?/)[^/\\:\0]+/)*(?!\.\.?$)[^/\\:\0]+")


class FileTable(TypedDict):
    path: str
    bytes: int
    sha256: str


class CopyTable(TypedDict, total=False):
    url: Required[str]
    folder: str
    files: Required[list[FileTable]]
    manifest: Required[str]
    tangent_vectors: TangentVectors


@dataclass(frozen=True)
class Copy:
    """``table`` is ``None`` for a copy that users must get themselves, as ``description`` says."""

    name: str
    description: str = ""
    table: CopyTable | None = None

    def __post_init__(self) -> None:
        if self.table is None:
            return
        if urlparse(self.table["url"]).scheme not in ("http", "https"):
            raise InputError(f"copies.{self.name}: url must start with https:// or http://")
        if not self.table["files"]:
            raise InputError(f"copies.{self.name}: files lists none")
        for path in (self.name, *map(self._inner, self.table["files"])):
            if not _INSIDE.fullmatch(path):
                raise InputError(f"copies.{self.name}: {path!r} leads out of the copy's folder")
        for file in self.table["files"]:
            if not re.fullmatch("[0-9a-fA-F]{64}", file["sha256"]):
                raise InputError(f"copies.{self.name}: {file['path']} needs a sha256 of 64 digits")
        self._credits()

    def find(self, given: Sequence[Path], alone: bool) -> Path:
        """Its folder, or else where it will be. ``alone``: it is the suite's only copy."""
        for place in given:
            if not place.is_dir():
                raise InputError(f"--dataset {place} is not a folder")
        places = [place for place in given if place.resolve().name == self.name]
        places += [place / self.name for place in given]
        if alone and len(given) == 1:
            places += given
        places.append(self._home())
        found = next((place for place in places if place.is_dir()), None)
        if found is None and self.table is None:
            raise InputError(
                f"there is no copy of {self.name} in {' or '.join(map(str, places))}. Name its "
                "folder with --dataset, or set BCIDA_DATA_DIR to the folder that holds it.\n"
                + self.description.strip()
            )
        return found or self._home()

    def shortfall(self, folder: Path) -> Shortfall:
        """What ``open`` would download. A folder that the user named is never added to."""
        if self.table is None or self._is_users_own(folder):
            return Shortfall()
        if folder.resolve() != self._home().resolve():
            if absent := [name for name in self._recordings() if not (folder / name).is_file()]:
                more = f" and {count(len(absent) - 1, 'more file')}" if absent[1:] else ""
                raise InputError(
                    f"{folder} is not a whole copy of {self.name}: it lacks {absent[0]}{more}. "
                    f"Without that folder, the suite downloads its own into {self._home()}."
                )
            return Shortfall()
        base = self.table["url"].rstrip("/")
        if mirror := os.environ.get("BCIDA_MIRROR"):
            base = mirror.rstrip("/") + urlparse(base).path
        return Shortfall(
            tuple(
                Wanted(f"{base}/{quote(file['path'])}", folder / self._inner(file), file["bytes"])
                for file in self.table["files"]
                if not self._is_here(file, folder)
            )
        )

    def open(self, folder: Path) -> Path:
        """What to open as the dataset, once all that is missing has been fetched."""
        if self.table is None or self._is_users_own(folder):
            return folder
        if self.shortfall(folder) or not all((folder / n).is_file() for n in self._recordings()):
            self._complete(folder, self.table)
        own = {"root": str(folder.resolve()), "only": self._recordings()}
        lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in own.items()]
        text = "\n".join([*lines, self.table["manifest"]]).encode()
        # Left alone if it is there: the cache would load the trials again after any change to it.
        manifest = Cache().root / "manifests" / f"{self.name}-{digest(text.decode())[:12]}.toml"
        if not manifest.is_file() or manifest.read_bytes() != text:
            write_atomically(manifest, [text])
        return manifest

    def _complete(self, folder: Path, table: CopyTable) -> None:
        try:
            with downloading(folder) as download:
                if shortfall := self.shortfall(folder):
                    checksums = {folder / self._inner(f): f["sha256"] for f in table["files"]}
                    with announced(self.name, *self._credits(), shortfall, progress=True):
                        for file in shortfall.files:
                            self._download(download, file, checksums[file.path], folder)
                if "tangent_vectors" in table:
                    paths = [folder / self._inner(file) for file in table["files"]]
                    suite_tangents.convert(paths, table["tangent_vectors"], folder)
                if not (folder / "dataset.toml").exists():  # for --dataset FOLDER and inspect
                    write_atomically(folder / "dataset.toml", [table["manifest"].encode()])
        except OSError as error:
            raise InputError(
                f"cannot write to {folder}: {error.strerror}. BCIDA_DATA_DIR moves that folder."
            ) from None

    def _download(
        self, download: Callable[..., None], file: Wanted, sha256: str, folder: Path
    ) -> None:
        damaged = ""
        if file.path.exists():
            file.path.replace(file.path.with_name(f"{file.path.name}.damaged"))
            damaged = f"{file.path} is cut off or damaged (it is now {file.path.name}.damaged).\n"
        try:
            download(file.url, file.path, sha256)
        except InputError as error:
            left = self.shortfall(folder)
            advice = f"\n{offline_advice(left)}" if len(left.files) > 1 else ""
            raise InputError(
                f"{damaged}{self.name}: {error}\nBCIDA_DATA_DIR moves that folder, and "
                f"BCIDA_MIRROR names another host.{advice}"
            ) from error

    def _home(self) -> Path:
        from platformdirs import user_data_dir

        root = os.environ.get("BCIDA_DATA_DIR") or user_data_dir("bcida-bench")
        return Path(root).expanduser().absolute() / self.name

    def _inner(self, file: FileTable) -> str:
        assert self.table
        return "/".join(filter(None, [self.table.get("folder"), file["path"]]))

    def _recording(self, file: FileTable) -> str:
        """The file that is read in place of this download."""
        assert self.table
        inner = self._inner(file)
        return suite_tangents.converted(Path(inner)) if "tangent_vectors" in self.table else inner

    def _recordings(self) -> list[str]:
        assert self.table
        return list(dict.fromkeys(map(self._recording, self.table["files"])))

    def _is_here(self, file: FileTable, folder: Path) -> bool:
        made = self._recording(file) != self._inner(file)
        if made and (folder / self._recording(file)).is_file():
            return True
        return _has_checksum(folder / self._inner(file), file["sha256"].lower())

    def _is_users_own(self, folder: Path) -> bool:
        """Whether the folder holds the recordings under other names. Their digest will tell."""
        assert self.table
        names = [*self._recordings(), *map(self._inner, self.table["files"]), LOCK]
        if not folder.is_dir() or any((folder / name).exists() for name in names):
            return False
        if (manifest := folder / "dataset.toml").is_file():
            at_home = folder.resolve() == self._home().resolve()
            return not at_home or manifest.read_bytes() != self.table["manifest"].encode()
        return any(folder.rglob("sub-*.npz"))

    def _credits(self) -> tuple[str, str]:
        import tomllib

        assert self.table
        try:
            manifest = tomllib.loads(self.table["manifest"])
        except (ValueError, RecursionError) as error:
            raise InputError(f"copies.{self.name}: manifest is not valid TOML: {error}") from None
        return str(manifest.get("license", "")), str(manifest.get("citation", ""))


def _has_checksum(path: Path, sha256: str) -> bool:
    """A file is read for this once, until it changes."""
    if not path.is_file():
        return False
    status, cache = path.stat(), Cache()
    stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
    key = f"index/{digest(path.resolve(), stamp, sha256)}"
    if key not in cache:
        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != sha256:
                return False
        cache.put(key, True)
    return True
