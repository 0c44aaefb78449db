"""The parts of the head that the controls read, by the electrodes' names."""

import re
from collections.abc import Sequence

#: The rows nearest the eyes, the sides of the frontal row, and channels named after the eyes.
FOREHEAD = r"(Fp|AF[pF]?)(\d+h?|z)|F(7|8|9|10)|Nz|.*EOG.*"
#: Over the muscles of the forehead and the jaw.
TEMPLES = r"Fp[12z]|(AF|F|FT|T|TP)(7|8|9|10)"
#: Over the muscles of the neck, and over the visual cortex.
BACK = r"(P|PO)(7|8|9|10)|(O|I)(\d+|z)"


def named(ch_names: Sequence[str], *regions: str) -> tuple[str, ...]:
    """The channels in any of these regions, in their order."""
    return tuple(name for name in ch_names if re.fullmatch("|".join(regions), name))
