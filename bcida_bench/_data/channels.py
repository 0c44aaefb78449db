"""One spelling for each electrode."""

import re

_PREFIX = re.compile(r"^EEG[\s:_-]+(?=[A-Za-z])", re.IGNORECASE)
_REFERENCE = re.compile(r"[\s:_-]+(REF|LE|AR|AVG|CAR)$", re.IGNORECASE)
_TEN_FIVE = re.compile(r"([AFCTPOINM]{1,3})(\d{1,2}H?|Z)")
#: The 10-20 system's older names for four electrodes.
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def channel_name(name: str) -> str:
    """The standard spelling of an electrode.

    Names outside the 10-05 system lose the same decorations and are put in upper case.

    Parameters
    ----------
    name : str
        As a file has it.

    Returns
    -------
    str
        The same for every spelling of one electrode, and for its old and new 10-20 names.

    Examples
    --------
    >>> from bcida_bench import channel_name
    >>> [channel_name(name) for name in ("C3..", "EEG FP1-REF", "cz", "T3")]
    ['C3', 'Fp1', 'Cz', 'T7']
    """
    bare = _REFERENCE.sub("", _PREFIX.sub("", str(name).strip())).strip(". ").upper()
    match = _TEN_FIVE.fullmatch(_RENAMED.get(bare, bare))
    if match is None:
        return bare
    row, column = match.groups()
    return row.replace("FP", "Fp") + column.lower()
