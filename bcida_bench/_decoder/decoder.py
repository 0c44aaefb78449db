"""``fit`` and ``Decoder``."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bcida_bench._cache.session import left_as_found
from bcida_bench._contract.errors import InputError, count
from bcida_bench._contract.logs import logger
from bcida_bench._decoder import FIT_SETTINGS, contents
from bcida_bench._decoder.forms import UNLABELLED, Description
from bcida_bench._decoder.header import header_facts
from bcida_bench._decoder.intake import Arrival, take_in
from bcida_bench._decoder.likeness import LEAST_TRIALS, strangeness
from bcida_bench._decoder.live import Stream
from bcida_bench._decoder.scores import domain_scores, mean_score, prediction_table
from bcida_bench._decoder.training import train
from bcida_bench._engine.job import Part
from bcida_bench._engine.splits import Selection, calibrated
from bcida_bench._registry.resolve import resolve_methods
from bcida_bench._runs.record import PROBABILITY_PREFIX
from bcida_bench._study.keywords import takes_settings
from bcida_bench._study.settings import Settings, listed

if TYPE_CHECKING:
    import pandas as pd

#: Adapting to fewer trials than this is a warning.
_SMALL_BATCH = 8


@takes_settings(only=FIT_SETTINGS)
def fit(datasets: Any, method: Any, *, seed: int = 0, jobs: int = 0, **settings: Any) -> Decoder:
    """Fit one method on all the chosen subjects, for use on new people.

    Parameters
    ----------
    datasets : str, path, Dataset or list
        What to learn from, as for ``compare``. Several are pooled.
    method : str or object
        As for ``compare``, with any parameters, or a grid that is then tuned on the source.
    seed : int
        For a method that draws random numbers.
    jobs : int
        Worker processes that read the recordings. The method is fitted in this process.
    subjects, sessions : list
        Learn only from these. The default is all.
    task : str
        Learn from this task. The default is the dataset's.
    access : str
        What the decoder may see of a new person's trials. The default is what the method is made
        for.
    calibration : int
        How many labelled trials of each class a new person will give.
    metric : str
        What tuning chooses by, and what ``score`` gives.
    preprocessing : Preprocessing
        As for ``compare``. Live use needs ``causal=True``.

    Returns
    -------
    Decoder
        The fitted method with its preprocessing.

    Examples
    --------
    >>> import bcida_bench
    >>> data = "simulated:n_subjects=3,n_sessions=1,n_trials=20"
    >>> decoder = bcida_bench.fit(data, "recenter-ts-lr", subjects=[1, 2])
    >>> decoder.predict(data, subjects=[3]).shape
    (20,)
    """
    with left_as_found():
        methods = resolve_methods(method, twins=False)
        if len(methods) != 1:
            raise InputError(f"a decoder is one method, got {len(methods)}")
        learner, likeness = train(listed(datasets), methods[0], Settings(**settings), seed, jobs)
        return Decoder(contents.of(learner, likeness))


class Decoder:
    """A fitted method with its preprocessing. ``fit`` and ``Decoder.load`` make one.

    Predicting never changes it. ``adapt``, ``calibrate``, ``update`` and ``push`` teach it about
    one person, and ``reset`` makes it forget them.

    Every method that takes ``data`` takes a folder, one recording, a dataset, an ``mne.io.Raw``,
    ``mne.Epochs`` or an array (trials, channels, times), unfiltered, and the options that
    ``predictions`` lists.

    Attributes
    ----------
    notes : list of str
        What was put right in the data of the last call, such as its unit or channel order.
    warnings : list of str
        What is doubtful about that data. Both also go to the logger "bcida_bench".

    Examples
    --------
    >>> import bcida_bench
    >>> data = "simulated:n_subjects=3,n_sessions=1,n_trials=20"
    >>> decoder = bcida_bench.fit(data, "ts-lr", subjects=[1, 2])
    >>> decoder.header["holds_source_data"]
    False
    >>> table = decoder.predictions(data, subjects=[3])
    >>> set(table["predicted"]) <= set(decoder.classes)
    True
    """

    def __init__(self, _contents: contents.DecoderContents) -> None:
        self._contents = _contents
        self._learner = _contents.learner
        self._header = _contents.learner.header
        self._stream: Stream | None = None
        self._first_live_trials: list[np.ndarray] = []
        self._undelivered: list[dict[str, Any]] = []
        self._logged: set[str] = set()
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Decoder:
        """Open a saved decoder. That runs code, as any pickle does: load only what you trust.

        The header, the checksum and the packages that it needs are checked first.

        Parameters
        ----------
        path : str or path
            What ``save`` or ``bcida-bench fit`` wrote.

        Returns
        -------
        Decoder
        """
        return cls(contents.load(Path(path).expanduser()))

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write it to one file, with whatever it has learnt of a new person.

        Parameters
        ----------
        path : str or path
            By custom its name ends in ".bcida".
        overwrite : bool
            Whether to replace a file of that name.
        """
        contents.save(self._contents, Path(path).expanduser(), overwrite)

    @property
    def header(self) -> dict[str, Any]:
        """Its method, channels, rate, band, window and more, as plain data."""
        return copy.deepcopy(dict(self._header))

    @property
    def classes(self) -> tuple[str, ...]:
        """The class names, in the order of the columns of ``predict_proba``."""
        return tuple(self._header["classes"])

    def __repr__(self) -> str:
        facts = dict(header_facts(self._header))
        return f"<Decoder {facts['method']}, access {facts['access']}, on {facts['fitted on']}>"

    def predict(self, data: Any, **options: Any) -> np.ndarray:
        """The class of each trial. Any labels in the data are not looked at.

        Each session is taken by itself: as one batch, or one trial after the other, as the
        decoder's access says.

        Parameters
        ----------
        data, **options
            As for ``predictions``.

        Returns
        -------
        array (trials,)
        """
        return np.array(self.classes)[self._unaided(data, options)[0]]

    def predict_proba(self, data: Any, **options: Any) -> np.ndarray:
        """The probability of each class for each trial, as ``predict`` arrives at it.

        Parameters
        ----------
        data, **options
            As for ``predictions``.

        Returns
        -------
        array (trials, classes)
        """
        return self._unaided(data, options)[1]

    def predictions(self, data: Any, y: Any = None, **options: Any) -> pd.DataFrame:
        """The rows that ``compare`` would record for this data, using labels as it would.

        A decoder that takes calibration trials, and has been given none, takes the first labelled
        trials of each class and predicts the rest. Under ``feedback`` each label follows its
        trial's prediction.

        Parameters
        ----------
        data : path, Dataset, mne.io.Raw, mne.Epochs or array
            An array is (trials, channels, times), or (channels, times) for one trial.
        y : sequence, optional
            A label for each trial of an array or Epochs, or for each of ``events``; ``None`` where
            it is unknown.
        ch_names, sfreq, tmin : sequence of str, float, float
            Of an array. By default they are those of the decoder or its source.
        unit : str
            Of an array: "V", "mV" or "uV". By default it is judged by the size of the signal.
        filtered : bool
            Whether an array or Epochs is band-passed already. By default it is only if the decoder
            was fitted on arrays that were.
        events : array
            For a Raw, instead of its annotations: sample numbers, or MNE's three columns.
        cues : sequence of str
            For recordings: the events that begin a trial of unknown class.
        subjects, task : sequence, str
            Which part of a dataset to take.
        rename_channels : mapping
            New names for some channels.
        interpolate : bool
            Whether to estimate missing electrodes from the others.
        drop_bad : bool
            Whether to leave out trials with non-finite samples, instead of raising an error.

        Returns
        -------
        DataFrame
            The columns of a run's ``predictions.csv`` that apply, then ``onset`` and ``label``.
        """
        import pandas as pd

        tables = []
        for arrival in self._arrivals(data, y, options):
            target, calibration = self._split(arrival)
            found = self._predicted(arrival, target, calibration)
            tables.append(prediction_table(self._header, arrival.domain, target.rows, found))
        return pd.concat(tables, ignore_index=True)

    def score(self, data: Any, y: Any = None, **options: Any) -> float:
        """The decoder's metric on labelled data, averaged over sessions and then subjects.

        Parameters
        ----------
        data, y, **options
            As for ``predictions``.

        Returns
        -------
        float
            1 is perfect.
        """
        scores = domain_scores(self.predictions(data, y, **options), self._header)
        if scores["score"].isna().all():
            raise InputError(f"a score takes labels of two of {', '.join(self.classes)}")
        return mean_score(scores)

    def adapt(self, data: Any, **options: Any) -> Decoder:
        """Adapt to a batch of one person's unlabelled trials, and stay so for later trials.

        Under ``online`` and ``feedback`` it takes them one after the other, as ``update`` does.

        Parameters
        ----------
        data, **options
            As for ``predictions``.

        Returns
        -------
        Decoder
            Itself.
        """
        learner = self._learner
        if not (learner.level.sees_batch or learner.level.is_streamed):
            raise InputError(f"{self._as_fitted()} makes no use of unlabelled trials")
        X, _, arrival = self._of_one_person(data, None, options)
        if learner.level.is_streamed:
            learner.update(X, [None] * len(X))
        elif len(X) == 1:
            raise InputError("one trial is no batch to adapt to")
        else:
            self._mind_batch_size(arrival, len(X))
            learner.adapt(self._part("batch", X, None, arrival))
        return self

    def calibrate(self, data: Any, y: Any = None, **options: Any) -> Decoder:
        """Learn from labelled trials of one person. They replace any earlier ones, and updates.

        Parameters
        ----------
        data, y, **options
            As for ``predictions``. All the labelled trials are used.

        Returns
        -------
        Decoder
            Itself.
        """
        learner = self._learner
        if not learner.takes_calibration:
            if learner.method.takes_calibration(learner.level):
                raise InputError("this decoder takes no calibration: fit it with --calibration K")
            raise InputError(f"{self._as_fitted()} makes no use of calibration trials")
        X, labels, arrival = self._of_one_person(data, y, options)
        if lacking := [name for name in self.classes if name not in labels]:
            raise InputError(f"{arrival}: no calibration trial has the class {', '.join(lacking)}")
        known = np.isin(labels, self.classes)
        learner.calibrate(self._part("calibration", X[known], labels[known], arrival))
        return self

    def update(self, data: Any, y: Any = None, **options: Any) -> Decoder:
        """Learn from trials that have just been predicted, under ``online`` or ``feedback``.

        Parameters
        ----------
        data, y, **options
            As for ``predictions``. Labels are used only under ``feedback``.

        Returns
        -------
        Decoder
            Itself.
        """
        if not self._learner.level.is_streamed:
            raise InputError(
                f"{self._as_fitted()} does not learn trial by trial. That takes --access online or "
                "feedback, and a method that has it"
            )
        X, labels, _ = self._of_one_person(data, y, options)
        self._learner.update(X, self._known(labels))
        return self

    def reset(self) -> Decoder:
        """Forget the person at hand, and end any stream.

        Returns
        -------
        Decoder
            Itself, as it was fitted.
        """
        self._learner.reset()
        self._stream = None
        return self

    def start(
        self,
        ch_names: Sequence[str] | None = None,
        sfreq: float | None = None,
        *,
        unit: str | None = None,
        rename_channels: Any = None,
        interpolate: bool = False,
    ) -> Decoder:
        """Begin a stream of raw samples for ``push``. It keeps what it has learnt of the person.

        Parameters
        ----------
        ch_names : sequence of str
            The stream's channels. The default is the decoder's own.
        sfreq : float
            The stream's rate. The default is that of the source's recordings.
        unit : str
            "V", "mV" or "uV". By default it is judged by the size of the first trial.
        rename_channels, interpolate
            As for ``predictions``.

        Returns
        -------
        Decoder
            Itself.
        """
        described = {"ch_names": ch_names, "sfreq": sfreq, "unit": unit}
        described |= {"rename_channels": rename_channels, "interpolate": interpolate}
        stream = Stream(self._header, Description.of(described))
        self._learner.ready()
        self.notes, self.warnings = [], []
        self._tell(stream.rehearsal, stream.rehearsal.notes, stream.rehearsal.warnings)
        self._stream, self._first_live_trials, self._undelivered = stream, [], []
        return self

    def push(self, samples: Any, events: Any = ()) -> list[dict[str, Any]]:
        """Take the next raw samples, and predict each trial that they complete.

        Under ``online`` and ``feedback`` the decoder is updated after each trial.

        Parameters
        ----------
        samples : array (channels, samples)
            Any number of them, or none. Without ``start``, they have its defaults.
        events : sequence of int, or mapping
            New events, as sample numbers from the start of the stream. They may come early, or up
            to 10 s after their trial has ended. A mapping also gives each one's label.

        Returns
        -------
        list of dict
            For each trial, the ``sample`` of its event, ``predicted``, and ``p_<class>``.
        """
        if self._stream is None:
            self.start()
        assert self._stream is not None
        self._stream.add(samples, events)
        for sample, arrival in self._stream.trials():
            self._watch(arrival)
            X = self._learner.features(arrival.X)
            codes, probabilities = self._learner.predict(self._part("target", X, None, arrival))
            if self._learner.level.is_streamed:
                self._learner.update(X, self._known(arrival.domain.y))
            columns = [PROBABILITY_PREFIX + name for name in self.classes]
            chances = dict(zip(columns, probabilities[0].tolist(), strict=True))
            self._undelivered.append(
                {"sample": sample, "predicted": self.classes[codes[0]], **chances}
            )
        # If a faulty trial raised above, those before it are delivered by the next call.
        delivered, self._undelivered = self._undelivered, []
        return delivered

    def _watch(self, arrival: Arrival) -> None:
        """Compare a stream with the source once, as soon as there are trials enough."""
        first, warnings = self._first_live_trials, []
        if len(first) < 2 * LEAST_TRIALS:
            first.append(arrival.X)
            if len(first) == 2 * LEAST_TRIALS:
                warnings = self._doubts(np.concatenate(first))
        self._tell(arrival, arrival.notes, warnings)

    def _arrivals(self, data: Any, y: Any, options: dict[str, Any]) -> Iterator[Arrival]:
        self.notes, self.warnings = [], []
        for arrival in take_in(self._header, data, y, Description.of(options)):
            warnings = arrival.warnings + self._doubts(arrival.X)
            if others := sorted(set(arrival.domain.y.tolist()) - {*self.classes, UNLABELLED}):
                warnings.append(
                    f"the labels {', '.join(others)} are none of the decoder's classes "
                    f"({', '.join(self.classes)}), so those trials count as unlabelled"
                )
            self._tell(arrival, arrival.notes, warnings)
            yield arrival

    def _doubts(self, X: np.ndarray) -> list[str]:
        doubt = strangeness(X, self._header["sfreq"] is None, self._contents.likeness)
        return [doubt] if doubt else []

    def _tell(
        self, arrival: Arrival, notes: Sequence[str] = (), warnings: Sequence[str] = ()
    ) -> None:
        """Each message is logged only once, as a loop over trials would repeat it for ever."""
        for texts, kept in ((notes, self.notes), (warnings, self.warnings)):
            for message in (f"{arrival}: {text}" for text in texts):
                kept.append(message)
                if message not in self._logged:
                    self._logged.add(message)
                    if kept is self.notes:
                        logger.info("note: %s", message)
                    else:
                        logger.warning("%s", message)

    def _unaided(self, data: Any, options: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        found = []
        for arrival in self._arrivals(data, None, options):
            target = self._part("target", self._learner.features(arrival.X), None, arrival)
            found.append(self._predicted(arrival, target, None))
        return np.concatenate([f[0] for f in found]), np.concatenate([f[1] for f in found])

    def _predicted(
        self, arrival: Arrival, target: Part, calibration: Part | None
    ) -> tuple[np.ndarray, np.ndarray]:
        learner = self._learner
        found = learner.predict(target, calibration)
        if learner.takes_calibration and not (calibration or learner.calibration):
            self._tell(arrival, ["predicted without calibration, as no labels were given for it"])
        if learner.level.sees_batch and learner.batch is None:
            self._mind_batch_size(arrival, len(target.rows))
        return found

    def _split(self, arrival: Arrival) -> tuple[Part, Part | None]:
        """The trials to predict, and those to calibrate on, as in a fold."""
        learner, domain, k = self._learner, arrival.domain, self._header["calibration"]
        target = self._part("target", learner.features(arrival.X), domain.y, arrival)
        is_known, calibration = np.isin(domain.y, self.classes), None
        if k and is_known.any() and learner.calibration is None and learner.batch is None:
            known = np.flatnonzero(is_known)
            if (fewest := min(np.sum(domain.y == name) for name in self.classes)) < k:
                raise InputError(
                    f"{arrival}: calibration takes {count(k, 'labelled trial')} of each class, and "
                    f"one class has {fewest}"
                )
            split = calibrated(Selection(domain, known, domain.y[known], domain.subject), [k], 0)
            given = known[split.calibration[k]]
            rows = np.union1d(known[split.test], domain.clear_of(np.flatnonzero(~is_known), given))
            if not len(rows):
                raise InputError(f"{arrival}: no trial is left to predict after calibration")
            calibration = target.take(given) if learner.takes_calibration else None
            target = target.take(rows)
            left = f"{len(rows):,} of {count(len(domain.y), 'trial')} are predicted"
            self._tell(arrival, [f"the first {k} trials of each class calibrate, and {left}"])
        if not is_known[target.rows].all():
            target = replace(target, y=None)
            if learner.level.gives_labels:
                self._tell(arrival, ["predicted without feedback, as not every trial has a label"])
        return target, calibration

    def _of_one_person(
        self, data: Any, y: Any, options: dict[str, Any]
    ) -> tuple[np.ndarray, np.ndarray, Arrival]:
        """The features and labels of all sessions, and the first session."""
        arrivals = list(self._arrivals(data, y, options))
        if len(subjects := dict.fromkeys(each.domain.subject for each in arrivals)) > 1:
            raise InputError(
                f"a decoder learns of one person at a time, and the data has the subjects "
                f"{', '.join(subjects)}"
            )
        X = np.concatenate([self._learner.features(each.X) for each in arrivals])
        return X, np.concatenate([each.domain.y for each in arrivals]), arrivals[0]

    def _part(self, key: str, X: np.ndarray, y: np.ndarray | None, arrival: Arrival) -> Part:
        domain = arrival.domain
        task = self._header["source"]["task"] if domain.task == "default" else domain.task
        return self._learner.part(key, X, y, domain.subject, task)

    def _known(self, labels: np.ndarray) -> list[str | None]:
        return [label if label in self.classes else None for label in labels.tolist()]

    def _mind_batch_size(self, arrival: Arrival, n_trials: int) -> None:
        if n_trials < _SMALL_BATCH:
            self._tell(arrival, warnings=[f"{n_trials} trials are very few to adapt to"])

    def _as_fitted(self) -> str:
        return f"under access {self._header['access']}, {self._header['method']}"
