"""Steps that train a network against a second one, whose gradient reaches the features reversed.

Each adversary normalises what it gets. Otherwise the network would raise the adversary's loss
without end, by scaling its features.
"""

import math

import torch
from skada.deep.modules import GradientReversalLayer
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, layer_norm, one_hot, softplus

from bcida_bench.networks import Batch, Network, Trials
from bcida_plugins.toolbox.validation import check_count, check_number

#: CDAN takes the whole outer product up to this size, and else a random map to the second.
_LARGEST_PRODUCT, _RANDOM_MAP = 4096, 1024


class _Adversary(nn.Module):
    """The reversed gradient's strength rises from 0 to ``weight``, on Ganin et al.'s schedule."""

    def __init__(self, weight: float, hidden: int) -> None:
        super().__init__()
        self.weight, self.hidden = weight, hidden

    def check(self, network: Network) -> None:
        check_number("weight", self.weight)
        check_count("hidden", self.hidden)

    def _layers(self, n_inputs: int, n_outputs: int) -> nn.Module:
        return nn.Sequential(
            nn.Linear(n_inputs, self.hidden), nn.ReLU(), nn.Linear(self.hidden, n_outputs)
        )

    def _reversed(self, values: Tensor, batch: Batch) -> Tensor:
        return GradientReversalLayer.apply(values, self.weight * math.tanh(5 * batch.progress))

    def _features(self, batch: Batch) -> Tensor:
        """The source's, and then the target's."""
        features = torch.cat([batch.source_features, batch.target_features])
        return layer_norm(self._reversed(features, batch), features.shape[1:])


class Adversarial(_Adversary):
    """Ganin et al. 2016: a discriminator tells the target's features from the source's.

    The paper's weight of 1 raised the held-out source loss on bci-iv-2b from 0.45 to 0.53.

    Parameters
    ----------
    weight : float
        The final strength of the reversed gradient.
    hidden : int
        The size of the discriminator's hidden layer.
    """

    def __init__(self, weight: float = 0.1, hidden: int = 64) -> None:
        super().__init__(weight, hidden)

    def start(self, network: Network, source: Trials, target: Tensor | None) -> None:
        self.discriminator = self._layers(network.n_features, 1)

    def loss(self, batch: Batch) -> Tensor:
        is_target, n = self.discriminator(self._features(batch)), len(batch.source_features)
        return (softplus(is_target[:n]).mean() + softplus(-is_target[n:]).mean()) / 2


class ConditionalAdversarial(_Adversary):
    """CDAN (Long et al. 2018): the discriminator gets the features times each class's probability.

    Parameters
    ----------
    weight : float
        The final strength of the reversed gradient (the paper's lambda).
    hidden : int
        The size of the discriminator's hidden layer.
    entropy : bool
        Let certain predictions count up to twice as much, as in the paper's CDAN+E.
    """

    def __init__(self, weight: float = 1.0, hidden: int = 1024, entropy: bool = True) -> None:
        super().__init__(weight, hidden)
        self.entropy = entropy

    def start(self, network: Network, source: Trials, target: Tensor | None) -> None:
        size = network.n_features * network.n_outputs
        self.is_mapped = size > _LARGEST_PRODUCT
        if self.is_mapped:
            self.register_buffer("of_features", torch.randn(network.n_features, _RANDOM_MAP))
            self.register_buffer("of_classes", torch.randn(network.n_outputs, _RANDOM_MAP))
        self.discriminator = self._layers(_RANDOM_MAP if self.is_mapped else size, 1)

    def loss(self, batch: Batch) -> Tensor:
        logits, n = torch.cat([batch.source_logits, batch.target_logits]), len(batch.source_logits)
        joint = self._joint(self._features(batch), logits.softmax(1).detach())
        is_target = self.discriminator(joint)[:, 0]
        counts = torch.ones_like(is_target)
        if self.entropy:
            entropies = -(logits.softmax(1) * logits.log_softmax(1)).sum(1)
            counts = 1 + torch.exp(-self._reversed(entropies, batch))
        sides = (softplus(is_target[:n]), counts[:n]), (softplus(-is_target[n:]), counts[n:])
        return sum((losses * count).sum() / count.sum().detach() for losses, count in sides) / 2

    def _joint(self, features: Tensor, probabilities: Tensor) -> Tensor:
        if self.is_mapped:
            product = (features @ self.of_features) * (probabilities @ self.of_classes)
            return product / math.sqrt(_RANDOM_MAP)
        return (probabilities[:, :, None] * features[:, None, :]).flatten(1)


class MarginDisparity(_Adversary):
    """MDD (Zhang et al. 2019): a second classifier agrees on the source, and differs on the target.

    Parameters
    ----------
    weight : float
        The final strength of the reversed gradient (the paper's eta).
    hidden : int
        The size of the second classifier's hidden layer.
    margin : float
        How much more it must agree on the source than differ on the target (the paper's gamma).
    """

    def __init__(self, weight: float = 0.1, hidden: int = 1024, margin: float = 4.0) -> None:
        super().__init__(weight, hidden)
        self.margin = margin

    def check(self, network: Network) -> None:
        super().check(network)
        check_number("margin", self.margin, strict=True)

    def start(self, network: Network, source: Trials, target: Tensor | None) -> None:
        self.second = self._layers(network.n_features, network.n_outputs)

    def loss(self, batch: Batch) -> Tensor:
        assert batch.target_logits is not None
        logits, n = self.second(self._features(batch)), len(batch.source_features)
        on_source = cross_entropy(logits[:n], batch.source_logits.argmax(1))
        # The logarithm of 1 - p, where p is its probability for the first classifier's choice.
        is_chosen = one_hot(batch.target_logits.argmax(1), logits.shape[1]).bool()
        differing = logits[n:].log_softmax(1).masked_fill(is_chosen, -math.inf).logsumexp(1)
        return self.margin * on_source - differing.mean()
