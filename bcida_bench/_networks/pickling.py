"""Lets layers with constraints be pickled. torch refuses, and many of braindecode's have some."""

from collections import OrderedDict
from typing import Any

from torch import nn
from torch.nn.utils import parametrize


def allow_pickling(module: nn.Module) -> None:
    """torch has made a class for each such layer, so changing it affects no other."""
    for layer in module.modules():
        if parametrize.is_parametrized(layer):
            type(layer).__reduce_ex__ = _reduce  # type: ignore[assignment]


def _reduce(layer: nn.Module, protocol: Any) -> tuple[Any, ...]:
    plain = parametrize.type_before_parametrizations(layer)
    # weight_norm adds a local function there, which only serves to load files of its older kind.
    state = plain.__getstate__(layer) | {"_load_state_dict_pre_hooks": OrderedDict()}
    return _empty_layer, (plain, list(layer.parametrizations)), state


def _empty_layer(plain: Any, constrained: list[str]) -> nn.Module:
    """With the class that ``register_parametrization`` would give it."""
    layer = object.__new__(plain)
    parametrize._inject_new_class(layer)
    for name in constrained:
        parametrize._inject_property(layer, name)
    type(layer).__reduce_ex__ = _reduce  # type: ignore[assignment]
    return layer
