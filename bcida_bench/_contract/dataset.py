"""The contract between a dataset and the engine."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcida_bench._contract.errors import InputError

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, kw_only=True)
class Preprocessing:
    """How recordings become trials. ``None`` leaves a setting at the dataset's default.

    Parameters
    ----------
    band : (float, float), optional
        Pass band in Hz. A low edge of 0, or a high edge at or above the Nyquist frequency, leaves
        that side open. A dataset's ``load`` always gets it filled in.
    window : (float, float), optional
        Start and end of a trial, in seconds after its event.
    resample : float, optional
        Samples per second.
    channels : sequence of str, optional
        The channels to keep, in this order, under their new names if they are renamed.
    classes : sequence of str, optional
        The classes to keep.
    causal : bool
        Filter forwards only, so that no sample depends on a later one.
    rename_channels : mapping or sequence of pairs, optional
        A new name for some channels. The engine applies it, and a loader need not.
    interpolate : bool
        Where a recording lacks electrodes, estimate them from its others with MNE's spherical
        splines, instead of leaving them out everywhere. The engine does this too.

    Examples
    --------
    >>> from bcida_bench import Preprocessing
    >>> Preprocessing(band=(8, 30), rename_channels={"CH1": "C3"}).rename_channels
    (('CH1', 'C3'),)
    """

    band: tuple[float, float] | None = None
    window: tuple[float, float] | None = None
    resample: float | None = None
    channels: tuple[str, ...] | None = None
    classes: tuple[str, ...] | None = None
    causal: bool = False
    rename_channels: tuple[tuple[str, str], ...] | None = None
    interpolate: bool = False

    def __post_init__(self) -> None:
        for name in ("band", "window"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _interval(name, value))
        if self.band is not None and self.band[0] < 0:
            raise InputError(f"band must not start below 0 Hz, got {self.band}")
        for name in ("causal", "interpolate"):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"{name} is true or false, got {value!r}")
        if self.resample is not None:
            if not isinstance(self.resample, int | float) or not 0 < self.resample <= 1e5:
                raise InputError(f"resample is a rate in Hz up to 100000, got {self.resample!r}")
            object.__setattr__(self, "resample", float(self.resample))
        for name in ("channels", "classes"):
            if (value := getattr(self, name)) is not None:
                names = tuple(map(str, [value] if isinstance(value, str) else value))
                if not names or len(set(names)) < len(names):
                    raise InputError(f"{name} must list some names, each once; got {value!r}")
                object.__setattr__(self, name, names)
        if self.rename_channels is not None:
            object.__setattr__(self, "rename_channels", _renaming(self.rename_channels) or None)


def _renaming(value: Any) -> tuple[tuple[str, str], ...]:
    """Sorted, so that one renaming has one form."""
    try:
        pairs = list(value.items() if isinstance(value, Mapping) else value)
        renaming = {str(old).strip(): str(new).strip() for old, new in pairs}
        if any(isinstance(pair, str) for pair in pairs) or not all([*renaming, *renaming.values()]):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"rename_channels pairs old names with new ones, got {value!r}") from None
    if len(renaming) < len(pairs):
        raise InputError(f"rename_channels gives one channel two names: {value!r}")
    return tuple(sorted(renaming.items()))


def _interval(name: str, value: Any) -> tuple[float, float]:
    try:
        low, high = map(float, value)
    except (TypeError, ValueError):
        raise InputError(f"{name} takes two numbers, got {value!r}") from None
    if not (math.isfinite(low) and math.isfinite(high) and low < high):
        raise InputError(f"{name} must run from a lower to a higher number, got {value!r}")
    return low, high


@dataclass(frozen=True, kw_only=True, eq=False)
class Domain:
    """The trials of one subject, session and task, in recording order.

    Parameters
    ----------
    session : str
        The session's name.
    y : sequence
        One class name per trial.
    ch_names : sequence of str
        The EEG channels, in any spelling.
    X : array (trials, channels, times), optional
        In microvolts. Give this and ``sfreq``, or ``covariances``.
    sfreq : float, optional
        Samples per second.
    tmin : float
        The time of the first sample, in seconds after the event.
    covariances : array (trials, channels, channels), optional
        For data that has no time series.
    filtered : bool
        Whether the loader applied ``Preprocessing.band`` (best done before cutting trials). If
        not, the engine filters each trial.
    causal : bool
        Whether the loader's filter ran forwards only, as ``Preprocessing.causal`` asks.
    ordered : bool
        Whether the trials are in recording order. Say ``False`` if that order is unknown.
    files : sequence of Path
        Every file that was read. A change to one of them makes the cache load again, and messages
        name them.
    notes : sequence of str
        What the loader dropped or converted, with counts. The run reports these.
    warnings : sequence of str
        What puts the scores in doubt, such as many trials lost. These reach the verdict.
    onsets : sequence of float, optional
        For each trial, the time of its event in its recording, in seconds, or NaN. With these the
        engine knows exactly which trials share samples. Without them it compares the signals.
    recordings : sequence of str, optional
        For each trial, the name of the recording in which its onset counts, if there are several.
        A name holds within this domain, except that an absolute path holds in all.
    blocks : sequence, optional
        For each trial, a label of the unbroken stretch of one class from which it was cut.
    dropped : mapping, optional
        How many trials the loader left out, by reason, such as ``{"across a pause": 2}``.
    window : (float, float), optional
        For trials with margins: the seconds to keep after filtering, if the user names no window.

    Examples
    --------
    >>> import numpy as np
    >>> from bcida_bench import Domain
    >>> X = np.random.default_rng(0).normal(scale=10, size=(2, 3, 250))
    >>> domain = Domain(X=X, y=["left", "right"], ch_names=["C3", "Cz", "C4"], sfreq=250)
    >>> domain.session
    '1'
    """

    session: str = "1"
    y: Sequence[Any] | np.ndarray
    ch_names: Sequence[str]
    X: np.ndarray | None = None
    sfreq: float | None = None
    tmin: float = 0.0
    covariances: np.ndarray | None = None
    filtered: bool = False
    causal: bool = False
    ordered: bool = True
    files: Sequence[Path] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    onsets: Sequence[float] | np.ndarray | None = None
    recordings: Sequence[str] | np.ndarray | None = None
    blocks: Sequence[Any] | np.ndarray | None = None
    dropped: Mapping[str, int] | None = None
    window: tuple[float, float] | None = None


class Dataset(ABC):
    """Recordings, loaded one subject and task at a time.

    Making one must be quick and leave it picklable: ``load`` runs in a worker process, and not at
    all when the cache is fresh.

    Attributes
    ----------
    name : str
        The name in results.
    paradigm : str
        "imagery", "p300", "errp", "ssvep" or "state".
    tasks : sequence of str
        The tasks. By default, cross-task runs from the first to the second.
    default_task : str or None
        The task of cross-subject and cross-session runs; ``None`` for each in turn.
    default_rate : float or None
        The rate to resample to outside a suite, if none is named and the band allows.
    simulated : bool
        Whether the data is made up. Every result then says so.
    citation, license : str
        Shown in the report.

    Examples
    --------
    >>> import numpy as np
    >>> from bcida_bench import Dataset, Domain, Preprocessing
    >>> class Noise(Dataset):
    ...     name, simulated = "noise", True
    ...
    ...     def subjects(self):
    ...         return ["1", "2"]
    ...
    ...     def load(self, subject, task, preprocessing):
    ...         X = np.random.default_rng(int(subject)).normal(scale=10, size=(4, 2, 100))
    ...         return [Domain(X=X, y=["a", "b"] * 2, ch_names=["C3", "C4"], sfreq=100)]
    >>> Noise().load("1", "default", Preprocessing())[0].X.shape
    (4, 2, 100)
    """

    name: str
    paradigm: str = "imagery"
    tasks: Sequence[str] = ("default",)
    default_task: str | None = None
    default_rate: float | None = None
    simulated: bool = False
    citation: str = ""
    license: str = ""

    @abstractmethod
    def subjects(self) -> Sequence[str]:
        """List the subjects.

        Returns
        -------
        sequence of str
            Their names, in order.
        """

    @abstractmethod
    def load(self, subject: str, task: str, preprocessing: Preprocessing) -> Sequence[Domain]:
        """Read one subject's recordings of one task.

        The engine applies whatever is left to do of ``preprocessing``, so a loader may ignore it.
        One that has continuous recordings should apply ``band`` and ``window`` itself. Raise
        ``InputError`` for a fault in the data, and name the file.

        Parameters
        ----------
        subject : str
            One of ``subjects()``.
        task : str
            One of ``tasks``.
        preprocessing : Preprocessing
            What the user asked for, with the band filled in.

        Returns
        -------
        sequence of Domain
            The sessions, earliest first; empty if there are none.
        """

    def missing(
        self, subject: str, task: str, preprocessing: Preprocessing
    ) -> Sequence[tuple[str, Path, int | None]] | None:
        """Tell which files ``load`` would first have to download.

        Parameters
        ----------
        subject, task, preprocessing
            As for ``load``.

        Returns
        -------
        sequence of (str, Path, int or None), or None
            Each one's address, its place here and its bytes. ``None`` if only loading can tell.
        """
        return []

    def fetch(self, subject: str, task: str, preprocessing: Preprocessing) -> None:  # noqa: B027
        """Download what is ``missing``. What comes through Pooch shows in the progress bar.

        Parameters
        ----------
        subject, task, preprocessing
            As for ``load``.
        """

    def signature(self, subject: str) -> Any:
        """Plain data that changes whenever ``load`` would give something else for this subject.

        It covers settings and which files exist. The cache itself watches the contents of
        ``Domain.files`` and the source code of the class.

        Parameters
        ----------
        subject : str
            One of ``subjects()``.

        Returns
        -------
        object
            Numbers, text, paths, and lists or dicts of them. With ``None``, every run loads afresh.
        """
        return None
