"""The stimulus frequencies that SSVEP classes are named after."""

import re
from collections.abc import Iterable

_FREQUENCY = re.compile(r"(\d+(?:[.,]\d+)?)[ _-]?(hz)?", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(?<![\d.,])(\d+(?:[.,]\d+)?)[ _-]?(hz)(?![a-z])", re.IGNORECASE)


def class_frequencies(classes: Iterable[str]) -> dict[str, float]:
    """The frequency in Hz of each class that names one: "13", "9.25Hz" or "left_12Hz".

    Bare numbers that count up from 0 or 1 are event codes, and name none.

    Parameters
    ----------
    classes : iterable of str
        Class names.

    Returns
    -------
    dict
        From class name to frequency, without the classes that name none.

    Examples
    --------
    >>> from bcida_bench import class_frequencies
    >>> class_frequencies(["13", "left_9.25Hz", "rest"])
    {'13': 13.0, 'left_9.25Hz': 9.25}
    """
    found, bare = {}, {}
    for name in map(str, classes):
        if match := _FREQUENCY.fullmatch(name.strip()) or _WITH_UNIT.search(name):
            found[name] = float(match[1].replace(",", "."))
            if not match[2]:
                bare[name] = found[name]
    values = sorted(bare.values())
    are_codes = any(values == list(range(first, first + len(values))) for first in (0, 1))
    return {name: hz for name, hz in found.items() if hz > 0 and not (are_codes and name in bare)}
