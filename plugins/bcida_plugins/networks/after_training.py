"""Steps that adapt a trained network. Chains that differ only in these share one training."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from bcida_bench import InputError
from bcida_bench.networks import Network, Target
from bcida_plugins.toolbox.validation import check_count, check_number

#: The most trials that give one set of batch statistics, and that make one step of fine-tuning.
_STATISTICS_BATCH, _TUNING_BATCH = 256, 32


def take_statistics(network: Network, trials: Tensor) -> None:
    """Let batch normalisation use the statistics of these trials."""
    network.set_statistics(trials.tensor_split(-(-len(trials) // _STATISTICS_BATCH)))


@dataclass
class AdaBN:
    """Li et al. 2016: batch normalisation uses the statistics of the target's trials.

    Parameters
    ----------
    prior : float
        In a stream, the number of trials that the source's statistics count for.
    by_domain : bool
        Also train on batches of one source domain each, so with its own statistics.
    """

    prior: float = 8.0
    by_domain: bool = False

    def check(self, network: Network) -> None:
        check_number("prior", self.prior, strict=True)
        if self.by_domain not in (True, False):
            raise InputError(f"by_domain must be true or false; got {self.by_domain!r}")
        if not network.batch_norms:
            name = type(network.module).__name__
            raise InputError(f"adabn needs batch normalisation, and {name} has none")

    def adapt(self, network: Network, target: Target) -> None:
        if target.unlabeled is not None:
            take_statistics(network, target.unlabeled)

    def update(self, network: Network, target: Target) -> None:
        network.follow(target.unlabeled, self.prior)


@dataclass
class Descent:
    """Keeps one Adam for as long as the target lasts."""

    lr: float = 1e-3
    _optimiser: ClassVar[torch.optim.Optimizer | None] = None

    def _weights(self, network: Network) -> list[Tensor]:
        return [weights for weights in network.parameters() if weights.requires_grad]

    def _descend(self, network: Network, loss: Tensor) -> None:
        if self._optimiser is None:
            vars(self)["_optimiser"] = torch.optim.Adam(self._weights(network), self.lr, fused=True)
        assert self._optimiser is not None
        self._optimiser.zero_grad()
        loss.backward(inputs=self._optimiser.param_groups[0]["params"])
        self._optimiser.step()


@dataclass
class FineTune(Descent):
    """``steps`` of Adam on the calibration trials, and one more for each label of the feedback.

    All weights move. Batch statistics stay, as so few trials would estimate them badly.

    Parameters
    ----------
    lr : float
        Adam's learning rate.
    steps : int
        The number of steps on the calibration trials.
    """

    steps: int = 30

    def check(self, network: Network) -> None:
        check_number("lr", self.lr, strict=True)
        check_count("steps", self.steps, least=0)

    def adapt(self, network: Network, target: Target) -> None:
        for _ in range(0 if target.X is None else self.steps):
            self._step(network, target)

    def update(self, network: Network, target: Target) -> None:
        self._step(network, target)

    def _step(self, network: Network, target: Target) -> None:
        assert target.X is not None and target.y is not None
        counts = torch.bincount(target.y, minlength=network.n_outputs)
        if int((counts > 0).sum()) < 2:  # it would learn to name that class every time
            return
        network.train()
        for layer in network.batch_norms:
            layer.eval()
        rows = torch.randperm(len(target.X))[:_TUNING_BATCH]
        balance = 1 / counts.clamp_min(1).float()
        self._descend(network, cross_entropy(network(target.X[rows]), target.y[rows], balance))
