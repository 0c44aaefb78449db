"""The stored form of a run: the shape of ``run.json`` and the columns of its tables."""

from typing import Any, NotRequired, TypedDict

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.metrics import METRICS

RUN_FORMAT = 3

BOARD_KEYS = list(BoardKey._fields)
DOMAIN_KEYS = ["subject", "session", "task"]
#: The test trials of one fold. ``draw`` is 0, or counts from 1 the draws of calibration trials,
#: or the folds within a session.
TEST_KEYS = [*BOARD_KEYS, *DOMAIN_KEYS, "draw"]
FOLD_KEYS = [*BOARD_KEYS, "method", *DOMAIN_KEYS, "seed", "draw"]
#: The keys that format 1 lacks, with their values there. They follow the other columns.
LATER_KEYS: dict[str, Any] = {"condition": "", "variant": "", "draw": 0}
#: Metrics that joined the table after format 3. A folder that lacks one has it derived on opening.
LATER_METRICS = sorted(METRICS.keys() - {"accuracy", "balanced_accuracy", "kappa", "roc_auc", "f1"})


def _columns(keys: list[str], *values: str) -> list[str]:
    return [*(key for key in keys if key not in LATER_KEYS), *values, *LATER_KEYS]


SCORE_COLUMNS = _columns(FOLD_KEYS, "status", "reason", "n_source", "n_test", *METRICS, "seconds")
#: ``predictions.csv`` has these, then a column ``p_<class>`` for each class of the run. A class
#: that does not occur in a fold is left empty.
PREDICTION_COLUMNS = _columns(FOLD_KEYS, "trial", "predicted")
PROBABILITY_PREFIX = "p_"
#: ``labels.csv``: the true class of each test trial, so that a report needs no data.
LABEL_COLUMNS = _columns(TEST_KEYS, "trial", "label")
#: ``audit.csv``, of an audited run. ``flagged`` is empty for a control that was not run.
AUDIT_NUMBERS = ["score", "chance", "limit", "baseline", "full_score", "gain", "full_gain"]
AUDIT_COLUMNS = [
    *BOARD_KEYS,
    *("control", "method", "status", "reason", "given", "metric", "flagged"),
    *AUDIT_NUMBERS,
]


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
    summary: NotRequired[str]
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
    #: Every point's ``params`` and ``score``, which is null if it failed.
    points: NotRequired[list[dict[str, Any]]]


class ExhibitRecord(TypedDict):
    """What a fitted method showed of itself in one fold."""

    fold: dict[str, Any]
    #: Plain data by title.
    items: dict[str, Any]


class InputRecord(TypedDict):
    """What one method really got in one experiment."""

    dataset: str
    evaluation: str
    variant: str
    method: str
    #: As its spec says: "epochs", "covariances" or "any".
    takes: str
    #: These three are null where all the data holds covariances only.
    band: list[float] | None
    #: The times of the first and the last sample, in seconds after the event.
    window: list[float] | None
    rate: float | None
    channels: list[str]
    #: Defaults included. Where one was tuned, ``choices`` has each fold's value.
    parameters: dict[str, Any]


class DomainRecord(TypedDict):
    """What became of one domain's trials when it was loaded."""

    #: As in the ``dataset`` column, and the dataset that it comes from: these differ for a source.
    dataset: str
    origin: str
    subject: str
    session: str
    task: str
    #: By class.
    kept: dict[str, int]
    #: By the reason.
    dropped: dict[str, int]


class TracebackRecord(TypedDict):
    """One way in which a method failed."""

    method: str
    #: As in ``scores.csv``, for the first of the folds that failed so.
    reason: str
    folds: int
    text: str


class SweptMethod(TypedDict):
    #: The method as it was named, and its label for each of the sweep's values.
    method: str
    labels: list[str]


class SweepRecord(TypedDict):
    parameter: str
    values: list[Any]
    methods: list[SweptMethod]


class RequestRecord(TypedDict):
    """With the methods' arguments and the seeds, all that it takes to repeat a run."""

    #: The working directory, from which relative paths start.
    directory: str
    #: Each with no setting left open, in the keys of a suite's experiment. A dataset that was a
    #: Python object is an empty text.
    experiments: list[dict[str, Any]]


class RunRecord(TypedDict):
    format: int
    #: The earlier format in which the run was made. It lacks what later ones record.
    made_in_format: NotRequired[int]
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
    #: What each condition of its boards does, by the way that they spell it.
    conditions: dict[str, str]
    inputs: list[InputRecord]
    domains: list[DomainRecord]
    tracebacks: list[TracebackRecord]
    #: What the audit found in each experiment, with the keys of its ``boards``.
    audit: list[dict[str, Any]]
    sweep: SweepRecord | None
    #: Null for merged runs and earlier formats.
    request: RequestRecord | None
    #: What was dropped, converted or chosen for the user.
    notes: list[str]
    warnings: list[str]


def added_in_format_3() -> dict[str, Any]:
    """The keys that formats 1 and 2 lack, as they are for a run that records none of them."""
    lists = {key: list[Any]() for key in ("inputs", "domains", "tracebacks", "audit")}
    return {**lists, "conditions": {}, "sweep": None, "request": None}
