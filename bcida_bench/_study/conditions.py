"""The conditions of real use that a run names, found among the installed plugins."""

from collections.abc import Sequence
from dataclasses import dataclass

from bcida_bench._contract.condition import ConditionSpec, checked_value
from bcida_bench._contract.errors import InputError
from bcida_bench._registry.installed import load_registry

#: ``all`` means the conditions of this distribution alone, or a suite that says so would change
#: with the plugins that are installed.
_OWN_PACKAGE = "bcida-bench"


@dataclass(frozen=True)
class Condition:
    spec: ConditionSpec
    value: float

    def __str__(self) -> str:
        return f"{self.spec.name}={self.value:g}"

    def applies(self, evaluation: str, access: str) -> bool:
        evaluations, levels = self.spec.evaluations, self.spec.access
        return (not evaluations or evaluation in evaluations) and (not levels or access in levels)

    @property
    def scope(self) -> str:
        """Where it applies, as flags."""
        limits = {"--evaluation": self.spec.evaluations, "--access": self.spec.access}
        return " with ".join(f"{flag} {' or '.join(to)}" for flag, to in limits.items() if to)


def conditions_named(texts: Sequence[str]) -> list[Condition]:
    """Each once. A bare name gets its usual value."""
    if not texts:
        return []
    registry = load_registry()
    found = []
    for text in texts:
        if not isinstance(text, str):
            raise InputError(f"a condition is text such as 'imbalance=0.85', got {text!r}")
        name, has_value, value = (part.strip() for part in text.partition("="))
        if name == "all" and not has_value:
            own = [entry.spec for entry in registry.conditions if entry.package == _OWN_PACKAGE]
            found += [Condition(spec, spec.usual) for spec in own]
        else:
            spec = registry.condition(name).spec
            found.append(Condition(spec, checked_value(spec, value) if has_value else spec.usual))
    return list({str(condition): condition for condition in found}.values())
