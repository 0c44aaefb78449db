"""The light descriptions that plugins give of their methods, steps and datasets."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._contract.paradigms import PARADIGMS

CALIBRATION_NEEDS = ("unused", "optional", "required", "or-target-task")
INPUTS = ("epochs", "covariances", "any", "mne")
#: Beside the access levels, a step may adapt from the calibration trials.
FROM_CALIBRATION = "calibration"
STEP_NEEDS = (*Access, FROM_CALIBRATION)
STEP_KINDS = ("trials", "network")
STEP_INPUTS = ("any", "epochs")


class _EveryParadigm(tuple[str, ...]):
    """Stands for all paradigms, also those added since signatures first showed this default."""


_UNSAID = _EveryParadigm(("imagery", "p300", "errp", "ssvep"))


@dataclass(frozen=True, kw_only=True)
class Context:
    """What a method may know about its trials. ``fit`` gets it as ``context``.

    A ``features`` function is run before there are folds, so it gets the defaults of ``access``,
    ``evaluation`` and ``target_task``.

    Parameters
    ----------
    paradigm : str
        "imagery", "p300", "errp", "ssvep" or "state".
    ch_names : tuple of str
        The channels, in the order of the data.
    sfreq : float or None
        Samples per second; ``None`` when the dataset holds covariances only.
    tmin : float
        The time of an epoch's first sample, in seconds after the event.
    band : tuple of float or None
        The pass band already applied, in Hz.
    classes : tuple of str
        The class names, sorted.
    access : Access
        The access level at which the method is being run. Its name as text will do.
    evaluation : str
        The rule that made this fold.
    target_task : str
        The task of the target domain; compare it with ``tasks``.

    Examples
    --------
    >>> from bcida_bench import Context
    >>> context = Context(ch_names=("C3", "C4"), sfreq=128.0, access="online")
    >>> context.access.is_streamed
    True
    """

    paradigm: str = "imagery"
    ch_names: tuple[str, ...] = ()
    sfreq: float | None = None
    tmin: float = 0.0
    band: tuple[float, float] | None = None
    classes: tuple[str, ...] = ()
    access: Access = Access.NONE
    evaluation: str = ""
    target_task: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "access", Access(self.access))


@dataclass(frozen=True)
class MethodSpec:
    """A method: a scikit-learn classifier, and what it needs in order to run.

    Parameters
    ----------
    name : str
        What users type after ``--method``.
    factory : str or object
        ``"module:Object"``, imported only when the method runs, or the object itself. It is a
        classifier class, a function that returns a classifier, an unfitted classifier, or a
        ``torch.nn.Module`` class. With ``steps``, it may be the name of an installed method.
    summary : str
        One line for ``list``.
    access : sequence of str
        The access levels that it can work at. The engine runs it at the richest one that the
        protocol includes, and skips it if there is none. Put first the level it is made for.
        "source-free" needs ``adapt(X)``, and "online" and "feedback" need ``update(X, y=None)``.
    calibration : str
        "unused", "optional", "required", or "or-target-task": required, except under
        ``cross-task-subject``, where other subjects supply labelled trials of the target task.
    input : str
        "epochs", an array (trials, channels, times) in microvolts; "mne", the same trials as
        ``mne.Epochs`` in volts; "covariances" (trials, n, n), of the kind that suits the paradigm;
        or "any": epochs, or covariances if the dataset has no more.
    features : str or callable, optional
        ``f(X, context) -> array``, or its ``"module:function"``. It turns the input into what the
        classifier gets, once per domain, and is cached. It must treat each trial on its own; the
        engine checks that.
    paradigms : sequence of str
        The paradigms that it serves. By default it serves all, "state" included.
    twin : str, optional
        The name of the same pipeline without the adaptation. It runs alongside, with the
        parameters that the two share, and gain is measured against it.
    controls : sequence of str
        Further methods to run alongside.
    params : mapping
        Parameters to set on the classifier.
    grid : mapping
        Parameter values for the engine to choose from, inside each fold.
    bands : mapping
        A pass band per paradigm, used instead of the default unless the user or suite set one.
    requires : mapping
        Optional modules that it imports, each with the command that installs it.
    citation : str
        The paper to cite.
    steps : sequence of str or StepSpec
        Steps to chain before the classifier, as ``--method`` writes them or as ``StepSpec``. The
        needs and the twin then follow from the parts, where they are not given here.
    pretrained_on : str
        The data that any weights which it loads were trained on, in words.
    developed_on : sequence of str
        The suites whose scores were seen while it was designed, such as "bci-iv-2a".
    fits_by_domain : bool
        Whether its classifier has ``fit_domains(domains)``, and so holds one source domain at a
        time. The engine then sets less memory aside for it.

    Examples
    --------
    >>> from bcida_bench import MethodSpec
    >>> spec = MethodSpec("my-mdm", "pyriemann.classification:MDM", input="covariances")
    >>> spec.access
    ('none',)
    >>> "state" in spec.paradigms
    True
    """

    name: str
    factory: Any
    _: KW_ONLY
    summary: str = ""
    access: Sequence[str] = ("none",)
    calibration: str = "unused"
    input: str = "epochs"
    features: str | Callable[..., Any] | None = None
    paradigms: Sequence[str] = _UNSAID
    twin: str | None = None
    controls: Sequence[str] = ()
    params: Mapping[str, Any] = field(default_factory=dict)
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    bands: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    requires: Mapping[str, str] = field(default_factory=dict)
    citation: str = ""
    steps: Sequence[Any] = ()
    pretrained_on: str = ""
    developed_on: Sequence[str] = ()
    fits_by_domain: bool = False

    def __post_init__(self) -> None:
        _check_name(self.name)
        _make_tuples(self, "access", "paradigms", "controls", "steps", "developed_on")
        if not all(isinstance(text, str) for text in (self.pretrained_on, *self.developed_on)):
            raise InputError(f"{self.name}: pretrained_on is text, and developed_on names suites")
        _check_choices("access", self.access, list(Access))
        _check_choices("paradigm", self.paradigms, PARADIGMS)
        _check_choices("calibration need", [self.calibration], CALIBRATION_NEEDS)
        _check_choices("input", [self.input], INPUTS)
        if self.features is not None and self.input in ("covariances", "mne"):
            raise InputError(
                f"{self.name}: with features, input is 'epochs' or 'any'. "
                "The function can call bcida_bench.covariances(X, context)."
            )
        _check_grid(self.name, self.grid)


@dataclass(frozen=True)
class StepSpec:
    """A step: one piece of adaptation, which ``+`` chains before a classifier.

    Parameters
    ----------
    name : str
        What users type before the ``+``.
    factory : str or object
        ``"module:Object"`` or the object itself; called with the step's parameters, it returns
        the step.
    summary : str
        One line for ``list``.
    acts_on : str
        "trials" for a scikit-learn transformer, of which each domain gets a copy of its own;
        "network" for an object with any of ``loss``, ``adapt`` and ``update``.
    access : sequence of str
        What it can adapt from, any one of which is enough: "unlabeled", "source-free", "online",
        "feedback" or "calibration"; "none" if it needs nothing of the target. Put first what it
        is made for. "source-free" says that it does the same without the source as with it.
    input : str
        "any" if it takes whatever the classifier takes. With "epochs" it gets time series, and
        the classifier's covariances or features are computed after it.
    paradigms, params, grid, requires, citation, developed_on
        As in ``MethodSpec``.

    Examples
    --------
    >>> from bcida_bench import MethodSpec, StepSpec
    >>> robust = StepSpec("robust", "my_package.steps:RobustScale", access="source-free")
    >>> MethodSpec("robust-ts-lr", "ts-lr", steps=[robust]).steps[0].access
    ('source-free',)
    """

    name: str
    factory: Any
    _: KW_ONLY
    summary: str = ""
    acts_on: str = "trials"
    access: Sequence[str] = ("unlabeled",)
    input: str = "any"
    paradigms: Sequence[str] = _UNSAID
    params: Mapping[str, Any] = field(default_factory=dict)
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    requires: Mapping[str, str] = field(default_factory=dict)
    citation: str = ""
    developed_on: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"\w[\w-]*", self.name):
            raise InputError(f"a step's name is letters, digits and hyphens, got {self.name!r}")
        _make_tuples(self, "access", "paradigms", "developed_on")
        _check_choices("access", self.access, STEP_NEEDS)
        _check_choices("paradigm", self.paradigms, PARADIGMS)
        _check_choices("value of acts_on", [self.acts_on], STEP_KINDS)
        _check_choices("input of a step", [self.input], STEP_INPUTS)
        _check_grid(self.name, self.grid)


@dataclass(frozen=True)
class DatasetSpec:
    """A named dataset.

    Parameters
    ----------
    name : str
        What users type after ``--dataset``.
    factory : str or callable
        ``"module:Object"`` or the object itself; called with ``params`` and the user's
        ``name:key=value`` pairs, it returns a ``Dataset``.
    paradigm : str
        "imagery", "p300", "errp", "ssvep" or "state".
    summary : str
        One line for ``list``.
    params : mapping
        Arguments for the factory.
    needs : str
        What it takes to use it, such as "download", for ``list``.

    Examples
    --------
    >>> from bcida_bench import DatasetSpec
    >>> DatasetSpec("our-lab", "our_lab.data:Recordings", paradigm="p300").paradigm
    'p300'
    """

    name: str
    factory: str | Callable[..., Any]
    _: KW_ONLY
    paradigm: str = "imagery"
    summary: str = ""
    params: Mapping[str, Any] = field(default_factory=dict)
    needs: str = ""

    def __post_init__(self) -> None:
        _check_name(self.name)
        _check_choices("paradigm", [self.paradigm], PARADIGMS)


def _check_name(name: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[^\s:][^:\x00-\x1f]*", name):
        raise InputError(f"a name is one line of text without a colon, got {name!r}")


def _make_tuples(spec: Any, *attributes: str) -> None:
    for attribute in attributes:
        value = getattr(spec, attribute)
        if isinstance(value, _EveryParadigm):
            value = PARADIGMS
        is_one = isinstance(value, str | StepSpec)
        object.__setattr__(spec, attribute, (value,) if is_one else (*value,))


def _check_grid(name: str, grid: Mapping[str, Sequence[Any]]) -> None:
    for parameter, values in grid.items():
        if isinstance(values, str) or not len(values):
            raise InputError(f"{name}: the grid for {parameter} must list some values")


def _check_choices(kind: str, values: Sequence[str], allowed: Sequence[str]) -> None:
    for value in values or [""]:
        if value not in allowed:
            raise unknown(kind, str(value), allowed)
