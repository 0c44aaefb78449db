"""The vocabulary of protocols: evaluations, access levels and paradigms."""

from collections.abc import Sequence
from dataclasses import dataclass

from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import ALIGNMENT_REFERENCE, BoardKey  # noqa: F401
from bcida_bench._contract.conditions import applies
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.evaluations import EVALUATIONS  # noqa: F401
from bcida_bench._contract.paradigms import (  # noqa: F401
    DEFAULT_BANDS,
    EVENT_RELATED,
    PARADIGMS,
    headline_metric,
)

ACROSS_SUBJECTS = ("cross-subject", "cross-task-subject")
ACCESS_LEVELS = tuple(level.value for level in Access)
STREAMED = tuple(level.value for level in Access if level.is_streamed)
OFFERS = {level.value: tuple(other.value for other in level.offers) for level in Access}


@dataclass(frozen=True)
class Protocol:
    """How folds are made, what a method sees of test trials, and K calibration trials a class."""

    evaluation: str
    access: str
    calibration: int
    #: A condition of real use, such as "imbalance=0.85"; empty on a clean board.
    condition: str = ""
    #: How it departs from the standard protocol: see ``variant_name``.
    variant: str = ""

    def __str__(self) -> str:
        calibration = f"K={self.calibration}" if self.calibration else ""
        parts = calibration, self.variant.replace(",", ", "), self.condition
        return ", ".join([self.evaluation, f"access {self.access}", *filter(None, parts)])


def variant_name(draws: int | None, folds: int | None, causal: bool) -> str:
    """Such as "draws=20" or "folds=5,causal"; empty for the standard protocol."""
    parts = draws and f"draws={draws}", folds and f"folds={folds}", causal and "causal"
    return ",".join(str(part) for part in parts if part)


def protocols_of(
    evaluation: str,
    access: Sequence[str],
    calibration: Sequence[int],
    conditions: Sequence[str],
    variant: str,
) -> list[Protocol]:
    """The clean boards of an experiment, then those under each condition that applies."""
    return [
        Protocol(evaluation, level, k, condition, variant)
        for condition in ("", *conditions)
        for level in access
        for k in calibration
        if applies(condition, evaluation, level)
    ]


def check_variant(
    evaluation: str, calibration: Sequence[int], draws: int | None, folds: int | None
) -> None:
    for name, value, least, most in (("draws", draws, 1, 1000), ("folds", folds, 2, 10_000)):
        if value is not None and (type(value) is not int or not least <= value <= most):
            raise InputError(f"{name} is a whole number from {least} to {most}, got {value!r}")
    if draws and not max(calibration):
        raise InputError("draws choose the calibration trials, so calibration must be 1 or more")
    if folds and evaluation not in ACROSS_SUBJECTS:
        raise InputError(f"folds applies only to {' and '.join(ACROSS_SUBJECTS)}")
