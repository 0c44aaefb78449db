"""The brain's response in each simulated paradigm."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bcida_bench import Domain, InputError, Preprocessing
from bcida_datasets.simulator.simulator import MAX_SAMPLES, Simulation, Simulator

#: How far each movement desynchronises the sources under C3, Cz, C4, C5 and C6.
MOVEMENTS = {
    "left_hand": (0.2, 0, 1, 0, 0),
    "right_hand": (1, 0, 0.2, 0, 0),
    "feet": (0, 1, 0, 0, 0),
    "tongue": (0, 0, 0, 0.8, 0.8),
    "hands": (1, 0, 1, 0, 0),
    "left_hand_feet": (0.2, 0.8, 0.9, 0, 0),
    "right_hand_feet": (0.9, 0.8, 0.2, 0, 0),
    "rest": (0, 0, 0, 0, 0),
}
_MOVEMENT_TASKS: tuple[str, ...] = ("executed", "imagined")
#: How hard the mind works in each state.
LOADS = {"rest": 0.0, "hard": 1.0, "easy": 0.5}


@dataclass(kw_only=True)
class _Movement(Simulator):
    """Mu and beta rhythms that fade over the part of the motor cortex that is in use."""

    montage = "C3 Cz C4 FC3 FC4 CP3 CP4 FCz CPz C5 C6 Pz C1 C2 Fz FC1 FC2 CP1 CP2 P1 P2 POz"
    sources = ("C3", "Cz", "C4", "C5", "C6")
    span = (-1.0, 4.0)
    window = (0.0, 2.0)

    n_channels: int = 12

    def respond(self, recording: Simulation) -> np.ndarray:
        spectrum = recording.rhythm(11, 1.3) + 0.4 * recording.rhythm(21, 3)
        n_sources = len(self.sources)
        rhythms = 5.5 * recording.noise(spectrum, n_sources) * recording.waxing(0.18, n_sources)
        involved = np.array([MOVEMENTS[name] for name in recording.y])[..., None]
        depth = 0.8 * recording.strength * involved * recording.waxing(0.35, 1)
        onset = np.clip((recording.times - recording.lag) / 0.4, 0, 1)
        return rhythms * np.exp(-depth * onset)


@dataclass(kw_only=True)
class Imagery(_Movement):
    """``classes`` is how many of ``MOVEMENTS`` to take, or their names: ``feet+hands``."""

    name = "simulated"
    tasks = _MOVEMENT_TASKS
    default_task = "imagined"

    classes: Any = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self.classes = _class_names(self, self.classes, list(MOVEMENTS))
        _check_known(self, self.classes, MOVEMENTS)

    def labels(self, task: str) -> np.ndarray:
        return np.resize(self.classes, self.n_trials)


@dataclass(kw_only=True)
class CompoundImagery(_Movement):
    name = "simulated-compound"
    tasks = ("simple", "compound")

    n_sessions: int = 1
    n_trials: int = 90

    def labels(self, task: str) -> np.ndarray:
        if task == "simple":
            return np.resize(["left_hand", "right_hand", "feet"], self.n_trials)
        return np.resize(["left_hand_feet", "right_hand_feet", "hands"], self.n_trials)


@dataclass(kw_only=True)
class _EventRelated(Simulator):
    """Every event evokes a visual response; the rare class adds the waves of ``rare_waves``."""

    montage = "Fz FCz Cz CPz Pz C3 C4 Oz F3 F4 P3 P4 FC1 FC2 CP1 CP2"
    span = (-0.5, 1.5)
    window = (0.0, 0.8)

    def _mostly(self, common: str, rare: str, share: float) -> np.ndarray:
        return np.where(np.arange(self.n_trials) < max(1, share * self.n_trials), rare, common)

    def _waves(
        self, recording: Simulation, rare: str, rare_waves: Sequence[tuple[float, float, float]]
    ) -> np.ndarray:
        """One source for each wave, given as microvolts, latency and width in seconds."""
        amplitude, latency, width = np.array([(4, 0.11, 0.025), *rare_waves]).T[..., None]
        jitter = 0.015 * recording.random.standard_normal((len(recording.y), 1, 1))
        shape = np.exp(-0.5 * ((recording.times - latency - recording.lag - jitter) / width) ** 2)
        waves = amplitude * shape * recording.waxing(0.3, len(self.sources))
        waves[:, 1:] *= recording.strength * (recording.y == rare)[:, None, None]
        return waves


@dataclass(kw_only=True)
class ErrorPotentials(_EventRelated):
    """An error evokes a fronto-central N200, a P300 and a late parietal positivity."""

    name = "simulated-errp"
    paradigm = "errp"
    sources = ("Oz", "FCz", "Cz", "Pz")

    n_trials: int = 120

    def labels(self, task: str) -> np.ndarray:
        return self._mostly("correct", "error", 0.35)

    def respond(self, recording: Simulation) -> np.ndarray:
        return self._waves(recording, "error", [(-7, 0.2, 0.025), (8, 0.3, 0.04), (4, 0.4, 0.05)])


@dataclass(kw_only=True)
class Oddball(_EventRelated):
    """A target evokes an occipital N200 and a parietal P300."""

    name = "simulated-p300"
    paradigm = "p300"
    sources = ("Oz", "POz", "Pz")

    n_trials: int = 180

    def labels(self, task: str) -> np.ndarray:
        return self._mostly("NonTarget", "Target", 1 / 6)

    def respond(self, recording: Simulation) -> np.ndarray:
        return self._waves(recording, "Target", [(-6, 0.2, 0.03), (9, 0.35, 0.06)])


@dataclass(kw_only=True)
class Flicker(Simulator):
    """The visual cortex follows the flicker and its second harmonic, in any phase.

    ``classes`` is how many frequencies to take, or the frequencies in Hz: ``10+12+15``.
    """

    name = "simulated-ssvep"
    paradigm = "ssvep"
    montage = "Oz O1 O2 POz PO3 PO4 PO7 PO8 Pz P3 P4 Iz"
    sources = ("Oz",)
    span = (-1.0, 4.0)
    window = (0.0, 2.0)

    classes: Any = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        self.classes = _class_names(self, self.classes, ["13", "17", "21", "15", "19", "9"])
        for name in self.classes:
            if not name.replace(".", "", 1).isdecimal() or not 0 < float(name) < self.sfreq / 2:
                raise InputError(
                    f"{self.name}: a class is a frequency under {self.sfreq / 2:g} Hz, got {name!r}"
                )

    def labels(self, task: str) -> np.ndarray:
        return np.resize(self.classes, self.n_trials)

    def respond(self, recording: Simulation) -> np.ndarray:
        frequency = recording.y.astype(float)[:, None, None]
        start = recording.random.uniform(0, 1, frequency.shape)
        phase = 2 * np.pi * (frequency * recording.times + start)
        harmonic = 0.4 * np.sin(2 * phase) * (2 * frequency < self.sfreq / 2)
        onset = np.clip((recording.times - recording.lag) / 0.2, 0, 1)
        amplitude = 2.2 * recording.strength * recording.waxing(0.4, 1)
        return amplitude * onset * (np.sin(phase) + harmonic)


@dataclass(kw_only=True)
class Workload(Simulator):
    """Mental work raises theta over the frontal midline, and lowers posterior alpha.

    A session has ``n_blocks`` blocks, each of one class, in random order. Its ``n_trials`` windows
    are shared out among them, and begin every ``step`` seconds; by default they just touch.
    ``classes`` is how many of ``LOADS`` to take, or their names.
    """

    name = "simulated-state"
    paradigm = "state"
    montage = "Fz Pz O1 O2 F3 F4 P3 P4 Cz C3 C4 Fp1 Fp2 F7 F8 T7 T8 P7 P8"
    sources = ("Fz", "Pz", "O1", "O2")
    span = window = (0.0, 2.0)
    mood = 2.0

    n_trials: int = 96
    n_channels: int = 12
    n_blocks: int = 12
    step: float | None = None
    classes: Any = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self.classes = _class_names(self, self.classes, list(LOADS))
        _check_known(self, self.classes, LOADS)
        most = max(self.n_trials, len(self.classes))
        if self.n_blocks == Workload.n_blocks:
            self.n_blocks = min(self.n_blocks, most)
        self.n_blocks = int(self._number("n_blocks", len(self.classes), most, whole=True))
        if self.step is not None and self._number("step", 0, 60, whole=False) * self.sfreq < 1:
            raise InputError(f"{self.name}: step is in seconds, and at least one sample")

    def labels(self, task: str) -> np.ndarray:
        return np.resize(self.classes, self.n_blocks)

    def respond(self, recording: Simulation) -> np.ndarray:
        theta = 3.5 * recording.noise(recording.rhythm(6, 1), 1)
        alpha = 6 * recording.noise(recording.rhythm(10, 1.2), 3)
        rhythms = np.concatenate([theta, alpha], axis=1) * recording.waxing(0.25, len(self.sources))
        load = recording.strength * np.array([LOADS[name] for name in recording.y])
        return rhythms * np.exp(np.outer(load, [0.4, -0.4, -0.3, -0.3]))[..., None]

    def load(self, subject: str, task: str, preprocessing: Preprocessing) -> list[Domain]:
        start, seconds = preprocessing.window or self.window
        length, step = (round(each * self.sfreq) for each in (seconds, self.step or seconds))
        if start or length < 2:
            raise InputError(
                f"{self.name}: the windows of a state follow no event, so the window takes 0 and "
                f"their length, like 0,4, and not {start:g},{seconds:g}"
            )
        blocks = np.arange(self.n_trials) * self.n_blocks // self.n_trials
        starts = step * (np.arange(self.n_trials) - blocks.searchsorted(blocks))
        n_times = max(int(starts.max()) + length, self.sfreq)
        n_times += n_times % 2
        values = max(self.n_blocks * n_times, self.n_trials * length) * (self.n_channels + 32)
        if self.n_sessions * values > MAX_SAMPLES:
            raise InputError(f"{self.name}: such windows would take over 2 GB of memory")
        times = np.arange(n_times) / self.sfreq
        domains = []
        for whole in self._domains(subject, task, times, slice(0, n_times)):
            assert whole.X is not None
            X = [whole.X[b, :, at : at + length] for b, at in zip(blocks, starts, strict=True)]
            onsets = (blocks * n_times + starts) / self.sfreq
            y = np.asarray(whole.y)[blocks]
            domains.append(replace(whole, X=np.array(X), y=y, onsets=onsets, blocks=blocks))
        return domains


def _check_known(dataset: Simulator, names: Sequence[str], known: Collection[str]) -> None:
    if strangers := [name for name in names if name not in known]:
        raise InputError(
            f"{dataset.name} has no class {strangers[0]!r}. Choose from: {', '.join(known)}."
        )


def _class_names(dataset: Simulator, value: Any, usual: Sequence[str]) -> tuple[str, ...]:
    if isinstance(value, int) and 2 <= value <= len(usual):
        value = usual[:value]
    elif isinstance(value, str):
        value = value.split("+")
    names = tuple(map(str, value)) if isinstance(value, list | tuple) else ()
    if len(names) < 2 or len(set(names)) < len(names):
        raise InputError(
            f"{dataset.name}: classes is a count from 2 to {len(usual)}, or different names "
            f"joined by +, such as {'+'.join(usual[:3])}; got {value!r}"
        )
    if dataset.n_trials < len(names):
        raise InputError(f"{dataset.name}: {dataset.n_trials} trials miss some of the classes")
    return names
