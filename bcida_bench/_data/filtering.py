"""Band-pass filtering and resampling along the last axis."""

import functools
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from bcida_bench._contract.errors import InputError


def bandpass(
    X: np.ndarray, sfreq: float, band: tuple[float, float], *, causal: bool = False
) -> np.ndarray:
    """Filter along the last axis as MOABB does: Butterworth, order 4, forwards and backwards.

    Parameters
    ----------
    X : array (..., times)
        A continuous recording, or trials.
    sfreq : float
        Samples per second.
    band : (float, float)
        The pass band in Hz. A low edge of 0, or a high edge at or above the Nyquist frequency,
        leaves that side open.
    causal : bool
        Run forwards only, starting as if the first sample had always been there.

    Returns
    -------
    array
        Of the same shape as ``X``.

    Examples
    --------
    >>> import numpy as np
    >>> from bcida_bench import bandpass
    >>> drift = np.linspace(0, 100, 1000)
    >>> bool(np.abs(bandpass(drift, 250, (8, 32))).max() < 0.01)
    True
    """
    from scipy.signal import sosfiltfilt

    if causal:
        return CausalFilter(sfreq, band)(X)
    sos = _design(sfreq, band)
    if sos is None:
        return np.asarray(X, dtype=float)
    low, high = band
    ringing = int(4 * sfreq / min(low or high, high - low))
    return sosfiltfilt(sos, X, padlen=min(ringing, X.shape[-1] - 1))


class CausalFilter:
    """The forward filter of ``bandpass``, for a signal that may come in pieces."""

    def __init__(self, sfreq: float, band: tuple[float, float]) -> None:
        self._sos = _design(sfreq, band)
        self._state: np.ndarray | None = None

    def __call__(self, X: np.ndarray) -> np.ndarray:
        from scipy.signal import sosfilt, sosfilt_zi

        X = np.asarray(X, dtype=float)
        if self._sos is None or not X.shape[-1]:
            return X
        if self._state is None:
            shape = len(self._sos), *[1] * (X.ndim - 1), 2
            self._state = sosfilt_zi(self._sos).reshape(shape) * X[..., :1]
        filtered, self._state = sosfilt(self._sos, X, zi=self._state)
        return np.asarray(filtered)


def _design(sfreq: float, band: tuple[float, float]) -> np.ndarray | None:
    """Second-order sections; ``None`` if the band lets everything through."""
    sos = _sections(sfreq, *band)
    return None if sos is None else sos.copy()


@functools.lru_cache(maxsize=64)
def _sections(sfreq: float, low: float, high: float) -> np.ndarray | None:
    """Remembered, since a long recording is filtered one channel at a time."""
    from scipy.signal import butter

    if low >= sfreq / 2:
        raise InputError(f"a band from {low:g} Hz needs a rate above {2 * low:g}, got {sfreq:g} Hz")
    if low > 0 and high < sfreq / 2:
        return butter(4, (low, high), "bandpass", fs=sfreq, output="sos")
    if low > 0:
        return butter(4, low, "highpass", fs=sfreq, output="sos")
    if high < sfreq / 2:
        return butter(4, high, "lowpass", fs=sfreq, output="sos")
    return None


def narrow_bands(X: np.ndarray, sfreq: float, centres: Sequence[float]) -> Iterator[np.ndarray]:
    """The filter of ``bandpass``, 1 Hz wide around each centre, on trials padded with zeros.

    So narrow a filter rings for longer than a trial lasts, and the mirror image with which
    ``bandpass`` pads would cancel part of a steady rhythm.
    """
    from scipy import fft, signal

    n_times = X.shape[-1]
    length = fft.next_fast_len(n_times + int(4 * sfreq), real=True)
    spectrum = fft.rfft(X - X.mean(axis=-1, keepdims=True), length)
    for centre in centres:
        sos = signal.butter(4, (centre - 0.5, centre + 0.5), "bandpass", fs=sfreq, output="sos")
        response = signal.freqz_sos(sos, fft.rfftfreq(length, 1 / sfreq), fs=sfreq)[1]
        yield fft.irfft(spectrum * np.abs(response) ** 2, length)[..., :n_times]


def resample(X: np.ndarray, sfreq: float, new_sfreq: float) -> np.ndarray:
    """Change the rate; the first sample keeps its time."""
    if sfreq == new_sfreq:
        return X
    from scipy.signal import resample_poly

    ratio = _ratio(sfreq, new_sfreq)
    return resample_poly(X, ratio.numerator, ratio.denominator, axis=-1, padtype="line")


def resampled_length(n_times: int, sfreq: float, new_sfreq: float) -> int:
    """The number of samples that ``resample`` returns."""
    return -(-n_times * _ratio(sfreq, new_sfreq) // 1)


def _ratio(sfreq: float, new_sfreq: float) -> Fraction:
    return Fraction(new_sfreq / sfreq).limit_denominator(4096)
