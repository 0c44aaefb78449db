"""What the installed plugins provide, by name."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from bcida_bench._contract.condition import ConditionSpec
from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._contract.specs import DatasetSpec, MethodSpec, StepSpec

Spec = TypeVar("Spec", MethodSpec, StepSpec, ConditionSpec, DatasetSpec)


@dataclass(frozen=True)
class Provided(Generic[Spec]):
    """A method, step, condition or dataset, and the distribution that provides it."""

    spec: Spec
    package: str
    version: str
    #: A chain as its plugin wrote it; ``spec`` then holds what follows from its parts.
    declared: Spec | None = None

    @property
    def full_name(self) -> str:
        return f"{self.package}/{self.spec.name}"

    def answers_to(self, name: str) -> bool:
        return name in (self.spec.name, self.full_name)


@dataclass
class Registry:
    #: pluggy's hook caller, for the hooks that open folders and foreign datasets.
    hook: Any
    methods: list[Provided[MethodSpec]] = field(default_factory=list)
    datasets: list[Provided[DatasetSpec]] = field(default_factory=list)
    steps: list[Provided[StepSpec]] = field(default_factory=list)
    conditions: list[Provided[ConditionSpec]] = field(default_factory=list)
    #: One message for each plugin that could not be used.
    problems: list[str] = field(default_factory=list)

    def method(self, name: str, near: str = "") -> Provided[MethodSpec]:
        """Look up ``name`` or ``package/name``. A twin is sought ``near`` its own package first."""
        return self._find("method", name, self.methods, near)

    def step(self, name: str, near: str = "") -> Provided[StepSpec]:
        return self._find("step", name, self.steps, near)

    def condition(self, name: str) -> Provided[ConditionSpec]:
        return self._find("condition", name, self.conditions)

    def dataset(self, name: str) -> Provided[DatasetSpec]:
        return self._find("dataset", name, self.datasets)

    def conflicts(self) -> list[str]:
        """A message for each name that more than one plugin claims."""
        messages = []
        for kind in ("method", "step", "condition", "dataset"):
            entries = getattr(self, f"{kind}s")
            counts = Counter(entry.spec.name for entry in entries)
            for name in (name for name, count in counts.items() if count > 1):
                messages.append(_claimed_twice(kind, name, entries))
        return messages

    def _find(
        self, kind: str, name: str, entries: list[Provided[Spec]], near: str = ""
    ) -> Provided[Spec]:
        own = [entry for entry in entries if (entry.package, entry.spec.name) == (near, name)]
        found = own or [entry for entry in entries if entry.answers_to(name)]
        if len(found) > 1:
            raise InputError(_claimed_twice(kind, name, found))
        if not found:
            error = unknown(kind, name, (entry.spec.name for entry in entries))
            raise InputError(" ".join([str(error), *(f"Note: {p}." for p in self.problems)]))
        return found[0]


def _claimed_twice(kind: str, name: str, entries: list[Provided[Spec]]) -> str:
    choices = " or ".join(entry.full_name for entry in entries if entry.answers_to(name))
    return f"more than one plugin has a {kind} {name!r}. Say {choices}."
