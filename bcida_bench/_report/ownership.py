"""Which files in a folder ``report`` wrote, so that it replaces or removes no others.

A hidden list beside the page holds each export's checksum. A file that the user has edited no
longer matches, and is theirs from then on.
"""

import contextlib
import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path

from bcida_bench._cache.entries import StorageError, write_atomically
from bcida_bench._contract.errors import InputError
from bcida_bench._report.wording import some

LIST = ".bcida-exports.json"
_PLACES = ("figures/*", "tables/*", "methods.md", "methods.tex", "references.bib")
_PAGE_MARK = b'<p class="kicker">bcida-bench report</p>'
#: Release 1.0 kept no list. Its exports are known by their names and by how they begin.
_OLD_NAME = re.compile(
    r"summary|(.*cross-[a-z-]+|.*across-\d+-datasets)-.*"
    r"(ranking|gains|subjects|time|confusion|pairs|curve|calibration|ranks|combined).*"
)
_OLD_START = {
    ".svg": rb'<\?xml.*width="252pt".*Matplotlib',
    ".pdf": rb"%PDF.*Matplotlib.*/MediaBox \[ 0 0 252 |%PDF.*/MediaBox \[ 0 0 252 .*Matplotlib",
    ".tex": rb"% Needs \\usepackage\{booktabs,graphicx\}",
    ".md": rb"\*\*[^\n]*\.\*\* [^\n]*\r?\n\r?\n\| ",
    ".csv": rb'"dataset","evaluation","access",|"protocol","simulated",',
}


def check_page(page: Path) -> None:
    if page.exists() and _PAGE_MARK not in _contents(page):
        raise _not_ours([page])


def write_exports(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> list[Path]:
    """Write all of these files, by their paths within ``folder``, or none."""
    own = _own(folder)
    taken = [folder / name for name in files if name not in own and (folder / name).exists()]
    foreign = [p for p in taken if _contents(p) != files[p.relative_to(folder).as_posix()]]
    if foreign and not overwrite:
        raise _not_ours(foreign)
    # Both checksums go in first, so that an interruption leaves no file that is not listed.
    listed = {name: [checksum] for name, checksum in own.items()}
    for name, contents in files.items():
        listed[name] = sorted({*listed.get(name, ()), _checksum(contents)})
    write_atomically(folder / LIST, [json.dumps({"format": 1, "files": listed}).encode()])
    for name, contents in files.items():
        write_atomically(folder / name, [contents])
    return [folder / name for name in files]


def remove_exports(folder: Path) -> None:
    """Remove what ``report`` exported into ``folder``, and nothing that the user put or edited."""
    own = _own(folder)
    try:
        for name in [*own, LIST]:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"cannot remove {error.filename}: {error.strerror}") from error
    for emptied in {(folder / name).parent for name in own} - {folder}:
        with contextlib.suppress(OSError):
            emptied.rmdir()


def _own(folder: Path) -> dict[str, str]:
    """The checksum of each export that is there. The list is only asked about files found."""
    listed = _listed(folder)
    own = {}
    for path in (path for place in _PLACES for path in folder.glob(place)):
        name = path.relative_to(folder).as_posix()
        if listed is None:
            if _is_old_export(path):
                own[name] = _checksum(_contents(path))
        elif name in listed and (checksum := _checksum(_contents(path))) in listed[name]:
            own[name] = checksum
    return own


def _listed(folder: Path) -> dict[str, list[str]] | None:
    try:
        files = json.loads((folder / LIST).read_bytes())["files"]
        return {name: list(checksums) for name, checksums in files.items()}
    except FileNotFoundError:
        return None
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}


def _is_old_export(path: Path) -> bool:
    if path.suffix not in _OLD_START or not _OLD_NAME.fullmatch(path.stem):
        return False
    return re.match(_OLD_START[path.suffix], _contents(path), re.DOTALL) is not None


def _contents(path: Path) -> bytes:
    try:
        return path.read_bytes() if path.is_file() else b""
    except OSError:
        return b""


def _checksum(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()


def _not_ours(paths: list[Path]) -> InputError:
    return InputError(
        f"{some([str(path) for path in paths], 2)} would be replaced, and report did not write "
        f"{'them as they are' if paths[1:] else 'it as it is'}. Choose another --out, or add "
        "--overwrite."
    )
