"""Lets a control read a few channels behind steps that need all of them."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin


class Picking(TransformerMixin, BaseEstimator):
    """Keeps some channels of epochs.

    Parameters
    ----------
    rows : str or int
        Their places among the channels, from 0, joined by hyphens: "0-1-5".
    """

    def __init__(self, rows: str | int = 0) -> None:
        self.rows = rows

    def fit(self, X: np.ndarray, y: Any = None) -> Self:
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return X[:, [int(row) for row in str(self.rows).split("-")]]
