"""Keeps a run's source texts for its workers, so that editing a file does not change the run."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from pathlib import Path
from types import CodeType

from bcida_bench._cache.entries import Cache, CacheMissError, digest
from bcida_bench._cache.provenance import Fact, text_digest

#: A cache, and the key of an entry that ``pin`` wrote.
Pins = tuple[Cache, str]

#: In a worker: the texts to run in place of the files' present contents, and their versions.
_texts: dict[str, bytes] = {}
facts: list[Fact] = []


def pin(cache: Cache, sources: Mapping[str, bytes]) -> Pins:
    key = "code/" + digest(facts_of(sources))
    if cache.find(key) is None:
        cache.put(key, {path: text.decode("latin-1") for path, text in sources.items()})
    return cache, key


def facts_of(sources: Mapping[str, bytes]) -> list[Fact]:
    return [Fact("code", path, text_digest(text)) for path, text in sorted(sources.items())]


def use(pins: Pins | None) -> None:
    """From now on, this worker runs these texts."""
    _texts.clear()
    try:
        stored = {} if pins is None else pins[0].get(pins[1])[0]
    except CacheMissError:  # the facts will show whether a file has changed
        stored = {}
    _texts.update({path: text.encode("latin-1") for path, text in stored.items()})
    facts[:] = facts_of(_texts)


def compiled(path: str) -> tuple[CodeType, str]:
    """A file's code, and the digest of that very text. A ``.pyc`` may be a second out of date."""
    text = _texts[path] if path in _texts else Path(path).read_bytes()
    return _compile(text, path), text_digest(text)


@functools.lru_cache(maxsize=1024)
def _compile(text: bytes, path: str) -> CodeType:
    return compile(text, path, "exec", dont_inherit=True)
