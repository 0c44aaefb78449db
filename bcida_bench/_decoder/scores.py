"""A decoder's predictions as a table, and its scores where the trials have labels."""

import numpy as np
import pandas as pd

from bcida_bench._data.domain_info import DomainInfo
from bcida_bench._decoder.forms import UNLABELLED
from bcida_bench._decoder.header import Header
from bcida_bench._engine.predicting import Predictions
from bcida_bench._runs.metrics import fold_scores
from bcida_bench._runs.record import PROBABILITY_PREFIX


def prediction_table(
    header: Header, domain: DomainInfo, rows: np.ndarray, predictions: Predictions
) -> pd.DataFrame:
    """The columns of ``predictions.csv`` that mean something outside a run, and two more."""
    codes, probabilities = predictions
    classes, labels = header["classes"], domain.y[rows]
    return pd.DataFrame(
        {
            "dataset": domain.request.dataset.name,
            "access": header["access"],
            "calibration": header["calibration"],
            "method": header["method"],
            "subject": domain.subject,
            "session": domain.session,
            "task": domain.task,
            "seed": header["seed"],
            "trial": domain.positions[rows],
            "predicted": np.array(classes)[codes],
            **{PROBABILITY_PREFIX + name: probabilities[:, i] for i, name in enumerate(classes)},
            "onset": np.nan if domain.onsets is None else domain.onsets[rows],
            "label": np.where(labels == UNLABELLED, "", labels),
        }
    )


def domain_scores(table: pd.DataFrame, header: Header) -> pd.DataFrame:
    """A row for each session. Its score is NaN without labels of two of the decoder's classes."""
    classes, rows = header["classes"], []
    for (subject, session), trials in table.groupby(["subject", "session"], sort=False):
        known, score = trials[trials["label"].isin(classes)], np.nan
        if known["label"].nunique() > 1:
            truth, predicted = (known[name].to_numpy(dtype=str) for name in ("label", "predicted"))
            probabilities = known[[PROBABILITY_PREFIX + name for name in classes]].to_numpy()
            score = fold_scores(truth, predicted, probabilities, classes)[header["metric"]]
        rows.append((subject, session, len(trials), len(known), score))
    return pd.DataFrame(rows, columns=["subject", "session", "n_trials", "n_labelled", "score"])


def mean_score(scores: pd.DataFrame) -> float:
    """As in a report: over each subject's sessions, and then over subjects."""
    return float(scores.groupby("subject")["score"].mean().mean())
