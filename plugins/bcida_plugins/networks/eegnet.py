"""EEGNet-8,2 (Lawhern et al. 2018)."""

import math
from dataclasses import dataclass

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, conv2d, elu, pad

from bcida_bench.networks import NetworkClassifier, Shape
from bcida_plugins.networks.layers import Dropout, channels_last, limit_norms, samples
from bcida_plugins.networks.signals import working_rate
from bcida_plugins.toolbox.validation import check_count, check_number

#: In seconds: the paper's kernels of 64 samples at 128 Hz and 16 at 32 Hz, and its two poolings.
KERNEL, FIRST_POOL, SECOND_POOL = 0.5, 1 / 32, 1 / 4

#: Up to here, one fused convolution is faster than filtering the mixed channels.
FEW_CHANNELS = 6


class EEGNetModule(nn.Module):
    """Maps (trials, n_channels, n_times) to (trials, n_outputs).

    The paper filters every channel in time and then mixes the channels. Both steps are linear, so
    fusing or swapping them gives the same for a fraction of the work. The normalisation between
    them is left out, as the one that follows undoes it.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_outputs: int,
        *,
        rate: float,
        filters: int,
        depth: int,
        dropout: float,
    ) -> None:
        super().__init__()
        width = filters * depth
        self.depth = depth
        self.first_pool = min(samples(FIRST_POOL, rate), n_times)
        pooled_rate, pooled_times = rate / self.first_pool, n_times // self.first_pool
        self.second_pool = min(samples(SECOND_POOL, pooled_rate), pooled_times)
        self.temporal = _weights(filters, samples(KERNEL, rate))
        self.spatial = _weights(width, n_channels)
        self.first_norm = nn.BatchNorm2d(width)
        self.depthwise = _weights(width, samples(KERNEL, pooled_rate))
        self.pointwise = _weights(width, width)
        self.second_norm = nn.BatchNorm2d(width)
        self.dropout = Dropout(dropout)
        self.read_out = nn.Linear(width * (pooled_times // self.second_pool), n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        if self.training:  # the paper's limits
            limit_norms(self.spatial, 1.0)
            limit_norms(self.read_out.weight, 0.25)
        # Block 1: temporal, then depthwise spatial convolution.
        x = self.dropout(avg_pool2d(elu(self.first_norm(self.convolve(x))), (1, self.first_pool)))
        # Block 2: separable convolution.
        x = self.pointwise @ filter_each(x.squeeze(2), self.depthwise)
        x = self.dropout(avg_pool2d(elu(self.second_norm(channels_last(x))), (1, self.second_pool)))
        return self.read_out(x.flatten(1))

    def convolve(self, x: Tensor) -> Tensor:
        """The temporal and spatial convolutions: fused for a few channels, else mixing first."""
        temporal = self.temporal.repeat_interleave(self.depth, dim=0)
        if x.shape[1] > FEW_CHANNELS:
            return channels_last(filter_each(self.spatial @ x, temporal))
        kernel = self.spatial[:, :, None, None] * temporal[:, None, None, :]
        length = kernel.shape[-1]
        return conv2d(channels_last(pad(x, ((length - 1) // 2, length // 2))), kernel)


def filter_each(x: Tensor, kernels: Tensor) -> Tensor:
    """A depthwise convolution with "same" padding; on a CPU, the FFT does it faster than torch."""
    n_times, length = x.shape[-1], kernels.shape[-1]
    n = next_fast_len(n_times + length - 1, real=True)
    full = torch.fft.irfft(torch.fft.rfft(x, n) * torch.fft.rfft(kernels.flip(-1), n), n)
    return full[..., length // 2 : length // 2 + n_times]


def _weights(rows: int, fan_in: int) -> nn.Parameter:
    """As torch starts a convolution."""
    return nn.Parameter(torch.empty(rows, fan_in).uniform_(-1, 1) / math.sqrt(fan_in))


@dataclass(eq=False, repr=False, kw_only=True)
class EEGNet(NetworkClassifier):
    """EEGNet on the pooled source trials, as ``signals.downsample`` gives them.

    It also has the parameters of ``NetworkClassifier``.

    Parameters
    ----------
    filters : int
        The number of temporal filters (the paper's F1).
    depth : int
        Spatial filters per temporal filter (D).
    dropout : float
        The share of values dropped after each block.
    """

    filters: int = 8
    depth: int = 2
    dropout: float = 0.25

    def build(self, shape: Shape) -> EEGNetModule:
        check_count("filters", self.filters)
        check_count("depth", self.depth)
        check_number("dropout", self.dropout, high=0.99)
        return EEGNetModule(
            shape.n_chans,
            shape.n_times,
            shape.n_outputs,
            rate=working_rate(shape.context),
            filters=self.filters,
            depth=self.depth,
            dropout=self.dropout,
        )
