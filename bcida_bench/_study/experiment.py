"""What to run on one dataset. Command-line flags, ``compare`` and suites all become these."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.dataset import Dataset, Preprocessing
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.evaluations import EVALUATIONS, Evaluation
from bcida_bench._contract.paradigms import headline_metric
from bcida_bench._registry.installed import load_registry
from bcida_bench._study.conditions import Condition, conditions_named
from bcida_bench._study.settings import OPTIONS, Settings, flag

#: Folds within a session, as in MOABB.
WITHIN_FOLDS = 5
#: Settings that a board's key or record holds elsewhere.
_IN_THE_BOARD = (
    "evaluation",
    "access",
    "calibration",
    "condition",
    "draws",
    "folds",
    "causal",
    "metric",
)
#: Released suites could give these to an evaluation that has no use for them, as among defaults.
_PASSED_OVER = {"source_task", "target_task", "label_map", "leave_one_out"}
#: Every run format records these even when they are open. Later ones appear only when set, so
#: that an older run of the same board still has the same settings.
_ALWAYS_RECORDED: dict[str, Any] = {
    **dict.fromkeys(("subjects", "task", "source_task", "target_task", "source_dataset")),
    "label_map": {},
    "leave_one_out": False,
    **dict.fromkeys(("band", "window", "resample", "channels", "classes")),
}


@dataclass(frozen=True)
class Design:
    """One evaluation with no setting left open, before any data is opened.

    All its boards share their test trials: those after the calibration trials of the largest K.
    """

    #: The dataset's name in results.
    label: str
    settings: Settings

    def __post_init__(self) -> None:
        settings, evaluation = self.settings, self.evaluation
        if evaluation.crosses_datasets and not settings.source_dataset:
            raise InputError(f"{evaluation.name} needs --source-dataset")
        for name in (name for name in OPTIONS if name not in _PASSED_OVER):
            check_applies(name, settings, [evaluation])
        if settings.draws and not max(settings.calibration):
            raise InputError(
                "draws choose the calibration trials, so calibration must be 1 or more"
            )
        if evaluation.splits_target and max(settings.calibration):
            raise InputError(
                f"{evaluation.name} learns from the target's own trials, so it takes no calibration"
            )

    @property
    def evaluation(self) -> Evaluation:
        (name,) = self.settings.evaluation
        return EVALUATIONS[name]

    @cached_property
    def conditions(self) -> list[Condition]:
        return conditions_named(self.settings.condition)

    @cached_property
    def boards(self) -> list[BoardKey]:
        """The clean boards, then those under each condition that applies."""
        name, settings = self.evaluation.name, self.settings
        return [
            BoardKey(self.label, name, level.value, k, str(condition or ""), settings.variant)
            for condition in (None, *self.conditions)
            for level in settings.access
            for k in settings.calibration
            if condition is None or condition.applies(name, level)
        ]

    @property
    def draws(self) -> range:
        """The values of the column ``draw``: each is one split of a target."""
        if self.evaluation.splits_target:
            return range(1, (self.settings.folds or WITHIN_FOLDS) + 1)
        return range(1, self.settings.draws + 1) if self.settings.draws else range(1)


@dataclass(frozen=True, kw_only=True)
class Experiment(Design):
    """A design with its datasets opened."""

    dataset: Dataset
    #: What cross-dataset learns from: ``settings.source_dataset``, opened.
    sources: tuple[Dataset, ...] = ()
    #: The name or folder that opens ``dataset`` again; empty for a Python object.
    origin: str = ""
    #: The names of methods that take no part in it.
    without: tuple[str, ...] = ()
    #: What its scores cannot tell, from its suite.
    caveat: str = ""
    #: Chosen for the user, so left out without complaint if the data cannot support it.
    optional: bool = False

    @property
    def preprocessing(self) -> Preprocessing:
        return self.settings.preprocessing

    @property
    def metric(self) -> str:
        return self.settings.metric or headline_metric(self.dataset.paradigm)

    def with_settings(self, **changes: Any) -> "Experiment":
        return replace(self, settings=replace(self.settings, **changes))

    def fold_settings(self) -> dict[str, Any]:
        """What shapes its folds, besides the data and the board's key."""
        given = {k: v for k, v in self.settings.table().items() if k not in _IN_THE_BOARD}
        if self.sources:
            given["source_dataset"] = " + ".join(source.name for source in self.sources)
        return _ALWAYS_RECORDED | given | {"largest_calibration": max(self.settings.calibration)}


def origin_of(item: Any) -> str:
    """What opens a dataset again from any directory. A Python object has no such thing."""
    if not isinstance(item, str | PathLike):
        return ""
    folder = Path(item).expanduser()
    if not os.path.exists(folder):  # noqa: PTH110 (a name with parameters may be of any length)
        return fspath(item)
    is_installed = any(entry.answers_to(str(item)) for entry in load_registry().datasets)
    return fspath(item) if is_installed else str(folder.absolute())


def check_applies(name: str, settings: Settings, evaluations: list[Evaluation]) -> None:
    """A setting that no evaluation uses is a mistake, not something to pass over."""
    applies = OPTIONS[name].applies
    if applies and getattr(settings, name) and not any(map(applies, evaluations)):
        users = [evaluation.name for evaluation in EVALUATIONS.values() if applies(evaluation)]
        raise InputError(f"{flag(name)} applies only to --evaluation {' or '.join(users)}")
