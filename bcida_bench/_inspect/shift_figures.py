"""Distances between domains, and maps of their trials."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.decomposition import PCA

from bcida_bench._inspect.shift import Shift
from bcida_bench._report import canvas
from bcida_bench._stats.comparison import natural_order

MAX_POINTS = 900
MAX_TICKS = 20
MAX_KEY_ENTRIES = 16


def domain_names(keys: pd.DataFrame) -> pd.Series:
    """Subject, session and task, leaving out those that never change."""
    varying = [key for key in ("subject", "session", "task") if keys[key].nunique() > 1]
    names = keys[varying or ["subject"]].agg(" · ".join, axis=1)
    return names.rename(" · ".join(varying or ["subject"]))


def distances(shift: Shift) -> Figure:
    names = domain_names(shift.domains)
    subjects = shift.domains["subject"]
    if (len(names) > MAX_TICKS or names.str.len().max() > 16) and subjects.nunique() > 1:
        names = subjects
    blocks = pd.Series(np.arange(len(names)) + 0.5).groupby(names.to_numpy(), sort=False).mean()
    blocks = blocks.iloc[:: -(-len(blocks) // MAX_TICKS)]
    labels = [canvas.shorten(name, 16) for name in blocks.index]
    margin = canvas.text_width([labels]) + 0.3
    size = canvas.WIDTH - margin - 0.6
    turned = canvas.text_width([labels]) > size / len(labels)
    axes = canvas.frame(size, left=margin, right=0.6, bottom=margin if turned else 0.42)
    mesh = axes.pcolormesh(shift.distances, cmap="viridis", vmin=0, rasterized=len(names) > 12)
    axes.set_xticks(blocks, labels, rotation=90 * turned)
    axes.set_yticks(blocks, labels)
    axes.set(xlabel=str(names.name).capitalize(), ylabel=str(names.name).capitalize())
    axes.invert_yaxis()
    canvas.colour_bar(axes, mesh, "Riemannian distance")
    return axes.figure


def project(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first two principal components, and their shares of the variance."""
    pca = PCA(2, random_state=0)
    return pca.fit_transform(vectors), pca.explained_variance_ratio_


def trial_map(projection: tuple[np.ndarray, np.ndarray], groups: pd.Series) -> Figure:
    """``groups`` names each trial's colour; a large marker is a group's mean."""
    points, shares = projection
    names = sorted(groups.unique(), key=natural_order)
    keyed = len(names) <= MAX_KEY_ENTRIES
    axes = canvas.frame(2.2, bottom=0.42 + (canvas.key_height(names) if keyed else 0))
    shown = np.random.default_rng(0).permutation(len(points)) < MAX_POINTS
    handles = []
    for i, name in enumerate(names):
        own = (groups == name).to_numpy()
        style = {**canvas.series_style(i), "ls": ""}
        axes.plot(*points[own & shown].T, ms=2.6, mew=0, alpha=0.5, **style)
        mean = points[own].mean(axis=0)
        handles += axes.plot(*mean, ms=7 if keyed else 4, mec="white", mew=0.7, zorder=3, **style)
    axes.set(xlabel=f"Component 1 ({shares[0]:.0%})", ylabel=f"Component 2 ({shares[1]:.0%})")
    if keyed:
        canvas.key(axes, handles, names)
    return axes.figure
