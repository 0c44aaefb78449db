"""The checks of a method."""

import inspect
import pickle
from collections.abc import Iterable
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
from scipy.stats import binom
from sklearn.base import clone
from sklearn.utils import get_tags

from bcida_bench._checks.candidate import CALIBRATION, SEED, Attempt, Candidate
from bcida_bench._checks.trials import FLICKER, Situation
from bcida_bench._checks.verdict import (
    Checklist,
    DoubtError,
    FaultError,
    NotApplicableError,
    RaisedError,
    explain,
)
from bcida_bench._contract.access import Access
from bcida_bench._contract.paradigms import EVENT_RELATED
from bcida_bench._engine.carried import carried_source
from bcida_bench._engine.fitted import pickled_by_name
from bcida_bench._engine.predicting import Predictions, find_dependence
from bcida_bench._registry.extras import FIT_EXTRAS, wanted_by_adapt, wanted_extras
from bcida_bench._registry.resolve import resolve_methods

CHECKLIST = Checklist()
#: How often guessing may pass for skill.
_LUCK = 1e-4


@CHECKLIST.add(
    "builds",
    "the factory gives a classifier",
    "Point the factory at a class with fit and predict, whose parameters all have defaults or are "
    "in MethodSpec.params.",
    gate=True,
)
def builds(candidate: Candidate) -> None:
    candidate.method.build(SEED)


@CHECKLIST.add(
    "declaration",
    "fit's signature agrees with the declared needs",
    "The engine passes only what fit names exactly and the MethodSpec declares. Mend either.",
)
def declaration(candidate: Candidate) -> None:
    spec, model = candidate.spec, candidate.method.build(SEED)
    for name in inspect.signature(model.fit).parameters.keys() - {*FIT_EXTRAS}:
        if close := get_close_matches(name, FIT_EXTRAS, n=1, cutoff=0.8):
            raise FaultError(f"fit names {name}, which is never passed. Did you mean {close[0]}?")
    wanted = wanted_extras(model)
    if Access.SOURCE_FREE in spec.access:
        adapting = wanted_by_adapt(model)
        if adapting is None:
            raise FaultError("its access is source-free, but it has no adapt(X)")
        wanted = adapting | wanted
    if spec.calibration in ("optional", "required") and "X_target_labeled" not in wanted:
        raise FaultError(f"calibration is {spec.calibration!r}, but fit has no X_target_labeled")
    offered = {
        "X_target_unlabeled": "unlabeled" in spec.access,
        "X_target_labeled": spec.calibration != "unused",
    }
    asked = [name for name in offered if name in wanted]
    # A twin may share its class with the method that adapts, and so name more than it gets.
    if asked and spec.twin and not any(offered.values()) and set(spec.access) == {"none"}:
        raise FaultError(f"fit names {asked[0]}, but access and calibration never provide it")
    is_streamed = any(Access(level).is_streamed for level in spec.access)
    if is_streamed and not callable(getattr(model, "update", None)):
        raise FaultError("its access is online or feedback, but it has no update(X, y=None)")


@CHECKLIST.add(
    "twin",
    "its twin and controls are installed",
    "Spell them as `bcida-bench list methods` does, or return their MethodSpecs from your hook.",
)
def twin(candidate: Candidate) -> None:
    if not (candidate.spec.twin or candidate.spec.controls):
        raise NotApplicableError("it has no twin, so no gain is reported for it")
    if not candidate.method.package:
        raise NotApplicableError("it is not installed, so its twin may come with the run")
    resolve_methods(candidate.method.argument)


@CHECKLIST.add(
    "clone",
    "scikit-learn can clone it",
    "Inherit from sklearn.base.BaseEstimator, and in __init__ only store each parameter, "
    "unchanged, under its own name. Check and convert them in fit.",
)
def clones(candidate: Candidate) -> None:
    clone(candidate.method.build(SEED))


@CHECKLIST.add(
    "two-classes",
    "fits and predicts two classes",
    "fit takes X as MethodSpec.input and features give it; predict returns one class name per "
    "trial. To debug, call bcida_bench.compare(..., jobs=0).",
    gate=True,
)
def two_classes(candidate: Candidate) -> None:
    candidate.attempt(candidate.situation())


@CHECKLIST.add(
    "beats-chance",
    "beats chance on an easy set",
    "See that the labels stay with their trials, and that predict treats trials as fit did. If it "
    "is not made for this paradigm, put its own first in MethodSpec.paradigms.",
)
def beats_chance(candidate: Candidate) -> str:
    attempt = candidate.attempt(candidate.situation())
    _require_skill(attempt)
    return f"{np.mean(attempt.predictions[0] == attempt.truth):.0%} on simulated trials"


@CHECKLIST.add(
    "probabilities",
    "its scores favour the class that it predicts",
    "Put the columns of predict_proba in the order of classes_. With two classes, a positive "
    "decision_function stands for classes_[1].",
)
def probabilities(candidate: Candidate) -> None:
    attempt = candidate.attempt(candidate.situation())
    if not any(
        hasattr(attempt.ready.model, name) for name in ("predict_proba", "decision_function")
    ):
        raise NotApplicableError("it gives labels only, which makes for a poor ROC-AUC")
    codes, scores = attempt.predictions
    against = np.mean(scores[np.arange(len(codes)), codes] < scores.max(axis=1))
    if against > 0.5:
        raise FaultError(f"in {against:.0%} of trials the predicted class has the lower score")


@CHECKLIST.add(
    "string-labels",
    "takes any text as class names",
    "In fit, set self.classes_, codes = np.unique(y, return_inverse=True). In predict, return "
    "self.classes_[codes].",
)
def string_labels(candidate: Candidate) -> None:
    other = FLICKER[0] if candidate.spec.paradigms[0] == "ssvep" else "left hand/é"
    _require_no_loss(candidate, candidate.situation(classes=("rest", other)))


@CHECKLIST.add(
    "four-classes",
    "tells four classes apart",
    "Take the classes from y; sklearn.multiclass.OneVsRestClassifier extends a two-class step. Or "
    "declare two classes only: in __sklearn_tags__, set classifier_tags.multi_class = False.",
)
def four_classes(candidate: Candidate) -> None:
    paradigms = [name for name in candidate.spec.paradigms if name not in EVENT_RELATED]
    model = candidate.method.build(SEED)
    tags = get_tags(model).classifier_tags if hasattr(model, "__sklearn_tags__") else None
    if not paradigms or (tags is not None and not tags.multi_class):
        raise NotApplicableError("it claims two classes only")
    attempt = _require_no_loss(candidate, candidate.situation(paradigms[0], n_classes=4))
    if _has_skill(attempt) and len(set(attempt.predictions[0])) < 4:
        raise FaultError(f"it only ever predicts {len(set(attempt.predictions[0]))} of the four")


@CHECKLIST.add(
    "rank-deficient",
    "copes with an average reference and a flat channel",
    'Shrink covariances before inverting them or taking logarithms (input="covariances" does, as '
    'does pyRiemann\'s Covariances("oas")), and never divide by a bare variance.',
)
def rank_deficient(candidate: Candidate) -> None:
    _require_no_loss(candidate, candidate.situation(singular=True))


@CHECKLIST.add(
    "protocols",
    "works at each access level and calibration that it declares",
    "Give fit's target arguments a default of None and handle their absence, or declare less in "
    "MethodSpec.access and calibration.",
)
def protocols(candidate: Candidate) -> None:
    situations = [candidate.situation(access=level) for level in candidate.levels()]
    if candidate.spec.calibration == "optional":
        situations.append(candidate.situation(calibration=CALIBRATION))
    for situation in situations:
        try:
            _require_no_loss(candidate, situation)
        except Exception as error:
            raise FaultError(f"on {situation}: {explain(error)}") from error


@CHECKLIST.add(
    "paradigms",
    "runs on each kind of data that it declares",
    'List fewer in MethodSpec.paradigms. With input="any", context.sfreq is None when X holds '
    "covariances.",
    after="no-signal",
)
def paradigms(candidate: Candidate) -> None:
    situations = [candidate.situation(name, small=True) for name in candidate.spec.paradigms[1:]]
    if candidate.spec.input in ("covariances", "any"):
        situations.append(candidate.situation(small=True, covariances_only=True))
    for situation in situations:
        try:
            candidate.attempt(situation)
        except RaisedError as error:
            # Another paradigm's trials may be mere noise to it.
            if not _raises_so_on_noise(candidate, error):
                raise FaultError(f"on {situation}: {error}") from error


@CHECKLIST.add(
    "input-unchanged",
    "leaves its input unchanged",
    "Work on a copy: write X = X - mean, not X -= mean.",
)
def input_unchanged(candidate: Candidate) -> None:
    calibration = 0 if candidate.spec.calibration == "unused" else CALIBRATION
    situation = candidate.situation(small=True, calibration=calibration)
    if not _runs(candidate, situation):  # too few trials for it
        situation = candidate.situation()
    candidate.fresh_attempt(situation, guard_input=True)


@CHECKLIST.add(
    "source-free",
    "once fitted, it holds none of the source's trials",
    "Keep what fit learnt, such as weights or class means, and no trial or row of features. If it "
    'needs those, declare access=["unlabeled"] and take X_target_unlabeled in fit.',
)
def source_free(candidate: Candidate) -> None:
    if Access.SOURCE_FREE not in candidate.spec.access:
        raise NotApplicableError("it does not claim access source-free")
    # An odd number of trials, which no layer or list of features has by chance.
    attempt = candidate.attempt(candidate.situation(access=Access.SOURCE_FREE, per_class=23))
    if how := carried_source(attempt.unadapted.model, attempt.sources):
        if candidate.spec.access[0] == Access.SOURCE_FREE:
            raise FaultError(how)
        raise DoubtError(f"{how}. It runs under source-free, but sharing it shares source data")


# The remaining checks use noise. Every decision is then a close one, which a small fault tips.


@CHECKLIST.add(
    "no-signal",
    "runs when the classes do not differ",
    "Real subjects can be like that. See that a selection of channels or features never ends up "
    "empty, and that a few trials are enough.",
)
def no_signal(candidate: Candidate) -> None:
    try:
        candidate.attempt(candidate.situation(small=True, noise=True))
    except RaisedError as error:
        raise FaultError(f"on pure noise, {error}") from error


@CHECKLIST.add(
    "repeatable",
    "repeats exactly under one seed",
    "Take a random_state parameter, which the engine sets, and draw every random number from it. "
    "Keep no state in the class or the module.",
)
def repeatable(candidate: Candidate) -> None:
    situation = _hardest(candidate)
    attempts = candidate.attempt(situation), candidate.fresh_attempt(situation)
    _require_same((attempt.predictions for attempt in attempts), "a second fit")


@CHECKLIST.add(
    "pickle",
    "pickles, before and after fitting",
    "Keep no lambda, local function, open file or lock in an attribute; define functions and "
    "classes at the top of a module.",
)
def pickles(candidate: Candidate) -> None:
    _through_pickle(candidate.method.build(SEED))
    attempt = candidate.attempt(_hardest(candidate))
    restored = replace(attempt.ready, model=_through_pickle(attempt.ready.model))
    predictions = (model.predict(attempt.X) for model in (attempt.ready, restored))
    _require_same(predictions, "the unpickled classifier")


@CHECKLIST.add(
    "stands-alone",
    "each prediction stands alone",
    "In predict, use only what fit or update learnt: no mean or scale of the batch, no batch "
    'normalisation in training mode. To adapt to the batch, declare access=["unlabeled"].',
    after="protocols",
)
def stands_alone(candidate: Candidate) -> None:
    if Access.NONE not in candidate.levels():
        raise NotApplicableError("it does not claim access none")
    situation = _hardest(candidate, access=Access.NONE)
    if not _runs(candidate, situation):
        raise NotApplicableError("it raises at access none, as protocols says")
    attempt = candidate.attempt(situation)
    if how := find_dependence(attempt.ready.predict, attempt.X, attempt.predictions):
        raise FaultError(how)


@CHECKLIST.add(
    "noise",
    "stays at chance on noise, whatever the order of trials",
    "Decide from a trial's signal, never from its position: many files are sorted by class, and "
    "the engine shuffles them.",
    after="no-signal",
)
def noise(candidate: Candidate) -> None:
    situation = candidate.situation(small=True, noise=True)
    if not _runs(candidate, situation):
        raise NotApplicableError("it raises on noise, as no-signal says")
    attempt = candidate.attempt(situation)
    codes, position = attempt.predictions[0], np.arange(len(attempt.truth))
    # On noise, any labelling of the trials is as true as the one that was drawn.
    labellings = {"in random order": attempt.truth}
    if not Access(situation.access).is_streamed:
        labellings["sorted by class"] = position * 2 // len(position)
        labellings["with the classes in turn"] = position % 2
    for order, truth in labellings.items():
        if _is_beyond_luck(codes, truth):
            raise FaultError(f"it scores {np.mean(codes == truth):.0%} on pure noise {order}")


def _runs(candidate: Candidate, situation: Situation) -> bool:
    try:
        candidate.attempt(situation)
    except RaisedError:
        return False
    return True


def _raises_so_on_noise(candidate: Candidate, error: RaisedError) -> bool:
    try:
        candidate.attempt(candidate.situation(small=True, noise=True))
    except RaisedError as other:
        return other.origin == error.origin
    return False


def _hardest(candidate: Candidate, **changes: Any) -> Situation:
    """Noise; or the easy trials, if it cannot run on noise, so that one fault fails one check."""
    on_noise = candidate.situation(small=True, noise=True, **changes)
    return on_noise if _runs(candidate, on_noise) else candidate.situation(**changes)


def _through_pickle(thing: Any) -> Any:
    return pickle.loads(pickled_by_name(thing))


def _is_beyond_luck(codes: np.ndarray, truth: np.ndarray) -> bool:
    return bool(np.sum(codes == truth) > binom.isf(_LUCK, len(truth), 1 / len(set(truth))))


def _has_skill(attempt: Attempt) -> bool:
    return _is_beyond_luck(attempt.predictions[0], attempt.truth)


def _require_skill(attempt: Attempt) -> None:
    if not _has_skill(attempt):
        raise FaultError(
            f"it scores {np.mean(attempt.predictions[0] == attempt.truth):.0%} on easy "
            f"{attempt.situation.paradigm} trials; chance is {1 / len(set(attempt.truth)):.0%}"
        )


def _require_no_loss(candidate: Candidate, situation: Situation) -> Attempt:
    """It must run; and have skill, unless ``beats-chance`` has already found that it has none."""
    attempt = candidate.attempt(situation)
    if _has_skill(candidate.attempt(candidate.situation())):
        _require_skill(attempt)
    return attempt


def _require_same(pair: Iterable[Predictions], what: str) -> None:
    (codes, scores), (other_codes, other_scores) = pair
    difference = np.abs(scores - other_scores).max()
    if (codes != other_codes).any() or difference > 1e-9:
        raise FaultError(
            f"{what} gives another class for {np.sum(codes != other_codes)} of {len(codes)} "
            f"trials, and probabilities that differ by up to {difference:.2g}"
        )
