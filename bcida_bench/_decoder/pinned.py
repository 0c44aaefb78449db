"""What saved decoders call in place of private classes, which are thereby free to change.

The pickles in users' files name this module and its functions, so these must stay as they are.
"""

from typing import Any

import bcida_bench
from bcida_bench._cache.portable_code import Code
from bcida_bench._contract.specs import StepSpec
from bcida_bench._registry.step import Settings, Step


def public(name: str) -> Any:
    return getattr(bcida_bench, name)


def code(target: Any) -> Code:
    return Code(target)


def step(spec: StepSpec, settings: Settings, argument: str, package: str) -> Step:
    return Step.of(spec, settings, argument=argument, package=package)
