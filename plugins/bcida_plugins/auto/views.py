"""The kinds of view of a trial, and how each becomes a vector from a domain's centre."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bcida_plugins.toolbox.geometry import geodesic, invsqrtm, logm, upper


@dataclass(frozen=True)
class FeatureView:
    """One description of a trial.

    Attributes
    ----------
    name : what it is, for the fitted model's ``shares_``.
    shape : the shape of one trial's description.
    compute : from all channels of some trials to (trials, *shape).
    channels : the channel behind each row of its matrices, if they have rows.
    mirror : the order of its vector's entries that swaps the hemispheres, if there is one.
    evidence_for : the class that each entry speaks for, where that is known without training. Its
        last axis runs over entries of one kind, which can then share a weight.
    """

    name: str
    shape: tuple[int, ...]
    compute: Callable[[np.ndarray], np.ndarray]
    channels: np.ndarray | None = None
    mirror: np.ndarray | None = None
    evidence_for: np.ndarray | None = None


class Covariances:
    """A stack of covariance matrices per trial: (trials, stack, n, n). Its centre is one stack."""

    between = staticmethod(geodesic)

    @staticmethod
    def centre(F: np.ndarray) -> np.ndarray:
        """Midway between the arithmetic and the harmonic mean, at the geometric mean power.

        It is close to the Riemannian mean and needs no iteration, which matters online. What is
        left between the two is subtracted from the vectors.
        """
        power = np.trace(F, axis1=-2, axis2=-1, dtype=float)[..., None, None]
        shapes = F / power
        harmonic = np.linalg.inv(np.linalg.inv(shapes).mean(axis=0))
        return geodesic(shapes.mean(axis=0), harmonic, 0.5) * np.exp(np.log(power).mean(axis=0))

    @classmethod
    def pool(cls, centres: np.ndarray) -> np.ndarray:
        return cls.centre(centres)

    @staticmethod
    def typical_trial(centre: np.ndarray) -> np.ndarray:
        return centre

    @staticmethod
    def vectors(F: np.ndarray, centre: np.ndarray) -> np.ndarray:
        W = invsqrtm(centre)
        return upper(logm(W @ F @ W)).reshape(len(F), -1)

    @staticmethod
    def without(F: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Those rows are cut off from the others, and get their mean power."""
        F = F.copy()
        F[:, :, rows], F[:, :, :, rows] = 0, 0
        F[:, :, rows, rows] = np.trace(F, axis1=2, axis2=3)[..., None] / F.shape[-1] + 1e-12
        return F


class Waveforms:
    """Coefficients per trial: (trials, channels, n).

    Its centre is the spatial covariance and the median trial, side by side.
    """

    @staticmethod
    def centre(F: np.ndarray) -> np.ndarray:
        F = F.astype(float)
        power = np.mean(F**2, axis=(1, 2), keepdims=True)
        usual = np.median(power) or 1.0
        tamed = F * np.sqrt(usual / np.maximum(power, usual))
        spatial = np.mean(tamed @ tamed.mT, axis=0) / F.shape[-1]
        return np.hstack([spatial + 0.01 * usual * np.eye(len(spatial)), np.median(F, axis=0)])

    @staticmethod
    def pool(centres: np.ndarray) -> np.ndarray:
        return centres.mean(axis=0)

    @staticmethod
    def between(A: np.ndarray, B: np.ndarray, position: float) -> np.ndarray:
        return A + position * (B - A)

    @staticmethod
    def typical_trial(centre: np.ndarray) -> np.ndarray:
        return centre[:, len(centre) :]

    @classmethod
    def vectors(cls, F: np.ndarray, centre: np.ndarray) -> np.ndarray:
        W = invsqrtm(centre[:, : len(centre)])
        return (W @ (F - cls.typical_trial(centre))).reshape(len(F), -1)

    @staticmethod
    def without(F: np.ndarray, rows: np.ndarray) -> np.ndarray:
        F = F.copy()
        F[:, rows] = 0
        return F


class Levels:
    """Plain numbers per trial: (trials, n). Its centre is their mean."""

    pool = staticmethod(Waveforms.pool)
    between = staticmethod(Waveforms.between)
    typical_trial = staticmethod(Covariances.typical_trial)

    @staticmethod
    def centre(F: np.ndarray) -> np.ndarray:
        return F.mean(axis=0, dtype=float)

    @staticmethod
    def vectors(F: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return F - centre


Geometry = type[Covariances] | type[Waveforms] | type[Levels]


def geometry(F: np.ndarray) -> Geometry:
    """The operations that suit the trials of a view."""
    return Covariances if F.ndim == 4 else Waveforms if F.ndim == 3 else Levels


@dataclass(frozen=True)
class Frame:
    """Where the source domains lie in one view.

    Attributes
    ----------
    centre : the centres of the domains, pooled.
    length : the median length of a trial's vector from the centre of its domain.
    origin : the mean of the domains' vectors from ``centre``, in units of ``length``.
    """

    centre: np.ndarray
    length: float
    origin: np.ndarray

    def limit(self, Z: np.ndarray) -> np.ndarray:
        """Vectors in units of the usual length, and none longer: an artefact is just one trial."""
        return Z / np.maximum(np.linalg.norm(Z, axis=1, keepdims=True), self.length)

    def place(self, kind: Geometry, centre: np.ndarray) -> np.ndarray:
        """The way from the source to a domain's centre, in the coordinates of that domain."""
        source = kind.typical_trial(self.centre)[None]
        return -kind.vectors(source, centre)[0] / self.length - self.origin

    def vectors(self, F: np.ndarray, centre: np.ndarray | None) -> np.ndarray:
        """Trials as seen from their domain's centre or, with none known, from the source's."""
        if centre is None:
            return geometry(F).vectors(F, self.centre) / self.length - self.origin
        return self.limit(geometry(F).vectors(F, centre))


def floored(C: np.ndarray) -> np.ndarray:
    """Keep matrices positive-definite in single precision, those of a flat trial too."""
    power = np.trace(C, axis1=1, axis2=2)[:, None, None]
    return C + np.where(power > 0, 1e-7 * power, 1e-6) * np.eye(C.shape[1])
