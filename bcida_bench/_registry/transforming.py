"""Calls the steps that work on trials: each domain's in a copy of its own."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from bcida_bench._contract.access import Access
from bcida_bench._contract.specs import Context
from bcida_bench._data.covariance import fit_xdawn
from bcida_bench._data.features import trial_features
from bcida_bench._registry.preparation import Preparation


def context_for(function: Callable[..., Any], context: Context) -> dict[str, Context]:
    """The keyword argument, if the function names it."""
    return {"context": context} if "context" in inspect.signature(function).parameters else {}


def fitted_on(transformer: Any, X: np.ndarray, context: Context) -> Any:
    """A new copy of the step that has learnt these trials."""
    transformer = clone(transformer, safe=False)
    transformer.fit(X.copy(), **context_for(transformer.fit, context))
    return transformer


def fit_transform(transformer: Any, X: np.ndarray, context: Context) -> np.ndarray:
    if hasattr(transformer, "fit_transform") and not context_for(transformer.fit, context):
        return np.asarray(clone(transformer, safe=False).fit_transform(X))
    return np.asarray(fitted_on(transformer, X, context).transform(X))


def by_domain(
    function: Callable[[np.ndarray], np.ndarray], X: np.ndarray, domains: np.ndarray
) -> np.ndarray:
    """Apply a function to each domain's trials, and keep the order of trials."""
    result = None
    for domain in np.unique(domains):
        part = function(X[domains == domain])
        if result is None:
            result = np.empty((len(X), *part.shape[1:]), dtype=part.dtype)
        result[domains == domain] = part
    assert result is not None
    return result


def kept_trials(transformer: Any, X: np.ndarray, y: np.ndarray, domains: np.ndarray) -> np.ndarray:
    """The mask that the step's ``keep`` gives. No domain loses all its trials of a class."""
    kept = by_domain(lambda trials: np.asarray(transformer.keep(trials), dtype=bool), X, domains)
    for domain, name in {*zip(domains.tolist(), y.tolist(), strict=True)}:
        members = (domains == domain) & (y == name)
        if not kept[members].any():
            kept[members] = True
    return kept


@dataclass(frozen=True)
class Prepared:
    """Makes the classifier's input inside a chain, where a step needs the epochs before that."""

    function: Callable[..., Any]
    #: ``None`` for xDAWN, which is a function of the trials alone.
    context: Context | None

    @classmethod
    def on(
        cls,
        preparation: Preparation,
        X: np.ndarray,
        y: np.ndarray,
        domains: np.ndarray,
        context: Context,
    ) -> tuple["Prepared | None", np.ndarray]:
        """The transformer for the target, if one is needed, and the prepared source."""
        code, is_xdawn = preparation.of(context)
        if is_xdawn:
            xdawn = fit_xdawn((X[domains == d], y[domains == d]) for d in np.unique(domains))
            return cls(xdawn, None), by_domain(xdawn, X, domains)
        if code is None:
            return None, X
        function = code.load()
        plain = replace(context, access=Access.NONE, evaluation="", target_task="")
        source = by_domain(lambda trials: trial_features(function, trials, plain), X, domains)
        return cls(function, plain), source

    def transform(self, X: np.ndarray) -> np.ndarray:
        arguments = [] if self.context is None else [self.context]
        return np.asarray(self.function(X, *arguments))
