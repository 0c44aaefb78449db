"""What to run on one dataset. Command-line flags, ``compare`` and suites all become these."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from bcida_bench._contract.dataset import Dataset, Preprocessing
from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._contract.protocol import (
    ACCESS_LEVELS,
    EVALUATIONS,
    Protocol,
    check_variant,
    protocols_of,
    variant_name,
)


def check_access(levels: Iterable[str]) -> None:
    for level in levels:
        if level not in ACCESS_LEVELS:
            raise unknown("access", level, ACCESS_LEVELS)


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """One dataset under one evaluation, at some access levels and calibration sizes.

    All its protocols share their test trials: those after the calibration trials of the largest K.
    """

    dataset: Dataset
    #: The dataset's name in results.
    label: str
    evaluation: str
    access: tuple[str, ...] = ("none",)
    calibration: tuple[int, ...] = (0,)
    #: Each adds boards beside the clean ones, where it applies.
    condition: tuple[str, ...] = ()
    #: Random choices of the calibration trials, in place of the first K.
    draws: int | None = None
    #: Groups in which subjects are held out, in place of one at a time.
    folds: int | None = None
    subjects: tuple[str, ...] | None = None
    task: str | None = None
    source_task: str | None = None
    target_task: str | None = None
    source_dataset: Dataset | None = None
    label_map: Mapping[str, str] = field(default_factory=dict)
    #: Cross-session only: train on all other sessions, later ones too, as MOABB does.
    leave_one_out: bool = False
    preprocessing: Preprocessing = field(default_factory=Preprocessing)
    #: The column that ranks methods; by default the paradigm's headline metric.
    metric: str | None = None
    #: The names of methods that take no part in it.
    without: tuple[str, ...] = ()
    #: Chosen for the user, so left out without complaint if the data cannot support it.
    optional: bool = False

    def __post_init__(self) -> None:
        if self.evaluation not in EVALUATIONS:
            raise unknown("evaluation", self.evaluation, EVALUATIONS)
        check_access(self.access)
        for k in self.calibration:
            if not isinstance(k, int) or k < 0:
                raise InputError(f"calibration counts trials per class, 0 or more; got {k!r}")
        if self.evaluation == "cross-dataset" and self.source_dataset is None:
            raise InputError("cross-dataset needs --source-dataset")
        check_variant(self.evaluation, self.calibration, self.draws, self.folds)

    @property
    def protocols(self) -> list[Protocol]:
        variant = variant_name(self.draws, self.folds, self.preprocessing.causal)
        return protocols_of(self.evaluation, self.access, self.calibration, self.condition, variant)

    def settings(self) -> dict[str, Any]:
        """What shapes its folds, besides the data and the protocol."""
        return {
            "subjects": self.subjects,
            "task": self.task,
            "source_task": self.source_task,
            "target_task": self.target_task,
            "source_dataset": self.source_dataset.name if self.source_dataset else None,
            "label_map": dict(self.label_map),
            "leave_one_out": self.leave_one_out,
            "largest_calibration": max(self.calibration),
            **{
                key: value
                for key, value in asdict(self.preprocessing).items()
                if key != "causal" and (value or key not in ("rename_channels", "interpolate"))
            },
        }
