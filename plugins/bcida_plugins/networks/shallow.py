"""ShallowConvNet (Schirrmeister et al. 2017): the classifier of ``dann``."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, conv2d

from bcida_bench.networks import NetworkClassifier, Shape
from bcida_plugins.networks.layers import Dropout, channels_last, limit_norms, samples
from bcida_plugins.networks.signals import PAPER_RATE, moving_standardise, working_rate
from bcida_plugins.toolbox.validation import check_count, check_number

#: In seconds: 25, 75 and 15 samples at the paper's rate.
KERNEL, POOL, POOL_STRIDE = 25 / PAPER_RATE, 75 / PAPER_RATE, 15 / PAPER_RATE

#: The limit on the norm of each output's weights, as in EEGNet.
MAX_NORM = 0.25


class ShallowConvNet(nn.Module):
    """Temporal and spatial convolution, square, mean pooling, logarithm, linear read-out.

    It maps (trials, n_channels, n_times) to (trials, n_outputs). The kernel and the pooling window
    shrink to fit a short epoch.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_outputs: int,
        *,
        rate: float,
        filters: int,
        dropout: float,
    ) -> None:
        super().__init__()
        kernel = min(samples(KERNEL, rate), n_times)
        length = n_times - kernel + 1
        self.stride = min(math.ceil(POOL_STRIDE * rate), length)
        self.blocks = min(samples(POOL, rate / self.stride), length // self.stride)
        self.temporal = nn.init.xavier_uniform_(nn.Parameter(torch.empty(filters, kernel)))
        self.spatial = nn.init.xavier_uniform_(
            nn.Parameter(torch.empty(filters, filters, n_channels))
        )
        self.norm = nn.BatchNorm2d(filters)
        self.dropout = Dropout(dropout)
        self.read_out = nn.Linear(filters * (length // self.stride - self.blocks + 1), n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        if self.training:
            limit_norms(self.read_out.weight, MAX_NORM)
        # Nothing lies between the two convolutions, so they run as one. Their weights stay apart,
        # and with them the regularising effect of the split.
        kernel = (self.spatial.mT @ self.temporal).unsqueeze(2)
        power = self.norm(conv2d(channels_last(x), kernel)).square()
        # Overlapping windows, as means of the means of blocks.
        power = avg_pool2d(avg_pool2d(power, (1, self.stride)), (1, self.blocks), stride=1)
        return self.read_out(self.dropout((power + 1e-6).log()).flatten(1))


@dataclass(eq=False, repr=False, kw_only=True)
class ShallowNet(NetworkClassifier):
    """ShallowConvNet on the pooled source trials, as ``signals.downsample`` gives them.

    It also has the parameters of ``NetworkClassifier``.

    Parameters
    ----------
    filters : int
        The number of temporal filters, and of spatial ones.
    dropout : float
        The share of features dropped before the read-out.
    decay : float
        Of the moving standardisation, per sample at 250 Hz.
    """

    filters: int = 40
    dropout: float = 0.5
    decay: float = 0.999

    def build(self, shape: Shape) -> nn.Module:
        check_count("filters", self.filters)
        check_number("dropout", self.dropout, high=0.99)
        return ShallowConvNet(
            shape.n_chans,
            shape.n_times,
            shape.n_outputs,
            rate=working_rate(shape.context),
            filters=self.filters,
            dropout=self.dropout,
        )

    def prepare(self, X: np.ndarray) -> np.ndarray:
        check_number("decay", self.decay, high=1, strict=True)
        return moving_standardise(X, self.decay ** (PAPER_RATE / working_rate(self.context_)))
