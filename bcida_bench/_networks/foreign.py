"""A classifier for a module that was written without a thought of bcida-bench."""

import contextlib
import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from typing import Any

import numpy as np
from torch import nn

from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._networks.arguments import (
    FROM_DATA,
    constructor_parameters,
    defaults,
    filled_in,
    forward_parameters,
    left_open,
    size_names,
    takes_other_keywords,
)
from bcida_bench._networks.classifier import NetworkClassifier, Shape
from bcida_bench._networks.habits import Statements
from bcida_bench._networks.network import Network
from bcida_bench._networks.notes import Note
from bcida_bench._networks.probing import ModuleFindings, ModuleProbe, UnsuitedError
from bcida_bench._networks.weights import from_pretrained, is_normally_pretrained, random_share

#: The most defaults that a refusal lists.
_DEFAULTS_LISTED = 6


@dataclass(eq=False, repr=False, kw_only=True)
class ModuleClassifier(NetworkClassifier):
    """Trains someone's module by the common recipe.

    Parameters
    ----------
    module : a class, a function that returns a module, or a module to start from.
    arguments : for the class or function, beside those that the data provides.
    forward_arguments : for the module's ``forward``, beside the trials.
    standardise : with false, trials stay in microvolts, as pretrained weights may expect.
    from_pretrained : a folder or a name on the Hugging Face Hub, for the class's method so called.
    layout, output, gives, crop : as in ``Statements``.
    """

    module: Any
    arguments: Mapping[str, Any] = field(default_factory=dict)
    forward_arguments: Mapping[str, Any] = field(default_factory=dict)
    standardise: bool = True
    from_pretrained: str | PathLike[str] | None = None
    layout: str | None = None
    output: int | str | None = None
    gives: str | None = None
    crop: int | None = None

    def build(self, shape: Shape) -> nn.Module:
        if isinstance(self.module, nn.Module) and self.from_pretrained is None:
            return copy.deepcopy(self.module)
        names = size_names(self.module, self.arguments)
        arguments = copy.deepcopy(dict(self.arguments)) | filled_in(names, facts_of(shape))
        if self.from_pretrained is not None:
            return from_pretrained(self.module, self.from_pretrained, arguments)
        module = self.module(**arguments)
        if not isinstance(module, nn.Module):
            raise InputError(f"expected a torch.nn.Module, got {type(module).__name__}")
        # A function may hand out one module again and again, and no fold may train another's.
        return module if isinstance(self.module, type) else _own_copy(module)

    def prepare(self, X: np.ndarray) -> np.ndarray:
        return super().prepare(X) if self.standardise else X

    def _parameters(self) -> dict[str, Any]:
        """For the run's record: all that it was given, and the defaults of the module."""
        ours = {name: getattr(self, name) for name in TRAINING_PARAMETERS}
        theirs = defaults(constructor_parameters(self.module))
        for name in size_names(self.module, self.arguments):
            theirs.pop(name, None)
        return ours | theirs | dict(self.arguments) | dict(self.forward_arguments)

    def _starts_trained(self) -> bool:
        is_loaded = self.weights is not None or self.from_pretrained is not None
        return is_loaded or isinstance(self.module, nn.Module)

    def _probe(self, shape: Shape) -> ModuleProbe:
        channels = shape.context.ch_names if shape.context else ()
        keywords = {"ch_names": list(channels)} if len(channels) == shape.n_chans else {}
        return replace(
            super()._probe(shape),
            stated=Statements(self.layout, self.output, self.gives, self.crop),
            keywords=keywords | dict(self.forward_arguments),
            may_reorder=self.device == "cpu",
            name=_name_of(self.module),
        )

    def _tried(self, shape: Shape) -> tuple[Network, ModuleFindings]:
        """If it fails with its own defaults, names that may be sizes get those of the data."""
        names, more = (size_names(self.module, self.arguments, eager) for eager in (False, True))
        try:
            network, found = super()._tried(shape)
        except UnsuitedError as error:
            if more == names:
                advice = self._advice(shape, names, error.__cause__)
                raise UnsuitedError(f"{str(error).rstrip('.')}{advice}") from error.__cause__
            return self._tried_with(more, shape)
        if more != names and found.habits.is_transposed and self.layout is None:
            with contextlib.suppress(UnsuitedError):  # a default may be why nothing else would run
                return self._tried_with(more, shape)
        self._remark_on(names, shape, found)
        tell_of_weights(network.module, found, self.weights, self.from_pretrained)
        return network, found

    def _tried_with(self, names: Mapping[str, str], shape: Shape) -> tuple[Network, ModuleFindings]:
        guessed = {name: fact for name, fact in names.items() if name not in self.arguments}
        network, found = replace(self, arguments={**self.arguments, **guessed})._tried(shape)
        self._remark_on(names, shape, found)
        return network, found

    def _remark_on(self, names: Mapping[str, str], shape: Shape, found: ModuleFindings) -> None:
        """Say what was filled in under other names than the documented ones."""
        ours = {name: fact for name, fact in names.items() if name not in self.arguments}
        facts = facts_of(replace(shape, n_times=found.habits.crop or shape.n_times))
        values = filled_in({k: v for k, v in ours.items() if k not in FROM_DATA}, facts)
        if values:
            found.remarks.insert(0, f"gets {_settings(values)} from the data")

    def _advice(self, shape: Shape, names: Mapping[str, str], cause: Any) -> str:
        kept = defaults(constructor_parameters(self.module)) | dict(self.arguments)
        patch, n_times = kept.get("patch_size"), self.crop or shape.n_times
        if type(patch) is int and 0 < patch < n_times and n_times % patch > 1:
            return f". If it needs whole patches, add :crop={n_times - n_times % patch}"
        sizes = {
            name: value
            for name, value in kept.items()
            if type(value) is int and name not in {*names, *self.arguments}
        }
        # A module's own ValueError says what is wrong better than we could.
        if not sizes or len(sizes) > _DEFAULTS_LISTED or isinstance(cause, ValueError):
            return ""
        return (
            f". It keeps the defaults {_settings(sizes)}. If one is a size of the data, say which, "
            f"as in :{next(iter(sizes))}=n_times, n_chans or n_outputs"
        )


_OWN = ("module", "arguments", "forward_arguments")
TRAINING_PARAMETERS = tuple(item.name for item in fields(ModuleClassifier) if item.name not in _OWN)
#: A module that names one of these has it for itself. ``device`` or ``lr`` go to the training too.
_NOT_SHARED = ("weights", "from_pretrained", *(item.name for item in fields(Statements)))


def parameter_names(module: Any) -> list[str]:
    """What may be set on a module: for its constructor, its ``forward`` or the training."""
    named = {*constructor_parameters(module), *forward_parameters(module)}
    return sorted({*named, *TRAINING_PARAMETERS})


def classifier_for(module: Any, params: Mapping[str, Any]) -> ModuleClassifier:
    """A parameter is the module's if its constructor or ``forward`` names it, or else ours."""
    own, of_forward = constructor_parameters(module), forward_parameters(module)
    others = sorted(params.keys() - {*parameter_names(module)})
    if others and not takes_other_keywords(module):
        raise unknown("parameter", others[0], parameter_names(module))
    arguments = {name: value for name, value in params.items() if name in (*own, *others)}
    missing = left_open(own, {*arguments, *size_names(module, arguments)})
    if missing and not params.get("from_pretrained"):
        raise InputError(
            f"{_name_of(module)} needs {', '.join(missing)}. Add :{missing[0]}=VALUE. For a size "
            f"of the data, the value may be one of {', '.join(FROM_DATA)}."
        )
    training = {
        name: value
        for name, value in params.items()
        if name in TRAINING_PARAMETERS and not (name in own and name in _NOT_SHARED)
    }
    Statements(**{item.name: training.get(item.name) for item in fields(Statements)})
    forward = {
        name: value
        for name, value in params.items()
        if name in of_forward and name not in {*own, *TRAINING_PARAMETERS}
    }
    return ModuleClassifier(
        module=module, arguments=arguments, forward_arguments=forward, **training
    )


def facts_of(shape: Shape) -> dict[str, Any]:
    """The value of each of ``FROM_DATA``; ``None`` where the data has none."""
    has_channels = shape.info is not None and len(shape.info["chs"]) == shape.n_chans
    return {
        "n_chans": shape.n_chans,
        "n_outputs": shape.n_outputs,
        "n_times": shape.n_times,
        "sfreq": shape.context and shape.context.sfreq,
        "chs_info": shape.info["chs"] if has_channels else None,
    }


def tell_of_weights(
    module: nn.Module, found: ModuleFindings, weights: Any = None, pretrained: Any = None
) -> None:
    """Say if a new module's weights are random where they should not be, or the reverse."""
    share, name = random_share(module, found.weights), found.name
    if weights is not None:
        return
    if pretrained is not None:
        if share == 1:
            raise InputError(f"{pretrained} holds none of the weights of {name}")
        if share > 0.5:
            message = f"{share:.0%} of the weights of {name} are not in {pretrained}, so are random"
            warnings.warn(message, stacklevel=1)
    elif share == 0:
        message = f"{name} comes with its weights, so every seed starts from the same ones"
        warnings.warn(message, Note, stacklevel=1)
    elif share > 0.9 and is_normally_pretrained(module):
        message = f"{name} is normally pretrained, but here its weights are random"
        warnings.warn(f"{message}. Add :from_pretrained=FOLDER", stacklevel=1)


def _own_copy(module: nn.Module) -> nn.Module:
    try:
        return copy.deepcopy(module)
    except RuntimeError:  # torch cannot copy the old kind of weight_norm
        return module


def _name_of(module: Any) -> str:
    return str(getattr(module, "__name__", type(module).__name__))


def _settings(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, int | float) else name
        for name, value in values.items()
    )
