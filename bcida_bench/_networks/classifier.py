"""The scikit-learn classifier around a network."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted
from torch import Tensor, nn

from bcida_bench._cache.entries import array_digest, digest
from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.specs import Context
from bcida_bench._networks import devices
from bcida_bench._networks.network import Network, chunks
from bcida_bench._networks.probing import ModuleFindings, ModuleProbe
from bcida_bench._networks.schedule import Schedule, check_settings
from bcida_bench._networks.sharing import trained_once
from bcida_bench._networks.training import Training, Trials, having, hold_out
from bcida_bench._networks.weights import load_weights

_TRAINING_HOOKS = ("start", "loss", "after_batch", "after_epoch", "finish")
#: A step's level is an access, or this.
_CALIBRATION = "calibration"


@dataclass(frozen=True)
class Shape:
    """What a network is built for.

    Parameters
    ----------
    n_chans, n_times : int
        The channels and samples of a trial.
    n_outputs : int
        The number of classes.
    context : Context or None
        The sampling rate, the band and so on.
    info : mne.Info or None
        With the positions of the electrodes.

    Examples
    --------
    >>> from bcida_bench import Context
    >>> from bcida_bench.networks import Shape
    >>> shape = Shape(22, 500, 4, Context(sfreq=250.0), None)
    >>> shape.n_times / shape.context.sfreq
    2.0
    """

    n_chans: int
    n_times: int
    n_outputs: int
    context: Context | None
    info: Any


@dataclass(frozen=True)
class Target:
    """The target's trials so far, as far as a step's access allows; else ``None``.

    Parameters
    ----------
    unlabeled : Tensor of shape (trials, channels, times), optional
        The test trials; in a stream, those that have been predicted.
    X, y : Tensor, optional
        The labelled trials, from calibration or feedback, and the index of each one's class.

    Examples
    --------
    >>> import torch
    >>> from bcida_bench.networks import Target
    >>> target = Target(unlabeled=torch.zeros(40, 8, 100))
    >>> len(target.unlabeled), target.y
    (40, None)
    """

    unlabeled: Tensor | None = None
    X: Tensor | None = None
    y: Tensor | None = None


@dataclass(eq=False, repr=False, kw_only=True)
class NetworkClassifier(ClassifierMixin, BaseEstimator):
    """Trains the network that ``build`` gives on the source, with any steps chained before it.

    A plain ``torch.nn.Module`` needs no subclass. Write one, as a keyword-only dataclass, for a
    network that prepares its trials itself or has steps of its own.

    Parameters
    ----------
    lr : float, optional
        The peak of AdamW's schedule; by default one over the root of the number of weights, within
        0.001 and 0.01.
    weight_decay : float
        For AdamW.
    batch_size : int
        The most trials in a batch.
    epochs : int, optional
        Passes over the source; by default 15, and up to 60 on a small source.
    mixup : float
        The parameter of the beta distribution from which two trials' shares are drawn.
    validation : float
        The share of source trials held out for the validation loss.
    patience : int, optional
        Keep the epoch of least validation loss, and stop this many epochs after it. By default the
        schedule runs out, and its last epoch is kept.
    weights : path, optional
        A file with a ``state_dict`` to start from.
    device : str
        As torch names it, or "auto" for a GPU if there is one.
    random_state : int, optional
        Sets the first weights, the held-out trials and the batches.

    Attributes
    ----------
    network_ : Network
        The trained network; ``network_.module`` is what ``build`` gave.
    curves_ : dict
        Each loss by epoch.
    best_epoch_ : int
        The index of the epoch that was kept.

    Examples
    --------
    >>> import numpy as np
    >>> from torch import nn
    >>> from bcida_bench.networks import NetworkClassifier
    >>> class Linear(NetworkClassifier):
    ...     def build(self, shape):
    ...         size = shape.n_chans * shape.n_times
    ...         return nn.Sequential(nn.Flatten(), nn.Linear(size, shape.n_outputs))
    >>> X, y = np.random.default_rng(0).normal(size=(20, 2, 8)), np.tile(["left", "right"], 10)
    >>> X[y == "left", 0, 0] += 20
    >>> Linear(epochs=30, random_state=0).fit(X, y).predict(X[:2]).tolist()
    ['left', 'right']
    """

    lr: float | None = None
    weight_decay: float = 0.05
    batch_size: int = 64
    epochs: int | None = None
    mixup: float = 0.2
    validation: float = 0.1
    patience: int | None = None
    weights: str | PathLike[str] | None = None
    device: str = "cpu"
    random_state: int | None = None

    _chained: ClassVar[Sequence[tuple[str, Any, str]]] = ()
    #: ``None`` outside the engine.
    _identity: ClassVar[str | None] = None

    def build(self, shape: Shape) -> nn.Module:
        """Make the network. It is called more than once, and must return a new module each time.

        Parameters
        ----------
        shape : Shape
            What is known of the data.

        Returns
        -------
        torch.nn.Module
            It maps (trials, channels, times) to logits.
        """
        raise NotImplementedError

    def prepare(self, X: np.ndarray) -> np.ndarray:
        """Make trials ready for the module, each on its own. By default, at about unit variance.

        Parameters
        ----------
        X : ndarray of shape (trials, channels, times)

        Returns
        -------
        ndarray of the same shape
        """
        return (X - X.mean(axis=2, keepdims=True)) / self.scale_

    def own_steps(self, has_target: bool) -> list[tuple[str, Any, str]]:
        """The steps that belong to the method. By default there are none.

        Parameters
        ----------
        has_target : bool
            Whether the training may see the target's unlabelled trials.

        Returns
        -------
        list of tuple
            Each step's name, object and access level.
        """
        return []

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        context: Context | None = None,
        subjects: np.ndarray | None = None,
        domains: np.ndarray | None = None,
        info: Any = None,
        X_target_unlabeled: np.ndarray | None = None,
        X_target_labeled: np.ndarray | None = None,
        y_target_labeled: np.ndarray | None = None,
    ) -> Self:
        """Train on the source, then let the steps adapt. Only steps see the target's trials.

        Under the access ``source-free``, the steps wait for ``adapt``.

        Parameters
        ----------
        X : ndarray of shape (trials, channels, times)
            The source trials.
        y : ndarray of shape (trials,)
            Their classes.
        context, subjects, domains, info : optional
            What the engine knows of the source, as any method may ask for it.
        X_target_unlabeled, X_target_labeled, y_target_labeled : ndarray, optional
            The target's test trials, and its calibration trials with their classes.

        Returns
        -------
        self
        """
        check_settings(self, self._starts_trained())
        X = np.asarray(X)
        if X.ndim != 3:
            raise InputError(f"a network takes (trials, channels, times), got shape {X.shape}")
        self.context_, self.device_ = context, devices.usable(self.device)
        self.classes_, labels = np.unique(y, return_inverse=True)
        self.scale_ = math.sqrt(np.median(X.var(axis=2).mean(axis=1))) or 1.0
        access = Access(context.access) if context else Access.UNLABELED
        may_see = X_target_unlabeled is not None and access.fits_on_target
        steps = [*self._chained, *self.own_steps(may_see)]
        # A loss of no weight is left out, or the target would still reach the batch statistics.
        self.steps_ = [step for step in steps if not _is_weightless(step[1])]
        self.target_ = self._target(X_target_unlabeled, X_target_labeled, y_target_labeled)
        #: The digest of the trials that were passed last, with their features and logits.
        self._latest: tuple[str, Tensor, Tensor] | None = None
        groups = [np.zeros(len(X)) if names is None else names for names in (domains, subjects)]
        indices = [labels, *(np.unique(names, return_inverse=True)[1] for names in groups)]
        source = Trials(self._tensor(X), *map(self._on_device, indices))
        rng = check_random_state(self.random_state)
        held_out = self._on_device(hold_out(labels, self.validation, rng))
        self.seed_ = int(rng.randint(2**30))
        with self._repeatable(0):
            shape = Shape(X.shape[1], X.shape[2], len(self.classes_), context, info)
            self._train(source, held_out, shape)
        if access is not Access.SOURCE_FREE:
            self._let_steps_adapt()
        return self

    def adapt(
        self,
        X: np.ndarray,
        X_target_labeled: np.ndarray | None = None,
        y_target_labeled: np.ndarray | None = None,
    ) -> Self:
        """Let the steps adapt the trained network to a target, without the source.

        Parameters
        ----------
        X : ndarray of shape (trials, channels, times)
            The target's unlabelled trials.
        X_target_labeled, y_target_labeled : ndarray, optional
            Its calibration trials and their classes; by default, any that ``fit`` got.

        Returns
        -------
        self
        """
        check_is_fitted(self, "network_")
        if X_target_labeled is None:
            self.target_ = replace(self.target_, unlabeled=self._tensor(X))
        else:
            self.target_ = self._target(X, X_target_labeled, y_target_labeled)
        self._let_steps_adapt()
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        """The logits, which tell trials apart where their probabilities are all 0 or 1.

        Parameters
        ----------
        X : ndarray of shape (trials, channels, times)

        Returns
        -------
        ndarray of shape (trials, classes)
            For two classes, as in scikit-learn, the second less the first, of shape (trials,).
        """
        logits = self._logits(X).numpy()
        return logits[:, 1] - logits[:, 0] if logits.shape[1] == 2 else logits

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """A probability for each of ``classes_``.

        Parameters
        ----------
        X : ndarray of shape (trials, channels, times)

        Returns
        -------
        ndarray of shape (trials, classes)
        """
        return np.asarray(self._logits(X).softmax(dim=1).numpy())

    def predict(self, X: np.ndarray) -> np.ndarray:
        """The most probable class of each trial.

        Parameters
        ----------
        X : ndarray of shape (trials, channels, times)

        Returns
        -------
        ndarray of shape (trials,)
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def update(self, X: np.ndarray, y: np.ndarray | None = None) -> None:
        """Show the steps that work on a stream all its trials so far, ending with these.

        Parameters
        ----------
        X : ndarray of shape (trials, channels, times)
            The trials that have just been predicted.
        y : ndarray of shape (trials,), optional
            Their classes, under the access ``feedback``.
        """
        so_far, trials = self.target_, self._tensor(X)
        labelled = (so_far.X, so_far.y)
        if y is not None:
            labelled = _joined(so_far.X, trials), _joined(so_far.y, self._codes(y))
        seen = _joined(so_far.unlabeled, trials)
        self.target_, self._latest = Target(seen, *labelled), None
        with self._repeatable(1 + len(seen)):
            for _, step, level in self.steps_:
                if level != _CALIBRATION and Access(level).is_streamed and hasattr(step, "update"):
                    step.update(self.network_, self._target_for(level))
                    self.network_.eval()

    def exhibits(self) -> dict[str, Any]:
        """What the report shows of the fit.

        Returns
        -------
        dict
            By title: the loss curves, and whatever the steps show.
        """
        shown = [step.exhibits() for step in having([s for _, s, _ in self.steps_], "exhibits")]
        items = {title: item for items in shown for title, item in items.items()}
        if not self.curves_.get("training"):
            return items
        losses = {
            "kind": "curves",
            "lines": {name: curve for name, curve in self.curves_.items() if curve},
            "x": np.arange(len(self.curves_["training"])) + 1,
            "xlabel": "epoch",
            "ylabel": "loss",
            "caption": "Training is with mixup and dropout; validation, on held-out source trials.",
        }
        return {"Loss": losses} | items

    def __getstate__(self) -> dict[str, Any]:
        """What was fitted on a GPU must open on a machine that has none."""
        state = dict(super().__getstate__())
        if "_latest" in state:
            state["_latest"] = None
        if "device_" not in state or self.device_.type == "cpu":
            return state
        # A step may refer back to this classifier. While that is packed, it must not pack itself.
        device, self.device_ = self.device_, torch.device("cpu")
        try:
            return {"_packed": (devices.packed(state), str(device))}
        finally:
            self.device_ = device

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_packed" in state:
            state, device = devices.unpacked(*state["_packed"])
            state["device_"] = device
        super().__setstate__(state)

    def _chain(self, steps: Sequence[tuple[str, Any, str]]) -> None:
        """For the engine: the steps of a chain, in the form of ``own_steps``."""
        self.__dict__["_chained"] = steps

    def _share_training(self, identity: str) -> None:
        """For the engine: a digest of its code and parameters, by which to recall a training."""
        self.__dict__["_identity"] = identity

    def _untrained(self, X: np.ndarray, context: Context) -> Network:
        """For the engine: a network for such trials, to show to the steps."""
        return self._tried(Shape(X.shape[1], X.shape[2], len(context.classes), context, None))[0]

    def _features(self, X: np.ndarray) -> np.ndarray:
        """For the report: what enters the last layer, with a row for each trial."""
        return np.array(self._passed(X)[0].cpu().numpy())

    def _starts_trained(self) -> bool:
        return self.weights is not None

    def _probe(self, shape: Shape) -> ModuleProbe:
        def build(n_times: int, n_outputs: int) -> nn.Module:
            return clone(self).build(replace(shape, n_times=n_times, n_outputs=n_outputs))

        return ModuleProbe(build, (shape.n_chans, shape.n_times), shape.n_outputs)

    def _tried(self, shape: Shape) -> tuple[Network, ModuleFindings]:
        """A new network, and what a trial run showed of its module."""
        probe = self._probe(shape)
        found = probe.run()
        build = partial(probe.build, found.habits.crop or shape.n_times, shape.n_outputs)
        return Network(build, probe.shape, shape.n_outputs, _habits=found.habits), found

    def _train(self, source: Trials, held_out: Tensor, shape: Shape) -> None:
        network, found = self._tried(shape)
        found.tell()
        del found  # it holds a second set of weights
        if self.weights is not None:
            load_weights(network, self.weights)
        self.network_ = network.to(self.device_)
        steps = {name: step for name, step, _ in self.steps_}
        for step in having(steps.values(), "check"):
            step.check(network)
        levels = [at for _, step, at in self.steps_ if having([step], *_TRAINING_HOOKS)]
        target = self.target_.unlabeled if Access.UNLABELED in levels else None
        n_weights = sum(weights.numel() for weights in network.parameters())
        schedule = Schedule.of(self, int((~held_out).sum()), n_weights)
        training = Training(network, steps, schedule, source, held_out, target)
        # Folds, and chains, share a training in which no step takes part.
        context = shape.context and replace(shape.context, access=Access.NONE)
        identity = digest(self._identity, self.seed_, context, training.by_domain)
        trained_once(training, identity if self._identity and not levels else "")
        self.recalled_seconds_ = training.recalled_seconds
        self.curves_, self.best_epoch_ = dict(training.curves), training.best_epoch

    def _target(self, unlabeled: Any, X: Any, y: Any) -> Target:
        return Target(self._tensor(unlabeled), self._tensor(X), self._codes(y))

    def _let_steps_adapt(self) -> None:
        with self._repeatable(1):
            for _, step, level in self.steps_:
                if hasattr(step, "adapt"):
                    step.adapt(self.network_, self._target_for(level))
                    self.network_.eval()
        # From here on it holds the stream, which starts with any calibration trials.
        self.target_, self._latest = Target(self.target_.X, self.target_.X, self.target_.y), None

    def _target_for(self, level: str) -> Target:
        unlabeled = None if level in (Access.NONE, _CALIBRATION) else self.target_.unlabeled
        if level in (_CALIBRATION, Access.FEEDBACK):
            return Target(unlabeled, self.target_.X, self.target_.y)
        return Target(unlabeled)

    def _logits(self, X: np.ndarray) -> Tensor:
        return self._passed(X)[1].cpu().double()  # in this order: Apple's GPUs have no float64

    def _passed(self, X: np.ndarray) -> tuple[Tensor, Tensor]:
        """The features and logits of some trials.

        The engine asks in turn for their classes, scores and features, and one pass serves all.
        """
        check_is_fitted(self, "network_")
        X = np.asarray(X)
        key = "" if self._identity is None else array_digest(X)
        if not key or self._latest is None or self._latest[0] != key:
            with self._repeatable(0), torch.no_grad():
                parts = [self.network_.features_and_logits(x) for x in chunks(self._tensor(X))]
            features, logits = (torch.cat(halves) for halves in zip(*parts, strict=True))
            self._latest = key, features, logits
        return self._latest[1:]

    def _tensor(self, X: Any) -> Any:
        if X is None:
            return None
        return self._on_device(np.array(self.prepare(np.asarray(X)), dtype=np.float32, order="K"))

    def _codes(self, y: Any) -> Any:
        if y is None:
            return None
        if not np.isin(y, self.classes_).all():
            raise InputError("the target has a class that the source lacks")
        return self._on_device(np.searchsorted(self.classes_, y))

    def _on_device(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self.device_)

    def _repeatable(self, offset: int) -> AbstractContextManager[None]:
        return devices.repeatable(self.device_, self.seed_ + offset)


def _is_weightless(step: Any) -> bool:
    weight = getattr(step, "weight", None)
    return hasattr(step, "loss") and isinstance(weight, Real) and not weight


def _joined(earlier: Tensor | None, later: Tensor) -> Tensor:
    return later if earlier is None else torch.cat([earlier, later])
