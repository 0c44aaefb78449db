"""What a result was computed from, and whether that is still the same.

A key can name only what is known beforehand. So each entry also carries facts about what was
really used while it was computed, and it is used only while those facts hold.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bcida_bench._cache.installed import ABSENT, package_version

#: A larger file is known by its size and times, so that a cached run need not read it.
_DIGESTED_BYTES = 1_000_000
_PLACEMENT = re.compile(
    r".*_THREADS|(MALLOC|KMP|BCIDA_CACHE)_.*|MPLBACKEND|PYTHONHASHSEED|CUDA_VISIBLE_DEVICES"
)


class Fact(NamedTuple):
    """That ``subject`` had this ``version``. The kinds, and their subjects:

    - module: the path of Python source that was found by name on ``sys.path``
    - code: the path of other Python source
    - file: the path of a file that was read, or looked for
    - listing: the path of a folder whose names were read
    - variable: the name of an environment variable; empty for the list of all names
    - package: the import name of an installed package
    - setting: a module's variable that the caller had changed, which the key covers. Its version
      is ``ABSENT`` if the value could not be sent
    - run: none. Nothing watched the computation, so it is good for its own run only
    """

    kind: str
    subject: str
    version: str
    #: The name under which a module was imported; or the installed package that read the subject.
    name: str = ""
    #: False for what was merely in the process, and may belong to another method.
    is_used: bool = True

    @classmethod
    def parsed(cls, kind: Any, subject: Any, version: Any, name: Any, is_used: Any) -> Fact:
        """From a header that may be damaged."""
        if kind not in ("module", "code", "setting", *_PROBES):
            raise ValueError(kind)
        return cls(kind, str(subject), str(version), str(name), bool(is_used))

    @property
    def is_code(self) -> bool:
        return self.kind in ("module", "code")

    @property
    def topic(self) -> tuple[str, str]:
        """Equal for facts that can contradict each other."""
        return "file" if self.is_code else self.kind, self.subject


#: The facts of the computations under way, outermost first.
recordings: list[set[Fact]] = []
#: Files and folders that watched code has made itself.
written: set[str] = set()


@contextlib.contextmanager
def recording(facts: Iterable[Fact] = ()) -> Iterator[set[Fact]]:
    """Entries that are read inside add their facts to the set; those written carry them all."""
    own = set(facts)
    recordings.append(own)
    try:
        yield own
    finally:
        recordings[:] = [each for each in recordings if each is not own]


def note(facts: Iterable[Fact]) -> None:
    """The computations under way depend on these."""
    for fact in facts:
        for each in recordings:
            each.add(fact)


def inputs(facts: Iterable[Fact]) -> set[Fact]:
    """Without a method's own checkpoints and temporary files."""

    def is_scratch(fact: Fact) -> bool:
        if fact.kind not in ("file", "listing"):
            return False
        has_gone = fact.version != ABSENT and not Path(fact.subject).exists()
        return has_gone or (fact.kind == "file" and fact.subject in written)

    return {fact for fact in tuple(facts) if not is_scratch(fact)}


class Versions:
    """The version of each thing that counts: a given one, or else the first that is seen."""

    def __init__(self, given: Iterable[Fact] = ()) -> None:
        self._known = {fact.topic: fact.version for fact in given}
        self._is_shadowed = functools.cache(_is_shadowed)

    def hold(self, facts: Iterable[Fact]) -> bool:
        """Whether computing afresh would use the same."""
        for fact in facts:
            if fact.kind == "setting":
                continue
            self.learn([fact])
            if self._known[fact.topic] != fact.version or self._is_shadowed(fact):
                return False
        return True

    def learn(self, facts: Iterable[Fact]) -> None:
        """Look at the subjects of these facts, unless their versions are known."""
        for fact in facts:
            if fact.topic not in self._known:
                self._known[fact.topic] = present_version(fact)

    def contradicted(self, facts: Iterable[Fact]) -> list[Fact]:
        """Those that name another version than the one that counts."""
        return [f for f in sorted(facts) if self._known.setdefault(f.topic, f.version) != f.version]


def present_version(fact: Fact) -> str:
    return _PROBES[fact.topic[0]](fact.subject)


def version_of(path: str) -> str:
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            return "no plain file"
        if path.endswith(".py") or status.st_size <= _DIGESTED_BYTES:
            return text_digest(Path(path).read_bytes())
    except (OSError, ValueError):
        return ABSENT
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


def listing_version(folder: str) -> str:
    try:
        return names_digest(path.name for path in Path(folder).iterdir())
    except (OSError, ValueError):
        return ABSENT


def variable_version(name: str, environment: dict[str, str] | None = None) -> str:
    """A digest, since the value may be a secret."""
    variables = os.environ if environment is None else environment
    if not name:
        return names_digest(filter(may_matter, variables))
    return text_digest(os.fsencode(variables[name])) if name in variables else ABSENT


def may_matter(variable: str) -> bool:
    """Whether it is not one of those that say where and on what a worker computes."""
    return _PLACEMENT.fullmatch(variable) is None


def names_digest(names: Iterable[str]) -> str:
    return text_digest(os.fsencode("\0".join(sorted(set(names) - {"__pycache__"}))))


def text_digest(text: bytes) -> str:
    """The same for a checkout with Windows line ends."""
    return hashlib.sha256(text.replace(b"\r\n", b"\n")).hexdigest()


_PROBES: dict[str, Callable[[str], str]] = {
    "file": version_of,
    "listing": listing_version,
    "variable": variable_version,
    "package": package_version,
    "run": lambda _: ABSENT,
}


def _is_shadowed(fact: Fact) -> bool:
    """Whether its name now leads to another file."""
    try:
        spec = importlib.util.find_spec(fact.name) if fact.kind == "module" else None
    except (ImportError, ValueError):
        return False
    return spec is not None and os.path.abspath(spec.origin or "") != fact.subject  # noqa: PTH100
