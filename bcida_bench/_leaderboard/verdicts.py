"""What verification found, and where that is kept.

A verdict lives in the cache of the machine that reached it, under the checksum of the file. The
maintainers' also ship with the package. The folder of submissions holds none, so nothing that
a submitter writes or adds can set a mark, and a file that changes loses its mark.
"""

import csv
from dataclasses import astuple, dataclass, fields
from functools import cache
from pathlib import Path

from bcida_bench._cache.entries import Cache, digest
from bcida_bench._leaderboard.boards import RECORDS

REJECTED = "rejected"
UNVERIFIED = "not verified"
RECOMPUTED = "recomputed"
NOT_RERUN = "not rerun"
DIFFERS = "rerun differs"
AGREES = "rerun agrees"
REPRODUCED = "reproduced"
#: The marks that a page can show, best first.
SHOWN = (REPRODUCED, AGREES, RECOMPUTED, UNVERIFIED, DIFFERS)

LEDGER = RECORDS / "verdicts.csv"
#: Raise this when the rules get stricter: what passed the earlier ones is then checked again.
_RULES = 3


@dataclass(frozen=True)
class Verification:
    mark: str
    detail: str = ""
    #: After a rerun, the code that ran, which need not be the code that the entry claims.
    package: str = ""
    version: str = ""
    code_digest: str = ""
    citation: str = ""

    @property
    def is_rerun(self) -> bool:
        return self.mark in (REPRODUCED, AGREES, DIFFERS)

    @property
    def confirms(self) -> bool:
        return self.mark in (REPRODUCED, AGREES)


LEDGER_COLUMNS = ("entry", "sha256", *(field.name for field in fields(Verification)))


def recall(checksum: str) -> Verification | None:
    """What this machine found."""
    kept = Cache().find(_key(checksum))
    return None if kept is None else Verification(*kept)


def remember(checksum: str, verdict: Verification) -> None:
    Cache().put(_key(checksum), astuple(verdict))


def recorded(checksum: str) -> Verification | None:
    """What the maintainers found."""
    return _shipped().get(checksum)


@cache
def _shipped() -> dict[str, Verification]:
    return read_ledger(LEDGER)


def read_ledger(path: Path) -> dict[str, Verification]:
    if not path.is_file():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        return {row[1]: Verification(*row[2:]) for row in list(csv.reader(file))[1:]}


def _key(checksum: str) -> str:
    return f"verdicts/{digest(checksum, _RULES)}"
