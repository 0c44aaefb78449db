"""Looks inside a fitted model for the trials that it was fitted on."""

import contextlib
import io
from collections.abc import Sequence
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

#: A trial is found if this many of its values are. In single precision one may match by chance.
_VALUES_ENOUGH = 3
_MAX_TRIALS = 60


def carried_source(model: Any, sources: Sequence[np.ndarray]) -> str:
    """How the model holds trials of these source domains; empty if it does not seem to.

    It finds their values, support vectors, and arrays with a row for each trial. A model that
    hides them more deeply, as in a compressed string, passes.
    """
    contents, shapes, has_support = _contents(model)
    trials = [trial for X in sources for trial in X]
    trials = trials[:: -(-len(trials) // _MAX_TRIALS)]
    if found := sum(_is_in(contents, trial) for trial in trials):
        return f"the fitted model holds {found} of the {len(trials)} source trials looked for"
    if has_support:
        return "the fitted model holds source trials as support vectors"
    counts = {len(X) for X in sources} | {sum(len(X) for X in sources)}
    for shape in shapes:
        if len(shape) > 1 and shape[0] in counts and np.prod(shape[1:]) > 1:
            return f"the fitted model holds an array {shape}, with a row for each source trial"
    return ""


def _contents(model: Any) -> tuple[bytes, list[tuple[int, ...]], bool]:
    """Its pickle, the shapes of its arrays of real numbers, and whether it has support vectors."""
    shapes: list[tuple[int, ...]] = []
    support: list[int] = []

    class Inspector(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if type(item).__name__ in ("ndarray", "Tensor") and "float" in str(item.dtype):
                shapes.append(tuple(item.shape))
            elif not isinstance(item, type | FunctionType | ModuleType):
                support.append(np.size(getattr(item, "__dict__", {}).get("support_vectors_", ())))
            return super().reducer_override(item)

    buffer = io.BytesIO()
    with contextlib.suppress(Exception):  # what came before the part that failed is looked at
        Inspector(buffer).dump(model)
    return buffer.getvalue(), shapes, any(support)


def _is_in(contents: bytes, trial: np.ndarray) -> bool:
    values = np.unique(np.asarray(trial, dtype=float))
    values = values[values != np.round(values, 2)]  # round numbers occur anywhere
    values = values[np.linspace(0, len(values) - 1, min(len(values), 8)).astype(int)]
    # In arrays of either precision, or as Python's floats, which pickle writes the other way round.
    return len(values) > 0 and any(
        sum(np.array(value, dtype).tobytes() in contents for value in values)
        >= min(_VALUES_ENOUGH, len(values))
        for dtype in ("<f8", "<f4", ">f8")
    )
