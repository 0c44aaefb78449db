"""Makes a method's classifier, with any steps before it."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bcida_bench._cache.entries import digest
from bcida_bench._cache.portable_code import Code
from bcida_bench._cache.source_digests import core_key
from bcida_bench._contract.errors import InputError
from bcida_bench._networks.arguments import is_network, makes_network
from bcida_bench._registry.extras import takes_any_keyword
from bcida_bench._registry.files import named_files, set_parameters
from bcida_bench._registry.parameters import as_data, parameters_of
from bcida_bench._registry.preparation import Preparation
from bcida_bench._registry.step import Step

#: Every step has this parameter. With false, the chain passes it over.
ENABLED = "enabled"


@dataclass(frozen=True)
class Recipe:
    """Makes a new, unfitted classifier each time, so that no fold inherits from another."""

    factory: Code
    params: Mapping[str, Any]
    #: Whether the classifier takes ``mne.Epochs``.
    takes_mne: bool = False
    steps: Sequence[Step] = ()
    #: In a chain, the classifier's own access levels, and whether it takes calibration trials.
    access: tuple[str, ...] = ("none",)
    calibrated: bool = False
    #: In a chain with a step on epochs, what the chain then has to do itself.
    preparation: Preparation | None = None

    @property
    def codes(self) -> list[Code]:
        """All the code that it runs."""
        codes = [self.factory, *(step.code for step in self.steps)]
        features = self.preparation.features if self.preparation else None
        return [*codes, features] if features else codes

    @property
    def key(self) -> str:
        """Changes whenever the same parameters might give another classifier."""
        specs = [step.spec for step in self.steps]
        return digest(
            core_key(),
            [code.key for code in self.codes],
            [(spec.name, spec.acts_on, spec.access, spec.input) for spec in specs],
            (self.takes_mne, self.access, self.calibrated),
            self.preparation and self.preparation.input,
        )

    def build(self, seed: int | None = None) -> Any:
        from sklearn.base import clone

        params = clone(dict(self.params), safe=False)
        own = [_take(params, f"{step.name}.") for step in self.steps]
        given = dict(params)
        classifier = _seeded(_classifier(self.factory.load(), params), seed)
        if hasattr(type(classifier), "_share_training"):
            classifier._share_training(self._identity_of_classifier(given))
        if self.takes_mne:
            from bcida_bench._registry.on_epochs import OnEpochs

            classifier = OnEpochs(classifier)
        if not self.steps:
            return classifier
        from bcida_bench._registry.chained import Chain

        made = [
            (step, _seeded(_made(step.code.load(), its), seed))
            for step, its in zip(self.steps, own, strict=True)
            if _is_enabled(step.name, its.pop(ENABLED, True))
        ]
        return Chain(made, classifier, self.access, self.calibrated, self.preparation)

    def parameters(self, model: Any) -> dict[str, Any]:
        """All that a model of this recipe was given, defaults included, as plain data."""
        given: dict[str, Any] = {}
        for prefix, code in self.prefixed_factories().items():
            if inspect.isfunction(factory := code.load()):
                given |= {prefix + key: value for key, value in set_parameters(factory).items()}
        given = {key: as_data(value) for key, value in {**given, **self.params}.items()}
        return dict(sorted((given | parameters_of(model)).items()))

    def prefixed_factories(self) -> dict[str, Code]:
        """Each factory, by what the names of its parameters begin with."""
        return {"": self.factory} | {f"{step.name}.": step.code for step in self.steps}

    def _identity_of_classifier(self, params: Mapping[str, Any]) -> str:
        """Empty if a parameter is an object, as those cannot be told apart."""
        files = named_files({**set_parameters(self.factory.load()), **params})
        try:
            return digest(core_key(), self.factory.key, params, files)
        except TypeError:
            return ""

    def parameter_names(self) -> list[str] | None:
        """What may be set on the classifier; ``None`` if its factory takes any keyword."""
        factory = self.factory.load()
        if makes_network(factory, self.params):
            from bcida_bench._networks.foreign import parameter_names

            return parameter_names(factory)
        if _is_maker(factory) and takes_any_keyword(factory):
            return None
        direct = inspect.signature(factory).parameters if _is_maker(factory) else {}
        return sorted({*direct, *_parameters(self.build())})


def step_parameter_names(factory: Any) -> list[str] | None:
    if not _is_maker(factory):
        return sorted({ENABLED, *_parameters(factory)})
    return None if takes_any_keyword(factory) else [ENABLED, *inspect.signature(factory).parameters]


def fit(estimator: Any, X: Any, y: Any, offered: Mapping[str, Any]) -> Any:
    """Fit, with those of the ``offered`` extras that it asks for. Returns what is to predict."""
    from bcida_bench._registry.on_epochs import fit_classifier

    return fit_classifier(estimator, X, y, offered)


def _classifier(factory: Any, params: dict[str, Any]) -> Any:
    if not makes_network(factory, params):
        estimator = _made(factory, dict(params), is_finished=lambda made: not is_network(made))
        if not is_network(estimator):
            if not (hasattr(estimator, "fit") and hasattr(type(estimator), "predict")):
                raise InputError(
                    f"{type(estimator).__name__} is no classifier with fit and predict"
                )
            return estimator
        # It is a function with defaults. Each seed calls it anew, with the sizes of the data.
    from bcida_bench._networks.foreign import classifier_for

    return classifier_for(factory, params)


def _made(factory: Any, params: dict[str, Any], is_finished: Any = lambda made: True) -> Any:
    """Call the factory with the parameters that it names, and set the others on its product."""
    from sklearn.base import clone

    made = factory
    if _is_maker(factory):
        made = factory(**{name: params.pop(name) for name in _accepted(factory, params)})
    if not isinstance(factory, type):
        made = clone(made, safe=False)
    if params and is_finished(made):
        made.set_params(**params)
    return made


def _seeded(estimator: Any, seed: int | None) -> Any:
    current = _parameters(estimator) if seed is not None else {}
    if unset := [n for n in current if n.endswith("random_state") and current[n] is None]:
        estimator.set_params(**dict.fromkeys(unset, seed))
    return estimator


def _take(params: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {
        key.removeprefix(prefix): params.pop(key) for key in [*params] if key.startswith(prefix)
    }


def _is_enabled(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"the step {name} is switched on or off by true or false; got {value!r}")
    return bool(value)


def _is_maker(factory: Any) -> bool:
    is_made = hasattr(factory, "fit") or is_network(factory)
    return isinstance(factory, type) or (callable(factory) and not is_made)


def _accepted(factory: Any, params: Mapping[str, Any]) -> list[str]:
    named = inspect.signature(factory).parameters
    return [name for name in params if name in named or takes_any_keyword(factory)]


def _parameters(estimator: Any) -> dict[str, Any]:
    return estimator.get_params() if hasattr(estimator, "get_params") else {}
