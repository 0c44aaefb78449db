"""The stored form of a run: the shape of ``run.json`` and the columns of its tables."""

from typing import Any, NotRequired, TypedDict

from bcida_bench._contract import metrics
from bcida_bench._contract.boards import BoardKey

RUN_FORMAT = 2

BOARD_KEYS = list(BoardKey._fields)
DOMAIN_KEYS = ["subject", "session", "task"]
#: The test trials of one fold. ``draw`` is 0, or counts the draws of calibration trials from 1.
TEST_KEYS = [*BOARD_KEYS, *DOMAIN_KEYS, "draw"]
FOLD_KEYS = [*BOARD_KEYS, "method", *DOMAIN_KEYS, "seed", "draw"]
METRICS = list(metrics.METRICS)
#: The keys that format 1 lacks, with their values there. They follow the other columns.
LATER_KEYS: dict[str, Any] = {"condition": "", "variant": "", "draw": 0}


def _columns(keys: list[str], *values: str) -> list[str]:
    return [*(key for key in keys if key not in LATER_KEYS), *values, *LATER_KEYS]


SCORE_COLUMNS = _columns(FOLD_KEYS, "status", "reason", "n_source", "n_test", *METRICS, "seconds")
#: ``predictions.csv`` has these, then a column ``p_<class>`` for each class of the run. A class
#: that does not occur in a fold is left empty.
PREDICTION_COLUMNS = _columns(FOLD_KEYS, "trial", "predicted")
PROBABILITY_PREFIX = "p_"
#: ``labels.csv``: the true class of each test trial, so that a report needs no data.
LABEL_COLUMNS = _columns(TEST_KEYS, "trial", "label")


class BoardRecord(TypedDict):
    """One dataset under one protocol: the only scope in which scores may be compared."""

    dataset: str
    evaluation: str
    access: str
    calibration: int
    condition: str
    variant: str
    paradigm: str
    #: The column of ``scores.csv`` that ranks methods.
    metric: str
    simulated: bool
    citation: str
    license: str
    classes: list[str]
    #: Everything else that shapes folds: subjects, tasks, label map, preprocessing, largest K.
    settings: dict[str, Any]
    #: Identifies the trials and their labels; the same on every machine.
    data_digest: str
    #: What puts this board's scores in doubt. The run's ``warnings`` hold these too.
    warnings: list[str]


class MethodRecord(TypedDict):
    #: As in the ``method`` column: the name, with any parameters that the user gave.
    label: str
    name: str
    #: What to pass to ``--method`` to run it again; empty for a Python object.
    argument: str
    params: dict[str, Any]
    grid: dict[str, list[Any]]
    #: The label of its twin, which need not be in the run.
    twin: str | None
    #: False if it was added as another method's twin or control.
    requested: bool
    access: list[str]
    calibration: str
    package: str
    version: str
    code_digest: str
    citation: str
    #: What its weights were trained on before this run.
    pretrained_on: NotRequired[str]
    #: The SHA-256 of the file that each parameter names.
    files: NotRequired[dict[str, str]]
    #: The suites whose scores were looked at while it was designed.
    developed_on: NotRequired[list[str]]


class SuiteRecord(TypedDict):
    name: str
    version: int
    digest: str


class ChoiceRecord(TypedDict):
    """The grid point that tuning chose in one fold."""

    #: The fold's values of ``FOLD_KEYS``.
    fold: dict[str, Any]
    params: dict[str, Any]
    #: What was held out to make the choice.
    validation: str
    score: float


class ExhibitRecord(TypedDict):
    """What a fitted method showed of itself in one fold."""

    fold: dict[str, Any]
    #: Plain data by title.
    items: dict[str, Any]


class RunRecord(TypedDict):
    format: int
    #: A command that repeats the run.
    command: str
    #: What was asked for. A run folder is only reused by a run with the same settings.
    settings: dict[str, Any]
    suite: SuiteRecord | None
    seeds: list[int]
    versions: dict[str, str]
    boards: list[BoardRecord]
    methods: list[MethodRecord]
    choices: list[ChoiceRecord]
    exhibits: list[ExhibitRecord]
    #: What was dropped, converted or chosen for the user.
    notes: list[str]
    warnings: list[str]
