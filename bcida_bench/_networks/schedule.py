"""How long and how fast a network is trained."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from bcida_bench._contract.errors import InputError

#: Without ``epochs``, training lasts this many batches, in no fewer and no more passes than these.
BATCHES, FEWEST_EPOCHS, MOST_EPOCHS = 200, 15, 60
#: The share of training in which the learning rate rises from zero.
WARM_UP = 0.1


@dataclass(frozen=True)
class Schedule:
    lr: float
    batch_size: int
    epochs: int
    weight_decay: float
    mixup: float
    patience: int | None

    @classmethod
    def of(cls, settings: Any, n_trials: int, n_weights: int) -> "Schedule":
        """A classifier's parameters, with those that it leaves open filled in."""
        lr, epochs = settings.lr, settings.epochs
        if lr is None:  # a transformer learns nothing at the rate that a small network needs
            lr = min(max(max(1, n_weights) ** -0.5, 1e-3), 1e-2)
        if epochs is None:
            batches = math.ceil(n_trials / settings.batch_size)
            epochs = min(max(math.ceil(BATCHES / batches), FEWEST_EPOCHS), MOST_EPOCHS)
        return cls(
            lr,
            settings.batch_size,
            epochs,
            settings.weight_decay,
            settings.mixup,
            settings.patience,
        )


def rate_at(progress: float) -> float:
    """The learning rate as a share of its peak: a warm-up, and a cosine decay."""
    return min(progress / WARM_UP, (1 + math.cos(math.pi * progress)) / 2)


def check_settings(settings: Any, starts_trained: bool) -> None:
    least_of = {"batch_size": 1, "epochs": 0 if starts_trained else 1, "patience": 1}
    for name, least in least_of.items():
        value = getattr(settings, name)
        is_open = value is None and name != "batch_size"
        if not is_open and not (isinstance(value, Integral) and int(value) >= least):
            raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}")
    lr = settings.lr
    if lr is not None and not (isinstance(lr, Real) and 0 < float(lr) < math.inf):
        raise InputError(f"lr must be a number above 0; got {lr!r}")
    for name, limit in {"weight_decay": math.inf, "mixup": math.inf, "validation": 1}.items():
        value = getattr(settings, name)
        if not (isinstance(value, Real) and 0 <= float(value) < limit):
            below = " and below 1" if limit == 1 else ""
            raise InputError(f"{name} must be a number of 0 or more{below}; got {value!r}")
