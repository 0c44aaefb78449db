"""A call of a method's or a loader's code that comes back with the facts of what it used."""

from __future__ import annotations

import operator
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

from bcida_bench._cache import namespaces, pinned, session, watching
from bcida_bench._cache.entries import digest
from bcida_bench._cache.installed import OURS, editable, top_of
from bcida_bench._cache.module_state import rewinding, take_over
from bcida_bench._cache.pinned import Pins
from bcida_bench._cache.portable_code import Code, pickled
from bcida_bench._cache.provenance import Fact, inputs, recording

Answer = tuple[Any, set[Fact]]

#: In a worker: whose turn it is.
_turn: tuple[str, bool, str | None] | None = None
_RUNS_OTHER_CODE = re.compile(rb"import_module|__import__|spec_from_|runpy|\bexec\(")


def run_fact() -> Fact:
    """A fact that holds only for those who are given it."""
    return Fact("run", "", uuid.uuid4().hex)


@dataclass(frozen=True)
class Watched:
    """Gives ``call``'s result and the facts of what it used. Entries that it writes carry them.

    Pickled, it is watched in the worker that unpickles it. Nothing watches the caller's process,
    so what a method computes there is marked with ``run``, and no other run trusts it.
    """

    call: Callable[[], Any]
    #: What the call consists of.
    codes: Sequence[Code] = ()
    #: The text to run for each source file, whatever has become of the file.
    pins: Pins | None = None
    #: Whether anything but code counts. A dataset answers for its own files.
    files: bool = True
    run: Fact | None = None

    def __call__(self) -> Answer:
        modules = _modules(self.codes)
        if self.files:
            is_known = all(code.is_reference for code in self.codes) and not modules
        else:
            is_known = all(map(_imports_plainly, self.codes))
        with (
            recording([] if is_known else [self.run or run_fact()]) as facts,
            namespaces.scope(),
            _rewinding(self.codes, {*modules, "__main__"}, self.files),
        ):
            return self.call(), inputs(facts)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (Parcel.of(self.call, self.codes).open, self.pins, self.files)


@dataclass(frozen=True)
class Parcel:
    """Something that is made of a method's code, packed so that only a watched worker opens it."""

    contents: bytes
    method: str
    modules: set[str]
    #: The variables of those modules that the caller had imported.
    states: dict[str, dict[str, tuple[str, bytes]]]

    @classmethod
    def of(cls, thing: Any, codes: Sequence[Code]) -> Parcel:
        states = {name: state.portable for code in codes for name, state in code.states.items()}
        method = digest([code.key for code in codes])
        return cls(pickled((thing, codes)).contents, method, _modules(codes), states)

    def open(
        self, pins: Pins | None, files: bool = True, use: Callable[[Any], Any] = operator.call
    ) -> Answer:
        """In a worker: ``use`` the thing."""
        global _turn
        turn = self.method, files, pins and pins[1]
        if is_new := turn != _turn:
            _turn = None
            watching.begin_turn(map(top_of, self.modules))
            pinned.use(pins)
        with watching.watched(files) as facts, namespaces.scope():
            thing, codes = pickle.loads(self.contents)
            if is_new:
                for code in codes:
                    code.load()
                watching.note(*take_over(self.states))
                _turn = turn
            with _rewinding(codes, self.modules, files):
                return use(thing), inputs(facts)


def _modules(codes: Iterable[Code]) -> set[str]:
    return {name for code in codes for name in code.modules}


def _rewinding(
    codes: Sequence[Code], names: set[str], is_method: bool
) -> AbstractContextManager[None]:
    """A loader's generator is left to run on, or it would make every subject the same."""
    if not is_method:
        return nullcontext()
    for code in codes:
        code.load()
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for script in {script for code in codes for script in code.scripts}:
        modules += script.modules()
    return rewinding(modules)


def _imports_plainly(code: Code) -> bool:
    """Whether its key, which follows import statements, names all that this process will run."""
    loaded = editable(code.modules)
    if any(map(session.is_outdated, loaded)):
        return False
    is_ours = all(top_of(name) in OURS for name in code.modules)
    return is_ours or not any(map(_RUNS_OTHER_CODE.search, code.sources.values()))
