"""What all simulated datasets share: parameters, shifts, background activity and mixing."""

import math
import zlib
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from bcida_bench import Dataset, Domain, InputError, Preprocessing
from bcida_datasets.simulator.head import electrodes, lead_field, spread_over_cortex, unit

N_BACKGROUND = 20
#: Dipoles lie deeper than the cortex, which stands in for the blur of the skull.
DIPOLE_RADIUS = 0.55
#: Microvolts. Rounding to a step, as an amplifier does, hides how each machine rounds.
RESOLUTION = 1 / 32
MAX_SAMPLES = 2**28

_WHOLE = {
    "n_subjects": (1, 10_000),
    "n_sessions": (1, 100),
    "n_trials": (2, 100_000),
    "n_channels": (1, 64),
    "seed": (0, 2**32 - 1),
    "sfreq": (64, 2048),
}
_SCALES = ("snr", "subject_shift", "session_shift", "task_shift", "drift")


@dataclass(frozen=True)
class Simulation:
    """One domain in the making. ``strength``, ``pace`` and ``lag`` are its shifted physiology."""

    task: str
    y: np.ndarray
    #: The time of every sample of the span, and those of them that the trials keep.
    span: np.ndarray
    kept: slice
    sfreq: int
    random: np.random.RandomState
    #: Scales whatever tells the classes apart.
    strength: float
    #: Scales the frequency of rhythms.
    pace: float
    #: Delays responses, in seconds.
    lag: float
    #: If a trial is a long block: the seconds after which a source has another strength.
    mood: float | None = None

    @property
    def times(self) -> np.ndarray:
        return self.span[self.kept]

    @property
    def frequencies(self) -> np.ndarray:
        return np.fft.rfftfreq(len(self.span), 1 / self.sfreq)

    def noise(self, spectrum: np.ndarray, n_sources: int) -> np.ndarray:
        """(trials, sources, times) of unit variance with this amplitude spectrum."""
        spectrum = spectrum * len(self.span) * np.sqrt(0.75 / np.sum(spectrum**2))
        sources = np.empty((len(self.y), n_sources, len(self.times)))
        for trial in sources:
            parts = self.random.uniform(-1, 1, (n_sources, 2 * len(spectrum)))
            trial[:] = np.fft.irfft(parts.view(complex) * spectrum, len(self.span))[:, self.kept]
        return sources

    def rhythm(self, frequency: float, width: float) -> np.ndarray:
        """The amplitude spectrum of a rhythm, at this subject's own frequency."""
        return np.exp(-0.5 * ((self.frequencies - frequency * self.pace) / width) ** 2)

    def waxing(self, spread: float, n_sources: int) -> np.ndarray:
        """(trials, sources, 1) log-normal gains: no source is equally strong in two trials.

        In a block they change over time, and so have a value for each sample.
        """
        if self.mood is not None:
            at = (self.times - self.times[0]) / self.mood
            knots = self.random.standard_normal((len(self.y), n_sources, int(at[-1]) + 2))
            before, share = at.astype(int), at % 1
            return np.exp(
                spread * ((1 - share) * knots[..., before] + share * knots[..., before + 1])
            )
        return np.exp(spread * self.random.standard_normal((len(self.y), n_sources, 1)))


@dataclass(kw_only=True)
class Simulator(Dataset):
    """Dipoles in a spherical head. Subclasses add the sources that respond to the event.

    Parameters
    ----------
    n_subjects, n_sessions : a subject's data is the same whatever these are.
    n_trials : trials in each domain.
    n_channels : electrodes, up to 64, the most useful for the paradigm first.
    sfreq : samples per second.
    seed : another seed gives other people.
    snr : scales what tells the classes apart; 0 leaves pure noise.
    subject_shift, session_shift, task_shift : scale the differences between domains. With all
        three at 0, every domain is drawn from one distribution.
    drift : scales the slow change of the sources' strength within a session.
    """

    simulated = True
    license = "BSD-3-Clause"
    #: Electrodes in the order in which ``n_channels`` takes them; the others follow.
    montage: ClassVar[str]
    #: The electrode over each of the sources that ``respond`` returns.
    sources: ClassVar[tuple[str, ...]]
    #: Seconds around the event that are simulated, and the default trial within them.
    span: ClassVar[tuple[float, float]]
    window: ClassVar[tuple[float, float]]
    #: See ``Simulation.mood``.
    mood: ClassVar[float | None] = None

    n_subjects: int = 6
    n_sessions: int = 2
    n_trials: int = 60
    n_channels: int = 8
    sfreq: int = 128
    seed: int = 0
    snr: float = 1.0
    subject_shift: float = 1.0
    session_shift: float = 1.0
    task_shift: float = 1.0
    drift: float = 1.0

    def __post_init__(self) -> None:
        for name, (low, high) in _WHOLE.items():
            setattr(self, name, int(self._number(name, low, high, whole=True)))
        for name in _SCALES:
            setattr(self, name, float(self._number(name, 0, 10, whole=False)))
        n_times = (self.span[1] - self.span[0]) * self.sfreq
        if self.n_sessions * self.n_trials * n_times * (self.n_channels + 32) > MAX_SAMPLES:
            raise InputError(
                f"{self.name}: one subject would take over 2 GB of memory. "
                "Lower n_sessions, n_trials, n_channels or sfreq."
            )

    def _number(self, name: str, low: int, high: int, *, whole: bool) -> float:
        value = getattr(self, name)
        numeric = isinstance(value, int | float | np.number) and not isinstance(value, bool)
        if not numeric or not low <= value <= high or (whole and value % 1):
            kind = "a whole number" if whole else "a number"
            raise InputError(f"{self.name}: {name} is {kind} from {low} to {high}, got {value!r}")
        return value

    @abstractmethod
    def labels(self, task: str) -> np.ndarray:
        """The class of each of ``n_trials`` trials, in any order."""

    @abstractmethod
    def respond(self, recording: Simulation) -> np.ndarray:
        """(trials, sources, times): each source in microvolts at the electrode over it."""

    def subjects(self) -> list[str]:
        return [str(number + 1) for number in range(self.n_subjects)]

    def signature(self, subject: str) -> Any:
        return {name: value for name, value in asdict(self).items() if name != "n_subjects"}

    def load(self, subject: str, task: str, preprocessing: Preprocessing) -> list[Domain]:
        start, stop = preprocessing.window or self.window
        first, last = (round((time - self.span[0]) * self.sfreq) for time in (start, stop))
        times = np.arange(self.span[0] * self.sfreq, self.span[1] * self.sfreq) / self.sfreq
        if not 0 <= first < last <= len(times):
            raise InputError(
                f"{self.name} has samples from {self.span[0]:g} to {self.span[1]:g} s, "
                f"so it has no window from {start:g} to {stop:g} s"
            )
        return self._domains(subject, task, times, slice(first, last))

    def _domains(self, subject: str, task: str, times: np.ndarray, kept: slice) -> list[Domain]:
        ch_names = list(dict.fromkeys([*self.montage.split(), *electrodes()]))[: self.n_channels]
        domains = []
        for session in map(str, range(1, self.n_sessions + 1)):
            X, y = self._record(subject, session, task, ch_names, times, kept)
            X = np.round(X / RESOLUTION) * RESOLUTION + 0.0  # No negative zero.
            domains.append(
                Domain(
                    session=session,
                    y=y,
                    ch_names=ch_names,
                    X=X,
                    sfreq=float(self.sfreq),
                    tmin=float(times[kept.start]),
                )
            )
        return domains

    def _random(self, *keys: str) -> np.random.RandomState:
        """A stream of its own for these keys. NumPy keeps ``RandomState``'s draws unchanged."""
        entropy = [self.seed, *(zlib.crc32(key.encode()) for key in (type(self).name, *keys))]
        return np.random.RandomState(np.random.PCG64(entropy))

    def _record(
        self,
        subject: str,
        session: str,
        task: str,
        ch_names: Sequence[str],
        span: np.ndarray,
        kept: slice,
    ) -> tuple[np.ndarray, np.ndarray]:
        random = self._random("trials", subject, session, task)
        weaker, paced, late = self._shift("physiology", subject, session, task, 3, (1, 0.3, 0.3))
        fainter = self.task_shift * self.tasks.index(task)
        recording = Simulation(
            task=task,
            y=random.permutation(self.labels(task)),
            span=span,
            kept=kept,
            sfreq=self.sfreq,
            random=random,
            strength=self.snr * math.exp(0.3 * weaker - 0.25 * fainter),
            pace=math.exp(0.07 * np.clip(paced, -5, 5)),
            lag=0.018 * late,
            mood=self.mood,
        )
        pink = np.maximum(recording.frequencies, 1) ** -0.6
        spectrum = pink + 0.25 * recording.rhythm(10, 1.2)
        background = 7 * recording.noise(spectrum, N_BACKGROUND)
        background *= recording.waxing(0.15, N_BACKGROUND)
        sources = np.concatenate([self.respond(recording), background], axis=1)

        slopes = self._random("drift", subject, session, task).standard_normal(sources.shape[1])
        progress = np.linspace(-0.5, 0.5, len(recording.y))
        sources *= np.exp(0.2 * self.drift * np.outer(progress, slopes))[..., None]

        X = self._mixing(subject, session, task, ch_names) @ sources
        for channel in range(len(ch_names)):
            X[:, channel] += 3 * recording.noise(np.sqrt(pink), 1)[:, 0]
        return X, recording.y

    def _shift(
        self, what: str, subject: str, session: str, task: str, size: Any, weights: Sequence[float]
    ) -> np.ndarray:
        """A sum of normal deviations: one for the subject, one for the session, one for the task.

        Half of the task's is common to all subjects, so other people can teach it.
        """

        def draw(*keys: str) -> np.ndarray:
            return self._random(what, *keys).standard_normal(size)

        of_task = (draw("task", task) + draw("task", task, subject)) / math.sqrt(2)
        return (
            weights[0] * self.subject_shift * draw("subject", subject)
            + weights[1] * self.session_shift * draw("session", subject, session)
            + weights[2] * self.task_shift * of_task * (len(self.tasks) > 1)
        )

    def _mixing(self, subject: str, session: str, task: str, ch_names: Sequence[str]) -> np.ndarray:
        """(channels, sources). Unshifted, a source has gain 1 on the scalp right over it."""

        def shift(what: str, size: Any, *weights: float) -> np.ndarray:
            return self._shift(what, subject, session, task, size, weights)

        sites = electrodes()
        home = np.vstack([[sites[name] for name in self.sources], spread_over_cortex(N_BACKGROUND)])
        directions = unit(home + shift("position", home.shape, 0.1, 0, 0.05))
        moments = unit(directions + shift("orientation", home.shape, 0.2, 0, 0.08))
        gains = np.exp(shift("gain", len(home), 0.25, 0.14, 0.12))

        cap = unit(np.array([sites[name] for name in ch_names]) + shift("cap", 3, 0, 0.03, 0))
        contact = np.exp(shift("contact", len(sites), 0.03, 0.03, 0))[: len(cap), None]
        peak = lead_field(home[:1], DIPOLE_RADIUS * home[:1], home[:1])
        return contact * lead_field(cap, DIPOLE_RADIUS * directions, moments) / peak * gains
