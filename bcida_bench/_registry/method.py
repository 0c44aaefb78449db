"""A method as the engine runs it: its spec, its recipe, and what it needs of a protocol."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from bcida_bench._cache.entries import digest
from bcida_bench._cache.portable_code import Code, Script
from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.evaluations import EVALUATIONS
from bcida_bench._contract.specs import FROM_CALIBRATION, Context, MethodSpec
from bcida_bench._registry.files import named_files, set_parameters
from bcida_bench._registry.needs import same_without_source, served_by
from bcida_bench._registry.preparation import Preparation
from bcida_bench._registry.recipe import Recipe
from bcida_bench._registry.step import Settings, Step
from bcida_bench._runs.record import MethodRecord


@dataclass(frozen=True)
class Method:
    label: str
    spec: MethodSpec
    recipe: Recipe
    features: Code | None
    grid: Mapping[str, list[Any]]
    settings: Settings
    argument: str = ""
    package: str = ""
    version: str = ""
    twin: str | None = None
    requested: bool = True
    #: The parts of a chain.
    steps: tuple[Step, ...] = ()
    classifier: Method | None = None
    #: The levels at which one of its steps needs calibration trials.
    calibrated: frozenset[str] = frozenset()
    #: For a chain with a name: whether its spec names the twin, and its parameters for the steps.
    has_named_twin: bool = False
    aliases: tuple[str, ...] = ()
    #: What it was made of, so that it can be made with other settings. A typed chain has its parts.
    declared: MethodSpec | None = None
    script: Script | None = None

    @property
    def files(self) -> dict[str, str]:
        """The SHA-256 of the file that each parameter names. Installed code is not imported."""
        held: dict[str, Any] = {}
        for prefix, code in self.recipe.prefixed_factories().items():
            if not code.is_reference:
                held |= {prefix + k: v for k, v in set_parameters(code.load()).items()}
        return named_files({**held, **self.recipe.params, **self.grid})

    def build(self, seed: int | None = None) -> Any:
        """A new, unfitted classifier."""
        return self.recipe.build(seed)

    def level(self, access: str) -> Access | None:
        """The access level at which it runs in a protocol that offers ``access``."""
        level = next((own for own in Access(access).offers if own in self.spec.access), None)
        if level is Access.UNLABELED and self._is_same_without_source():
            return Access.SOURCE_FREE
        return level

    def _is_same_without_source(self) -> bool:
        """Whether it is a chain that gives the same from one fit for all targets."""
        if self.classifier is None or Access.SOURCE_FREE not in self.spec.access:
            return False
        fits_on_calibration = (
            self.recipe.calibrated and Access.SOURCE_FREE not in self.recipe.access
        )
        return (
            same_without_source([step.spec for step in self.recipe.steps])
            and Access.UNLABELED not in self.recipe.access
            and not fits_on_calibration
        )

    def takes_calibration(self, level: Access) -> bool:
        """Whether it has any use for calibration trials at this level."""
        if self.spec.calibration == "unused":
            return False
        if self.classifier is None or level is not Access.SOURCE_FREE:
            return True
        needs = {served_by(step.spec.access, level, True) for step in self.recipe.steps}
        adapts_itself = Access.SOURCE_FREE in self.recipe.access
        return FROM_CALIBRATION in needs or (self.recipe.calibrated and adapts_itself)

    def preparation(self, context: Context) -> tuple[Code | None, bool]:
        """What to compute once per domain, and whether each fold then learns xDAWN covariances."""
        return Preparation(self.features, self.spec.input).of(context)

    def needs_calibration(self, evaluation: str, level: str | None = None) -> bool:
        """At this access level; by default, at the one that it is made for."""
        need = self.spec.calibration
        return (
            need == "required"
            or (need == "or-target-task" and not EVALUATIONS[evaluation].pools_target_task)
            or (level or self.spec.access[0]) in self.calibrated
        )

    def cannot_run_uncalibrated(self, evaluation: str, access: Sequence[str]) -> bool:
        """Whether it needs calibration trials under each of these protocols that it can run in."""
        levels: list[str] = [level for level in map(self.level, access) if level]
        return all(
            self.needs_calibration(evaluation, level) for level in levels or self.spec.access[:1]
        )

    def obstacle(self, board: BoardKey, paradigm: str, has_signals: bool) -> str:
        """Why it cannot run on such data on this board; empty if it can."""
        if paradigm not in self.spec.paradigms:
            return f"serves {', '.join(self.spec.paradigms)} data, not {paradigm}"
        if self.spec.input in ("epochs", "mne") and not has_signals:
            return "needs time series, and this dataset holds covariances only"
        level = self.level(board.access)
        if level is None:
            return f"needs access {' or '.join(self.spec.access)}"
        if self.needs_calibration(board.evaluation, level) and not board.calibration:
            free = [a for a in self.spec.access if not self.needs_calibration(board.evaluation, a)]
            otherwise = f", or access {' or '.join(free)}" if free else ""
            return f"needs calibration trials (--calibration K){otherwise}"
        return missing_requirement(self.spec)

    def record(self) -> MethodRecord:
        sources = [code.source_digest for code in (*self.recipe.codes, self.features) if code]
        return MethodRecord(
            label=self.label,
            name=self.spec.name,
            argument=self.argument,
            params=plain(self.recipe.params),
            grid=plain(self.grid),
            twin=self.twin,
            requested=self.requested,
            access=list(self.spec.access),
            calibration=self.spec.calibration,
            package=self.package,
            version=self.version,
            code_digest=digest(sources),
            citation=self.spec.citation,
            pretrained_on=self.spec.pretrained_on,
            files=self.files,
            developed_on=list(self.spec.developed_on),
        )


def plain(value: Any) -> Any:
    """A value as JSON can hold it; objects become their ``repr``."""
    return json.loads(json.dumps(value, default=repr))


def missing_requirement(spec: MethodSpec) -> str:
    """What has to be installed before the method can run; empty if nothing."""
    for module, command in spec.requires.items():
        if find_spec(module) is None:
            return f"needs {module}: {command}"
    return ""
