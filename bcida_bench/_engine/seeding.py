"""The global random generators, which start from the job's seed in every fold."""

import contextlib
import random
import sys
from collections.abc import Iterator

import numpy as np

_seed: int | None = None


def seed_all(seed: int) -> None:
    """For methods that draw from the global generators."""
    global _seed
    _seed = seed
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


@contextlib.contextmanager
def undisturbed() -> Iterator[None]:
    """Around an import, which only a process's first fold makes, and which may draw or seed."""
    torch = sys.modules.get("torch")
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state(legacy=False))
        if hasattr(torch, "get_rng_state"):  # it may be halfway through its own import
            stack.callback(vars(torch)["set_rng_state"], vars(torch)["get_rng_state"]())
        yield
    if torch is None and "torch" in sys.modules and _seed is not None:
        sys.modules["torch"].manual_seed(_seed)
