"""Weights that a network need not train for: from the user's file, or a published model."""

import csv
import sys
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from bcida_bench._contract.errors import InputError, one_line
from bcida_bench._networks.network import Network

#: braindecode gives this name to the classification head of every model.
_BRAINDECODE_HEAD = "final_layer"


def load_weights(network: Network, file: str | PathLike[str]) -> None:
    """Load a ``state_dict``. Only the last layer may differ, as it does for other classes."""
    path = Path(str(file)).expanduser()
    if path.is_dir():
        raise InputError(f"weights names a file. For a folder, say from_pretrained={path}")
    if not path.is_file():
        raise InputError(f"weights: there is no file {path}")
    try:
        if path.suffix == ".safetensors":
            from safetensors.torch import load_file

            state = load_file(path)
        else:
            state = torch.load(path, map_location="cpu", weights_only=True)
        state = dict(state.get("state_dict", state.get("model_state_dict", state)))
    except Exception as error:
        raise InputError(
            f"{path} holds no state_dict; write it with torch.save(net.state_dict(), file) "
            f"({one_line(error)[:120]})"
        ) from None
    if all(key.startswith("module.") for key in state) and not hasattr(network.module, "module"):
        state = {key.removeprefix("module."): value for key, value in state.items()}  # DataParallel
    _load_all_but_head(network.module, state, network._habits.head, path)


def from_pretrained(kind: Any, source: str | PathLike[str], arguments: Mapping[str, Any]) -> Any:
    """A model that ``save_pretrained`` wrote to a folder, or one of the Hugging Face Hub.

    ``arguments`` replace those that it was saved with. If its head then no longer fits, that
    starts afresh.
    """
    if not hasattr(kind, "from_pretrained"):
        raise InputError(
            f"{getattr(kind, '__name__', 'this network')} has no from_pretrained. To start from a "
            "state_dict, say weights=FILE."
        )
    path = Path(str(source)).expanduser()
    is_hub_name = len(path.parts) == 2 and not str(source).startswith((".", "~", "/"))
    if not path.is_dir() and (path.exists() or not is_hub_name):
        raise InputError(f"from_pretrained: there is no folder {path}")
    place = str(path if path.is_dir() else source)
    try:
        try:
            return kind.from_pretrained(place, **arguments)
        except (RuntimeError, ValueError):
            if not hasattr(kind, "from_config"):
                raise
        saved = kind.from_pretrained(place)
    except Exception as error:
        raise InputError(f"{kind.__name__} cannot load {place}: {one_line(error)}") from error
    module = kind.from_config(saved.get_config() | {"input_window_seconds": None, **arguments})
    _load_all_but_head(module, saved.state_dict(), _BRAINDECODE_HEAD, Path(place))
    return module


def set_state(module: nn.Module, state: Mapping[str, Any]) -> None:
    """As ``load_state_dict``, also where training has changed the shape of a buffer."""
    for name, buffer in list(module.named_buffers()):
        if name in state and not is_lazy(buffer) and buffer.shape != state[name].shape:
            layer, _, key = name.rpartition(".")
            setattr(module.get_submodule(layer), key, buffer.new_empty(state[name].shape))
    module.load_state_dict(state)


def random_share(module: nn.Module, under_another_seed: Mapping[str, Tensor]) -> float:
    """The share of a new module's weights that depend on the seed. Constant ones do not count."""
    random = fixed = 0
    for name, weights in module.named_parameters():
        other = under_another_seed.get(name)
        if other is None or is_lazy(weights) or is_lazy(other) or weights.ndim < 2:
            continue
        if not torch.equal(weights, other):
            random += weights.numel()
        elif weights.numel() and (weights != weights.flatten()[0]).any():
            fixed += weights.numel()
    return random / (random + fixed) if random or fixed else 1.0


def is_normally_pretrained(module: nn.Module) -> bool:
    """Whether it is, or holds, one that braindecode's table of models calls a foundation model."""
    models = sys.modules.get("braindecode.models")
    table = Path(models.__file__ or "").with_name("summary.csv") if models else None
    if table is None or not table.is_file():
        return False
    with table.open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if "Foundation" in row["Categorization"]]
    kinds = tuple(getattr(models, row["Model"]) for row in rows if hasattr(models, row["Model"]))
    return any(isinstance(layer, kinds) for layer in module.modules())


def _load_all_but_head(module: nn.Module, state: Mapping[str, Any], head: str, path: Path) -> None:
    ours, buffers = module.state_dict(), dict(module.named_buffers())

    def fits(key: str) -> bool:
        if key not in state or is_lazy(state[key]) or is_lazy(ours[key]):
            return False
        is_reshaped = key in buffers and state[key].numel() == ours[key].numel()
        return is_reshaped or state[key].shape == ours[key].shape

    unfit = [key for key in ours if not fits(key)]
    if wrong := [key for key in unfit if not key.startswith(f"{head}.")]:
        found = f"has {tuple(state[wrong[0]].shape)}" if wrong[0] in state else "is missing"
        raise InputError(
            f"{path} does not fit {type(module).__name__} on this data: {wrong[0]} "
            f"should have the shape {tuple(ours[wrong[0]].shape)}, and {found}"
        )
    if unfit:
        warnings.warn(f"the last layer in {path.name} does not fit, so starts afresh", stacklevel=1)
    set_state(module, {key: ours[key] if key in unfit else state[key] for key in ours})
