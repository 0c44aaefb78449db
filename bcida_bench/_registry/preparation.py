"""How filtered epochs become what a classifier takes."""

from __future__ import annotations

from dataclasses import dataclass

from bcida_bench._cache.portable_code import Code
from bcida_bench._contract.paradigms import EVENT_RELATED
from bcida_bench._contract.specs import Context


@dataclass(frozen=True)
class Preparation:
    """``features`` and ``input`` as in ``MethodSpec``."""

    features: Code | None
    input: str

    def of(self, context: Context) -> tuple[Code | None, bool]:
        """The function for each trial, and whether each fold then learns xDAWN covariances."""
        if self.features is not None:
            return self.features, False
        if context.sfreq is not None and self.input != "covariances":
            return None, False
        if context.sfreq is not None and context.paradigm in EVENT_RELATED:
            return None, True
        return Code("bcida_bench._data.covariance:covariances"), False
