"""Text as editors and spreadsheets save it, and names as people spell them."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from bcida_bench import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, limit: int, legacy: str | None = None) -> str:
    """A file's text with ``\\n`` line ends. ``legacy`` decodes what is not Unicode."""
    if (size := path.stat().st_size) > limit:
        raise InputError(f"it has {size:,} bytes; the limit is {limit:,}")
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:64].count(0) > len(raw[:64]) / 4:
        encoding = "utf-16-le" if raw[1:64:2].count(0) > raw[:64:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or not legacy:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"line {line} is not valid {encoding or 'UTF-8'} text; save the file as UTF-8"
            ) from None
        text = raw.decode(legacy, errors="replace")
    if "\0" in text:
        raise InputError("it holds zero bytes, so it is damaged or is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    return unicodedata.normalize("NFC", text.removesuffix("\x1a"))


def fold(name: object) -> str:
    """A name without its letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def code(value: object) -> str:
    """An event code or label as text: 1, 1.0 and "01" all give "1"."""
    text = " ".join(unicodedata.normalize("NFC", str(value)).split())
    if not is_number(text):
        return text
    number = float(text)
    return str(int(number)) if number.is_integer() else repr(number)


def is_blank(text: str) -> bool:
    """Whether a code stands for none."""
    return text.lower() in ("", "nan", "n/a")


def is_number(text: str) -> bool:
    return re.fullmatch(r"[+-]?(\d{1,15}(\.\d*)?|\.\d+)([eE][+-]?\d\d?)?", text) is not None


def identifier(name: object) -> str:
    """The name of a subject, session or run: "007" gives "7"."""
    text = unicodedata.normalize("NFC", str(name)).strip()
    return str(int(text)) if text.isdecimal() and len(text) < 6 else text


def natural(name: str) -> list[tuple[str, int]]:
    """A sort key under which "s2" comes before "s10"."""
    parts = re.findall(r"(\D*)(\d{0,30})", name.casefold())
    return [(word, int(digits or -1)) for word, digits in parts]


def listing(names: Iterable[object], most: int = 12) -> str:
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest or "none"


def counted(count: int, noun: str) -> str:
    plural = f"{noun}es" if noun.endswith("s") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


class CountedNote(str):
    """A note like "dropped 3 trials with NaN", whose counts can be added up over files."""

    number: int
    words: tuple[str, str, str]

    def __new__(cls, number: int, verb: str, noun: str, rest: str = "") -> "CountedNote":
        note = super().__new__(cls, f"{verb} {counted(number, noun)} {rest}".strip())
        note.number, note.words = number, (verb, noun, rest)
        return note


def choose(kind: str, name: object, known: Iterable[str]) -> str:
    """The one of ``known`` that is ``name`` in any letter case; or an error with the nearest."""
    options = list(known)
    if name in options:
        return str(name)
    by_fold = {fold(option): option for option in options}
    if fold(name) in by_fold:
        return by_fold[fold(name)]
    close = get_close_matches(fold(name), by_fold, n=1)
    hint = f"Did you mean {by_fold[close[0]]}?" if close else f"There are: {listing(options, 24)}."
    raise InputError(f"unknown {kind} {name!r}. {hint}")
