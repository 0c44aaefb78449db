"""TSMNet (Kobler et al. 2022) from spd-learn, and the step that makes it domain-specific."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from spd_learn.models import TSMNet
from spd_learn.modules import SPDBatchNormMeanVar

from bcida_bench import InputError
from bcida_bench.networks import Network, Target

#: In seconds: the published temporal filters have 25 samples, at about 250 Hz.
KERNEL = 0.1


class Net(TSMNet):
    """TSMNet, sized for the data. bcida-bench fills in the first three parameters.

    Parameters
    ----------
    temporal_filters, spatial_filters : int
        The filters whose covariance matrix describes a trial.
    size : int
        The most rows of that matrix after the bilinear map.
    """

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        sfreq: float,
        temporal_filters: int = 4,
        spatial_filters: int = 40,
        size: int = 20,
    ) -> None:
        super().__init__(
            n_chans=n_chans,
            n_outputs=n_outputs,
            n_temp_filters=temporal_filters,
            temp_kernel_length=2 * int(KERNEL * sfreq / 2) + 1,
            n_spatiotemp_filters=spatial_filters,
            # With few channels, a larger matrix would be singular.
            n_bimap_filters=min(size, spatial_filters, temporal_filters * n_chans),
        )


@dataclass
class DomainSpecificNorm:
    """Centres and scales the covariance matrices of each domain by that domain's own statistics.

    Parameters
    ----------
    iterations : int
        Of the search for the target's Fréchet mean. A training batch makes do with one.
    """

    iterations: int = 20
    #: Asks for training batches of one source domain each, which then normalise themselves.
    by_domain: ClassVar[bool] = True

    def check(self, network: Network) -> None:
        if not isinstance(self.iterations, int) or self.iterations < 1:
            raise InputError(f"iterations must be 1 or more; got {self.iterations!r}")
        if not spd_norms(network):
            name = type(network.module).__name__
            raise InputError(f"spd-dsbn needs spd-learn's batch normalisation; {name} has none")

    @torch.no_grad()
    def adapt(self, network: Network, target: Target) -> None:
        """Give each such layer all the target's matrices as one batch, and keep its statistics."""
        if len(target.unlabeled) < 2:
            return
        for layer in spd_norms(network):
            matrices = inputs_of(layer, network, target.unlabeled)
            usual = layer.momentum, layer.n_iter
            layer.momentum, layer.n_iter = 1.0, self.iterations
            layer.train()(matrices)
            layer.eval()
            layer.momentum, layer.n_iter = usual


def spd_norms(network: Network) -> list[SPDBatchNormMeanVar]:
    return [layer for layer in network.batch_norms if isinstance(layer, SPDBatchNormMeanVar)]


def inputs_of(layer: torch.nn.Module, network: Network, trials: torch.Tensor) -> torch.Tensor:
    """What reaches the layer. The trials pass in parts, as their signals take far more memory."""
    taken = []
    with layer.register_forward_pre_hook(lambda _, inputs: taken.append(inputs[0])):
        for part in trials.split(64):
            network(part)
    return torch.cat(taken)
