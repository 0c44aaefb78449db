"""Left and right hand imagery in which something else gives the class away too."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcida_bench import InputError, bandpass
from bcida_datasets.simulator.head import electrodes
from bcida_datasets.simulator.paradigms import Imagery

KINDS = ("clean", "eyes", "cue", "before", "order", "muscle")


@dataclass(kw_only=True)
class WithShortcut(Imagery):
    """The sensorimotor rhythms of ``simulated``, and one shortcut on top of them.

    Parameters
    ----------
    kind : str
        "eyes": the gaze moves to the side of the hand, and there are blinks. "cue": the visual
        cortex opposite the cue responds to it. "before": the subject knows the class before its
        event. "order": all left trials come first. "muscle": the jaw tightens on the side of the
        hand. "clean" plants nothing.
    """

    name = "simulated-shortcut"
    tasks = ("imagined",)
    montage = "C3 Cz C4 Fp1 Fp2 F7 F8 T7 T8 O1 O2 F3 Fz F4 P7 P3 Pz P4 P8"

    kind: str = "eyes"
    n_sessions: int = 1
    n_channels: int = 19

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind not in KINDS:
            raise InputError(f"{self.name}: kind is one of {', '.join(KINDS)}; got {self.kind!r}")
        if set(self.classes) != {"left_hand", "right_hand"}:
            raise InputError(f"{self.name} has the classes left_hand and right_hand")

    def _record(
        self,
        subject: str,
        session: str,
        task: str,
        ch_names: Sequence[str],
        span: np.ndarray,
        kept: slice,
    ) -> tuple[np.ndarray, np.ndarray]:
        X, y = super()._record(subject, session, task, ch_names, span, kept)
        if self.kind == "order":
            order = np.argsort(y, kind="stable")
            return X[order] * np.linspace(0.8, 1.2, len(y))[:, None, None], y[order]
        if self.kind != "clean":
            random = self._random("shortcut", subject, session)
            # One trial in five goes the other way, so that the shortcut is no perfect one.
            is_left = (y == "left_hand") == (random.uniform(size=len(y)) > 0.2)
            X += self._artefact(is_left, ch_names, span, random)[..., kept]
        return X, y

    def _artefact(
        self,
        is_left: np.ndarray,
        ch_names: Sequence[str],
        times: np.ndarray,
        random: np.random.RandomState,
    ) -> np.ndarray:
        """(trials, channels, times) in microvolts."""

        def under(left: str, right: str) -> np.ndarray:
            sides = _around(left, ch_names), _around(right, ch_names)
            return np.where(is_left[:, None], *sides)[..., None]

        def bump(at: float | np.ndarray, width: float) -> np.ndarray:
            return np.exp(-0.5 * ((times - at) / width) ** 2)

        shape = len(is_left), 1, len(times)
        if self.kind == "eyes":
            gaze = 60 * (under("F7", "F8") - under("F8", "F7")) * np.clip((times - 0.2) / 0.1, 0, 1)
            blinks = 150 * bump(random.uniform(-6, 9, (len(is_left), 1, 1)), 0.06)
            return gaze + _around("Fpz", ch_names)[:, None] * blinks
        if self.kind == "cue":
            return 40 * under("O2", "O1") * bump(0.2, 0.06) * np.sin(2 * np.pi * 11 * times)
        noise = random.standard_normal(shape)
        if self.kind == "before":
            return 90 * under("O1", "O2") * bandpass(noise, self.sfreq, (9, 13)) * bump(-0.5, 0.15)
        tension = bandpass(noise, self.sfreq, (30, self.sfreq)) * np.clip(times / 0.3, 0, 1)
        return 15 * under("T7", "T8") * tension


def _around(site: str, ch_names: Sequence[str]) -> np.ndarray:
    """A gain for each channel, which is 1 at the site and fades with distance."""
    places = electrodes()
    distances = np.linalg.norm([places[name] - places[site] for name in ch_names], axis=1)
    return np.exp(-0.5 * (distances / 0.4) ** 2)
