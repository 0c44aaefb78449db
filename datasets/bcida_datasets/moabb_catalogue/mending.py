"""Keeps MOABB from taking a partial file for a whole one, and from tripping over a whole one."""

import hashlib
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

from bcida_bench import InputError
from bcida_datasets.local.reading.integrity import check_edf, check_gdf
from bcida_datasets.moabb_catalogue.files import SubjectRequest

_CHECKS: dict[str, Callable[[Path], object]] = {
    ".edf": check_edf,
    ".bdf": check_edf,
    ".gdf": check_gdf,
}


class DownloadError(InputError):
    """A host did not deliver a file, which another may."""


def missing(request: SubjectRequest) -> list[tuple[str, Path, int | None]] | None:
    files = request.files()
    return files and [file for file in files if not _is_whole(request, file[1])]


def mend(request: SubjectRequest) -> str:
    """Set damaged files aside, so that MOABB downloads them again, and say which."""
    damaged = []
    for _, path, _ in request.files() or ():
        if path.is_file() and not (_is_whole(request, path) and _unpacked(request, path)):
            path.replace(path.with_name(f"{path.name}.damaged"))
            damaged.append(f"{path} is cut off or damaged (it is now {path.name}.damaged)")
    return "; ".join(damaged)


def check_downloads(request: SubjectRequest) -> None:
    for url, path, _ in request.files() or ():
        if path.is_file() and not _is_whole(request, path):
            path.unlink()
            raise DownloadError(
                f"{request} could not be downloaded: what {url} sent is cut off or is not the "
                f"published file. Try again, or fetch it yourself and save it as {path}."
            )


def cut_off(files: Iterable[Path]) -> list[str]:
    """Warnings for recordings that are shorter than they claim, of which MNE reads what there is.

    Without a checksum, there is no telling whether they were published so.
    """
    found = []
    for path in files:
        if check := _CHECKS.get(path.suffix.lower()):
            try:
                check(path)
            except Exception as error:  # MNE has read the file, so other objections do not count
                if "cut off" in str(error):
                    found.append(
                        f"{path}: {error}. Trials may be missing; delete it to fetch it anew"
                    )
    return found


def _is_whole(request: SubjectRequest, path: Path) -> bool:
    if not path.is_file():
        return False
    if request.name == "PhysionetMI":
        status = path.stat()
        stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return _sha256(path, stamp) == physionet_checksums()[path.name]
    if path.suffix == ".mat":
        return _is_whole_mat(path)
    return path.suffix != ".zip" or zipfile.is_zipfile(path)


def _is_whole_mat(path: Path) -> bool:
    """Whether a MATLAB 5 file holds as many bytes as its variables claim. SciPy must read all."""
    size = path.stat().st_size
    with path.open("rb") as file:
        mark = file.read(128)[124:]
        if mark != b"\0\1IM":
            return mark[2:] in (b"IM", b"MI")  # another version or byte order, or no such file
        while len(tag := file.read(8)) == 8:
            file.seek(int.from_bytes(tag[4:], "little"), os.SEEK_CUR)
        return 128 < file.tell() <= size


def _unpacked(request: SubjectRequest, path: Path) -> bool:
    """MOABB unpacks an archive of Weibo2014 only if it has just downloaded it."""
    if request.name == "Weibo2014":
        try:
            with zipfile.ZipFile(path) as archive:
                archive.extractall(path.with_name(f"{path.name}.unzip"))
        except (zipfile.BadZipFile, EOFError, zlib.error):
            return False
    return True


@lru_cache(maxsize=4096)
def _sha256(path: Path, stamp: object) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def physionet_checksums() -> dict[str, str]:
    """By file name, from the list that MNE ships."""
    package = find_spec("mne")
    assert package and package.origin
    text = Path(package.origin).with_name("data").joinpath("eegbci_checksums.txt").read_text()
    return {name.rpartition("/")[2]: value for name, value in map(str.split, text.splitlines())}
