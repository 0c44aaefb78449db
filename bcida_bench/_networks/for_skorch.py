"""Runs a skorch or braindecode classifier, with its own training, on the trials as they come."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import skorch
import torch
from scipy.special import expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.metaestimators import available_if
from skorch.callbacks import Callback
from torch import Tensor, nn

from bcida_bench._contract.errors import InputError
from bcida_bench._networks.arguments import filled_in, size_names
from bcida_bench._networks.classifier import Shape
from bcida_bench._networks.foreign import facts_of, tell_of_weights
from bcida_bench._networks.habits import Habits, as_rows
from bcida_bench._networks.normalisation import keeps_statistics
from bcida_bench._networks.notes import Note
from bcida_bench._networks.pickling import allow_pickling
from bcida_bench._networks.probing import ModuleFindings, ModuleProbe, UnsuitedError

_BINARY_LOSSES = (nn.BCEWithLogitsLoss, nn.BCELoss)


def _if_net_has(name: str) -> Any:
    return available_if(lambda self: hasattr(self.net, name))


class SkorchClassifier(ClassifierMixin, BaseEstimator):
    """Stands in for a ``skorch.NeuralNet``, also as the last step of a pipeline.

    It takes integer labels. The module's sizes are filled in from the trials that reach it.

    Parameters
    ----------
    context, info : what is known of the trials before any steps of the pipeline.
    wanted : the extras that the net's own ``fit`` asks for.
    """

    def __init__(self, net: Any, context: Any, info: Any, wanted: Mapping[str, bool]) -> None:
        self.net, self.context, self.info, self.wanted = net, context, info, wanted

    def fit_extras(self) -> Mapping[str, bool]:
        return self.wanted

    def fit(self, X: Any, y: Any, **extras: Any) -> Self:
        net, X, self.classes_ = self.net, np.asarray(X, dtype=np.float32), np.unique(y)
        if _is_binary(net) and len(self.classes_) != 2:
            raise InputError(
                f"the loss {_loss(net).__name__} tells two classes apart, and the data has "
                f"{len(self.classes_)}. Use NeuralNetClassifier with CrossEntropyLoss."
            )
        if isinstance(net, skorch.NeuralNetRegressor):
            raise InputError(f"{type(net).__name__} is no classifier. Use NeuralNetClassifier.")
        unfit, self._has_batch_norm = None, False
        try:
            self._suit_module(X)
        except UnsuitedError as error:
            unfit = error  # it may have a loader of its own, which reshapes the trials
            net.set_params(**_for_module(self._sizes(X, X.shape[-1], len(self.classes_))))
        if _is_binary(net):
            y = np.asarray(y, dtype=np.float32)
        self._keep_batches_usable(X, y)
        try:
            net.fit(X, y, **extras)
        except Exception:
            if unfit is None:
                raise
            raise unfit from unfit.__cause__
        allow_pickling(net.module_)
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        scores = np.asarray(self.net.predict_proba(_single(X)), dtype=float)
        scores = as_rows(torch.from_numpy(scores)).numpy()
        if scores.shape[1] == 1:
            second = scores if _loss(self.net) is nn.BCELoss else expit(scores)
            return np.hstack([1 - second, second])
        # Only under some losses does skorch turn what the module gives into probabilities.
        are_probabilities = (scores >= 0).all() and np.allclose(scores.sum(axis=1), 1, atol=1e-4)
        return scores if are_probabilities else softmax(scores, axis=1)

    def predict(self, X: Any) -> np.ndarray:
        if type(self.net).predict is skorch.NeuralNet.predict:  # which returns the scores
            return self.classes_[self.predict_proba(X).argmax(axis=1)]
        return np.asarray(self.net.predict(_single(X)))

    @_if_net_has("update")
    def update(self, X: Any, *labels: Any) -> None:
        self.net.update(_single(X), *labels)

    @_if_net_has("adapt")
    def adapt(self, X: Any) -> None:
        self.net.adapt(_single(X))

    def exhibits(self) -> dict[str, Any]:
        if hasattr(self.net, "exhibits"):
            return dict(self.net.exhibits())
        history = self.net.history
        lines = {
            label: [epoch[key] for epoch in history]
            for key, label in {"train_loss": "training", "valid_loss": "validation"}.items()
            if history and all(key in epoch for epoch in history)
        }
        curves = {"kind": "curves", "lines": lines, "xlabel": "epoch", "ylabel": "loss"}
        return {"Loss": curves} if lines else {}

    def _suit_module(self, X: np.ndarray) -> None:
        """Try the module, and set the net up for what it takes and gives."""
        net, n_classes = self.net, len(self.classes_)
        found = ModuleProbe(partial(self._module, X), X.shape[1:], n_classes).run()
        habits, n_times = found.habits, found.habits.crop or X.shape[-1]
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings(action="ignore"):
            module = self._module(X, n_times, n_classes)
        tell_of_weights(module, found)
        self._has_batch_norm = any(map(keeps_statistics, module.modules()))
        self._suit_loss(found)
        if not _is_stock(net):  # its own code may do what we would
            net.set_params(**_for_module(self._sizes(X, X.shape[-1], n_classes)))
            return
        net.set_params(**_for_module(self._sizes(X, n_times, n_classes)))
        others = [] if net.callbacks in (None, "disable") else net.callbacks
        net.callbacks = [_UseHabits(habits, _is_binary(net)), *others]
        found.tell()

    def _suit_loss(self, found: ModuleFindings) -> None:
        """``NLLLoss`` wants logarithms. ``NeuralNetClassifier`` takes them, and others do not."""
        net, gives = self.net, found.habits.in_training.gives
        misread = ["logits"]
        if type(net).get_loss is skorch.NeuralNetClassifier.get_loss:
            misread.append("log-probabilities")
        if _loss(net) is not nn.NLLLoss:
            return
        if not _has_stock_loss(net):
            if isinstance(net, skorch.NeuralNetClassifier) and gives != "probabilities":
                message = f"{found.name} returns {gives}; skorch's get_loss with NLLLoss would not"
                warnings.warn(f"{message} learn from those. See that yours does", stacklevel=1)
            return
        if gives not in misread:
            return
        if isinstance(old := net.criterion, nn.Module):  # skorch lets no such object be set
            vars(net)["criterion"] = nn.CrossEntropyLoss(old.weight, reduction=old.reduction)
        else:
            net.criterion = nn.CrossEntropyLoss
        warnings.warn(
            f"{found.name} returns {gives}, which the loss NLLLoss would misread here, so it is "
            "trained with CrossEntropyLoss",
            stacklevel=1,
        )

    def _module(self, X: np.ndarray, n_times: int, n_classes: int) -> nn.Module:
        """A new module, made as the net would."""
        arguments = self.net.get_params_for("module") | self._sizes(X, n_times, n_classes)
        kind, arguments = copy.deepcopy((_module_of(self.net), arguments))
        return self.net.initialized_instance(kind, arguments).cpu()

    def _sizes(self, X: np.ndarray, n_times: int, n_classes: int) -> dict[str, Any]:
        kind = _module_of(self.net)
        if not isinstance(kind, type):
            return {}
        n_outputs = 1 if _is_binary(self.net) else n_classes
        facts = facts_of(Shape(X.shape[1], n_times, n_outputs, self.context, self.info))
        if X.ndim != 3:
            facts = {"n_outputs": n_outputs}
        return filled_in(size_names(kind, self.net.get_params_for("module")), facts)

    def _keep_batches_usable(self, X: np.ndarray, y: np.ndarray) -> None:
        """A batch must be left to train on, and batch normalisation cannot take one trial."""
        net = self.net
        if not _is_stock(net):
            return
        loader = net.get_params_for("iterator_train")
        size, drops_last = loader.get("batch_size", net.batch_size), loader.get("drop_last")
        n_trials = len(net.get_split_datasets(X, y)[0])
        if drops_last and n_trials < size:
            warnings.warn("the source is less than one batch, so drop_last is off", stacklevel=1)
            net.set_params(iterator_train__drop_last=False)
        elif self._has_batch_norm and n_trials % size == 1 < n_trials and not drops_last:
            warnings.warn("the last batch would be one trial, so drop_last is on", Note, 1)
            net.set_params(iterator_train__drop_last=True)


class _UseHabits(Callback):
    """Once skorch has made the module, puts ``_Forward`` in the place of its ``forward``."""

    def __init__(self, habits: Habits, is_binary: bool) -> None:
        self.habits, self.is_binary = habits, is_binary

    def on_train_begin(self, net: Any, **_: Any) -> None:
        module = self.habits.set_up(net.module_)
        module.forward = _Forward(module, self.habits, self.is_binary)


@dataclass
class _Forward:
    """Takes a batch as skorch gives it, and returns the scores as its losses want them."""

    module: nn.Module
    habits: Habits
    is_binary: bool

    def __call__(self, x: Tensor) -> Tensor:
        forward = partial(type(self.module).forward, self.module)
        scores = self.habits.scores(forward, x, self.module.training).float()
        return as_rows(scores).flatten() if self.is_binary else as_rows(scores)


def _module_of(net: Any) -> Any:
    """braindecode also takes the name of a model."""
    if isinstance(net.module, str):
        from braindecode import models

        return getattr(models, net.module)
    return net.module


def _is_stock(net: Any) -> bool:
    """Whether the trials reach the module, and its outputs the loss, by the libraries' own code."""
    parts = [type(net), net.dataset, net.iterator_train]
    homes = [getattr(part, "__module__", "").partition(".")[0] for part in parts]
    is_known = all(home in ("skorch", "braindecode", "torch") for home in homes)
    return is_known and _has_stock_loss(net) and not getattr(net, "cropped", False)


def _has_stock_loss(net: Any) -> bool:
    homes = [type(net).get_loss.__module__, _loss(net).__module__]
    return all(home.startswith(("skorch.", "braindecode.", "torch.")) for home in homes)


def _loss(net: Any) -> Any:
    return type(net.criterion) if isinstance(net.criterion, nn.Module) else net.criterion


def _is_binary(net: Any) -> bool:
    return isinstance(net, skorch.NeuralNetBinaryClassifier) or _loss(net) in _BINARY_LOSSES


def _for_module(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {f"module__{name}": value for name, value in arguments.items()}


def _single(X: Any) -> np.ndarray:
    return np.asarray(X, dtype=np.float32)
