"""Cuts trials out of raw samples that come in chunks, as the loader cuts them from a recording."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bcida_bench._contract.dataset import Domain
from bcida_bench._contract.errors import InputError, count
from bcida_bench._data.conditioning import amplitude, channel_names
from bcida_bench._data.filtering import CausalFilter
from bcida_bench._data.layout import unit_gain
from bcida_bench._data.load_request import LoadRequest
from bcida_bench._decoder.forms import Description, GivenTrials, labels_of, names_of, rate_of
from bcida_bench._decoder.header import Header
from bcida_bench._decoder.intake import Arrival, arrive, preprocessing_for

#: Seconds for which samples are kept beyond a trial's own, for events that are reported late.
LATEST_EVENT = 10


class Stream:
    """The filter's state, the latest filtered samples, and the events whose trials are not over."""

    def __init__(self, header: Header, given: Description) -> None:
        if header["sfreq"] is None or not header["causal"]:
            raise InputError(
                "live use needs a decoder that was fitted on time series with --causal: this one's "
                "filter would need samples that have not come yet"
            )
        self._header, self._given = header, given
        self._names = list(names_of(header, given, len(header["channels"])))
        self._sfreq = rate_of(header, given)
        self._asked = replace(preprocessing_for(header, given), classes=None)
        if given.ch_names is None:
            self._asked = replace(self._asked, rename_channels=None)
        self._first, self._last = (round(edge * self._sfreq) for edge in header["window"])
        if header["paradigm"] == "state":
            self._last -= 1  # its windows leave out their closing sample
        known = channel_names(Domain(y=[], ch_names=self._names), self._asked)
        is_whole = set(header["channels"]) <= set(known)
        self._used = [i for i, n in enumerate(known) if n in header["channels"] or not is_whole]
        self._filter = CausalFilter(self._sfreq, (header["band"][0], header["band"][1]))
        length = self._last - self._first + 1
        self._kept = length + round(LATEST_EVENT * self._sfreq)
        self._ring = np.zeros((len(self._used), 2 * self._kept))
        self._n_samples = 0
        self._waiting: dict[int, str] = {}
        self._complete: list[tuple[int, str, np.ndarray]] = []
        self._gain = given.microvolts if given.unit else None
        # A trial of noise finds a missing channel now, and not when the person is waiting.
        noise = np.random.default_rng(0).standard_normal((len(self._used), length))
        self.rehearsal = self._arrival(header["amplitude"] * noise, "?")

    def add(self, samples: Any, events: Any) -> None:
        """Nothing changes if this raises."""
        chunk, announced = self._checked(samples), self._checked_events(events)
        self._waiting |= announced
        self._cut()
        for start in range(0, chunk.shape[1], self._kept):
            piece = self._filter(chunk[:, start : start + self._kept])
            self._ring[:, self._places(self._n_samples, piece.shape[1])] = piece
            self._n_samples += piece.shape[1]
            self._cut()

    def trials(self) -> Iterator[tuple[int, Arrival]]:
        """Each trial that is complete, once, with the sample of its event."""
        while self._complete:
            sample, label, X = self._complete.pop(0)
            size = amplitude(X.var(axis=1)[None])
            if size < 1e-9 * (np.abs(X).max() + self._header["amplitude"] * 1e-6):
                raise InputError(f"the trial at sample {sample} is flat on every channel")
            notes = []
            if self._gain is None:  # once, so that an artefact is never taken for another unit
                self._gain = unit_gain(size, self._header["amplitude"])
                if self._gain != 1:
                    notes.append(f"multiplied by {self._gain:g} to match the unit of the source")
            yield sample, replace(self._arrival(X * self._gain, label), notes=notes, warnings=[])

    def _checked(self, samples: Any) -> np.ndarray:
        chunk = np.asarray(samples)
        if chunk.ndim != 2 or len(chunk) != len(self._names) or chunk.dtype.kind not in "fiu":
            raise InputError(
                f"expected numbers as ({count(len(self._names), 'channel')}, samples), got "
                f"{chunk.dtype} of shape {chunk.shape}. start(ch_names=...) names other channels"
            )
        chunk = chunk[self._used]
        if not (finite := np.isfinite(chunk).all(axis=1)).all():
            names = [self._names[row] for row in np.array(self._used)[~finite]]
            raise InputError(
                f"the chunk has non-finite samples (NaN or infinity) in {', '.join(names)}, and "
                "was not taken. After a gap in the signal, call start() again"
            )
        return chunk

    def _checked_events(self, events: Any) -> dict[int, str]:
        has_labels = isinstance(events, Mapping)
        samples = np.atleast_1d(np.asarray(list(events) if has_labels else events))
        if samples.size and (samples.ndim != 1 or samples.dtype.kind not in "iu"):
            raise InputError(
                f"events are whole sample numbers, counted from the start; got {events!r}"
            )
        if not samples.size:
            return {}
        oldest = max(0, self._n_samples - self._kept)
        if samples.min() + self._first < oldest:
            when = f"more than {LATEST_EVENT} s ago" if oldest else "before the first sample"
            raise InputError(
                f"the trial of the event at sample {samples.min()} lies {when}. Events count "
                f"from the start of the stream, which has had {count(self._n_samples, 'sample')}"
            )
        labels = labels_of(self._header, [*events.values()] if has_labels else None, len(samples))
        return dict(zip(samples.tolist(), labels.tolist(), strict=True))

    def _cut(self) -> None:
        for sample in sorted(s for s in self._waiting if s + self._last < self._n_samples):
            places = self._places(sample + self._first, self._last - self._first + 1)
            self._complete.append((sample, self._waiting.pop(sample), self._ring[:, places]))

    def _places(self, start: int, length: int) -> np.ndarray:
        return np.arange(start, start + length) % self._ring.shape[1]

    def _arrival(self, X: np.ndarray, label: str) -> Arrival:
        domain = Domain(
            y=[label],
            ch_names=[self._names[row] for row in self._used],
            X=X[None],
            sfreq=self._sfreq,
            tmin=self._first / self._sfreq,
            filtered=True,
            causal=True,
        )
        request = LoadRequest(GivenTrials(domain), "1", "default", self._asked)
        arrival = arrive(self._header, request, domain, replace(self._given, unit="uV"))
        assert arrival is not None
        return arrival
