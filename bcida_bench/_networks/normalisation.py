"""The statistics of batch normalisation: torch's own layers, and others that work as they do.

Such another layer has a buffer ``running_mean``, which a batch in training mode moves by the share
``momentum``. spd-learn's layers for covariance matrices are of that kind.
"""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm, _NormBase

#: Another's layer estimates a stream's statistics from at most this many of the latest trials.
_LATEST_TRIALS = 128


def keeps_statistics(layer: nn.Module) -> bool:
    if isinstance(layer, _NormBase):
        return isinstance(layer, _BatchNorm) and layer.track_running_stats
    has_mean = layer._buffers.get("running_mean") is not None
    return has_mean and isinstance(getattr(layer, "momentum", None), Real)


@contextlib.contextmanager
def by_each_batch(layer: nn.Module) -> Iterator[None]:
    """Let a layer use each batch's own statistics, and leave the kept ones as they are."""
    training, layer.training = layer.training, True
    kept = {}
    if isinstance(layer, _BatchNorm):
        layer.track_running_stats = False
    else:
        kept = dict(layer.named_buffers(recurse=False))
        _set_buffers(layer, kept)
    try:
        yield
    finally:
        layer.training = training
        layer._buffers.update(kept)
        if isinstance(layer, _BatchNorm):
            layer.track_running_stats = True


@dataclass
class Follower:
    """Keeps one layer's statistics at those of a stream, trial by trial."""

    n_trials: int = 0
    #: For another's layer: its statistics before the stream, and its latest inputs.
    start: dict[str, Tensor] = field(default_factory=dict)
    inputs: list[Tensor] = field(default_factory=list)

    def take_in(self, prior: float, layer: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        """A forward pre-hook. The statistics from before the stream count as ``prior`` trials."""
        if isinstance(layer, _BatchNorm):
            values = inputs[0].transpose(0, 1).flatten(1)
            share = 1 / (prior + self.n_trials)
            shift = values.mean(dim=1) - layer.running_mean
            layer.running_mean += share * shift
            layer.running_var.lerp_(values.var(dim=1, correction=0) + (1 - share) * shift**2, share)
        else:
            self._estimate_anew(layer, inputs[0], self.n_trials / (prior + self.n_trials))

    def _estimate_anew(self, layer: nn.Module, latest: Tensor, share: float) -> None:
        """We do not know what its statistics are, so it gets the stream so far as one batch."""
        self.start = self.start or dict(layer.named_buffers(recurse=False))
        self.inputs = [*self.inputs, latest][-_LATEST_TRIALS:]
        if len(self.inputs) < 2:
            return
        _set_buffers(layer, self.start)
        before = layer.training, layer.momentum
        layer.training, layer.momentum = True, share
        layer.forward(torch.cat(self.inputs))
        layer.training, layer.momentum = before


def _set_buffers(layer: nn.Module, buffers: Mapping[str, Tensor]) -> None:
    """To copies, as a layer may write to its buffers or replace them."""
    layer._buffers.update({name: buffer.clone() for name, buffer in buffers.items()})
