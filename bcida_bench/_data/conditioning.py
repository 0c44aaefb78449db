"""Checks a domain as it was loaded, and finishes its preprocessing."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from bcida_bench._contract.dataset import Domain, Preprocessing
from bcida_bench._contract.errors import InputError
from bcida_bench._data.channels import channel_name
from bcida_bench._data.filtering import bandpass, resample
from bcida_bench._data.interpolation import describe_interpolation, interpolated

CAME_FILTERED = "it came filtered already, so it may not be causal"
#: No EEG is this faint in microvolts, and none this strong in volts.
_VOLTS_BELOW = 1e-3
#: Losing more than this share of a domain's trials is a warning.
_MANY_DROPPED = 0.2
_BLOCK_VALUES = 2**18
NOT_FINITE = "with NaN or infinity"


@dataclass(frozen=True)
class ConditionedTrials:
    """A conditioned domain. ``X`` holds covariances when ``sfreq`` is ``None``."""

    X: np.ndarray
    y: np.ndarray
    #: Each trial's index among those that were loaded.
    positions: np.ndarray
    ch_names: tuple[str, ...]
    sfreq: float | None
    tmin: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    #: How many trials were left out, by reason.
    dropped: Counter[str] = field(default_factory=Counter)
    #: The times of the first and the last sample, before any resampling.
    window: tuple[float, float] = (0.0, 0.0)

    def noting(self, note: str) -> "ConditionedTrials":
        return replace(self, notes=(*self.notes, note))

    def warning(self, warning: str) -> "ConditionedTrials":
        return replace(self, warnings=(*self.warnings, warning))

    def dropping(self, bad: np.ndarray, reason: str) -> "ConditionedTrials":
        if not bad.any():
            return self
        dropped = self.dropped + Counter({reason: int(bad.sum())})
        X, y, positions = self.X[~bad], self.y[~bad], self.positions[~bad]
        return replace(self, X=X, y=y, positions=positions, dropped=dropped)

    def variances(self) -> np.ndarray:
        """(trials, channels)."""
        if self.sfreq is None:
            return np.diagonal(self.X, axis1=1, axis2=2)
        return np.array([trial.var(axis=1) for trial in self.X]).reshape(self.X.shape[:2])


def condition(domain: Domain, preprocessing: Preprocessing) -> tuple[ConditionedTrials, np.ndarray]:
    """The trials and their variances. Raises ``InputError``; the caller says where."""
    trials = _checked(domain, preprocessing)
    if preprocessing.causal and not domain.causal and (domain.filtered or domain.X is None):
        trials = trials.warning(CAME_FILTERED)
    if preprocessing.classes is not None:
        trials = trials.dropping(~np.isin(trials.y, preprocessing.classes), "of other classes")
    if preprocessing.channels is not None:
        wanted = tuple(map(channel_name, preprocessing.channels))
        trials = _picked(trials, wanted, preprocessing.interpolate)
    trials = _without(trials, ~np.isfinite(trials.X).all(axis=(1, 2)), NOT_FINITE)
    trials = _without(trials, _is_flat(trials), "that are flat on every channel")
    if not len(trials.y):
        return trials, trials.variances()
    if trials.sfreq is not None:
        asked = replace(preprocessing, window=preprocessing.window or domain.window)
        trials = _shaped(trials, asked, domain.filtered)
    else:
        _check_covariances(trials.X)
    variances = trials.variances()
    if amplitude(variances) < _VOLTS_BELOW:
        gain = 1e6 if trials.sfreq else 1e12
        trials = replace(trials, X=trials.X * gain).noting("read as volts, judging by its size")
        variances = variances * 1e12
    flat = np.flatnonzero(variances.max(axis=0) < 1e-12 * amplitude(variances) ** 2)
    if len(flat):
        trials = trials.noting(f"flat channels kept: {', '.join(trials.ch_names[i] for i in flat)}")
    return trials, variances


def amplitude(variances: np.ndarray) -> float:
    """The size of a typical trial."""
    return float(np.sqrt(np.median(variances.mean(axis=1))))


def channel_names(domain: Domain, preprocessing: Preprocessing) -> tuple[str, ...]:
    """All of a domain's channels, renamed as asked and in their standard spelling."""
    renaming = {channel_name(old): new for old, new in preprocessing.rename_channels or ()}
    return tuple(channel_name(renaming.get(channel_name(name), name)) for name in domain.ch_names)


def _checked(domain: Domain, preprocessing: Preprocessing) -> ConditionedTrials:
    if (domain.X is None) == (domain.covariances is None):
        raise InputError("a domain holds either X or covariances")
    data = np.asarray(domain.covariances if domain.X is None else domain.X)
    if data.dtype.kind not in "fiu":
        raise InputError(f"the signal must be real numbers, got {data.dtype}")
    y = np.array([class_name(label) for label in np.ravel(domain.y).tolist()], dtype=str)
    names = channel_names(domain, preprocessing)
    last = "channels" if domain.X is None else "times"
    if (
        data.ndim != 3
        or data.shape[:2] != (len(y), len(names))
        or not names
        or (data.shape[2] != len(names) if domain.X is None else data.shape[2] < 2)
    ):
        raise InputError(
            f"expected (trials, channels, {last}) for {len(y)} labels and {len(names)} channel "
            f"names, got shape {data.shape}"
        )
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"more than one channel is called {', '.join(repeated)}")
    if domain.X is not None and not (domain.sfreq and 0 < domain.sfreq < np.inf):
        raise InputError(f"sfreq must be a positive rate in Hz, got {domain.sfreq!r}")
    for name in ("onsets", "recordings", "blocks"):
        if (values := getattr(domain, name)) is not None and np.shape(values) != y.shape:
            raise InputError(
                f"{name} needs a value for each of {len(y)} trials, got shape {np.shape(values)}"
            )
    sfreq = None if domain.X is None else float(domain.sfreq or 0)
    X = data.astype(float, copy=False)
    trials = ConditionedTrials(
        X,
        y,
        positions=np.arange(len(y)),
        ch_names=names,
        sfreq=sfreq,
        tmin=float(domain.tmin),
        notes=tuple(domain.notes),
        warnings=tuple(domain.warnings),
        dropped=Counter({str(why): int(n) for why, n in (domain.dropped or {}).items() if n}),
    )
    given = map(channel_name, domain.ch_names)
    if renamed := [f"{old} to {new}" for old, new in zip(given, names, strict=True) if old != new]:
        trials = trials.noting(f"renamed {', '.join(renamed)}")
    return _without(trials, y == "", "without a label")


def class_name(label: object) -> str:
    """The number 1, 1.0 and the text "1" name the same class. No label gives ""."""
    if label is None or label != label:
        return ""
    if isinstance(label, bytes):
        return label.decode(errors="replace").strip()
    return str(int(label) if isinstance(label, float) and label.is_integer() else label).strip()


def _picked(
    trials: ConditionedTrials, wanted: tuple[str, ...], interpolate: bool
) -> ConditionedTrials:
    if len(set(wanted)) < len(wanted):
        raise InputError(f"the channels {', '.join(wanted)} name one electrode twice")
    missing = [name for name in wanted if name not in trials.ch_names]
    if missing and not interpolate:
        raise InputError(
            f"it has no channel {', '.join(missing)}, only {' '.join(trials.ch_names)}. "
            "--rename-channels OLD=NEW renames channels, and --interpolate estimates missing ones"
        )
    if missing:
        X = interpolated(trials.X, trials.ch_names, wanted, are_covariances=trials.sfreq is None)
        text, is_doubtful = describe_interpolation(trials.ch_names, wanted)
        say = ConditionedTrials.warning if is_doubtful else ConditionedTrials.noting
        return say(replace(trials, X=X, ch_names=wanted), text)
    picks = [trials.ch_names.index(name) for name in wanted]
    X = trials.X[:, picks]
    return replace(trials, X=X if trials.sfreq else X[:, :, picks], ch_names=wanted)


def _is_flat(trials: ConditionedTrials) -> np.ndarray:
    level = trials.X[:, :, :1] if trials.sfreq else 0
    return np.equal(trials.X, level).all(axis=(1, 2))


def _without(trials: ConditionedTrials, bad: np.ndarray, description: str) -> ConditionedTrials:
    if not bad.any():
        return trials
    if bad.all():
        raise InputError(f"it has only trials {description}")
    say = ConditionedTrials.warning if bad.mean() > _MANY_DROPPED else ConditionedTrials.noting
    return say(
        trials.dropping(bad, description), f"dropped {bad.sum()} of {len(bad)} trials {description}"
    )


def _check_covariances(C: np.ndarray) -> None:
    scale = np.abs(C).max(axis=(1, 2))
    asymmetric = np.abs(C - C.mT).max(axis=(1, 2)) > 1e-5 * scale
    if asymmetric.any() or (np.linalg.eigvalsh(C)[:, 0] < -1e-5 * scale).any():
        raise InputError("its covariances are not symmetric and positive semi-definite")


def _shaped(
    trials: ConditionedTrials, preprocessing: Preprocessing, filtered: bool
) -> ConditionedTrials:
    """Filter, cut to the window and resample, a few trials at a time to spare memory."""
    assert trials.sfreq is not None
    sfreq, n_times = trials.sfreq, trials.X.shape[2]
    start, stop = 0, n_times
    if preprocessing.window is not None:
        start, last = (round((time - trials.tmin) * sfreq) for time in preprocessing.window)
        stop = last + 1
        # Epochs are often saved without the sample on their closing edge.
        if start < 0 or last > n_times or min(stop, n_times) - start < 2:
            raise InputError(
                f"the window {preprocessing.window[0]:g} to {preprocessing.window[1]:g} s does not "
                f"fit its trials, which run from {trials.tmin:g} to "
                f"{trials.tmin + n_times / sfreq:g} s"
            )
    window = trials.tmin + start / sfreq, trials.tmin + (min(stop, n_times) - 1) / sfreq
    trials = replace(trials, window=window)
    new_sfreq = preprocessing.resample or sfreq
    band = None if filtered else preprocessing.band
    if band is None and (start, stop, new_sfreq) == (0, n_times, sfreq):
        return trials
    blocks = []
    for block in np.array_split(trials.X, min(len(trials.X), trials.X.size // _BLOCK_VALUES + 1)):
        block = block if band is None else bandpass(block, sfreq, band, causal=preprocessing.causal)
        blocks.append(np.ascontiguousarray(resample(block[:, :, start:stop], sfreq, new_sfreq)))
    return replace(trials, X=np.concatenate(blocks), sfreq=new_sfreq, tmin=window[0])
