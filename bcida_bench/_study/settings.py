"""The settings of a run. The flags, the keywords of ``compare`` and the keys of a suite's
experiment all derive from the fields here, so a new setting is one field and the code that uses it.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import Any, Self

from bcida_bench._contract.access import Access
from bcida_bench._contract.dataset import Preprocessing
from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._contract.evaluations import EVALUATIONS, Evaluation
from bcida_bench._contract.metrics import METRICS


class Form(Enum):
    """What kind of value a setting takes."""

    SWITCH = auto()
    TEXT = auto()
    COUNT = auto()
    NUMBER = auto()
    INTERVAL = auto()
    COUNTS = auto()
    #: Words from a fixed choice.
    WORDS = auto()
    #: What the data calls its subjects, sessions or classes, which may be numbers.
    NAMES = auto()
    PAIRS = auto()
    #: Names or folders, which may hold commas; from Python, objects too.
    DATASETS = auto()


@dataclass(frozen=True)
class Option:
    """How users give one setting."""

    form: Form
    metavar: str
    help: str
    #: The evaluations that have a use for it; by default, all.
    applies: Callable[[Evaluation], bool] | None = None


def _setting(
    form: Form, metavar: str, help: str, applies: Callable[[Evaluation], bool] | None = None
) -> Any:
    unset = {Form.SWITCH: False, Form.TEXT: None, Form.COUNT: None}.get(form, ())
    return field(default=unset, metadata={"option": Option(form, metavar, help, applies)})


def _transfers(evaluation: Evaluation) -> bool:
    return not evaluation.splits_target


def _pairs_classes(evaluation: Evaluation) -> bool:
    return evaluation.pairs_classes


def _crosses_datasets(evaluation: Evaluation) -> bool:
    return evaluation.crosses_datasets


#: The fields of ``Preprocessing``, which flags and suite files give one by one.
PREPROCESSING_OPTIONS = {
    "band": Option(Form.INTERVAL, "LOW,HIGH", "pass band in Hz"),
    "window": Option(Form.INTERVAL, "START,END", "seconds after the event"),
    "resample": Option(Form.NUMBER, "HZ", "new sampling rate"),
    "channels": Option(Form.NAMES, "C3,Cz,...", "channels to keep"),
    "classes": Option(Form.NAMES, "A,B,...", "classes to keep"),
    "causal": Option(Form.SWITCH, "", "filter forwards only, as a live system must"),
    "rename_channels": Option(Form.PAIRS, "OLD=NEW,...", "give channels other names"),
    "interpolate": Option(Form.SWITCH, "", "fill in a target's missing electrodes from the others"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that shapes a run's scores, besides its data and methods. What is empty is open."""

    evaluation: tuple[str, ...] = _setting(Form.WORDS, "E", ", ".join(EVALUATIONS))
    access: tuple[Access, ...] = _setting(Form.WORDS, "A", ", ".join(Access))
    calibration: tuple[int, ...] = _setting(
        Form.COUNTS, "K[,K...]", "labelled target trials per class"
    )
    draws: int | None = _setting(
        Form.COUNT, "N", "average over N random choices of the calibration trials", _transfers
    )
    condition: tuple[str, ...] = _setting(
        Form.WORDS,
        "NAME=VALUE",
        "add boards under a condition of real use, such as imbalance=0.85, or all; "
        "see `list conditions`",
        _transfers,
    )
    folds: int | None = _setting(
        Form.COUNT,
        "N",
        "hold out subjects in N groups, not one by one; within a session, cut N folds, not 5",
        lambda evaluation: evaluation.holds_out_subjects or evaluation.splits_target,
    )
    subjects: tuple[str, ...] = _setting(
        Form.NAMES, "1,2,5", "use only these subjects, as source and as target"
    )
    targets: tuple[str, ...] = _setting(
        Form.NAMES, "1,2", "score only these subjects; all the others remain sources"
    )
    sessions: tuple[str, ...] = _setting(
        Form.NAMES, "S,S...", "use only these sessions: names, a range such as 1-3, first or last"
    )
    source_sessions: tuple[str, ...] = _setting(
        Form.NAMES, "S,S...", "learn from these sessions only", _transfers
    )
    target_sessions: tuple[str, ...] = _setting(Form.NAMES, "S,S...", "score these sessions only")
    task: str | None = _setting(Form.TEXT, "T", "the task, where source and target have the same")
    source_task: str | None = _setting(
        Form.TEXT, "T", "the task to learn from; across datasets, one or several", _pairs_classes
    )
    target_task: str | None = _setting(Form.TEXT, "T", "the task to be tested on", _pairs_classes)
    source_dataset: tuple[Any, ...] = _setting(
        Form.DATASETS,
        "NAME_OR_FOLDER",
        "what cross-dataset learns from; may be repeated",
        _crosses_datasets,
    )
    source_subjects: tuple[str, ...] = _setting(
        Form.NAMES, "1,2,5", "use only these subjects of the source dataset", _crosses_datasets
    )
    label_map: tuple[tuple[str, str], ...] = _setting(
        Form.PAIRS, "SOURCE=TARGET,...", "pair classes, and leave out the rest", _pairs_classes
    )
    leave_one_out: bool = _setting(
        Form.SWITCH,
        "",
        "cross-session learns from later sessions too",
        lambda evaluation: evaluation.crosses_sessions,
    )
    metric: str | None = _setting(
        Form.TEXT, "M", f"what ranks methods: {', '.join(METRICS)} (default: the paradigm's)"
    )
    preprocessing: Preprocessing = field(default_factory=Preprocessing)

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            object.__setattr__(self, name, _tidied(name, option.form, getattr(self, name)))
        object.__setattr__(self, "access", tuple(map(Access, self.access)))
        object.__setattr__(self, "preprocessing", self.preprocessing or Preprocessing())
        if not isinstance(self.preprocessing, Preprocessing):
            raise InputError(f"preprocessing is a Preprocessing, got {self.preprocessing!r}")
        for name in self.evaluation:
            if name not in EVALUATIONS:
                raise unknown("evaluation", str(name), EVALUATIONS)
        if self.metric is not None and self.metric not in METRICS:
            raise unknown("metric", str(self.metric), METRICS)
        for k in self.calibration:
            if not isinstance(k, int) or k < 0:
                raise InputError(f"calibration counts trials per class, 0 or more; got {k!r}")
        _check_count("draws", self.draws, 1, 1000)
        _check_count("folds", self.folds, 2, 10_000)

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> Self:
        """From flags or a suite's keys, among which preprocessing stands flat. Others are left."""
        own = {name: table[name] for name in OPTIONS if name in table}
        return cls(**own, preprocessing=preprocessing_of(table))

    def table(self) -> dict[str, Any]:
        """The inverse of ``of``: those that are not open."""
        values = {name: getattr(self, name) for name in OPTIONS} | vars(self.preprocessing)
        forms = {name: option.form for name, option in (OPTIONS | PREPROCESSING_OPTIONS).items()}
        return {
            name: dict(value) if forms[name] is Form.PAIRS else value
            for name, value in values.items()
            if value
        }

    @property
    def variant(self) -> str:
        """Such as "draws=20" or "folds=5,causal"; empty for the standard protocol."""
        parts = [
            f"{name}={getattr(self, name)}" for name in ("draws", "folds") if getattr(self, name)
        ]
        if self.preprocessing.causal:
            parts.append("causal")
        return ",".join(parts)


OPTIONS: dict[str, Option] = {
    each.name: each.metadata["option"] for each in fields(Settings) if each.metadata
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def preprocessing_of(table: Mapping[str, Any]) -> Preprocessing:
    return Preprocessing(**{name: table[name] for name in PREPROCESSING_OPTIONS if name in table})


def several(value: Any) -> tuple[Any, ...]:
    """None, one value or many, as a tuple with each once."""
    if value is None:
        return ()
    values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(dict.fromkeys(int(v) if isinstance(v, numbers.Integral) else v for v in values))


def listed(value: Any) -> tuple[Any, ...]:
    """None, one object or a list of them. A dataset or a pipeline may itself be iterable."""
    if value is None:
        return ()
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _tidied(name: str, form: Form, value: Any) -> Any:
    if form in (Form.WORDS, Form.COUNTS):
        return several(value)
    if form is Form.NAMES:
        return several(map(str, several(value)))
    if form is Form.DATASETS:
        return listed(value)
    if form is Form.PAIRS:
        try:
            return tuple((str(old), str(new)) for old, new in dict(value or ()).items())
        except (TypeError, ValueError):
            raise InputError(f"{name} is a dict, got {value!r}") from None
    return value


def _check_count(name: str, value: Any, least: int, most: int) -> None:
    if value is not None and (type(value) is not int or not least <= value <= most):
        raise InputError(f"{name} is a whole number from {least} to {most}, got {value!r}")
