"""The five controls: which part of a board's input each gets, and which classifiers read it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from bcida_bench._audit.electrodes import BACK, FOREHEAD, TEMPLES, named
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.paradigms import DEFAULT_BANDS
from bcida_bench._contract.specs import Context
from bcida_bench._data.conditioning import CAME_FILTERED
from bcida_bench._engine.plan import Plan
from bcida_bench._engine.views import View, view_of, window_of

WAVEFORM, COVARIANCE = "control-waveform", "control-covariance"
MUSCLE, ORDER = "control-muscle", "control-order"

#: For this long after an imagery cue, the signal holds the response to the cue itself.
CUE_SECONDS = 0.5
#: A stretch of time that is shorter than this is not read.
LEAST_SECONDS = 0.1
#: How far back ``before`` looks: the first of these that the recordings have.
LEAD_INS = (1.0, 0.5, 0.2, LEAST_SECONDS)
#: In Hz: ``control-muscle`` reads from the first, and the band must reach the second.
MUSCLE_EDGE, MUSCLE_REACH = 30.0, 35.0
#: Bands that leave out the slow waves of the eyes. Event-related potentials are as slow as those.
ABOVE_THE_EYES = {**{name: DEFAULT_BANDS[name] for name in ("imagery", "ssvep")}, "state": (4, 35)}


class NotRunError(Exception):
    """The data cannot support a control. The message says why."""


@dataclass(frozen=True)
class Portion:
    """A part of a board's input, as a plan with the board's folds."""

    plan: Plan
    #: The part in words.
    given: str


Reader = Callable[[Plan], Portion]


def _forehead(plan: Plan) -> Portion:
    channels = named(plan.collection.context.ch_names, FOREHEAD)
    if not channels:
        raise NotRunError("there is no forehead electrode such as Fp1 or F7")
    return Portion(view_of(plan, View(channels=channels)), " ".join(channels))


def _forehead_waveform(plan: Plan) -> Portion:
    portion = _forehead(plan)
    _timed(plan)
    return portion


def _cue(plan: Plan) -> Portion:
    start, stop = _timed(plan)
    if plan.collection.context.paradigm != "imagery":
        raise NotRunError("in this paradigm the response to the stimulus is what is decoded")
    window = max(start, 0), min(stop, CUE_SECONDS)
    if window[1] - window[0] < LEAST_SECONDS:
        raise NotRunError("the window leaves out the first half second")
    return Portion(view_of(plan, View(window=window)), _seconds(window))


def _cue_covariance(plan: Plan) -> Portion:
    """Imagery changes the sensorimotor rhythms at once, so only the eyes' own regions are read."""
    early = _cue(plan)
    channels = named(plan.collection.context.ch_names, FOREHEAD, BACK)
    if not channels:
        raise NotRunError("no electrode lies on the forehead or over the visual cortex")
    given = f"{early.given} at {' '.join(channels)}"
    return Portion(view_of(early.plan, View(channels=channels)), given)


def _before(plan: Plan) -> Portion:
    """It stops a sample short of the event, and a zero-phase filter would smear the answer back."""
    _timed(plan)
    last = -1 / (plan.collection.context.sfreq or 1)
    for seconds in LEAD_INS:
        try:
            seen = view_of(plan, View(window=(-seconds, last), causal=True))
        except InputError:
            continue
        if all(fold.unusable for fold in seen.folds):
            continue
        if any(CAME_FILTERED in domain.warnings for domain in seen.collection.domains):
            raise NotRunError("the data came filtered, which can smear the answer back in time")
        return Portion(seen, f"{_seconds((-seconds, 0))}, filtered forwards")
    raise NotRunError("the data has no samples from before the event")


def _muscle(plan: Plan) -> Portion:
    context = plan.collection.context
    if context.sfreq is None or context.band is None:
        raise NotRunError("the data holds covariances only")
    if (top := min(context.band[1], context.sfreq / 2)) < MUSCLE_REACH:
        raise NotRunError(f"the band ends at {top:g} Hz")
    if not (channels := _rim(context)):
        raise NotRunError("there is no outer electrode such as T7 or F7")
    given = f"above {MUSCLE_EDGE:g} Hz at {' '.join(channels)}"
    return Portion(view_of(plan, View(channels=channels)), given)


def _order(plan: Plan) -> Portion:
    if not all(domain.ordered for domain in plan.collection.domains):
        raise NotRunError("the order of recording is unknown")
    return Portion(view_of(plan, View(order=True)), "a trial's place in its recording")


#: Each control's classifiers, and what each of them is given.
CONTROLS: dict[str, dict[str, Reader]] = {
    "eyes": {WAVEFORM: _forehead_waveform, COVARIANCE: _forehead},
    "cue": {WAVEFORM: _cue, COVARIANCE: _cue_covariance},
    "before": {WAVEFORM: _before, COVARIANCE: _before},
    "order": {ORDER: _order},
    "muscle": {MUSCLE: _muscle},
}


def without_flagged(plan: Plan, flagged: Collection[str]) -> Portion:
    """The board's input less the electrodes and the time that these controls were given."""
    context = plan.collection.context
    dropped = {
        *(named(context.ch_names, FOREHEAD) if "eyes" in flagged else ()),
        *(_rim(context) if "muscle" in flagged else ()),
    }
    kept = tuple(name for name in context.ch_names if name not in dropped)
    if not kept:
        raise NotRunError("every electrode is flagged")
    view = View(channels=kept if dropped else None, window=_later_window(plan, flagged))
    if view == View():
        raise NotRunError("what is flagged lies in no electrode or time that could be left out")
    parts = [_seconds(view.window)] if view.window else []
    if dropped:
        parts.append("all but " + " ".join(name for name in context.ch_names if name in dropped))
    return Portion(view_of(plan, view), " at ".join(parts))


def remedy(plan: Plan, flagged: Collection[str]) -> View:
    """The band and window that may close these shortcuts. An empty view if none can."""
    context = plan.collection.context
    if context.band is None or "order" in flagged:
        return View()
    low, high = context.band
    if "eyes" in flagged and context.paradigm in ABOVE_THE_EYES:
        usual_low, usual_high = ABOVE_THE_EYES[context.paradigm]
        low, high = max(low, usual_low), min(high, usual_high)
    if "muscle" in flagged:
        high = MUSCLE_EDGE
    # The eyes move most just after an imagery cue, and the movement's edge reaches every band.
    is_cued = "eyes" in flagged and context.paradigm == "imagery"
    try:
        view = View(window=_later_window(plan, [*flagged, "cue"] if is_cued else flagged))
    except NotRunError:
        view = View()
    return replace(view, band=(low, high)) if low < high and (low, high) != context.band else view


def as_flags(view: View) -> str:
    """The flags of ``compare`` that give a board this band and window."""
    intervals = {"band": view.band, "window": view.window}
    return " ".join(f"--{name} {v[0]:g},{v[1]:g}" for name, v in intervals.items() if v)


def _later_window(plan: Plan, flagged: Collection[str]) -> tuple[float, float] | None:
    """The board's window without the flagged time; ``None`` if it has none of that."""
    if "cue" not in flagged and "before" not in flagged:
        return None
    (start, stop), later = window_of(plan.collection), CUE_SECONDS if "cue" in flagged else 0.0
    if start >= later:
        return None
    if stop - later < LEAST_SECONDS:
        raise NotRunError("all of the window is flagged")
    return later, _as_asked(plan, stop)


def _as_asked(plan: Plan, stop: float) -> float:
    """The window's end as the user gave it, or as a round number if that is a sample away."""
    asked, sfreq = plan.experiment.preprocessing.window, plan.collection.context.sfreq or 1
    if asked:
        return asked[1]
    return round(stop, 1) if abs(round(stop, 1) - stop) <= 1.01 / sfreq else round(stop, 3)


def _timed(plan: Plan) -> tuple[float, float]:
    """The board's window, if its trials are time series that follow an event."""
    if plan.collection.context.sfreq is None:
        raise NotRunError("the data holds covariances only")
    if plan.collection.context.paradigm == "state":
        raise NotRunError("the windows of a mental state follow no event")
    return window_of(plan.collection)


def _rim(context: Context) -> tuple[str, ...]:
    """Under a flicker, the back of the head holds its harmonics, which are the true answer."""
    regions = [TEMPLES] if context.paradigm == "ssvep" else [TEMPLES, BACK]
    return named(context.ch_names, *regions)


def _seconds(window: tuple[float, float]) -> str:
    return f"{window[0]:.3g} to {window[1]:.3g} s"
