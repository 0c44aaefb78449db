"""A leaderboard on disk: ``submissions/<suite>/<entry>.json`` under one folder."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bcida_bench._cache.entries import write_atomically
from bcida_bench._contract.errors import InputError
from bcida_bench._leaderboard.boards import find_suite
from bcida_bench._leaderboard.rules import check_form
from bcida_bench._leaderboard.submission import (
    SUBMISSION_FORMAT,
    Submission,
    dump,
    entry_name,
    parse,
    read_bytes,
)
from bcida_bench._study.suites import Suite

_NOT_SUBMISSIONS = (".gitkeep", ".DS_Store", "README.md")


@dataclass(frozen=True)
class EntryFile:
    """A submission that has passed every check that needs no data."""

    path: Path
    raw: bytes
    submission: Submission
    suite: Suite
    name: str

    @property
    def checksum(self) -> str:
        return checksum(self.raw)


@dataclass(frozen=True)
class Rejection:
    path: Path
    cause: str


def checksum(raw: bytes) -> str:
    """The same for a checkout with Windows line ends."""
    return hashlib.sha256(raw.replace(b"\r\n", b"\n")).hexdigest()


def submissions_folder(folder: Path) -> Path:
    """Where the files lie, given a leaderboard, the checkout around it, or that folder itself."""
    if folder.name == "submissions":
        return folder
    inner = folder / "leaderboard" / "submissions"
    return inner if inner.is_dir() else folder / "submissions"


def find_files(places: Sequence[Path]) -> list[Path]:
    """The files to check: those named, and all in the leaderboards named."""
    files = []
    for place in places:
        if not os.path.lexists(place):
            raise InputError(f"there is no leaderboard at {place}. Name its folder.")
        if not place.is_dir() or (place.is_symlink() and "submissions" in place.parts[:-1]):
            files.append(place)
            continue
        root = submissions_folder(place)
        if not root.is_dir():
            root = place
            if place.absolute().parent.name != "submissions" and any(place.iterdir()):
                raise InputError(f"{place} is not a leaderboard: it has no folder 'submissions'")
        files += sorted(path for path in root.rglob("*") if path.is_symlink() or not path.is_dir())
    return [path for path in dict.fromkeys(files) if path.name not in _NOT_SUBMISSIONS]


def with_neighbours(files: Sequence[Path]) -> list[Path]:
    """These files, and the other entries of their suites if they lie in a leaderboard."""
    folders = {path.parent for path in files if path.absolute().parent.parent.name == "submissions"}
    found: dict[Path, Path] = {}
    for path in [*files, *(each for folder in folders for each in sorted(folder.glob("*.json")))]:
        found.setdefault(path.parent.resolve() / path.name, path)
    return list(found.values())


def read_entries(
    files: Sequence[Path], suites: Mapping[str, Suite]
) -> Iterator[EntryFile | Rejection]:
    """One at a time, so that a large leaderboard need not fit in memory.

    Files that do not bear their entry's name come last: of two copies, they are the duplicate.
    """
    seen: dict[str, Path] = {}
    renamed = []
    for path in files:
        entry = _read_entry(path, suites)
        if isinstance(entry, EntryFile) and path.parts[-2:] != _location(
            entry.submission, entry.name
        ):
            renamed.append(path)
        else:
            yield _unless_seen(entry, seen)
    for path in renamed:
        yield _unless_seen(_read_entry(path, suites), seen)


def _read_entry(path: Path, suites: Mapping[str, Suite]) -> EntryFile | Rejection:
    try:
        if path.suffix != ".json":
            raise InputError("malformed: a submission is a .json file")
        raw = read_bytes(path)
        submission = parse(raw)
        suite = find_suite(submission["suite"], suites)
        check_form(submission, suite)
    except InputError as error:
        return Rejection(path, str(error))
    return EntryFile(path, raw, submission, suite, entry_name(submission))


def _unless_seen(entry: EntryFile | Rejection, seen: dict[str, Path]) -> EntryFile | Rejection:
    if isinstance(entry, EntryFile):
        first = seen.setdefault(entry_name(entry.submission, SUBMISSION_FORMAT), entry.path)
        if first != entry.path:
            return Rejection(entry.path, f"duplicate: the same entry as {first.name}")
    return entry


def _location(submission: Submission, name: str) -> tuple[str, str]:
    return submission["suite"]["name"], f"{name}.json"


def path_in(folder: Path, submission: Submission) -> Path:
    """Where it goes, or where it lies already under the name that format 1 gave it."""
    root = submissions_folder(folder)
    earlier = root.joinpath(*_location(submission, entry_name(submission, 1)))
    with suppress(InputError):
        if entry_name(parse(read_bytes(earlier)), SUBMISSION_FORMAT) == entry_name(submission):
            return earlier
    return root.joinpath(*_location(submission, entry_name(submission)))


def store(submission: Submission, folder: Path, dry_run: bool = False) -> str:
    """Put a submission in a leaderboard. Says "new", "updated", "there" or "taken".

    It is "there" if only compute times differ, and "taken" if another author entered it first.
    """
    path = path_in(folder, submission)
    try:
        before = parse(read_bytes(path))
    except InputError:
        outcome = "new"
    else:
        if before["author"] != submission["author"]:
            return "taken"
        if before["format"] == 1:
            submission = {**before, "tuning": submission["tuning"], "url": submission["url"]}
        if _timeless(before) == _timeless(submission):
            return "there"
        outcome = "updated"
    if not dry_run:
        write_atomically(path, [dump(submission)])
    return outcome


def _timeless(submission: Submission) -> object:
    boards = [
        {**board, "folds": [{**fold, "seconds": 0} for fold in board["folds"]]}
        for board in submission["boards"]
    ]
    return {**submission, "boards": boards}
