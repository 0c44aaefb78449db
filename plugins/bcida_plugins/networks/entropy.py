"""Steps that make a trained network certain of the target's trials, without labels or source."""

import math
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, normalize, one_hot

from bcida_bench import InputError
from bcida_bench.networks import Network, Target
from bcida_plugins.networks.after_training import Descent, take_statistics
from bcida_plugins.toolbox.validation import check_count, check_number

#: SHOT's optimiser, and how its rate falls: by (1 + 10 p) ** -0.75, where p goes from 0 to 1.
_SHOT_SGD = {"momentum": 0.9, "nesterov": True, "weight_decay": 1e-3}
_SHOT_DECAY, _SHOT_POWER = 10, 0.75
#: T-TIME counts predictions above this probability, and starts every class at this count.
_CONFIDENT, _FIRST_COUNT = 0.7, 4


def mean_entropy(logits: Tensor) -> Tensor:
    """Low if each trial is given clearly to one class."""
    return -(logits.softmax(1) * logits.log_softmax(1)).sum(1).mean()


def entropy_of(shares: Tensor) -> Tensor:
    """High if the classes are used equally."""
    return -(shares * (shares + 1e-5).log()).sum()


@dataclass
class Shot:
    """SHOT (Liang et al. 2020): the last layer stays, and the features are fitted to it.

    The loss is the entropy of each prediction, less the entropy of their mean, plus a cross-entropy
    with labels that come from clustering the features anew in each epoch.

    Parameters
    ----------
    lr : float
        The first learning rate. The default is the authors' for layers that were not pretrained.
    epochs : int
        Passes over the target.
    batch_size : int
        The most trials in a batch.
    pseudo_labels : float
        Multiplies the cross-entropy (the paper's beta). With 0 it is the paper's SHOT-IM.
    """

    lr: float = 1e-2
    epochs: int = 15
    batch_size: int = 64
    pseudo_labels: float = 0.3

    def check(self, network: Network) -> None:
        check_number("lr", self.lr, strict=True)
        check_count("epochs", self.epochs)
        check_count("batch_size", self.batch_size, least=2)
        check_number("pseudo_labels", self.pseudo_labels)
        if not _before_head(network):
            name = type(network.module).__name__
            raise InputError(
                f"shot trains what comes before the last layer, and {name} has nothing"
            )

    def adapt(self, network: Network, target: Target) -> None:
        trials = target.unlabeled
        if trials is None or len(trials) < 2:
            return
        weights = _before_head(network)
        optimiser = torch.optim.SGD(weights, self.lr, **_SHOT_SGD)
        n_batches = min(math.ceil(len(trials) / self.batch_size), len(trials) // 2)
        # The running statistics would need more batches to arrive than a target has.
        take_statistics(network, trials)
        for epoch in range(self.epochs):
            labels = clustered(network, trials) if self.pseudo_labels else None
            network.train()
            for number, rows in enumerate(torch.randperm(len(trials)).tensor_split(n_batches), 1):
                progress = (epoch + number / n_batches) / self.epochs
                rate = self.lr * (1 + _SHOT_DECAY * progress) ** -_SHOT_POWER
                optimiser.param_groups[0]["lr"] = rate
                logits = network(trials[rows])
                loss = mean_entropy(logits) - entropy_of(logits.softmax(1).mean(0))
                if labels is not None:
                    loss = loss + self.pseudo_labels * cross_entropy(logits, labels[rows])
                optimiser.zero_grad()
                loss.backward(inputs=weights)
                optimiser.step()
        take_statistics(network, trials)


@torch.no_grad()
def clustered(network: Network, trials: Tensor) -> Tensor:
    """SHOT's labels: two rounds of k-means by cosine, from centres that the predictions weight."""
    network.eval()
    parts = [network.features_and_logits(part) for part in trials.split(256)]
    features, logits = (torch.cat(halves) for halves in zip(*parts, strict=True))
    features = normalize(torch.cat([features, torch.ones_like(features[:, :1])], dim=1))
    memberships, labels = logits.softmax(1), logits.argmax(1)
    for _ in range(2):
        similarities = features @ normalize(memberships.T @ features).T
        is_unused = one_hot(labels, network.n_outputs).sum(0) == 0
        labels = similarities.masked_fill(is_unused, -math.inf).argmax(1)
        memberships = one_hot(labels, network.n_outputs).to(features.dtype)
    return labels


@dataclass
class TTime(Descent):
    """T-TIME (Li et al. 2024), with one network: after each trial, a step on the latest ones.

    All weights move, and the batch statistics follow. The loss is the entropy of each prediction,
    less the entropy of their mean.

    Parameters
    ----------
    lr : float
        Adam's learning rate.
    window : int
        The number of latest trials that make a batch.
    temperature : float
        Divides the logits.
    imbalanced : bool
        Do not press for equal classes: divide each class's share by how often it was predicted
        with confidence, as the authors do for targets that they know to be imbalanced.
    """

    window: int = 8
    temperature: float = 2.0
    imbalanced: bool = False
    _counts: ClassVar[Tensor | None] = None

    def check(self, network: Network) -> None:
        check_number("lr", self.lr, strict=True)
        check_count("window", self.window, least=2)
        check_number("temperature", self.temperature, strict=True)
        if self.imbalanced not in (True, False):
            raise InputError(f"imbalanced must be true or false; got {self.imbalanced!r}")

    def update(self, network: Network, target: Target) -> None:
        if target.unlabeled is None or len(target.unlabeled) < self.window:
            return
        network.train()
        logits = network(target.unlabeled[-self.window :]) / self.temperature
        probabilities = logits.softmax(1)
        shares = probabilities.mean(0)
        if self.imbalanced:
            shares = normalize(shares / self._counted(probabilities.detach()), p=1, dim=0)
        self._descend(network, mean_entropy(logits) - entropy_of(shares))

    def _counted(self, probabilities: Tensor) -> Tensor:
        """The confident predictions of each class before this batch, whose new ones then count."""
        before, new = self._counts, probabilities[-1:]
        if before is None:
            before, new = torch.full_like(probabilities[0], _FIRST_COUNT), probabilities
        vars(self)["_counts"] = before + (new > _CONFIDENT).sum(0)
        return before


@dataclass
class Tent(Descent):
    """Wang et al. 2021: a step down the entropy of each batch of ``window`` trials.

    It moves the scales and shifts of normalisation layers, or the biases if there are none. A trial
    is predicted alone, so with batch statistics that follow the stream as in ``AdaBN``.

    Parameters
    ----------
    lr : float
        Adam's learning rate.
    window : int
        The number of trials between two steps.
    prior : float
        The number of trials that the source's statistics count for.
    """

    window: int = 8
    prior: float = 8.0

    def check(self, network: Network) -> None:
        check_number("lr", self.lr, strict=True)
        check_number("prior", self.prior, strict=True)
        check_count("window", self.window, least=2)

    def update(self, network: Network, target: Target) -> None:
        network.follow(target.unlabeled, self.prior)
        if target.unlabeled is not None and len(target.unlabeled) % self.window == 0:
            with network.batch_statistics():
                logits = network(target.unlabeled[-self.window :])
            self._descend(network, mean_entropy(logits))

    def _weights(self, network: Network) -> list[Tensor]:
        every = super()._weights(network)
        layers = [layer for layer in network.modules() if "Norm" in type(layer).__name__]
        # A weight under a constraint lies one level down, in the layer's parametrizations.
        theirs = {id(weights) for layer in layers for weights in layer.parameters()}
        vectors = [weights for weights in every if weights.ndim <= 1]
        return [weights for weights in vectors if id(weights) in theirs] or vectors or every


def _before_head(network: Network) -> list[Tensor]:
    frozen = {id(weights) for weights in network.head.parameters()} if network.head else set()
    return [w for w in network.parameters() if w.requires_grad and id(w) not in frozen]
