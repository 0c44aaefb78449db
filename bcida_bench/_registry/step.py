"""A step as a chain holds it: what its ``StepSpec`` declares, with what the user set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from bcida_bench._cache.portable_code import Code, Script
from bcida_bench._contract.specs import StepSpec
from bcida_bench._registry.arguments import join_argument

#: What the user set, as lists of one value or more.
Settings = Mapping[str, list[Any]]


@dataclass(frozen=True)
class Step:
    """In a recipe, its parameters are those that are called ``name.key``."""

    #: Its factory is a ``Code``, so that the step can travel to a worker.
    spec: StepSpec
    settings: Settings
    #: What ``--method`` would take for it, if anything.
    argument: str = ""
    package: str = ""

    @classmethod
    def of(
        cls,
        spec: StepSpec,
        settings: Settings,
        script: Script | None = None,
        argument: str = "",
        package: str = "",
    ) -> Step:
        return cls(replace(spec, factory=Code(spec.factory, script)), settings, argument, package)

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def code(self) -> Code:
        code: Code = self.spec.factory
        return code

    @property
    def label(self) -> str:
        return self.argument if self.package else join_argument(self.name, {}, self.settings)

    def __deepcopy__(self, memo: Any) -> Step:
        """It never changes, and a chain is copied for every test."""
        return self
