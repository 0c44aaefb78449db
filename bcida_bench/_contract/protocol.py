"""The vocabulary of protocols: evaluations, access levels and paradigms."""

from dataclasses import dataclass

from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import ALIGNMENT_REFERENCE, BoardKey  # noqa: F401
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
