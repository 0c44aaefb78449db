"""The submission file: its shape, its limits, and how it is read, written and named."""

import json
import re
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from bcida_bench._cache.entries import digest
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.schema import check_shape
from bcida_bench._leaderboard.predictions import Predictions
from bcida_bench._report.escaping import file_stem, printable
from bcida_bench._runs.record import SuiteRecord

SUBMISSION_FORMAT = 2
MAX_BYTES = 5_000_000
MAX_NAME = 200
MAX_TEXT = 2_000
MAX_PARAMETERS = 10_000
_LINK = re.compile(r"https?://[^\s/\\@<>\"]+(/[^\s<>\"]*)?", re.IGNORECASE)

_SHA256 = re.compile(r"[0-9a-f]{64}")

#: The subject, session and task of a fold's target, and its draw of calibration trials.
TargetKey = tuple[str, str, str, int]
#: The same, and then its seed.
FoldKey = tuple[str, str, str, int, int]


# Every key that is not required came with format 2, and reads as empty where it is absent.
class StoredMethod(TypedDict):
    label: str
    name: str
    #: What to pass to ``--method``: the label, or empty if that would not run it.
    argument: str
    params: dict[str, Any]
    grid: dict[str, list[Any]]
    package: str
    version: str
    code_digest: str
    citation: str
    #: What it says that it needs, and the label of the twin that it names.
    access: NotRequired[list[str]]
    calibration: NotRequired[str]
    twin: NotRequired[str | None]
    pretrained_on: NotRequired[str]
    #: The SHA-256 of the file that each parameter names.
    files: NotRequired[dict[str, str]]
    developed_on: NotRequired[list[str]]


class StoredFold(TypedDict):
    subject: str
    session: str
    task: str
    seed: int
    draw: NotRequired[int]
    #: A position in the submission's ``predictions``.
    predictions: int
    score: float
    seconds: float
    twin_predictions: NotRequired[int]
    twin_score: NotRequired[float]


class OnBoard(TypedDict):
    dataset: str
    evaluation: str
    access: str
    calibration: int
    condition: NotRequired[str]
    variant: NotRequired[str]


class StoredBoard(OnBoard):
    metric: str
    classes: list[str]
    data_digest: str
    folds: list[StoredFold]


class Skipped(OnBoard):
    reason: str


class Submission(TypedDict):
    format: int
    suite: SuiteRecord
    author: str
    #: How the method's settings were chosen.
    tuning: str
    url: str
    method: StoredMethod
    twin: StoredMethod | None
    versions: dict[str, str]
    #: Every board of the suite is in one of these two lists.
    boards: list[StoredBoard]
    skipped: list[Skipped]
    #: Each distinct one once: a method often predicts the same under several protocols.
    predictions: list[Predictions]


@dataclass(frozen=True)
class Credit:
    """What a submitter says of an entry. It is refused unless it is fit to show."""

    author: str
    tuning: str
    url: str = ""
    #: In place of what the method itself says.
    pretrained_on: str = ""
    #: Besides the suites that the method itself names.
    developed_on: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_text("pretrained-on", self.pretrained_on, MAX_TEXT)
        for name, limit in (("author", MAX_NAME), ("tuning", MAX_TEXT), ("url", MAX_TEXT)):
            _check_text(name, getattr(self, name), limit)
            if name != "url" and not getattr(self, name).strip():
                raise InputError(f"{name} must not be empty")
        if self.url and not _LINK.fullmatch(self.url):
            raise InputError(f"url must be an http:// or https:// address, got {self.url[:60]!r}")


def target_key(fold: StoredFold) -> TargetKey:
    return fold["subject"], fold["session"], fold["task"], fold.get("draw", 0)


def fold_key(fold: StoredFold) -> FoldKey:
    return *target_key(fold), fold["seed"]


def seeds_of(submission: Submission) -> set[int]:
    return {fold["seed"] for board in submission["boards"] for fold in board["folds"]}


def read_bytes(path: Path) -> bytes:
    """A file's contents, up to one byte past the limit. Follows no link and opens no device."""
    try:
        if not stat.S_ISREG(path.lstat().st_mode):
            raise InputError("malformed: a link or special file, not a plain file")
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"unreadable: {error.strerror}") from None


def parse(raw: bytes) -> Submission:
    """A submission of the right shape and within the limits, or ``InputError``."""
    if len(raw) > MAX_BYTES:
        raise InputError(f"oversized: a submission may have {MAX_BYTES:,} bytes")
    try:
        submission = json.loads(raw, object_pairs_hook=_without_repeats, parse_constant=_no_number)
    except (ValueError, RecursionError) as error:
        raise InputError(f"malformed: not valid JSON: {error}") from None
    version = submission.get("format") if isinstance(submission, dict) else None
    if isinstance(version, int) and not 1 <= version <= SUBMISSION_FORMAT:
        raise InputError(
            f"unknown format: it has submission format {version}, and this bcida-bench reads "
            f"formats 1 to {SUBMISSION_FORMAT}. A newer file needs a newer bcida-bench."
        )
    try:
        check_shape(submission, Submission)
        _check_texts(submission)
    except InputError as error:
        raise InputError(f"malformed: {error}") from None
    return submission


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise ValueError("a key is given twice")
    return table


def _no_number(word: str) -> None:
    raise ValueError(f"{word} is not a number")


def _check_texts(submission: Submission) -> None:
    Credit(submission["author"], submission["tuning"], submission["url"])
    for method in filter(None, (submission["method"], submission["twin"])):
        if not (method["label"].strip() and method["name"].strip()):
            raise InputError("a method needs a name and a label")
        if method["argument"] not in ("", method["label"]):
            raise InputError("a method's label must be its argument, if it has one")
        _check_parameters([method["params"], method["grid"]])
        _check_origins(method)
        for key, text in method.items():
            if isinstance(text, str):
                long = key in ("citation", "argument", "label", "twin", "pretrained_on")
                _check_text(f"a method's {key}", text, MAX_TEXT if long else MAX_NAME)
    if len(submission["versions"]) > 100:
        raise InputError("versions may list 100 libraries")
    for text in _names(submission):
        _check_text("a name", text, MAX_NAME)
    for skipped in submission["skipped"]:
        _check_text("a reason", skipped["reason"], MAX_TEXT)


def _check_origins(method: StoredMethod) -> None:
    files = method.get("files", {})
    names = [*files, *method.get("developed_on", []), *method.get("access", [])]
    if len(names) > 200:
        raise InputError("a method may list 200 files and suites")
    for name in names:
        _check_text("a name", name, MAX_NAME)
    if not all(map(_SHA256.fullmatch, files.values())):
        raise InputError("a method's files must each have a SHA-256")


def _check_parameters(parameters: Any) -> None:
    level = [parameters]
    for _ in range(12):
        nested = [item for item in level if isinstance(item, list | dict)]
        level = [v for item in nested for v in (item.values() if isinstance(item, dict) else item)]
    try:
        if level or len(json.dumps(parameters, allow_nan=False)) > MAX_PARAMETERS:
            raise ValueError
    except ValueError:
        raise InputError(
            f"parameters must be finite, at most 10 levels deep and {MAX_PARAMETERS:,} characters"
        ) from None


def _names(submission: Submission) -> Iterator[str]:
    yield from (*submission["versions"], *submission["versions"].values())
    for board in submission["boards"]:
        yield from (board["data_digest"], *board["classes"])
        yield from {name for fold in board["folds"] for name in fold_key(fold)[:3]}


def _check_text(name: str, text: str, limit: int) -> None:
    if len(text) > limit:
        raise InputError(f"{name} may have {limit:,} characters, got {len(text):,}")
    if printable(text) != text:
        raise InputError(f"{name} must be one line of printable text, got {text[:60]!r}")


def dump(submission: Submission) -> bytes:
    """JSON with one fold to a line, so that a pull request can be read."""
    return (_lines(submission, "") + "\n").encode()


def _lines(value: Any, indent: str) -> str:
    inner = indent + " "
    if isinstance(value, dict) and ("boards" in value or "folds" in value):
        items = [f"{inner}{json.dumps(key)}: {_lines(v, inner)}" for key, v in value.items()]
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _lines(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, separators=(",", ":"))


def entry_name(submission: Submission, file_format: int | None = None) -> str:
    """Names the file and the page. One method with the same predictions is one entry.

    Since format 2, another release of the method or other weights make another entry.
    """
    method = submission["method"]
    what: list[Any] = [method["name"], method["package"], method["params"], method["grid"]]
    if (file_format or submission["format"]) > 1:
        what += [method["version"], method.get("files", {})]
    predictions = [
        submission["predictions"][fold["predictions"]]
        for board in sorted(submission["boards"], key=BoardKey.of)
        for fold in sorted(board["folds"], key=fold_key)
    ]
    stem = file_stem(method["name"][:60]) or "method"
    return f"{stem}-{digest(submission['suite'], what, predictions)[:12]}"
