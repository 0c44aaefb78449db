"""Which methods train on a GPU, and the GPUs that there are, without importing torch."""

from __future__ import annotations

import os
import platform
import subprocess

from bcida_bench._registry.files import set_parameters
from bcida_bench._registry.method import Method

VISIBLE = "CUDA_VISIBLE_DEVICES"


def places_for(method: Method) -> list[dict[str, str]]:
    """For each GPU that its folds can use, the environment of a worker there; none for the CPU."""
    factory = method.recipe.factory
    held = {} if factory.is_reference else set_parameters(factory.load())
    device = str({**held, **method.recipe.params}.get("device", "cpu"))
    if device == "cpu":
        return []
    if device in ("cuda", "auto") and (gpus := _nvidia_gpus()):
        return [{VISIBLE: gpu} for gpu in gpus]
    is_apple = platform.system() == "Darwin" and platform.machine() == "arm64"
    names_a_gpu = device.partition(":")[0] in ("cuda", "mps", "xpu")
    return [{}] if names_a_gpu or (device == "auto" and is_apple) else []


def _nvidia_gpus() -> list[str]:
    """As ``CUDA_VISIBLE_DEVICES`` names them. A batch system sets that to the job's share."""
    if VISIBLE in os.environ:
        names = os.environ[VISIBLE].replace(" ", "").split(",")
        return [name for name in names if name not in ("", "-1", "NoDevFiles")]
    try:
        query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        return subprocess.check_output(query, text=True, timeout=60).split()
    except (OSError, subprocess.SubprocessError):
        return []
