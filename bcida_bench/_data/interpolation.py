"""Estimates missing electrodes from the others, with MNE's spherical splines."""

from functools import lru_cache

import numpy as np

from bcida_bench._contract.errors import InputError, count

#: MNE fits the head's sphere to the electrodes, and needs this many.
_LEAST_ELECTRODES = 4


def interpolated(
    X: np.ndarray, present: tuple[str, ...], wanted: tuple[str, ...], *, are_covariances: bool
) -> np.ndarray:
    """Trials or covariances of the ``present`` channels, as those of the ``wanted`` ones."""
    matrix = weights(present, wanted)
    used = matrix.any(axis=0)  # a channel that is not used may hold NaN
    matrix, X = matrix[:, used], X[:, used]
    return np.asarray(matrix @ X[:, :, used] @ matrix.T if are_covariances else matrix @ X)


def describe_interpolation(present: tuple[str, ...], wanted: tuple[str, ...]) -> tuple[str, bool]:
    """What to tell the user, and whether so much is estimated that it deserves a warning."""
    missing = [name for name in wanted if name not in present]
    text = f"interpolated {len(missing)} of {count(len(wanted), 'channel')}: {' '.join(missing)}"
    return text, 2 * len(missing) > len(wanted)


@lru_cache(maxsize=32)
def weights(present: tuple[str, ...], wanted: tuple[str, ...]) -> np.ndarray:
    """(wanted, present). Interpolation is linear, so MNE is given the identity as its data."""
    import mne

    montage = mne.channels.make_standard_montage("colin27_1005")
    placed = {name.lower() for name in montage.ch_names}
    missing = [name for name in wanted if name not in present]
    if unplaced := [name for name in missing if name.lower() not in placed]:
        raise InputError(
            f"cannot interpolate {', '.join(unplaced)}: the 10-05 system has no such position"
        )
    anchors = [name for name in present if name.lower() in placed]
    if len(anchors) < _LEAST_ELECTRODES:
        raise InputError(
            f"cannot interpolate {', '.join(missing)}: that takes {_LEAST_ELECTRODES} electrodes "
            f"with names of the 10-05 system, and it has {' '.join(present)}. --rename-channels "
            "OLD=NEW gives channels such names"
        )
    with mne.use_log_level("error"):
        info = mne.create_info(anchors + missing, 1.0, "eeg")
        info.set_montage(montage, match_case=False)
        info["bads"] = missing
        identity = mne.EvokedArray(np.eye(len(info.ch_names), len(anchors)), info)
        estimates = identity.interpolate_bads().get_data(missing)
    matrix = np.array([[old == new for old in present] for new in wanted], dtype=float)
    rows = [wanted.index(name) for name in missing]
    matrix[np.ix_(rows, [present.index(name) for name in anchors])] = estimates
    return matrix
