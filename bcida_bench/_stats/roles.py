"""What part a method plays on a board, from the run's record."""

from collections.abc import Sequence

from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import ALIGNMENT_REFERENCE
from bcida_bench._runs.record import MethodRecord


def level_used(levels: Sequence[str], access: str) -> Access:
    """The richest of a method's access levels that a board of this ``access`` offers."""
    offered = Access(access).offers if access in list(Access) else ()  # a submission may name any
    return next((level for level in offered if level in levels), Access.NONE)


def uses_test_trials(levels: Sequence[str], access: str) -> bool:
    """Whether a method that works at these access levels adapts to test trials under ``access``."""
    return level_used(levels, access) is not Access.NONE


def is_idle(levels: Sequence[str], access: str) -> bool:
    """Whether it could adapt to a batch of test trials, and ``access`` shows it none."""
    return access == Access.NONE and uses_test_trials(levels, Access.UNLABELED)


def alignment_reference(methods: Sequence[MethodRecord]) -> str | None:
    """The label of plain recentring: with its own parameters, or else with the user's."""
    labels = [method["label"] for method in methods if method["name"] == ALIGNMENT_REFERENCE]
    return min(labels, key=len, default=None)


def is_developed_on(method: MethodRecord, names: Sequence[str]) -> bool:
    """Whether its design saw the scores of a suite or dataset of one of these names."""
    return not set(method.get("developed_on", ())).isdisjoint(names)
