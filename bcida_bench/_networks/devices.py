"""Where a network runs, and the state of torch while it does."""

import contextlib
import io
import threading
from collections.abc import Iterator
from typing import Any

import cloudpickle
import torch

from bcida_bench._contract.errors import InputError

#: torch's seed and thread count belong to the process, and a Dask worker may run several threads.
_TORCH_STATE = threading.RLock()
#: The kinds of GPU that "auto" looks for.
_GPUS = ("cuda", "xpu", "mps")


def usable(name: str) -> torch.device:
    """The device that the user named, once a number has been there and back."""
    if name == "auto":
        name = next((kind for kind in _GPUS if _is_available(kind)), "cpu")
    try:
        torch.zeros(1, device=name).item()
        return torch.device(name)
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        cause = str(error).splitlines()[0].split(". ")[0]
        raise InputError(f"torch cannot use device {name!r}: {cause}") from None


@contextlib.contextmanager
def repeatable(device: torch.device, seed: int) -> Iterator[None]:
    """Seed torch and use one thread, as sums depend on the number; then put both back."""
    is_gpu = device.type in _GPUS
    gpus = {"devices": [device], "device_type": device.type} if is_gpu else {"devices": []}
    with _TORCH_STATE, torch.random.fork_rng(**gpus):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        (torch if is_gpu else torch.default_generator).manual_seed(seed)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


def packed(state: dict[str, Any]) -> bytes:
    """An object's attributes with their tensors, in a form that opens on any device."""
    buffer = io.BytesIO()
    torch.save(state, buffer, pickle_module=cloudpickle)
    return buffer.getvalue()


def unpacked(data: bytes, name: str) -> tuple[dict[str, Any], torch.device]:
    """What was ``packed`` on this device, there again; on the CPU if this machine lacks it."""
    try:
        device, move_to = usable(name), None
    except InputError:
        device, move_to = torch.device("cpu"), "cpu"
    return torch.load(io.BytesIO(data), map_location=move_to, weights_only=False), device


def _is_available(kind: str) -> bool:
    backend = torch.backends.mps if kind == "mps" else getattr(torch, kind, None)
    return backend is not None and bool(backend.is_available())
