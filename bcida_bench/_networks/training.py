"""The one recipe by which networks are trained: AdamW, a warm-up and cosine decay, and mixup.

The loop is written out because steps add losses, optimisers and ways of batching to it, which
would replace nearly all of skorch's.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from bcida_bench._contract.errors import InputError
from bcida_bench._networks.network import Network, chunks
from bcida_bench._networks.schedule import Schedule, rate_at
from bcida_bench._networks.weights import set_state

#: Target trials in each batch, for steps that train on them.
TARGET_BATCH = 32
#: An epoch of a small source is a few batches, so patience counts passes over this many trials.
_PATIENCE_TRIALS = 1000


@dataclass(frozen=True)
class Trials:
    """Source trials on the network's device, with what is known of them as indices.

    Parameters
    ----------
    X : Tensor of shape (trials, channels, times)
    y, domains, subjects : Tensor of shape (trials,)
        The index of each trial's class, domain and subject.

    Examples
    --------
    >>> import torch
    >>> from bcida_bench.networks import Trials
    >>> y, same = torch.tensor([0, 1, 1]), torch.zeros(3, dtype=int)
    >>> len(Trials(torch.zeros(3, 8, 100), y, same, same)[y == 1])
    2
    """

    X: Tensor
    y: Tensor
    domains: Tensor
    subjects: Tensor

    def __getitem__(self, rows: Tensor) -> "Trials":
        return Trials(*(values[rows] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.X)


@dataclass(frozen=True)
class Batch:
    """What a step sees of one training batch. The target's fields are ``None`` without access.

    The source's features and logits are those of the trials after mixup, in which each trial of
    ``source`` has the larger share.

    Parameters
    ----------
    network : Network
    source : Trials
    source_features, source_logits : Tensor
        What enters the last layer and what leaves it, with a row for each source trial.
    progress : float
        The share of the training that is done.
    rate : float
        The learning rate, as a share of its peak.
    target, target_features, target_logits : Tensor, optional
        Some unlabelled target trials, and the same for them.

    Examples
    --------
    A step that draws the two sides' mean features together:

    >>> class MeanDistance:
    ...     def loss(self, batch):
    ...         shift = batch.source_features.mean(0) - batch.target_features.mean(0)
    ...         return shift.square().sum()
    >>> import torch
    >>> from bcida_bench.networks import Batch
    >>> ones, zeros = torch.ones(4, 3), torch.zeros(4, 3)
    >>> MeanDistance().loss(Batch(None, None, ones, None, 0.5, 1.0, target_features=zeros))
    tensor(3.)
    """

    network: Network
    source: Trials
    source_features: Tensor
    source_logits: Tensor
    progress: float
    rate: float
    target: Tensor | None = None
    target_features: Tensor | None = None
    target_logits: Tensor | None = None


class Training:
    """Trains ``network`` in place.

    ``curves`` then has a value per epoch for each loss, and ``best_epoch`` is the one kept.
    """

    def __init__(
        self,
        network: Network,
        steps: Mapping[str, Any],
        schedule: Schedule,
        source: Trials,
        held_out: Tensor,
        target: Tensor | None,
    ) -> None:
        self.network, self.steps, self.schedule = network, [*steps.values()], schedule
        self._losses = {name: step.loss for name, step in steps.items() if hasattr(step, "loss")}
        self.best_epoch = schedule.epochs - 1
        #: What the training took when it was run, if it is now recalled from the cache.
        self.recalled_seconds = 0.0
        self.has_run = False
        self.source, self.target = source, target
        self.held_out = source[held_out]
        self.curves: dict[str, list[float]] = defaultdict(list)
        self._rows = torch.nonzero(~held_out)[:, 0]
        self.by_domain = any(getattr(step, "by_domain", False) for step in self.steps)
        counts = torch.bincount(source.y).float()
        self._class_weights = len(source) / (len(counts) * counts)
        self._rng = np.random.default_rng(int(torch.randint(2**31, ())))

    def run(self) -> None:
        optimiser, losses = self._optimiser(), self.curves["validation"]
        epochs, patience = self.schedule.epochs, self.schedule.patience
        best, weights = epochs - 1, None
        for epoch in range(epochs):
            self._epoch(optimiser, epoch)
            if epoch == epochs - 1 and weights is None:
                self.network.set_statistics(self.source.X[rows] for rows in self._batches())
            if not len(self.held_out):
                continue
            self._validate()
            if patience is None:
                continue
            if weights is None or losses[-1] < losses[best]:
                best, weights = epoch, copy.deepcopy(self.network.state_dict())
            elif epoch - best >= patience * math.ceil(_PATIENCE_TRIALS / len(self._rows)):
                break
        if weights is not None:
            set_state(self.network, weights)
        self.network.eval()
        self.network.zero_grad()
        self.best_epoch, self.has_run = best, True
        for step in having(self.steps, "finish"):
            step.finish(self.network)

    def _optimiser(self) -> torch.optim.Optimizer:
        """Over the network, and over the layers of any step that adds to the loss."""
        for step in having(self.steps, "start"):
            step.start(self.network, self.source, self.target)
        owners = [step for step in having(self.steps, "loss") if isinstance(step, nn.Module)]
        layers = nn.ModuleList([self.network, *owners]).to(self.source.X.device)
        trained = [weights for weights in layers.parameters() if weights.requires_grad]
        if not trained:
            raise InputError(f"{type(self.network.module).__name__} has no weights to train")
        groups = [
            {"params": [w for w in trained if w.ndim > 1]},
            {"params": [w for w in trained if w.ndim <= 1], "weight_decay": 0.0},
        ]
        decay, can_fuse = self.schedule.weight_decay, not any(w.is_complex() for w in trained)
        return torch.optim.AdamW(groups, self.schedule.lr, weight_decay=decay, fused=can_fuse)

    def _epoch(self, optimiser: torch.optim.Optimizer, epoch: int) -> None:
        self.network.train()
        batches = list(self._batches())
        totals: dict[str, Any] = defaultdict(float)
        for number, rows in enumerate(batches):
            progress = (epoch + (number + 0.5) / len(batches)) / self.schedule.epochs
            batch, loss = self._forward(self.source[rows], progress)
            losses = {"training": loss}
            losses |= {name: step_loss(batch) for name, step_loss in self._losses.items()}
            for group in optimiser.param_groups:
                group["lr"] = self.schedule.lr * batch.rate
            optimiser.zero_grad()
            sum(losses.values(), loss.new_zeros(())).backward()
            optimiser.step()
            for step in having(self.steps, "after_batch"):
                losses |= step.after_batch(batch) or {}
            for name, value in losses.items():
                totals[name] += torch.as_tensor(value).detach() / len(batches)
        for name, total in totals.items():
            self.curves[name].append(float(total))
            if not math.isfinite(total):
                raise InputError(f"the {name} loss is not finite in epoch {epoch + 1}. Lower lr.")

    def _forward(self, source: Trials, progress: float) -> tuple[Batch, Tensor]:
        """A batch as steps see it, and its classification loss."""
        x, share, others = source.X, 1.0, source.y
        if self.schedule.mixup:
            draw = self._rng.beta(self.schedule.mixup, self.schedule.mixup)
            share, partners = max(draw, 1 - draw), torch.randperm(len(x))
            # Roots, so that the power of two unrelated trials mixes as their labels do.
            x, others = math.sqrt(share) * x + math.sqrt(1 - share) * x[partners], others[partners]
        rate = rate_at(progress)
        target = self.target
        if target is not None:
            target = target[torch.randperm(len(target))[:TARGET_BATCH]]
        ours, theirs = self._both(x, target if self._losses else None)
        batch = Batch(self.network, source, ours[0], ours[1], progress, rate, target, *theirs)
        losses = [self._loss(batch.source_logits, labels) for labels in (source.y, others)]
        return batch, share * losses[0] + (1 - share) * losses[1]

    def _both(self, x: Tensor, target: Tensor | None) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        """Features and logits of each side. They share batch statistics unless a step objects."""
        if target is None:
            return self.network.features_and_logits(x), ()
        if self.by_domain and len(target) > 1:
            ours = self.network.features_and_logits(x)
            with self.network.batch_statistics():
                return ours, self.network.features_and_logits(target)
        outputs = self.network.features_and_logits(torch.cat([x, target]))
        return [part[: len(x)] for part in outputs], [part[len(x) :] for part in outputs]

    def _loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        """Cross-entropy in which every class counts the same."""
        return cross_entropy(logits, labels, self._class_weights, reduction="none").mean()

    def _batches(self) -> Iterator[Tensor]:
        """The training rows in random batches of nearly equal size, none of one trial."""
        rows = self._rows[torch.randperm(len(self._rows))]
        batches: list[Tensor] = []
        for group in self._groups(rows, self.source.domains[rows]):
            count = min(math.ceil(len(group) / self.schedule.batch_size), len(group) // 2)
            batches += group.tensor_split(max(1, count))
        return (batches[index] for index in torch.randperm(len(batches)))

    def _groups(self, rows: Tensor, domains: Tensor) -> list[Tensor]:
        """Rows that may share a batch."""
        groups = [rows[domains == domain] for domain in domains.unique()] if self.by_domain else []
        return [group for group in groups if len(group) > 1] or [rows]

    @torch.no_grad()
    def _validate(self) -> None:
        self.network.eval()
        held_out = self.held_out
        groups = self._groups(torch.arange(len(held_out)).to(held_out.y), held_out.domains)
        rows = [part for group in groups for part in chunks(group)]
        if self.by_domain and len(held_out) > 1:
            with self.network.batch_statistics():
                logits = torch.cat([self.network(held_out.X[part]) for part in rows])
        else:
            logits = torch.cat([self.network(held_out.X[part]) for part in rows])
        self.curves["validation"].append(float(self._loss(logits, held_out.y[torch.cat(rows)])))
        for step in having(self.steps, "after_epoch"):
            for name, value in (step.after_epoch(self.network, held_out) or {}).items():
                self.curves[name].append(float(value))


def having(steps: Iterable[Any], *hooks: str) -> list[Any]:
    return [step for step in steps if any(hasattr(step, hook) for hook in hooks)]


def hold_out(labels: np.ndarray, share: float, rng: np.random.RandomState) -> np.ndarray:
    """Mark a random share of each class. Unlike scikit-learn's split, it takes classes of one."""
    held_out = np.zeros(len(labels), dtype=bool)
    for label in np.unique(labels):
        rows = rng.permutation(np.flatnonzero(labels == label))
        held_out[rows[: min(round(share * len(rows)), len(rows) - 1)]] = True
    return held_out
