"""One fold's predictions as short text, and the score that follows from them."""

import re
import string
from collections import Counter
from typing import NotRequired, TypedDict

import numpy as np

from bcida_bench._contract.errors import InputError
from bcida_bench._contract.metrics import METRICS
from bcida_bench._runs.metrics import fold_scores

#: The symbol of each class, in the order of the board's ``classes``.
SYMBOLS = string.digits + string.ascii_letters
_SPANS = re.compile(r"[0-9]{1,9}(-[0-9]{1,9})?(,[0-9]{1,9}(-[0-9]{1,9})?)*")
_RANKS = re.compile(r"[0-9]{1,9}( [0-9]{1,9})*")


class Predictions(TypedDict):
    #: Positions in the domain, such as "40-119" or "0-5,7".
    trials: str
    #: One of ``SYMBOLS`` per trial.
    predicted: str
    #: Only where the metric is ROC-AUC, which depends on probabilities through their order alone:
    #: the rank of each trial's probability, per class. Of two classes, only the second.
    ranks: NotRequired[list[str]]


def encode(
    trials: np.ndarray, predicted: np.ndarray, probabilities: np.ndarray | None, classes: list[str]
) -> Predictions:
    """``trials`` ascend; ``probabilities`` is (trials, classes), or ``None`` to keep no ranks."""
    symbols = dict(zip(classes, SYMBOLS, strict=False))
    if strangers := set(predicted) - set(symbols):
        raise InputError(f"cannot store predictions of the class {min(map(str, strangers))!r}")
    runs = np.split(trials, np.flatnonzero(np.diff(trials) != 1) + 1)
    stored: Predictions = {
        "trials": ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs),
        "predicted": "".join(symbols[name] for name in predicted),
    }
    if probabilities is not None:
        columns = np.nan_to_num(probabilities).T[-_ranked(classes) :]
        ranks = [np.unique(column, return_inverse=True)[1] for column in columns]
        stored["ranks"] = [" ".join(map(str, column)) for column in ranks]
    return stored


def _ranked(classes: list[str]) -> int:
    return 1 if len(classes) == 2 else len(classes)


def trials_of(stored: Predictions) -> list[int]:
    """The trials that ``stored`` names. Refuses it unless each has exactly one prediction."""
    if not _SPANS.fullmatch(stored["trials"]):
        raise InputError(f"malformed: trials must read like 0-119, got {stored['trials'][:40]!r}")
    ends = [span.split("-") for span in stored["trials"].split(",")]
    spans = [range(int(end[0]), int(end[-1]) + 1) for end in ends]
    named, given = sum(map(len, spans)), len(stored["predicted"])
    if named != given:
        cause = "missing trials" if given < named else "missing or repeated trials"
        raise InputError(f"{cause}: {given} predictions for {named} trials")
    trials = [trial for span in spans for trial in span]
    if len(set(trials)) < named:
        trial, times = Counter(trials).most_common(1)[0]
        raise InputError(f"repeated trials: trial {trial} is there {times} times")
    return trials


def score(stored: Predictions, truth: dict[int, str], classes: list[str], metric: str) -> float:
    """The fold's score. ``truth`` has the label of each test trial, and all must be predicted."""
    trials = trials_of(stored)
    if missing := truth.keys() - trials:
        raise InputError(
            f"missing trials: {len(missing)} of {len(truth)} test trials have no prediction, "
            f"first trial {min(missing)}"
        )
    if extra := set(trials) - truth.keys():
        raise InputError(f"changed protocol: trial {min(extra)} is not a test trial")
    ranks = np.zeros((len(trials), len(classes)))
    if METRICS[metric].ranks_trials:
        ranks[:, -_ranked(classes) :] = ranks_of(stored, classes)
    labels = np.array([truth[trial] for trial in sorted(trials)])
    return fold_scores(labels, predicted_classes(stored, classes), ranks, classes)[metric]


def predicted_classes(stored: Predictions, classes: list[str]) -> np.ndarray:
    """The name of each trial's predicted class, in trial order."""
    names = dict(zip(SYMBOLS, classes, strict=False))
    if strangers := set(stored["predicted"]) - names.keys():
        raise InputError(f"malformed: {min(strangers)!r} stands for no class")
    predicted = np.array([names[symbol] for symbol in stored["predicted"]])
    return predicted[np.argsort(trials_of(stored))]


def ranks_of(stored: Predictions, classes: list[str]) -> np.ndarray:
    """In trial order, with a column for each class; of two classes, only for the second."""
    columns, n_columns = stored.get("ranks", []), _ranked(classes)
    if len(columns) != n_columns or not all(map(_RANKS.fullmatch, columns)):
        raise InputError(f"malformed: ROC-AUC needs {n_columns} list(s) of ranks")
    if any(column.count(" ") + 1 != len(stored["predicted"]) for column in columns):
        raise InputError("missing or repeated trials: there must be one rank for each trial")
    ranks = np.array([column.split() for column in columns], dtype=int).T
    return ranks[np.argsort(trials_of(stored))]


def answers(stored: Predictions) -> np.ndarray:
    """A number for each trial, in trial order, that is equal where two folds answer alike."""
    words = (stored.get("ranks") or [""])[0].split(" ")
    ranked = len(words) == len(stored["predicted"])
    codes = np.array([hash(word) for word in (words if ranked else stored["predicted"])])
    return codes.astype(np.int32)[np.argsort(trials_of(stored))]
