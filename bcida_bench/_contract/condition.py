"""The contract between a condition of real use and the engine."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._contract.evaluations import EVALUATIONS

if TYPE_CHECKING:
    import numpy as np

#: Each kind of value: its description, and whether a number is one.
_VALUES: dict[str, tuple[str, Callable[[float], bool]]] = {
    "number": ("a number", math.isfinite),
    "share": ("a share, between 0 and 1", lambda value: 0 < value < 1),
    "count": ("a whole number, 1 or more", lambda value: 1 <= value < 1e6 and value % 1 == 0),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Split:
    """One fold as a condition sees it. The condition returns a copy with some fields replaced.

    Parameters
    ----------
    y : numpy.ndarray
        The class of each of the target's trials, in recording order.
    test : numpy.ndarray
        The indices of the trials that are scored. A condition may leave some out.
    source_subjects : tuple of str
        Whom the method learns from. A condition may leave some out.
    batches : tuple of numpy.ndarray
        A condition may deal the indices in ``test`` into groups, of which a method then sees one
        at a time.
    disturb : callable or None
        A condition may set a picklable ``f(X, context) -> X``, which changes the target's trials,
        calibration trials included. They are covariances if ``context.sfreq`` is ``None``.
    warnings : tuple of str
        A condition may say here that it could not do what was asked. This reaches the verdict.
    subject_index : int
        The target's place among all the subjects of its dataset, whoever else is in the run.
    ordered : bool
        Whether the order of the trials is that of the recording, and does not give their classes
        away.
    ch_names : tuple of str
        The channels, in the order of the data.
    amplitude : float
        The size of a typical trial of the target, in microvolts.

    Examples
    --------
    >>> from dataclasses import replace
    >>> import numpy as np
    >>> from bcida_bench import Split
    >>> split = Split(y=np.array(list("abab")), test=np.arange(4))
    >>> replace(split, test=split.test[:2]).test
    array([0, 1])
    """

    y: np.ndarray
    test: np.ndarray
    source_subjects: tuple[str, ...] = ()
    batches: tuple[np.ndarray, ...] = ()
    disturb: Callable[..., np.ndarray] | None = None
    warnings: tuple[str, ...] = ()
    subject_index: int = 0
    ordered: bool = True
    ch_names: tuple[str, ...] = ()
    amplitude: float = 1.0


@dataclass(frozen=True)
class ConditionSpec:
    """A condition of real use: a change to each fold, of which methods are never told.

    Parameters
    ----------
    name : str
        What users type after ``--condition``.
    factory : str or callable
        ``f(split, value, random) -> Split``, or its ``"module:function"``. ``random`` is a NumPy
        generator that depends on the target and the condition's name alone.
    usual : float
        The value that it has when the user gives none.
    values : str
        What a value may be: "number", "share" (between 0 and 1) or "count" (1 or more).
    summary : str
        One line for ``list`` and the leaderboard.
    evaluations, access : sequence of str
        The evaluations and the access levels to which it applies; by default, all.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from bcida_bench import ConditionSpec
    >>> def short_day(split, value, random):
    ...     return replace(split, test=split.test[: int(value)])
    >>> ConditionSpec("short-day", short_day, usual=20, values="count").usual
    20
    """

    name: str
    factory: Any
    _: KW_ONLY
    usual: float
    values: str = "number"
    summary: str = ""
    evaluations: Sequence[str] = ()
    access: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"(?!all$)\w[\w-]*", self.name):
            raise InputError(
                f"a condition's name is letters, digits and hyphens, and not 'all'; "
                f"got {self.name!r}"
            )
        if self.values not in _VALUES:
            raise unknown("kind of values", str(self.values), _VALUES)
        for field, kind, allowed in (
            ("evaluations", "evaluation", list(EVALUATIONS)),
            ("access", "access", list(Access)),
        ):
            given = getattr(self, field)
            object.__setattr__(self, field, (given,) if isinstance(given, str) else tuple(given))
            for name in getattr(self, field):
                if name not in allowed:
                    raise unknown(kind, str(name), allowed)
        checked_value(self, str(self.usual))


def checked_value(spec: ConditionSpec, text: str) -> float:
    """The number that a user wrote after the condition's name."""
    description, is_allowed = _VALUES[spec.values]
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not is_allowed(value):
        raise InputError(f"{spec.name} is {description}; got {text!r}")
    return value
