"""Asks a fitted classifier for predictions, under the rules of its access level.

Every call gets a copy of its trials: a view would expose the others through ``base``, and a
classifier may write to what it is given.
"""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from bcida_bench._contract.errors import one_line

Predictions = tuple[np.ndarray, np.ndarray]

_PROBES = 12
#: Single-precision networks round differently for different batch sizes.
_TOLERANCE = 1e-4
#: Below this, probabilities lose their order: they round to 0 and 1, and libsvm clips at 1e-7.
_SATURATED = 1e-6


def predict(model: Any, X: np.ndarray, classes: Sequence[str]) -> Predictions:
    """An index into ``classes`` for each trial, and a probability for each class."""
    with _in_full_precision():
        return _predict(model, X, classes)


def _predict(model: Any, X: np.ndarray, classes: Sequence[str]) -> Predictions:
    labels = np.asarray(model.predict(X.copy()))
    if labels.shape not in ((len(X),), (len(X), 1)):
        raise ValueError(f"predict returned shape {labels.shape} for {len(X)} trials")
    codes = _codes(labels.ravel(), classes, "predict returned")
    probabilities = np.zeros((len(X), len(classes)))
    if hasattr(model, "predict_proba"):
        scores = _finite(model.predict_proba(X.copy()), "predict_proba")
        if (scores < -1e-6).any() or not np.allclose(scores.sum(axis=-1), 1, atol=1e-3):
            raise ValueError("predict_proba returned rows that are not probabilities")
        if scores.ndim == 2 and scores.shape[1] > 1 and (scores < _SATURATED).any():
            scores = _in_order_again(scores, _evidence(model, X, scores))
    elif hasattr(model, "decision_function"):
        scores = _as_probabilities(_finite(model.decision_function(X.copy()), "decision_function"))
    else:
        probabilities[np.arange(len(X)), codes] = 1
        return codes, probabilities
    columns = _codes(np.asarray(getattr(model, "classes_", classes)), classes, "classes_ has")
    if scores.shape != (len(X), len(columns)):
        raise ValueError(
            f"scores have shape {scores.shape} for {len(X)} trials and {len(columns)} classes"
        )
    probabilities[:, columns] = scores
    return codes, probabilities


def predict_stream(
    model: Any, X: np.ndarray, classes: Sequence[str], learns: bool, feedback: np.ndarray | None
) -> Predictions:
    """One trial at a time. A classifier that learns gets each trial after predicting it."""
    if learns and not hasattr(model, "update"):
        raise TypeError("a method with online or feedback access needs update(X, y=None)")
    steps = []
    for row in range(len(X)):
        steps.append(predict(model, X[[row]], classes))
        if feedback is not None:
            model.update(X[[row]], feedback[[row]])
        elif learns:
            model.update(X[[row]])
    return np.concatenate([s[0] for s in steps]), np.concatenate([s[1] for s in steps])


def find_dependence(
    untouched: Callable[[np.ndarray], Predictions], X: np.ndarray, together: Predictions
) -> str:
    """Predict some trials again alone, with a copy that has not seen the batch.

    Returns how that differs, or "". The least certain trials go first, as they tip most easily.
    """
    codes, probabilities = together
    hard = bool(np.isin(probabilities, (0, 1)).all())  # labels alone show less, so ask for more
    count = 3 * _PROBES if hard else _PROBES
    for row in np.argsort(probabilities.max(axis=1), kind="stable")[:count]:
        try:
            alone = untouched(X[[row]])
        except Exception as error:
            return f"it cannot predict one trial alone ({one_line(error)})"
        tied = abs(probabilities[row, alone[0][0]] - probabilities[row, codes[row]]) <= _TOLERANCE
        if not tied or np.abs(alone[1][0] - probabilities[row]).max() > _TOLERANCE:
            return "a trial's prediction changes when it is predicted alone"
    return ""


def _codes(labels: np.ndarray, classes: Sequence[str], origin: str) -> np.ndarray:
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise ValueError(f"{origin} NaN")
    index = {name: code for code, name in enumerate(classes)}
    try:
        return np.array([index[str(label)] for label in labels.tolist()], dtype=int)
    except KeyError as error:
        raise ValueError(
            f"{origin} the unknown class {error}; the classes are {', '.join(classes)}"
        ) from None


def _finite(scores: Any, origin: str) -> np.ndarray:
    values = np.asarray(scores, dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(f"{origin} returned NaN or infinity")
    return values


def _evidence(model: Any, X: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """For each trial and class, a score that does not saturate, if the classifier has one."""
    for name in ("decision_function", "predict_log_proba"):
        # Either may be inherited and not work, which did no harm to the probabilities.
        with contextlib.suppress(Exception), np.errstate(divide="ignore"):
            scores = np.asarray(getattr(model, name)(X.copy()), dtype=float).reshape(len(X), -1)
            if scores.shape[1] == 1:
                scores = np.column_stack([np.zeros(len(X)), scores])
            if scores.shape == probabilities.shape and (scores < np.inf).all():
                return scores
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.maximum(probabilities, 0)))


def _in_order_again(probabilities: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """Spread saturated probabilities over (0, 1e-6) in the order of their evidence.

    ROC-AUC then ranks trials as the decision values do. Each trial is treated on its own, and a
    class that the evidence rules out stays at 0.
    """
    result = probabilities.copy()
    for column in range(result.shape[1]):
        with np.errstate(invalid="ignore"):
            rest = np.logaddexp.reduce(np.delete(evidence, column, axis=1), axis=1)
            margin = np.nan_to_num(evidence[:, column] - rest, nan=-np.inf, neginf=-np.inf)
        share = 0.5 + np.arctan(np.arcsinh(margin)) / np.pi
        is_saturated = probabilities[:, column] < _SATURATED
        result[is_saturated, column] = _SATURATED * share[is_saturated]
    # The likeliest class takes what is left, which carries that order over to its column.
    rows = np.flatnonzero((probabilities < _SATURATED).any(axis=1))
    likeliest = probabilities[rows].argmax(axis=1)
    result[rows, likeliest] = 0
    result[rows, likeliest] = 1 - result[rows].sum(axis=1)
    return result


@contextlib.contextmanager
def _in_full_precision() -> Iterator[None]:
    """Turn off TF32, whose ten bits would make an honest network fail the guard on a GPU."""
    torch = sys.modules.get("torch")
    switches: list[tuple[Any, str, Any]] = []
    if torch is not None and torch.cuda.is_initialized():
        matmul, cudnn = torch.backends.cuda.matmul, torch.backends.cudnn
        if hasattr(cudnn, "conv"):  # from torch 2.9
            switches = [
                (part, "fp32_precision", "ieee") for part in (matmul, cudnn.conv, cudnn.rnn)
            ]
        else:
            switches = [(part, "allow_tf32", False) for part in (matmul, cudnn)]
    with contextlib.ExitStack() as restoring:
        for part, name, value in switches:
            restoring.callback(setattr, part, name, getattr(part, name))
            setattr(part, name, value)
        yield


def _as_probabilities(decisions: np.ndarray) -> np.ndarray:
    """A softmax that keeps the order of decision values, which ROC-AUC needs, however large."""
    if decisions.ndim == 1 or decisions.shape[1] == 1:
        decisions = np.column_stack([np.zeros(len(decisions)), decisions])
    weights = np.exp(np.arcsinh(decisions))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
