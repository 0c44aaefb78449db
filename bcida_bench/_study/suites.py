"""A suite fixes data, preprocessing, protocols, seeds and metric; this opens its data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bcida_bench._cache.entries import digest
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError
from bcida_bench._runs.record import SuiteRecord
from bcida_bench._study.experiment import Design, Experiment, origin_of
from bcida_bench._study.settings import Settings, listed
from bcida_bench._study.suite_copies import Copy


@dataclass(frozen=True)
class Setup:
    """An experiment as a suite states it, before any data is opened."""

    #: All that shapes its results, by the keys of the file. The suite's digest is taken of this,
    #: so a key that is renamed or filled in here makes every released entry fail to verify.
    settings: Mapping[str, Any]
    #: The digest that its data must have, if the suite pins one.
    data_digest: str | None

    @cached_property
    def design(self) -> Design:
        return Design(self.settings["label"], Settings.of(self.settings))

    @property
    def boards(self) -> list[BoardKey]:
        return self.design.boards

    @property
    def dataset_names(self) -> list[str]:
        return [self.settings["dataset"], *listed(self.settings.get("source_dataset"))]


@dataclass(frozen=True, kw_only=True)
class Suite:
    """A suite file. docs/suites.md describes the keys."""

    name: str
    path: Path
    version: int
    summary: str
    description: str
    #: What its scores cannot tell. Every run of it and every page of its boards says so.
    caveat: str
    official: bool
    simulated: bool
    seeds: tuple[int, ...]
    #: Seeds that a run may add, all or none, for a method that varies with its seed.
    extra_seeds: tuple[int, ...]
    methods: tuple[str, ...]
    #: The folders of recordings that it needs, by name.
    copies: Mapping[str, Copy]
    #: What to open for a dataset's name, where that has come to mean something else.
    aliases: Mapping[str, str]
    setups: tuple[Setup, ...]

    @property
    def dataset_names(self) -> list[str]:
        return list(dict.fromkeys(name for setup in self.setups for name in setup.dataset_names))

    def record(self) -> SuiteRecord:
        """The digest covers what shapes results, and so neither prose nor pinned digests."""
        settings = [setup.settings for setup in self.setups]
        parts = [self.seeds, settings, *filter(None, [self.extra_seeds])]
        return {"name": self.name, "version": self.version, "digest": digest(*parts)}

    @property
    def all_seeds(self) -> tuple[int, ...]:
        return self.seeds + self.extra_seeds

    def seeds_for(self, asked: Collection[int]) -> list[int]:
        """The seeds of an entry that has these, or none. Nobody picks the best of them."""
        choices = dict.fromkeys([self.seeds, self.all_seeds])
        for seeds in choices:
            if not asked or set(asked) == set(seeds):
                return list(seeds)
        allowed = " or ".join(",".join(map(str, seeds)) for seeds in choices)
        raise InputError(f"the suite {self.name} fixes its own seed: {allowed}")

    def folders(self, locations: Sequence[str] = ()) -> dict[str, Path]:
        """Where each copy lies, or will. ``locations`` are folders that are, or hold, copies."""
        if locations and not self.copies:
            hint = "" if self.simulated else ". MNE_DATA names the folder of MOABB's files"
            raise InputError(f"the suite {self.name} fixes its own data: leave out --dataset{hint}")
        given = [Path(place).expanduser() for place in locations]
        return {
            name: self.copies[name].find(given, alone=len(self.copies) == 1)
            for name in self.dataset_names
            if name in self.copies
        }

    def without(self, names: Collection[str]) -> "Suite":
        """Only the experiments that need none of these datasets."""
        kept = (setup for setup in self.setups if set(names).isdisjoint(setup.dataset_names))
        return replace(self, setups=tuple(kept))

    def experiments(self, locations: Sequence[str] = ()) -> list[Experiment]:
        """What to run. This downloads whatever is missing of its copies."""
        from bcida_bench._registry.datasets import resolve_dataset

        sources = {name: self._source(name) for name in self.dataset_names}
        for name, folder in self.folders(locations).items():
            sources[name] = str(self.copies[name].open(folder))
        datasets = {name: resolve_dataset(source) for name, source in sources.items()}
        experiments = []
        for setup in self.setups:
            own, *others = setup.dataset_names
            settings = replace(
                setup.design.settings, source_dataset=tuple(map(sources.get, others))
            )
            experiments.append(
                Experiment(
                    setup.design.label,
                    settings,
                    dataset=datasets[own],
                    sources=tuple(datasets[name] for name in others),
                    origin=origin_of(sources[own]),
                    without=tuple(setup.settings.get("without", ())),
                    caveat=self.caveat,
                )
            )
        return experiments

    def _source(self, name: str) -> str:
        name = self.aliases.get(name, name)
        beside = self.path.parent / Path(name).expanduser()
        return str(beside) if "/" in name.partition(":")[0] and beside.is_dir() else name
