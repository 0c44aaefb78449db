"""The scores of one fold, from its predictions."""

import numpy as np

from bcida_bench._contract.metrics import METRICS, Tally


def fold_scores(
    truth: np.ndarray, predicted: np.ndarray, probabilities: np.ndarray, classes: list[str]
) -> dict[str, float]:
    """Every metric. ``probabilities`` has a column for each of ``classes``."""
    names, codes = np.unique(np.concatenate([truth, predicted]).astype(str), return_inverse=True)
    confusion = np.zeros((len(names), len(names)))
    np.add.at(confusion, (codes[: len(truth)], codes[len(truth) :]), 1)
    tally = Tally(
        truth=truth,
        probabilities=probabilities,
        classes=classes,
        hits=confusion.diagonal(),
        actual=confusion.sum(axis=1),
        called=confusion.sum(axis=0),
    )
    return {name: metric.compute(tally) for name, metric in METRICS.items()}
