"""What the maintainers say of built-in methods beyond their specs: papers, pages, past meanings."""

import re
from functools import cache
from typing import TypedDict, cast

from bcida_bench._contract.errors import InputError
from bcida_bench._contract.schema import check_shape
from bcida_bench._contract.toml import read_toml
from bcida_bench._leaderboard.boards import RECORDS

NOTES = RECORDS / "methods.toml"


class PaperProtocol(TypedDict):
    evaluation: str
    access: str
    calibrated: bool


class Paper(TypedDict):
    method: str
    name: str
    title: str
    claim: str
    protocol: PaperProtocol
    unlike: str


class Retirement(TypedDict):
    of: list[str]
    until: str
    why: str


class MethodNotes(TypedDict):
    manual: dict[str, list[str]]
    retired: list[Retirement]
    papers: list[Paper]


@cache
def method_notes() -> MethodNotes:
    table = read_toml(NOTES)
    try:
        check_shape(table, MethodNotes)
    except InputError as error:
        raise InputError(f"{NOTES}: {error}") from None
    return cast(MethodNotes, table)


def release_order(version: str) -> tuple[int, ...]:
    """A key by which 1.1.0 comes before 1.2.0.dev0, and that before 1.2.0."""
    numbers = re.match(r"v?([0-9]{1,9}(?:\.[0-9]{1,9})*)?(.*)", version, re.DOTALL)
    assert numbers is not None
    parts = [int(part) for part in (numbers[1] or "0").split(".")]
    is_preview = re.match(r"[._-]?(dev|a|b|rc)", numbers[2])
    return (*[*parts, 0, 0][:3], 0 if is_preview else 1)


def retirement(label: str, version: str) -> Retirement | None:
    """For a built-in method or chain of this release: whether its name now means something else."""
    names = {part.partition(":")[0].rpartition("/")[2] for part in label.split("+")}
    for each in method_notes()["retired"]:
        if (
            names & set(each["of"])
            and release_order(version)[:2] <= release_order(each["until"])[:2]
        ):
            return each
    return None
