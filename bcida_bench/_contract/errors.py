"""The error that users are meant to see, and helpers to word it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave is wrong. The command prints the message alone and exits with 2.

    A plugin raises it for a fault in the user's data or settings, with a message that names the
    cause. It is a ``ValueError``.

    Examples
    --------
    >>> from bcida_bench import InputError, Preprocessing
    >>> try:
    ...     Preprocessing(band=(30, 8))
    ... except InputError as error:
    ...     print(error)
    band must run from a lower to a higher number, got (30, 8)
    """


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among ``known``, with the nearest ones."""
    by_lower = {option.lower(): option for option in known}
    close = [by_lower[match] for match in get_close_matches(name.lower(), by_lower, n=3)]
    if close:
        hint = f"Did you mean {' or '.join(close)}?"
    elif len(by_lower) <= 20:
        hint = f"Choose from: {', '.join(by_lower.values()) or '(none)'}."
    else:
        nearest = get_close_matches(name.lower(), by_lower, n=3, cutoff=0)
        hint = f"The nearest are {', '.join(by_lower[match] for match in nearest)}."
    return InputError(f"unknown {kind} {name!r}. {hint}")


def one_line(error: BaseException) -> str:
    """An exception as a reason that fits in a table cell."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:500].removesuffix(":")


def count(n: int, noun: str, plural: str = "") -> str:
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"
