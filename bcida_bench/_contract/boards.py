"""What identifies a board, and how it is written."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from bcida_bench._contract.evaluations import EVALUATIONS

#: Plain recentring. It runs beside any method that uses unlabelled target trials.
ALIGNMENT_REFERENCE = "recenter-ts-lr"


class BoardKey(NamedTuple):
    """One dataset under one protocol: the only scope in which scores may be compared."""

    dataset: str
    evaluation: str
    access: str
    #: K, the labelled target trials of each class.
    calibration: int
    #: A condition of real use, such as "imbalance=0.85"; empty on a clean board.
    condition: str = ""
    #: How it departs from the standard protocol, such as "draws=20" or "folds=5,causal".
    variant: str = ""

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> BoardKey:
        """The key of a board's record, or of any row that has its columns."""
        return cls(**{key: record[key] for key in cls._fields if key in record})

    def label(self, *, short: bool = False, without: Collection[str] = ()) -> str:
        """The board in words, ``without`` the fields that a heading has already given.

        Long: "bci-iv-2a, cross-subject, access unlabeled, K=5". Short, for the head of a column:
        "bci-iv-2a, subjects, unlabeled, K=5".
        """
        words = {
            "dataset": self.dataset,
            "evaluation": self.evaluation,
            "access": f"access {self.access}",
            "calibration": f"K={self.calibration}" if self.calibration else "",
            "variant": self.variant.replace(",", ", "),
            "condition": self.condition,
        }
        if short:
            words["access"] = self.access
            if self.evaluation in EVALUATIONS:  # a submission may name any
                words["evaluation"] = EVALUATIONS[self.evaluation].short
        return ", ".join(text for field, text in words.items() if text and field not in without)

    def __str__(self) -> str:
        return self.label()
