"""What a method computes from each domain's trials, once, before there are folds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bcida_bench._cache.entries import Cache, CacheMissError, digest
from bcida_bench._cache.portable_code import Code
from bcida_bench._cache.source_digests import core_key
from bcida_bench._contract.specs import Context
from bcida_bench._data.layout import Adjustment


@dataclass(frozen=True)
class Extraction:
    """How to compute one domain's features from its cached trials."""

    trials_key: str
    adjustment: Adjustment
    context: Context
    function: Code | None
    #: Takes the trials and the context, and gives them as a condition of real use leaves them.
    disturbance: Code | None = None

    @cached_property
    def key(self) -> str:
        code = core_key(), [each.key if each else None for each in self._codes]
        return "features/" + digest(code, self.trials_key, self.adjustment, self.context)

    @property
    def _codes(self) -> tuple[Code | None, Code | None]:
        return self.function, self.disturbance

    def warm_up(self) -> None:
        for code in filter(None, self._codes):
            code.load()

    def store(self, cache: Cache, key: str) -> None:
        """Compute and cache them; do nothing if the trials have gone from the cache."""
        try:
            X = self.adjustment.apply(cache.array(self.trials_key))
        except CacheMissError:
            return
        if self.disturbance is not None:
            X = self.disturbance.load()(X, self.context)
        if self.function is not None:
            X = trial_features(self.function.load(), X, self.context)
        cache.put(key, arrays=[X])


def trial_features(function: Callable[..., Any], X: np.ndarray, context: Context) -> np.ndarray:
    """A whole domain holds test trials, so no trial's features may depend on another."""
    probes = {row: X[[row]] for row in sorted({0, len(X) // 2, len(X) - 1})}
    alone = {row: np.asarray(function(trial, context)) for row, trial in probes.items()}
    features = np.asarray(function(X, context))
    if features.dtype.kind not in "fiubc" or features.shape[:1] != X.shape[:1]:
        raise ValueError(f"features must be a numeric array with {len(X)} rows, one per trial")
    for row, single in alone.items():
        together = features[[row]]
        margin = 1e-5 * np.abs(together[np.isfinite(together)]).max(initial=0)
        if single.shape != together.shape or not np.allclose(
            single, together, rtol=1e-4, atol=margin, equal_nan=True
        ):
            raise ValueError(
                "a trial's features depend on other trials, which would leak test data. "
                "Do that step in fit, with bcida_bench.per_domain."
            )
    return features
