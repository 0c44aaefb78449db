"""Which suites have boards, and which of them a run or a submission belongs to."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError
from bcida_bench._runs.record import SuiteRecord
from bcida_bench._study.suite_files import SHIPPED, list_suites, load_suite, suite_version
from bcida_bench._study.suites import Setup, Suite

#: What the installed package knows of the leaderboard. No submission can add to it.
RECORDS = SHIPPED / "boards"


def official_suites(own: Sequence[str] = ()) -> dict[str, Suite]:
    """The suites that have boards: the shipped ones, and the suite files ``own``."""
    suites = {suite.name: suite for suite in list_suites() if suite.official}
    for suite in map(load_suite, own):
        if not suite.official:
            raise InputError(f"{suite.path} has no boards unless it says official = true")
        if suites.setdefault(suite.name, suite).path != suite.path:
            raise InputError(f"another suite is already called {suite.name}: rename {suite.path}")
    return suites


def is_shipped(suite: Suite) -> bool:
    return Path(suite.path).is_relative_to(SHIPPED)


def edition(suite: Suite) -> tuple[str, int]:
    """Entries share a board only within one version of a suite."""
    return suite.name, suite.version


def boards_of(suite: Suite) -> dict[BoardKey, Setup]:
    return {key: setup for setup in suite.setups for key in setup.boards}


def entry_seeds(suite: Suite, at_hand: Collection[int]) -> tuple[int, ...]:
    """The seeds that make an entry, of those that a run has. Nobody picks the best of them."""
    for seeds in (suite.all_seeds, suite.seeds):
        if set(seeds) <= set(at_hand):
            return seeds
    needed, has = (",".join(map(str, sorted(seeds))) for seeds in (suite.seeds, at_hand))
    raise InputError(
        f"missing trials: it lacks some of the suite's seeds. It has {has}, and an entry for "
        f"{suite.name} needs {needed}: run compare again with those among its --seed"
    )


def _as_released(current: Suite, version: int) -> Suite | None:
    """The suite as it was at this version, if that version has boards."""
    return suite_version(current, version) if 0 < version <= current.version else None


def at_version(current: Suite, version: int | None) -> Suite:
    """The version of a suite that a user asks for; by default, today's."""
    suite = current if version is None else _as_released(current, version)
    if suite is None:
        known = [str(n) for n in range(1, current.version + 1) if _as_released(current, n)]
        raise InputError(f"{current.name} has no version {version}. It has: {', '.join(known)}")
    return suite


def find_suite(claimed: SuiteRecord, suites: Mapping[str, Suite]) -> Suite:
    """The suite that a run or submission names, if it is exactly a released version of it."""
    current = suites.get(claimed["name"])
    if current is None:
        raise InputError(
            f"unknown suite: {claimed['name'][:60]!r} has no boards. These have: "
            f"{', '.join(suites)}. For a leaderboard of your own, add --suite FILE."
        )
    suite = _as_released(current, claimed["version"])
    if suite is None:
        raise InputError(
            f"changed protocol: it was run on version {claimed['version']} of {current.name}, and "
            f"the boards are for version {current.version}"
        )
    if claimed != suite.record():
        raise InputError(f"changed protocol: its settings are not those of the suite {suite.name}")
    return suite
