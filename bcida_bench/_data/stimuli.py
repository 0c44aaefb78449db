"""Whether the pass band and the class names let SSVEP be decoded."""

import re
from collections.abc import Iterable

from bcida_bench._contract.frequencies import class_frequencies
from bcida_bench._contract.paradigms import DEFAULT_BANDS
from bcida_bench._contract.specs import Context

_NO_STIMULUS = re.compile(r"rest|idle|none|null|baseline|no[ _-]?\w*", re.IGNORECASE)


def band_holding(classes: Iterable[str], sfreq: float | None) -> tuple[float, float]:
    """MOABB's band, widened where a stimulus frequency is outside it or on its edge."""
    low, high = DEFAULT_BANDS["ssvep"]
    for hz in class_frequencies(classes).values():
        if sfreq and hz < sfreq / 2:
            low = min(low, max(hz - 1, hz / 2)) if hz < DEFAULT_BANDS["ssvep"][0] + 0.5 else low
            high = max(high, hz + 5) if hz > DEFAULT_BANDS["ssvep"][1] - 0.5 else high
    return low, high


def stimulus_warnings(context: Context) -> list[str]:
    if context.paradigm != "ssvep" or context.sfreq is None or context.band is None:
        return []
    named, warnings = class_frequencies(context.classes), []
    if nameless := [c for c in context.classes if c not in named and not _NO_STIMULUS.fullmatch(c)]:
        warnings.append(
            f"the SSVEP classes {', '.join(nameless)} name no frequency, so methods cannot look "
            'for their stimulus and may score at chance. Name each after its frequency: "9.25Hz"'
        )
    low, high = context.band[0], min(context.band[1], context.sfreq / 2)
    if outside := [name for name, hz in named.items() if not low <= hz <= high]:
        warnings.append(
            f"the SSVEP classes {', '.join(outside)} name frequencies outside the band of {low:g} "
            f"to {high:g} Hz, so their response is filtered out. Check the names, or set --band"
        )
    return warnings
