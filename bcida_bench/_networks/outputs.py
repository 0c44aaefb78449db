"""Tells which of a module's outputs holds the scores of the classes, and of what kind they are."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from bcida_bench._contract.errors import InputError
from bcida_bench._networks.habits import as_rows

#: The steps of autograd that only rearrange values.
_REARRANGING = ("Squeeze", "Unsqueeze", "View", "Reshape", "Permute", "Clone", "ToCopy", "Mean")


class NoScoresError(InputError):
    """The module ran, but returned nothing with a score for each trial and class."""


def choose(
    outputs: Mapping[str, Tensor],
    n_trials: int,
    n_outputs: int,
    stated: int | str | None,
    with_another_class: Callable[[], Mapping[str, Tensor]],
) -> list[str]:
    """The names of the outputs that may be the scores. With more than one, nothing tells which.

    Parameters
    ----------
    with_another_class : gives the outputs of the same module, built for one class more.
    """
    if stated is not None and len(outputs) > 1:
        outputs = _the_stated(outputs, stated)
    names = [name for name, part in outputs.items() if width(part, n_trials) == n_outputs]
    if n_outputs == 2 and not names:  # one score, for the second class
        names = [name for name, part in outputs.items() if width(part, n_trials) == 1]
    if not names:
        raise NoScoresError(
            f"returned {listed(outputs)} for {n_trials} trials of {n_outputs} classes, and a "
            "classifier returns (trials, classes)"
        )

    def follows_the_classes(names: list[str]) -> list[str]:
        wider = with_another_class()
        return [n for n in names if n in wider and width(wider[n], n_trials) == n_outputs + 1]

    def is_a_row_for_each_trial(names: list[str]) -> list[str]:
        return [name for name in names if outputs[name][0].numel() <= n_outputs]

    def is_called_so(names: list[str]) -> list[str]:
        return [name for name in names if name.rpartition(".")[2] in ("logits", "logit")]

    def comes_last(names: list[str]) -> list[str]:
        """Features come before the logits that are made of them."""
        behind = set().union(*(history(outputs[n]) - {outputs[n].grad_fn} for n in names))
        return [name for name in names if outputs[name].grad_fn not in behind]

    for narrow in (follows_the_classes, is_a_row_for_each_trial, is_called_so, comes_last):
        if len(names) > 1:
            names = narrow(names) or names
    return names


def kind_of(scores: Tensor) -> str:
    """Which of ``habits.SCORES`` these are."""
    rows = as_rows(scores.detach()).double()
    ones = torch.ones(len(rows), dtype=rows.dtype)
    if rows.shape[1] > 1 and (rows >= 0).all() and torch.allclose(rows.sum(1), ones, atol=1e-5):
        return "probabilities"
    if torch.allclose(rows.exp().sum(dim=1), ones, atol=1e-5):
        return "log-probabilities"
    step = scores.grad_fn
    while step is not None and step.name().startswith(_REARRANGING):
        step = step.next_functions[0][0]
    return "sigmoid" if step is not None and step.name().startswith("Sigmoid") else "logits"


def width(part: Tensor, n_trials: int) -> int:
    """How many scores it has for each trial; 0 if it is not made of such."""
    if not part.is_floating_point() or part.ndim == 0 or len(part) != n_trials:
        return 0
    return int(as_rows(part).shape[1])


def history(tensor: Tensor) -> set[Any]:
    """The steps of autograd by which it was computed."""
    found, waiting = set(), [tensor.grad_fn]
    while waiting:
        step = waiting.pop()
        if step is not None and step not in found:
            found.add(step)
            waiting += [earlier for earlier, _ in step.next_functions]
    return found


def listed(outputs: Mapping[str, Tensor]) -> str:
    shapes = [f"{name} {tuple(part.shape)}".strip() for name, part in outputs.items()]
    if len(shapes) > 1:
        return f"the outputs {', '.join(shapes)}"
    return f"the shape {shapes[0]}" if shapes else "no tensor"


def _the_stated(outputs: Mapping[str, Tensor], stated: int | str) -> dict[str, Tensor]:
    name = str(stated)
    if name not in outputs and isinstance(stated, int) and -len(outputs) <= stated < len(outputs):
        name = list(outputs)[stated]
    if name not in outputs:
        raise NoScoresError(f"has no output {stated}; it returned {listed(outputs)}")
    return {name: outputs[name]}
