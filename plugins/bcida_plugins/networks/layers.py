"""Layers that the networks share.

Signals are (trials, channels, 1, times) with the channels last in memory. On a CPU, torch's
convolution, normalisation and pooling are two to three times faster so than in one dimension.
"""

import torch
from torch import Tensor, nn


def channels_last(x: Tensor) -> Tensor:
    """(trials, channels, times) to the layout above."""
    return x.unsqueeze(2).contiguous(memory_format=torch.channels_last)


def limit_norms(weights: Tensor, most: float) -> None:
    """Shrink each row that is longer than this.

    autograd is not told, or a batch could not pass twice before its gradient is taken, as it does
    when source and target are normalised apart. The second time, there is nothing left to shrink.
    """
    weights.data.renorm_(2, 0, most)


def samples(seconds: float, rate: float) -> int:
    """A duration as a number of samples, at least one."""
    return max(1, round(seconds * rate))


class Dropout(nn.Dropout):
    """Dropout in steps of 1/256, with eight decisions from each random number.

    torch draws one number per value, which on a CPU takes a quarter of these networks' time.
    """

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        dropped = min(255, round(256 * self.p))
        bits = torch.empty(-(-x.numel() // 8), dtype=torch.int64).random_(-(2**63), None)
        draws = bits.view(torch.uint8)[: x.numel()].to(x.device)
        mask = (draws >= dropped).to(x.dtype) * (256 / (256 - dropped))
        return x * mask.view(len(x), -1, 1, x.shape[1]).permute(0, 3, 2, 1)
