"""A stand-in for a GPU. Its tensors compute on the CPU, but keep the rules of another device.

They cannot meet a CPU tensor in one operation, cannot become a NumPy array, and, as on Apple's
GPUs, cannot be float64. torch knows them as "meta", the one other device that every build has.
"""

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

DEVICE = "meta"
aten = torch.ops.aten
#: These take tensors from two devices on a real GPU too.
_MAY_MIX = (aten.copy_, aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)


class Elsewhere(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        if values.dtype == torch.float64:
            raise TypeError("this device has no float64")
        form = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        tensor = cls._make_wrapper_subclass(
            cls, values.shape, dtype=values.dtype, device=DEVICE, **form
        )
        tensor.inner = values
        return tensor

    def __repr__(self):
        return f"Elsewhere({self.inner})"

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return _run(operation, args, kwargs or {})


class OtherDevice(TorchDispatchMode):
    """Within it, tensors that are made on or moved to ``DEVICE`` are such stand-ins."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        return _run(operation, args, kwargs or {})


def _run(operation, args, kwargs):
    tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
    there = {id(tensor.inner): tensor for tensor in tensors if isinstance(tensor, Elsewhere)}
    here = [tensor for tensor in tensors if not isinstance(tensor, Elsewhere) and tensor.ndim]
    is_indexed_from_there = operation.overloadpacket is not aten.copy_ and any(
        tensor is args[0] for tensor in here
    )
    if there and here and (operation.overloadpacket not in _MAY_MIX or is_indexed_from_there):
        raise RuntimeError(f"{operation} got tensors on two devices")
    wanted = kwargs.get("device")
    goes_there = bool(there) if wanted is None else torch.device(wanted).type == DEVICE
    if wanted is not None:
        kwargs = kwargs | {"device": torch.device("cpu")}
    args, kwargs = tree_map(lambda x: x.inner if isinstance(x, Elsewhere) else x, (args, kwargs))
    result = operation(*args, **kwargs)

    def placed(value):
        if id(value) in there:  # it was changed in place
            return there[id(value)]
        is_new = isinstance(value, torch.Tensor) and not any(value is old for old in here)
        return Elsewhere(value) if goes_there and is_new else value

    return tree_map(placed, result)
