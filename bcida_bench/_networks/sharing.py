"""Runs a training once for all the folds and chains that would run the same.

The cache holds a ``state_dict``. So a training is shared only if it has changed nothing else: no
plain attribute of a layer, of its class or of its file, and no global random generator.
"""

import hashlib
import inspect
import io
import random
import time
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bcida_bench._cache.entries import digest
from bcida_bench._cache.per_domain import active_cache, remembered, remembering
from bcida_bench._networks.network import Network
from bcida_bench._networks.training import Training
from bcida_bench._networks.weights import set_state

#: What torch keeps in every module, and a ``state_dict`` or the walk over the layers covers.
_ACCOUNTED_FOR = ("_modules", "_parameters", "_buffers", "training")
#: How many levels of objects within an attribute are looked into.
_DEPTH = 6


def trained_once(training: Training, identity: str) -> None:
    """Run the training, or recall one of this identity from the same start on the same trials."""
    cache, network = active_cache(), training.network
    if cache is None or not identity:
        training.run()
        return
    start = _digest_of([vars(training.source), network.state_dict()], _DEPTH)
    attributes = _attributes(network)
    with remembering(cache, identity):
        saved = remembered(digest(start, attributes), partial(_trained, training, attributes))
    if training.has_run:
        return
    if not len(saved):
        training.run()
        return
    state, curves, training.best_epoch, training.recalled_seconds = torch.load(
        io.BytesIO(saved.tobytes()), map_location="cpu", weights_only=True
    )
    set_state(network, state)
    training.curves.update(curves)


def _trained(training: Training, attributes: str) -> np.ndarray:
    """What ``torch.save`` makes of the result; empty if that would not restore the network."""
    network, buffer = training.network, io.BytesIO()
    before, started = (attributes, _surroundings(network)), time.thread_time()
    training.run()
    seconds, state = time.thread_time() - started, network.state_dict()
    are_tensors = all(isinstance(value, Tensor) for value in state.values())
    if are_tensors and (_attributes(network), _surroundings(network)) == before:
        state = {key: value.cpu() for key, value in state.items()}
        torch.save((state, dict(training.curves), training.best_epoch, seconds), buffer)
    return np.frombuffer(buffer.getvalue(), dtype=np.uint8)


def _attributes(network: Network) -> str:
    """A digest of all that the layers hold beside their ``state_dict``."""
    held = {
        name: (
            {key: value for key, value in vars(layer).items() if _is_of_note(key, value)},
            {key: layer._buffers.get(key) for key in sorted(layer._non_persistent_buffers_set)},
            layer._parameters,
        )
        for name, layer in network.named_modules()
    }
    return _digest_of(held, _DEPTH)


def _is_of_note(key: str, value: Any) -> bool:
    """Most of a layer's attributes are torch's empty tables of hooks."""
    return key not in _ACCOUNTED_FOR and not (type(value) is OrderedDict and not value)


def _surroundings(network: Network) -> str:
    """A digest of the plain data in the layers' classes and files, and of the random generators."""
    kinds = dict.fromkeys(kind for layer in network.modules() for kind in type(layer).__mro__)
    kinds = {kind: None for kind in kinds if not kind.__module__.startswith(("torch.", "builtins"))}
    functions = [f for kind in kinds for f in vars(kind).values() if inspect.isfunction(f)]
    spaces = [*map(vars, kinds), *{id(f.__globals__): f.__globals__ for f in functions}.values()]
    data = [{k: v for k, v in space.items() if not k.startswith("__")} for space in spaces]
    return _digest_of([data, np.random.get_state(), hash(random.getstate()[1])], depth=0)


def _digest_of(value: Any, depth: int) -> str:
    hasher = hashlib.sha256()
    for part in _contents(value, depth, frozenset()):
        hasher.update(part)
    return hasher.hexdigest()


def _contents(value: Any, depth: int, around: frozenset[int]) -> Iterator[Any]:
    """Bytes that change with the value, and are the same in every process."""
    yield type(value).__name__.encode()
    if isinstance(value, nn.Parameter):  # its values are in the state_dict
        yield bytes([value.requires_grad])
    elif isinstance(value, Tensor):
        yield str(value.shape).encode()
        yield value.detach().cpu().to_dense().flatten().contiguous().view(torch.uint8).numpy()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield value.tobytes()
    elif isinstance(value, Number | str | bytes | torch.dtype):
        yield repr(value).encode()
    elif id(value) not in around:
        is_container = isinstance(value, Mapping | list | tuple | set | frozenset)
        if is_container or depth:
            for part in _parts(value):
                yield from _contents(part, depth - (not is_container), around | {id(value)})


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        # torch numbers hooks through the whole process.
        return [item if callable(item) else (key, item) for key, item in list(value.items())]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, nn.Module | type) or inspect.ismodule(value):
        return []
    if inspect.isfunction(value):
        return [value.__qualname__, dict(inspect.getclosurevars(value).nonlocals)]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, torch.Generator):
        return [value.get_state()]
    if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
        return [getattr(value, "bit_generator", value).__reduce__()[2]]
    if hasattr(value, "__len__") and hasattr(value, "__iter__"):
        return list(value)
    slots = [getattr(value, name, None) for name in getattr(type(value), "__slots__", ())]
    return [getattr(value, "__dict__", None), *slots]
