"""Which methods the maintainers enter, and what each entry says of how its settings were chosen."""

from typing import NotRequired, TypedDict, cast

from bcida_bench._audit.record import CLASSIFIER_PREFIX
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.schema import check_shape
from bcida_bench._contract.specs import MethodSpec
from bcida_bench._contract.toml import read_toml
from bcida_bench._leaderboard.boards import RECORDS
from bcida_bench._leaderboard.judge import BUILT_IN
from bcida_bench._leaderboard.submission import Credit
from bcida_bench._registry.arguments import split_argument
from bcida_bench._registry.chain_text import installed_parts
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.method import Method
from bcida_bench._registry.registry import Provided, Registry

ROSTER = RECORDS / "roster.toml"
UNSTATED = "not stated"


class _Tuning(TypedDict):
    of: list[str]
    text: str
    #: For a variant or a chain, whose spec cannot say it.
    developed_on: NotRequired[list[str]]


_SILENT = _Tuning(of=[], text=UNSTATED)


class _RosterFile(TypedDict):
    author: str
    more: list[str]
    headline: list[str]
    tuning: list[_Tuning]


def built_in_methods(registry: Registry) -> list[Provided[MethodSpec]]:
    """Those that compete. The audit's controls are methods too, and do not."""
    own = (provided for provided in registry.methods if provided.package == BUILT_IN)
    return [provided for provided in own if not provided.spec.name.startswith(CLASSIFIER_PREFIX)]


class Roster:
    def __init__(self) -> None:
        table = read_toml(ROSTER)
        try:
            check_shape(table, _RosterFile)
        except InputError as error:
            raise InputError(f"{ROSTER}: {error}") from None
        file, self._registry = cast(_RosterFile, table), load_registry()
        self.author = file["author"]
        own = [provided.full_name for provided in built_in_methods(self._registry)]
        self.arguments = own + file["more"]
        #: The methods of the README's table.
        self.headline = file["headline"]
        self._tuning = {name: each for each in file["tuning"] for name in each["of"]}

    def credit(self, method: Method, author: str) -> Credit:
        """By its label, or else by its parts. No text is made up for what has none."""
        parts = [method.label]
        if method.label not in self._tuning:
            parts = installed_parts(method.argument, self._registry) or parts
        stated = {p: self._tuning.get(p.removeprefix(f"{BUILT_IN}/"), _SILENT) for p in parts}
        text = stated[parts[0]]["text"]
        if any(own["text"] != text for own in stated.values()):
            text = ". ".join(f"{split_argument(p)[0]}: {own['text']}" for p, own in stated.items())
        seen = (suite for own in stated.values() for suite in own.get("developed_on", []))
        return Credit(author, text, developed_on=tuple(dict.fromkeys(seen)))
