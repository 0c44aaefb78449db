"""What every reader returns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from bcida_bench import InputError
from bcida_datasets.local.reading.clock import Clock
from bcida_datasets.local.text import CountedNote, code

_PAUSE = re.compile(r"((bad|edge)[ _])?boundary|new segment/?|DC Correction/?", re.IGNORECASE)
#: MNE's mark for stretches to leave out. A plain "bad" may well be a class.
_BAD = re.compile(r"BAD|[Bb]ad[_ ]")


@dataclass
class Events:
    """When something happened, in samples from the start of the data, and its code."""

    samples: np.ndarray
    codes: list[str]
    #: How many samples each lasts; 0 if that is not known.
    lengths: np.ndarray
    #: What to report if these events are used.
    notes: list[str] = field(default_factory=list)
    #: Whether only the look of a channel, and not its name, says that it holds events.
    guessed: bool = False
    #: The stretches of 0 between held labels. They are events only if 0 is declared a class.
    rests: int = 0

    @classmethod
    def of(
        cls, samples: Iterable[float], codes: Iterable[object], lengths: Iterable[float] = ()
    ) -> Events:
        at, lasting = (np.fromiter(each, float) for each in (samples, lengths))
        lasting = np.nan_to_num(lasting).clip(0) if len(lasting) else np.zeros(len(at))
        at, lasting = (np.rint(each).clip(-(2**53), 2**53).astype(int) for each in (at, lasting))
        events = cls(at, [code(each) for each in codes], lasting)
        return events.taking(np.argsort(at, kind="stable").tolist())

    @classmethod
    def joined(cls, parts: Sequence[Events]) -> Events:
        events = cls.of(
            (sample for part in parts for sample in part.samples),
            (each for part in parts for each in part.codes),
            (length for part in parts for length in part.lengths),
        )
        return replace(events, notes=[note for part in parts for note in part.notes])

    def taking(self, rows: list[int]) -> Events:
        codes = [self.codes[row] for row in rows]
        return Events(self.samples[rows], codes, self.lengths[rows], self.notes)

    def with_states(self, states: np.ndarray) -> Events:
        """The same onsets, each with the code that ``states`` holds at its sample."""
        codes = states.take(self.samples, mode="clip").tolist()
        return Events(self.samples, [code(each) for each in codes], self.lengths, self.notes)

    def count_lost(self, count: int) -> None:
        if count:
            self.notes.append(CountedNote(count, "dropped", "event", "with no onset"))


@dataclass(kw_only=True)
class Recording:
    """The contents of one file.

    Attributes
    ----------
    data : (channels, times) if continuous, else (trials, channels, times or channels).
    units : each channel's unit in ``data``, as far as the file says, and in its words.
    labels : one code per trial; if continuous, per cue.
    states : if continuous, the code per sample that ``class_source`` names.
    file_class : the code in the file's name.
    extents : each trial's first and past-the-last sample, if trials are filled up with NaN.
    events : the events of a continuous recording, by where they come from.
    kinds : the channels that the file itself marks as other than good EEG, with its word for it.
    breaks : samples before which the recording was paused.
    bad_spans : first and past-the-last samples of stretches that are marked as bad.
    first_samp : the number that MNE's events give the first sample.
    clock : when each sample was taken, if the file has time stamps.
    passed_over : why variables with a usual name gave no events.
    named_by_manifest : whether the manifest's ``channels`` name all rows, and so select none.
    """

    kind: Literal["continuous", "epochs", "covariances"]
    data: np.ndarray
    ch_names: list[str]
    sfreq: float | None = None
    tmin: float | None = None
    units: dict[str, str] = field(default_factory=dict)
    labels: list[str] | None = None
    states: np.ndarray | None = None
    file_class: str | None = None
    extents: np.ndarray | None = None
    ordered: bool = True
    events: dict[str, Events] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    breaks: list[int] = field(default_factory=list)
    bad_spans: list[tuple[int, int]] = field(default_factory=list)
    first_samp: int = 0
    clock: Clock | None = None
    named_by_manifest: bool = False
    files: list[Path] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def settle_rate(self, clock: Clock, given: float | None) -> None:
        """Take the rate from the clock, unless the file states one."""
        self.sfreq = self.sfreq or clock.nominal_rate(given)
        if not math.isclose(self.sfreq, clock.rate, rel_tol=0.021):
            self.warnings.append(
                f"is read at {self.sfreq:g} Hz, but by its time stamps has {clock.rate:.4g} "
                "samples a second: some were lost, or the rate is wrong"
            )

    def keep_time(self, clock: Clock, given: float | None) -> None:
        self.settle_rate(clock, given)
        self.clock = clock
        self.breaks += clock.breaks

    def name_channels(self, names: Sequence[str] | None, count: int) -> None:
        """Name the channels of a file that does not."""
        if names is None or len(names) != count:
            raise UnnamedChannelsError([f"CH{n + 1}" for n in range(count)], names)
        self.ch_names, self.named_by_manifest = list(names), True

    def annotate(
        self, source: str, starts: np.ndarray, lengths: np.ndarray, codes: Sequence[object]
    ) -> None:
        """Sort marks, given in samples, into pauses, bad stretches and events."""
        events = []
        for start, length, mark in zip(starts, np.nan_to_num(lengths), codes, strict=True):
            if _PAUSE.fullmatch(str(mark)):
                self.breaks.append(int(np.ceil(start - 0.01)))
            elif _BAD.match(str(mark)):
                self.bad_spans.append((round(start), round(start + max(length, 1))))
            else:
                events.append((start, mark, length))
        self.events[source] = Events.of(*zip(*events, strict=True)) if events else Events.of((), ())

    def samples_at(self, times: np.ndarray) -> np.ndarray:
        """The samples nearest to times on the recording's clock."""
        assert self.clock is not None and self.sfreq is not None
        clock = np.maximum.accumulate(self.clock.times)
        nearest = np.interp(times, clock, np.arange(len(clock)))
        lost = np.abs(clock[np.rint(nearest).astype(int)] - times) > max(0.1, 2 / self.sfreq)
        return np.where(lost, np.where(times > clock[-1], len(clock), -1), nearest)


class NoRateError(InputError):
    def __init__(self) -> None:
        super().__init__(
            "it does not say its sampling rate: save sfreq in it, or add a line like sfreq = 250 "
            "to dataset.toml"
        )


class UnnamedChannelsError(InputError):
    """A file has channels without names, and the manifest does not name as many."""

    def __init__(self, placeholders: list[str], names: Sequence[str] | None) -> None:
        self.placeholders = placeholders
        given = f"channels lists {len(names)}" if names else "it does not name them"
        super().__init__(
            f"it has {len(placeholders)} channels, but {given}. Save ch_names in it, or name "
            "all of them in order as channels in dataset.toml"
        )
