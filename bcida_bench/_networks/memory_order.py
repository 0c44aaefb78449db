"""Lets a network like EEGNet keep its signals with the filters last in memory.

On a CPU, torch's convolutions and batch normalisation then take little more than half the time,
and compute the same up to rounding. Each layer keeps the order of its input, so it is enough to
reorder what enters the first.
"""

import torch
from torch import Tensor, nn


def gains_from_channels_last(module: nn.Module) -> bool:
    """Whether it begins by filtering a one-layer image along its rows.

    Where time runs down the columns, as in ATCNet, the backward pass is up to four times slower.
    """
    filters = _first_filters(module)
    return bool(filters) and filters[0].kernel_size[0] == 1 < filters[0].kernel_size[1]


def use_channels_last(module: nn.Module) -> None:
    for layer in _first_filters(module):
        layer.register_forward_pre_hook(_with_channels_last)
    for layer in module.modules():
        if isinstance(layer, nn.Dropout):
            layer.register_forward_pre_hook(_in_usual_order)


def _first_filters(module: nn.Module) -> list[nn.Conv2d]:
    return [m for m in module.modules() if isinstance(m, nn.Conv2d) and m.in_channels == 1]


def _with_channels_last(_: nn.Module, inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
    """Not for a single trial: torch has other routines for that, which would be slower so."""
    return tuple(
        x.to(memory_format=torch.channels_last) if x.ndim == 4 and len(x) > 1 else x for x in inputs
    )


def _in_usual_order(_: nn.Module, inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
    """Dropout draws in the order of memory, and a seed should drop the same values as before."""
    return tuple(x.contiguous() if x.ndim == 4 else x for x in inputs)
