"""Holds a run to one version of each source file: the one that it found at the start."""

from __future__ import annotations

import functools
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from bcida_bench._cache.entries import Cache
from bcida_bench._cache.installed import ABSENT, editable
from bcida_bench._cache.pinned import Pins, facts_of, pin
from bcida_bench._cache.portable_code import Code
from bcida_bench._cache.provenance import Fact, Versions
from bcida_bench._cache.session import is_outdated
from bcida_bench._cache.watched_call import run_fact
from bcida_bench._engine.cells import Cell
from bcida_bench._engine.ingredients import with_ingredients
from bcida_bench._registry.method import Method
from bcida_bench._runs.record import MethodRecord


class Ledger:
    def __init__(self, cells: Sequence[Cell], cache: Cache) -> None:
        self._cache, self._started = cache, time.time()
        #: The cells' keys, by their method's label.
        self._keys: dict[str, set[str]] = defaultdict(set)
        self.codes: dict[str, list[Code]] = {}
        for cell in cells:
            if cell.job is not None:
                self._keys[cell.method.label].add(cell.key)
                if cell.method.label not in self.codes:
                    self.codes[cell.method.label] = codes_of(cell.method)
        codes = [code for codes in self.codes.values() for code in codes]
        self._sources = {path: text for code in codes for path, text in code.sources.items()}
        #: Marks what is computed where nothing watches.
        self.run = run_fact()
        self.versions = Versions([self.run, *facts_of(self._sources)])
        self._facts: dict[str, frozenset[Fact]] = {}
        self._distinct: dict[frozenset[Fact], frozenset[Fact]] = {}

    @functools.cached_property
    def pins(self) -> Pins:
        return pin(self._cache, self._sources)

    def accepts(self, key: str, facts: set[Fact]) -> bool:
        """Whether a cached outcome with these facts may be used."""
        if not self.versions.hold(facts):
            return False
        self._keep(key, facts)
        return True

    def objections(self, key: str, facts: set[Fact]) -> tuple[str, list[str]]:
        """Why a new outcome with these facts cannot stand, if so; and warnings."""
        warnings = []
        # These are compared with this machine's, and not only with the earlier folds'.
        self.versions.learn(fact for fact in facts if fact.kind in ("file", "variable"))
        for fact in self.versions.contradicted(facts):
            name = Path(fact.subject).name
            if fact.is_code:
                return f"{name} is not as it was earlier in the run; repeat the command", []
            if fact.kind == "file":
                warnings.append(f"{name} changed during the run, or a worker has another copy")
            elif fact.kind == "variable" and fact.subject:
                warnings.append(f"the method reads {fact.subject}, and a worker has another value")
        self._keep(key, facts)
        return "", warnings

    def remarks(self) -> dict[str, list[str]]:
        """For each cell's key, how the caller's modules differ from their files."""
        found: dict[str, list[str]] = defaultdict(list)
        for label, codes in self.codes.items():
            loaded = editable(name for code in codes for name in code.modules)
            remarks = [
                f"{Path(path).name} has changed since this session imported it. Workers run the "
                "file as it is now, and jobs=0 the old code: reload the module"
                for name, path in sorted(loaded.items())
                if is_outdated(name)
            ]
            settings = sorted(fact for fact in self._used(label) if fact.kind == "setting")
            if sent := ", ".join(f.subject for f in settings if f.version != ABSENT):
                remarks.append(
                    f"{sent} ran as set in this session, and not as in the file. If you edited "
                    "the file, reload the module"
                )
            if unsent := ", ".join(f.subject for f in settings if f.version == ABSENT):
                remarks.append(f"{unsent} could not be sent to the workers, so started empty there")
            found.update(dict.fromkeys(self._keys[label], remarks))
        return found

    def record(self, method: Method) -> MethodRecord:
        """Its record, with what it turned out to use."""
        codes, facts = self.codes.get(method.label, []), self._used(method.label)
        return with_ingredients(method.record(), codes[:-1], facts, self._started)

    def _used(self, label: str) -> set[Fact]:
        sets = {self._facts[key] for key in self._keys[label] & self._facts.keys()}
        return {fact for facts in sets for fact in facts if fact.is_used}

    def _keep(self, key: str, facts: set[Fact]) -> None:
        frozen = frozenset(facts)
        self._facts[key] = self._distinct.setdefault(frozen, frozen)


def codes_of(method: Method) -> list[Code]:
    """All that a method consists of. Its parameters come last."""
    settings = Code({"params": dict(method.recipe.params), "grid": method.grid})
    return [*method.recipe.codes, *([method.features] if method.features else []), settings]
