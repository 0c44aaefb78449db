"""Results with chosen scores, for testing what is made of them without running any method."""

import numpy as np
import pandas as pd

from bcida_bench import Results
from bcida_bench._runs.metrics import fold_scores
from bcida_bench._runs.record import (
    BOARD_KEYS,
    FOLD_KEYS,
    RUN_FORMAT,
    SCORE_COLUMNS,
    added_in_format_3,
)


def made_up(*boards, twins=None, seed=0, draw=0, adapting=(), requested=None):
    """A run of ``board(...)``s. ``twins`` maps a method to its twin.

    The ``adapting`` methods can use test trials. Any that are not ``requested`` are controls.
    """
    twins = {"adapted": "plain"} if twins is None else twins
    scores, predictions, labels = [], [], []
    for record, accuracies, n_trials, sessions in boards:
        classes = record["classes"]
        truth = np.resize(classes, n_trials)
        wrong = np.roll(np.resize(classes, n_trials * len(classes)), 1)[:n_trials]
        for subject in range(len(next(iter(accuracies.values())))):
            for session in sessions:
                domain = {key: record[key] for key in BOARD_KEYS}
                domain |= {
                    "subject": str(subject + 1),
                    "session": session,
                    "task": "default",
                    "draw": draw,
                }
                labels.append((domain, {"trial": np.arange(n_trials), "label": truth}))
                luck = np.random.default_rng(subject).permutation(n_trials)
                for cost, (method, values) in enumerate(accuracies.items(), 1):
                    fold = domain | {"method": method, "seed": seed}
                    if isinstance(values[subject], str):
                        status, reason = values[subject].split(": ", 1)
                        scores.append(fold | {"status": status, "reason": reason})
                        continue
                    predicted = np.where(luck < round(values[subject] * n_trials), truth, wrong)
                    sure = (predicted[:, None] == np.array(classes)).astype(float)
                    facts = {"status": "ok", "reason": "", "n_source": 100, "n_test": n_trials}
                    metrics = fold_scores(truth, predicted, sure, classes)
                    scores.append(fold | facts | metrics | {"seconds": 0.02 * cost**2})
                    trials = {"trial": np.arange(n_trials), "predicted": predicted}
                    trials |= {f"p_{name}": sure[:, i] for i, name in enumerate(classes)}
                    predictions.append(({key: fold[key] for key in FOLD_KEYS}, trials))
    names = dict.fromkeys(row["method"] for row in scores)
    run = {
        "format": RUN_FORMAT,
        **added_in_format_3(),
        "command": f"bcida-bench compare --seed {seed}",
        "settings": {},
        "suite": None,
        "seeds": [seed],
        "versions": {"bcida-bench": "1.0.0", "numpy": "2.0"},
        "boards": [record for record, *_ in boards],
        "methods": [_method(name, twins.get(name), name in adapting) for name in names],
        "choices": [],
        "exhibits": [],
        "notes": [],
        "warnings": [],
    }
    for method in run["methods"] if requested else ():
        method["requested"] = method["label"] in requested
    return Results(
        run=run,
        scores=pd.DataFrame(scores, columns=SCORE_COLUMNS),
        predictions=_stacked(predictions, [*FOLD_KEYS, "trial", "predicted"]),
        labels=_stacked(labels, []),
    )


def board(accuracies, *, n_trials=100, sessions=("1",), **changes):
    """``accuracies`` maps each method to a score per subject, or to "failed: why"."""
    record = {
        "dataset": "lab",
        "evaluation": "cross-subject",
        "access": "unlabeled",
        "calibration": 0,
        "condition": "",
        "variant": "",
        "warnings": [],
        "paradigm": "imagery",
        "metric": "balanced_accuracy",
        "simulated": False,
        "citation": "The citation of the data.",
        "license": "CC0",
        "classes": ["left_hand", "right_hand"],
        "settings": {"band": [8, 32]},
        "data_digest": f"digest of {changes.get('dataset', 'lab')}",
    }
    return record | changes, accuracies, n_trials, sessions


def got(results, method, **changes):
    """A record for ``run["inputs"]``, on the first board."""
    place = {key: results.run["boards"][0][key] for key in ("dataset", "evaluation", "variant")}
    usual = {"takes": "epochs", "band": [8, 32], "window": [0.5, 3], "rate": 250}
    return place | usual | {"method": method, "channels": ["C3", "C4"], "parameters": {}} | changes


def _method(label, twin, adapts):
    return {
        "label": label,
        "name": label,
        "argument": label,
        "params": {},
        "grid": {},
        "twin": twin,
        "requested": True,
        "access": ["none", "unlabeled", "online"] if adapts else ["none"],
        "calibration": "unused",
        "package": "tests",
        "version": "1",
        "code_digest": "c" * 32,
        "citation": f"The citation of {label}.",
    }


def _stacked(parts, columns):
    if not parts:
        return pd.DataFrame(columns=columns)
    keys = pd.DataFrame([key for key, _ in parts])
    keys = keys.loc[keys.index.repeat([len(rows["trial"]) for _, rows in parts])]
    values = pd.concat([pd.DataFrame(rows) for _, rows in parts], ignore_index=True)
    return keys.reset_index(drop=True).join(values)
