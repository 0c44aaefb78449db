"""Lets a network like EEGNet keep its signals with the filters last in memory.

On a CPU, torch's convolutions and batch normalisation then take little more than half the time,
and compute the same up to rounding. A signal takes on the order of the weights that made it, so it
is enough to reorder those of the first layer.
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
        layer.to(memory_format=torch.channels_last)
    for layer in module.modules():
        if isinstance(layer, nn.Dropout):
            layer.register_forward_pre_hook(_in_usual_order)


def _first_filters(module: nn.Module) -> list[nn.Conv2d]:
    return [m for m in module.modules() if isinstance(m, nn.Conv2d) and m.in_channels == 1]


def _in_usual_order(_: nn.Module, inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
    """Dropout draws in the order of memory, and a seed should drop the same values as before."""
    return tuple(x.contiguous() if x.ndim == 4 else x for x in inputs)
