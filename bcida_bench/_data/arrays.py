"""A dataset made of trials that are already in memory."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bcida_bench._contract.dataset import Dataset, Domain, Preprocessing
from bcida_bench._contract.errors import InputError

_COLUMNS = {"subject": "1", "session": "1", "task": "default"}


def make_dataset(
    X: Any = None,
    y: Any = None,
    metadata: Any = None,
    *,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    tmin: float = 0.0,
    covariances: Any = None,
    paradigm: str = "imagery",
    name: str = "arrays",
    filtered: bool = False,
    simulated: bool = False,
) -> Dataset:
    """Make a dataset of arrays or ``mne.Epochs``.

    Parameters
    ----------
    X : array (trials, channels, times) or mne.Epochs
        Trials in recording order, in volts or microvolts. Epochs also supply their good EEG
        channels, rate, event names and metadata.
    y : sequence
        A class per trial.
    metadata : DataFrame or dict, optional
        A value per trial for ``subject``, and optionally ``session`` and ``task``, as MOABB's
        paradigms return. Numbered sessions are put in order (1, 2, 10); other sessions, and tasks,
        keep the order in which they first appear. For windows of mental states, ``block`` names
        the unbroken stretch of one class from which each was cut.
    sfreq : float
        Samples per second.
    ch_names : sequence of str, optional
        The channels' names.
    tmin : float
        The time of the first sample, in seconds after the event.
    covariances : array (trials, channels, channels), optional
        Instead of ``X``.
    paradigm : str
        "imagery", "p300", "errp", "ssvep" or "state".
    name : str
        The name in results.
    filtered : bool
        Whether the trials are band-passed already, and should be left as they are.
    simulated : bool
        Whether the data is made up.

    Returns
    -------
    Dataset
        To pass to ``compare`` or ``fit``.

    Examples
    --------
    >>> import numpy as np
    >>> from bcida_bench import make_dataset
    >>> X = np.random.default_rng(0).normal(scale=10, size=(4, 3, 250))
    >>> dataset = make_dataset(X, ["left", "right"] * 2, {"subject": [1, 1, 2, 2]}, sfreq=250)
    >>> dataset.subjects()
    ['1', '2']
    """
    if hasattr(X, "get_data"):
        epochs, own_metadata = domain_of_epochs(X)
        y = epochs.y if y is None else y
        metadata = own_metadata if metadata is None else metadata
        X, sfreq, ch_names, tmin = epochs.X, epochs.sfreq, epochs.ch_names, epochs.tmin
    if (X is None) == (covariances is None):
        raise InputError("make_dataset takes either X or covariances")
    data = np.asarray(covariances if X is None else X)
    if data.ndim != 3:
        raise InputError(f"expected (trials, channels, times), got shape {data.shape}")
    if X is not None and sfreq is None:
        raise InputError("make_dataset needs sfreq, the sampling rate in Hz")
    if y is None or np.shape(y) != (len(data),):
        raise InputError(f"y needs one label for each of {len(data)} trials, got {np.shape(y)}")
    template = Domain(
        y=np.asarray(y),
        ch_names=[f"CH{i + 1}" for i in range(data.shape[1])] if ch_names is None else ch_names,
        X=None if X is None else data,
        covariances=data if X is None else None,
        sfreq=sfreq,
        tmin=tmin,
        filtered=filtered,
    )
    dataset = _ArrayDataset(template, _columns(metadata, len(data)))
    dataset.name, dataset.paradigm, dataset.simulated = name, paradigm, simulated
    return dataset


def domain_of_epochs(given: Any) -> tuple[Domain, Any]:
    """The good EEG channels of ``mne.Epochs``, labelled with their events; and the metadata."""
    epochs = given.copy().load_data().pick("eeg", exclude="bads")
    names = {code: label for label, code in epochs.event_id.items()}
    domain = Domain(
        y=[names[code] for code in epochs.events[:, 2]],
        ch_names=epochs.ch_names,
        X=epochs.get_data(units="uV"),
        sfreq=epochs.info["sfreq"],
        tmin=epochs.tmin,
    )
    return domain, epochs.metadata


def _columns(metadata: Any, n_trials: int) -> dict[str, np.ndarray]:
    given = {} if metadata is None else {str(key).lower(): metadata[key] for key in metadata}
    if given and not given.keys() & _COLUMNS.keys():
        raise InputError(f"metadata needs a subject, session or task column; it has {list(given)}")
    columns = {}
    blocks = {"block": ""} if "block" in given else {}
    for name, default in (_COLUMNS | blocks).items():
        values = np.asarray(given.get(name, default), dtype=object)
        if values.shape not in ((), (n_trials,)):
            raise InputError(f"metadata has {values.size} {name} values for {n_trials} trials")
        if any(value is None or value != value for value in values.ravel()):
            raise InputError(f"metadata lacks the {name} of some trials")
        columns[name] = np.broadcast_to(values.astype(str), n_trials)
    return columns


class _ArrayDataset(Dataset):
    def __init__(self, everything: Domain, columns: dict[str, np.ndarray]) -> None:
        self._everything = everything
        self._columns = columns
        self.tasks = tuple(dict.fromkeys(columns["task"].tolist()))

    def _reading(self, task: str) -> dict[str, Any]:
        """How a decoder that was fitted on these trials is to take new ones."""
        return {"filtered": self._everything.filtered}

    def subjects(self) -> list[str]:
        return _in_order(self._columns["subject"])

    def load(self, subject: str, task: str, preprocessing: Preprocessing) -> list[Domain]:
        whole, sessions = self._everything, self._columns["session"]
        own = (self._columns["subject"] == subject) & (self._columns["task"] == task)
        domains = []
        for session in _in_order(sessions[own]):
            rows = own & (sessions == session)
            X, C = (None if data is None else data[rows] for data in (whole.X, whole.covariances))
            y = np.asarray(whole.y)[rows]
            blocks = self._columns["block"][rows] if "block" in self._columns else None
            domains.append(replace(whole, session=session, y=y, X=X, covariances=C, blocks=blocks))
        return domains


def _in_order(values: np.ndarray) -> list[str]:
    """By number if the names differ in one number only, and otherwise as they first appear."""
    names = list(dict.fromkeys(values.tolist()))
    pieces = [re.split(r"(\d+)", name) for name in names]
    if all(len(parts) == 3 and parts[::2] == pieces[0][::2] for parts in pieces):
        return sorted(names, key=lambda name: int(re.sub(r"\D", "", name)))
    return names
