"""The conformance checks of ``bcida-bench check``, for a plugin's own tests."""

from collections.abc import Iterable, Sequence
from typing import Any

from bcida_bench import _checks
from bcida_bench._cache.session import left_as_found
from bcida_bench._checks.verdict import Verdict

__all__ = ["DATASET_CHECKS", "METHOD_CHECKS", "check_dataset", "check_method"]

METHOD_CHECKS = tuple(_checks.methods.CHECKLIST.checks)
DATASET_CHECKS = tuple(_checks.datasets.CHECKLIST.checks)


def check_method(method: Any, *checks: str) -> None:
    """Run the checks of ``bcida-bench check`` on a method.

    Parameters
    ----------
    method : str, MethodSpec or classifier
        Anything that ``compare`` takes as one method.
    *checks : str
        Names from ``METHOD_CHECKS``; by default, all.

    Raises
    ------
    AssertionError
        With each failure and its fix.

    Examples
    --------
    >>> from bcida_bench.checks import check_method
    >>> check_method("csp-lda", "repeatable", "pickle")
    """
    __tracebackhide__ = True
    with left_as_found():
        _require(_checks.judge_method(method, checks))


def check_dataset(dataset: Any, *checks: str, subjects: Sequence[Any] | None = None) -> None:
    """Run the checks of ``bcida-bench check`` on a dataset.

    Parameters
    ----------
    dataset : str, path or Dataset
        Anything that ``compare`` takes as one dataset.
    *checks : str
        Names from ``DATASET_CHECKS``; by default, all.
    subjects : sequence, optional
        Check these subjects alone.

    Raises
    ------
    AssertionError
        With each failure and its fix.

    Examples
    --------
    >>> from bcida_bench.checks import check_dataset
    >>> check_dataset("simulated", "labels", subjects=[1])
    """
    __tracebackhide__ = True
    with left_as_found():
        _require(_checks.judge_dataset(dataset, checks, subjects))


def _require(verdicts: Iterable[Verdict]) -> None:
    __tracebackhide__ = True
    failed = [verdict for verdict in verdicts if verdict.status == "failed"]
    if failed:
        raise AssertionError(
            "\n".join(f"{v.check.name}: {v.detail}\n  Fix: {v.check.fix}" for v in failed)
        )
