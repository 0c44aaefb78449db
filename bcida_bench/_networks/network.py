"""A user's module behind one interface, which is what training and steps work on."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import torch
from torch import Tensor, nn

from bcida_bench._networks.habits import Habits
from bcida_bench._networks.normalisation import Follower, by_each_batch, keeps_statistics
from bcida_bench._networks.pickling import allow_pickling
from bcida_bench._networks.probing import ModuleProbe

#: Trials at a time where no gradient is needed.
CHUNK = 256


class Network(nn.Module):
    """Maps (trials, channels, times) to logits, whatever the module's own habits are.

    The module may want other axes or double precision, and may return probabilities, several
    outputs, or logits for each moment. A few trials of noise find that out. A step gets its
    network from the classifier, and need make one only to test itself.

    Parameters
    ----------
    build : callable
        Returns a new module.
    shape : tuple of int
        The channels and samples of a trial.
    n_outputs : int
        The number of classes.

    Attributes
    ----------
    module : torch.nn.Module
        The user's module.
    n_outputs : int
        The number of classes.
    n_features : int
        The size of what its last linear or convolutional layer takes.

    Examples
    --------
    >>> import torch
    >>> from torch import nn
    >>> from bcida_bench.networks import Network
    >>> layers = lambda: nn.Sequential(nn.Conv2d(1, 4, (3, 16)), nn.Flatten(), nn.Linear(4, 2))
    >>> network = Network(layers, (3, 16), 2)
    >>> network(torch.zeros(5, 3, 16)).shape, network.n_features
    (torch.Size([5, 2]), 4)
    """

    def __init__(
        self,
        build: Callable[[], nn.Module],
        shape: tuple[int, ...],
        n_outputs: int,
        *,
        _habits: Habits | None = None,
    ) -> None:
        super().__init__()
        self._habits = _habits or ModuleProbe(lambda *_: build(), shape, n_outputs).run().habits
        self.module, self.n_outputs = self._habits.set_up(build()), n_outputs
        allow_pickling(self.module)
        self._followed = 0
        self._followers: dict[int, Follower] = defaultdict(Follower)
        self.eval()
        with torch.no_grad():  # this also gives lazy layers their weights
            self.n_features = self.features_and_logits(torch.randn(2, *shape))[0].shape[1]

    def forward(self, x: Tensor) -> Tensor:
        """The logits of some trials.

        Parameters
        ----------
        x : Tensor of shape (trials, channels, times)

        Returns
        -------
        Tensor of shape (trials, n_outputs)
        """
        return self._habits.logits(self.module, x)[:, : self.n_outputs]

    def features_and_logits(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """What enters the last layer, and the logits that it makes of that.

        Parameters
        ----------
        x : Tensor of shape (trials, channels, times)

        Returns
        -------
        features : Tensor of shape (trials, n_features)
            The logits again, if the module has no such layer.
        logits : Tensor of shape (trials, n_outputs)
        """
        if self._habits.needs_two and len(x) == 1:
            features, logits = self.features_and_logits(torch.cat([x, x]))
            return features[:1], logits[:1]
        taken: list[Tensor] = []
        with contextlib.ExitStack() as hooks:
            if self.head is not None:
                hook = self.head.register_forward_pre_hook(lambda _, given: taken.append(given[0]))
                hooks.enter_context(hook)
            logits = self(x)
        if not taken or taken[-1].numel() % len(x):
            return logits, logits
        return taken[-1].reshape(len(x), -1).float(), logits

    @property
    def head(self) -> nn.Module | None:
        """The last linear or convolutional layer on the way to the logits, if there is one."""
        return self.module.get_submodule(self._habits.head) if self._habits.head else None

    @property
    def batch_norms(self) -> list[nn.Module]:
        """The layers that keep statistics of batches, in a ``running_mean`` with a ``momentum``."""
        return [layer for layer in self.modules() if keeps_statistics(layer)]

    @contextlib.contextmanager
    def batch_statistics(self) -> Iterator[None]:
        """Normalise each batch by its own statistics, and leave the kept ones as they are.

        Returns
        -------
        context manager
        """
        with contextlib.ExitStack() as layers:
            for layer in self.batch_norms:
                layers.enter_context(by_each_batch(layer))
            yield

    @torch.no_grad()
    def set_statistics(self, batches: Iterable[Tensor]) -> None:
        """Keep the mean statistics of these batches, measured without dropout.

        Parameters
        ----------
        batches : iterable of Tensor of shape (trials, channels, times)
            Batches of one trial are passed over.
        """
        layers = [(layer, layer.momentum) for layer in self.batch_norms]
        self.eval()
        seen = 0
        for batch in batches if layers else ():
            if len(batch) > 1:
                seen += len(batch)
                for layer, _ in layers:
                    layer.training, layer.momentum = True, len(batch) / seen
                self(batch)
        for layer, momentum in layers:
            layer.training, layer.momentum = False, momentum

    @torch.no_grad()
    def follow(self, seen: Tensor, prior: float) -> None:
        """Keep the statistics of a stream so far.

        Only trials that are new since the last call are taken in, so two steps may both call it.

        Parameters
        ----------
        seen : Tensor of shape (trials, channels, times)
            The whole stream so far.
        prior : float
            The number of trials for which the statistics from before the stream count.
        """
        layers = self.batch_norms
        with contextlib.ExitStack() as hooks:
            for index, layer in enumerate(layers):
                take_in = partial(self._followers[index].take_in, prior)
                hooks.enter_context(layer.register_forward_pre_hook(take_in))
            for trial in seen[self._followed :] if layers else ():
                self._followed += 1
                for follower in self._followers.values():
                    follower.n_trials = self._followed
                self(trial[None])


def chunks(x: Tensor) -> tuple[Tensor, ...]:
    """Nearly equal parts that are small enough to pass at once."""
    return x.tensor_split(max(1, -(-len(x) // CHUNK)))
