"""What a chain needs, as it follows from its parts."""

from collections.abc import Sequence
from dataclasses import replace

from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.specs import FROM_CALIBRATION, MethodSpec, StepSpec


def served_by(access: Sequence[str], level: str, is_calibrated: bool) -> str | None:
    """The richest thing on offer at ``level`` that a part with this ``access`` can use."""
    *richer, none = Access(level).offers
    offers = [*richer, *([FROM_CALIBRATION] if is_calibrated else []), none]
    return next((offer for offer in offers if offer in access), None)


def chain_spec(
    steps: Sequence[StepSpec], classifier: MethodSpec, only: Sequence[str] = ()
) -> tuple[MethodSpec, frozenset[str]]:
    """The chain's spec, and the levels at which a step has only calibration trials to go by.

    ``only`` narrows the levels. ``InputError`` says why the parts do not go together.
    """
    names = [step.name for step in steps]
    name = "+".join([*names, classifier.name])
    if repeated := [step for step in names if names.count(step) > 1]:
        raise InputError(f"{name} has the step {repeated[0]} twice")
    for step in steps:
        if step.acts_on == "network" and classifier.input == "covariances":
            raise InputError(
                f"{name}: {step.name} works on a network, and {classifier.name} is none"
            )
    parts: list[StepSpec | MethodSpec] = [*reversed(steps), classifier]
    in_order: list[StepSpec | MethodSpec] = [*steps, classifier]
    levels = [level for level in _levels(parts, classifier) if level in only or not only]
    if not levels:
        needs = "; ".join(f"{part.name} needs {' or '.join(part.access)}" for part in in_order)
        raise InputError(f"{name}: no access level serves all its parts ({needs})")
    paradigms = [p for p in classifier.paradigms if all(p in step.paradigms for step in steps)]
    if not paradigms:
        raise InputError(f"{name}: its parts serve no paradigm in common")
    calibrated = frozenset(
        level for level in levels if any(not served_by(s.access, level, False) for s in steps)
    )
    calibration = classifier.calibration
    if len(calibrated) == len(levels):
        calibration = "required"
    elif calibrated and calibration == "unused":
        calibration = "optional"
    on_epochs = any(step.input == "epochs" for step in steps)
    spec = replace(
        classifier,
        name=name,
        summary="",
        fits_by_domain=False,
        input="epochs" if on_epochs else classifier.input,
        features=None if on_epochs else classifier.features,
        access=levels,
        calibration=calibration,
        paradigms=paradigms,
        twin="+".join(
            [*names, classifier.twin] if classifier.twin else [*names[:-1], classifier.name]
        ),
        controls=(),
        developed_on=sorted({suite for part in parts for suite in part.developed_on}),
        requires={module: how for part in parts for module, how in part.requires.items()},
        citation="; ".join(dict.fromkeys(p.citation for p in in_order if p.citation)),
    )
    return spec, calibrated


def same_without_source(steps: Sequence[StepSpec]) -> bool:
    """Whether none of these steps has a use for the source and the target's trials together."""
    return all(Access.SOURCE_FREE in s.access or Access.UNLABELED not in s.access for s in steps)


def _levels(parts: Sequence[StepSpec | MethodSpec], classifier: MethodSpec) -> list[str]:
    """Those that serve every part, and of which some part makes full use."""
    # A part that needs nothing of the target has no say in what the chain is made for.
    ordered = sorted(parts, key=lambda part: part.access[0] == Access.NONE)
    wishes = [need.replace(FROM_CALIBRATION, "none") for part in ordered for need in part.access]
    must_calibrate = classifier.calibration in ("required", "or-target-task")
    if must_calibrate and Access.SOURCE_FREE not in classifier.access:
        # Its fit needs the calibration trials as the adapted steps leave them.
        wishes = [wish.replace(Access.SOURCE_FREE, Access.UNLABELED) for wish in wishes]
    levels = [
        level
        for level in dict.fromkeys(wishes)
        if all(served_by(part.access, level, True) for part in parts)
    ]
    steps = [part for part in parts if isinstance(part, StepSpec)]
    is_made_source_free = levels[:1] == [Access.SOURCE_FREE] and same_without_source(steps)
    if is_made_source_free and Access.UNLABELED not in classifier.access:
        return [level for level in levels if level != Access.UNLABELED]
    return levels
