"""The one reader of TOML that people write: manifests and suites."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from bcida_bench._contract.errors import InputError

MAX_BYTES = 2**20
#: Parts of a dotted key, and brackets within brackets. tomllib's time grows with the square of it.
MAX_DEPTH = 16
#: Characters of a number, or of a key without quotes.
MAX_WORD = 200

#: A text or a comment. One that is not closed ends with its line or the file, so no search fails.
_QUOTED = re.compile(
    r'("""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+)",
    re.DOTALL,
)
#: What word processors and web pages put between words: spaces of other widths, or of none.
_SPACE = re.compile("[\xa0\u2000-\u200b\u202f\u2060\u3000\ufeff]")
_HINTS = {
    "[“”‘’„]": 'Use straight quotes (").',
    r"\\": "Write / and not \\ between folders.",
    r";|=\s*\d+,\d": "Write decimals with a point, and commas between the items of a list.",
    r"[−–]\d": "Write a minus as a plain hyphen (-).",
    r"^[^=\[]*$": "Start a title or comment with #.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[^\W\d]": "Put text in quotes.",
}


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The contents of a TOML file, as any editor may have saved it.

    UTF-8, UTF-16 and UTF-32 are read, with any line ends and with no-break spaces between words.
    A file may have 1 MiB, 16 levels of nesting, and 200 characters in a number or a bare key.
    Every fault raises an ``InputError`` of one line that starts with the path.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    dict
        Its keys and tables.

    Examples
    --------
    >>> from pathlib import Path
    >>> from bcida_bench import read_toml
    >>> _ = Path("lab.toml").write_text("sfreq = 250", encoding="utf-16")
    >>> read_toml("lab.toml")
    {'sfreq': 250}
    """
    try:
        with Path(path).open("rb") as file:
            return _parse(_decode(file.read(MAX_BYTES + 1)))
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _decode(raw: bytes) -> str:
    if len(raw) > MAX_BYTES:
        raise InputError(f"it is too large; the limit is {MAX_BYTES:,} bytes")
    try:
        text = raw.decode(json.detect_encoding(raw))  # by its byte-order mark or its zero bytes
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not valid {error.encoding.upper()} text; save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError("it holds zero bytes, so it is damaged or is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _parse(text: str) -> dict[str, Any]:
    parts = _QUOTED.split(text)
    parts[::2] = [_SPACE.sub(" ", part) for part in parts[::2]]
    text = "".join(parts)
    parts[1::2] = ["\n" * part.count("\n") for part in parts[1::2]]
    _check_limits("".join(parts))
    try:
        return tomllib.loads(text)
    except ValueError as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rpartition("\n")[2]
        line = line.strip()[:200]
        hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "")
        raise InputError(f"not valid TOML: {error}: {line[:80]!r}. {hint}".strip()) from None


def _check_limits(bare: str) -> None:
    """``bare`` is the file without its texts and comments."""
    line, depth, dots = 1, 0, 0
    for token in re.findall(r"[\w-]+|[\[\]{}.,=;\n]", bare):
        line += token == "\n"
        depth += (token in "[{") - (token in "]}")
        dots = 0 if token in "[]{},=;\n" else dots + (token == ".")
        if max(depth, dots + 1) > MAX_DEPTH:
            raise InputError(f"line {line} is nested too deeply; the limit is {MAX_DEPTH} levels")
        if len(token) > MAX_WORD:
            raise InputError(
                f"line {line} has a number or key of {len(token):,} characters; the limit is "
                f"{MAX_WORD}"
            )
