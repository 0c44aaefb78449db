"""Finds out what a classifier's ``fit`` and ``adapt`` ask for, and gives them that."""

import inspect
from collections.abc import Mapping
from typing import Any

from bcida_bench._contract.specs import Context

TARGET_TRIALS = ("X_target_unlabeled", "X_target_labeled")
FIT_EXTRAS = ("subjects", "tasks", "domains", "context", "info", *TARGET_TRIALS, "y_target_labeled")


def fit_with_extras(estimator: Any, X: Any, y: Any, offered: Mapping[str, Any]) -> None:
    """Fit, with those of the ``offered`` extras that the classifier asks for."""
    from sklearn import config_context

    wanted = wanted_extras(estimator)
    extras = {name: value for name, value in offered.items() if name in wanted}
    with config_context(enable_metadata_routing=bool(_routed_extras(estimator))):
        estimator.fit(X, y, **extras)


def adapt_with_extras(estimator: Any, X: Any, X_labeled: Any = None, y_labeled: Any = None) -> Any:
    """Adapt, with any calibration trials if it names them. Returns what is to predict."""
    if not callable(getattr(estimator, "adapt", None)):
        raise TypeError("a method with source-free access needs adapt(X)")
    named = inspect.signature(estimator.adapt).parameters
    extras = {
        name: value
        for name, value in (("X_target_labeled", X_labeled), ("y_target_labeled", y_labeled))
        if name in named and (value is not None or named[name].default is named[name].empty)
    }
    adapted = estimator.adapt(X, **extras)
    # Most change themselves, but one may return a new classifier.
    return adapted if hasattr(adapted, "predict") else estimator


def wanted_by_adapt(estimator: Any) -> dict[str, bool] | None:
    """As ``wanted_extras``; ``None`` unless it has an ``adapt`` that needs only trials."""
    if not callable(getattr(estimator, "adapt", None)):
        return None
    parameters = list(inspect.signature(estimator.adapt).parameters.values())
    wanted = {
        other.name: other.default is other.empty
        for other in parameters[1:]
        if other.kind not in (other.VAR_POSITIONAL, other.VAR_KEYWORD)
    }
    required = {name for name, must in wanted.items() if must}
    is_ours = parameters and required <= {"X_target_labeled", "y_target_labeled"}
    return wanted if is_ours else None


def mne_info(context: Context) -> Any:
    """With the standard positions of the electrodes."""
    import mne

    info = mne.create_info(list(context.ch_names), context.sfreq or 1.0, "eeg")
    with mne.use_log_level("error"):
        info.set_montage("colin27_1005", match_case=False, on_missing="ignore")
    return info


def wanted_extras(estimator: Any) -> dict[str, bool]:
    """Which of ``FIT_EXTRAS`` the classifier asks for, and whether it cannot do without each."""
    if callable(getattr(estimator, "fit_extras", None)):  # a chain asks for what its parts do
        return dict(estimator.fit_extras())
    named = inspect.signature(estimator.fit).parameters
    direct = {n: named[n].default is inspect.Parameter.empty for n in FIT_EXTRAS if n in named}
    return dict.fromkeys(_routed_extras(estimator), False) | direct


def _routed_extras(estimator: Any) -> set[str]:
    """What the parts of a meta-estimator request through scikit-learn's routing, as in MOABB.

    A pipeline step that names an extra in its ``fit`` need not request it. That is done here, and
    target trials then pass through the earlier steps as the source trials do.
    """
    if not (takes_any_keyword(estimator.fit) and hasattr(estimator, "get_metadata_routing")):
        return set()
    from sklearn import config_context
    from sklearn.pipeline import Pipeline
    from sklearn.utils.metadata_routing import get_routing_for_object

    unset = Pipeline([]).transform_input  # None until scikit-learn 1.10
    with config_context(enable_metadata_routing=True):
        for _, step in getattr(estimator, "steps", []):
            requests = getattr(getattr(get_routing_for_object(step), "fit", None), "requests", {})
            silent = [name for name in FIT_EXTRAS if requests.get(name, False) is None]
            if silent:
                step.set_fit_request(**dict.fromkeys(silent, True))
            if set(silent) & set(TARGET_TRIALS) and estimator.transform_input == unset:
                estimator.transform_input = [*(unset or ()), *TARGET_TRIALS]
        try:
            return set(get_routing_for_object(estimator).consumes("fit", FIT_EXTRAS))
        except NotImplementedError:
            return set()


def takes_any_keyword(function: Any) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in inspect.signature(function).parameters.values())
