"""What a decoder's file holds after its header, and the check that it still works when loaded."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bcida_bench._contract.errors import InputError, count, one_line
from bcida_bench._contract.logs import logger
from bcida_bench._data.covariance import covariances
from bcida_bench._decoder import pickles
from bcida_bench._decoder.header import Header
from bcida_bench._decoder.learner import Learner
from bcida_bench._decoder.storage import check_destination, read_decoder, write_decoder
from bcida_bench._engine.splits import first_of_each_class

_PROBE_TRIALS = 12
#: Probabilities may differ by this much between machines and versions of libraries.
_TOLERANCE = 0.02


@dataclass(frozen=True)
class DecoderContents:
    learner: Learner
    #: What the source looks like: see ``likeness``.
    likeness: dict[str, np.ndarray]
    #: What it made of the probe when it was fitted, if anything.
    probe: np.ndarray | None


def of(learner: Learner, likeness: dict[str, np.ndarray]) -> DecoderContents:
    """Of a method that has just been fitted. From now on it does without the user's files."""
    if not learner.method.package:
        learner.method = pickles.method_from(pickles.portable_method(learner.method))
    try:
        return DecoderContents(learner, likeness, _probed(learner))
    except Exception:
        if learner.refits:
            raise
        return DecoderContents(learner, likeness, None)  # it need not cope with noise


def _probed(learner: Learner) -> np.ndarray:
    """The probabilities that it gives to fixed trials, when it knows nothing of a new person.

    Those are the last source domain's if it keeps the sources, and otherwise noise. So a method
    that is fitted only when a person comes has been seen to work before it is saved.
    """
    header, blank = learner.header, learner.blank()
    if blank.sources:
        trials = blank.sources[-1]
    else:
        y = np.resize(header["classes"], max(_PROBE_TRIALS, 2 * len(header["classes"])))
        n_channels = len(header["channels"])
        shape = len(y), n_channels, header["n_times"] if header["sfreq"] else 4 * n_channels
        # NumPy promises that this generator, unlike the default one, never changes.
        X = header["amplitude"] * np.random.RandomState(0).standard_normal(shape)
        X = blank.features(X if header["sfreq"] else covariances(X))
        trials = blank.part("probe", X, y, "probe", header["source"]["task"])
    calibration = None
    if blank.takes_calibration:
        calibration = trials.take(first_of_each_class(np.asarray(trials.y), header["calibration"]))
    return blank.predict(trials, calibration)[1]


def save(contents: DecoderContents, path: Path, overwrite: bool) -> None:
    check_destination(path, overwrite)
    learner = contents.learner
    stored = {
        "method": pickles.portable_method(learner.method),
        "learner": learner.stored(),
        "likeness": contents.likeness,
        "probe": contents.probe,
    }
    packed = pickles.pack(stored, learner.method)
    header = learner.header.copy()
    header["packages"], header["holds_code"] = packed.packages, packed.holds_code
    header["python"], header["history"] = pickles.python_version(), _history(learner)
    write_decoder(path, header, packed.contents, overwrite)


def _history(learner: Learner) -> list[str]:
    parts = {"calibrated on": learner.calibration, "adapted to": learner.batch}
    history = [
        f"{how} {count(len(part.rows), 'trial')}, which the file holds"
        for how, part in parts.items()
        if part is not None
    ]
    if learner.n_updates:
        history.append(f"updated with {count(learner.n_updates, 'trial')}")
    return history


def load(path: Path) -> DecoderContents:
    header, pickled = read_decoder(path)
    try:
        changed = pickles.changed_packages(header)
    except InputError as error:
        raise InputError(f"cannot load {path}: {error}") from None
    try:
        stored = pickles.unpack(pickled)
        learner = Learner(header, pickles.method_from(stored["method"]))
        learner.restore(stored["learner"])
        is_probed = bool(changed) and stored["probe"] is not None
        difference = np.abs(_probed(learner) - stored["probe"]).max() if is_probed else 0
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else one_line(error)
        raise InputError(f"cannot load {path}: {cause}. {_advice(header, changed)}") from error
    if difference > _TOLERANCE:
        logger.warning(
            "%s does not predict as it did when it was fitted: on its test trials, a probability "
            "differs by %.2f. %s",
            *(path, difference, _advice(header, changed)),
        )
    return DecoderContents(learner, stored["likeness"], stored["probe"])


def _advice(header: Header, changed: list[str]) -> str:
    pins = " ".join(f"{name}=={version}" for name, version in header["packages"].items())
    here = f"This environment has {', '.join(changed)}. " if changed else ""
    return f"{here}Fit it again, or install what it was saved with: pip install {pins}"
