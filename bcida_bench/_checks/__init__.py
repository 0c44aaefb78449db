"""Small named checks of a method or a dataset."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from bcida_bench._checks import datasets, methods
from bcida_bench._checks.candidate import Candidate
from bcida_bench._checks.verdict import Verdict, verdict_on
from bcida_bench._registry.datasets import resolve_dataset


def judge_method(item: Any, names: Sequence[str] = ()) -> Iterator[Verdict]:
    """In this process. ``apart`` does the same in a worker."""
    return methods.CHECKLIST.run(partial(verdict_on, Candidate.of(item)), names)


def judge_dataset(
    item: Any, names: Sequence[str] = (), subjects: Sequence[str] | None = None
) -> Iterator[Verdict]:
    candidate = datasets.DatasetCandidate(resolve_dataset(item), subjects)
    return datasets.CHECKLIST.run(partial(verdict_on, candidate), names)
