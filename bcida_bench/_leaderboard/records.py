"""What a checkout keeps of its entries: marks, scores by subject, and the manual's tables.

The ledger names the entries that the maintainers have verified, and the rest follows from those
files alone. So it can be checked without data, and a new submission leaves it valid.
"""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple
from pathlib import Path

from bcida_bench._cache.entries import write_atomically
from bcida_bench._contract.errors import InputError
from bcida_bench._leaderboard import packaged, verdicts
from bcida_bench._leaderboard.answer_keys import AnswerKeys
from bcida_bench._leaderboard.boards import RECORDS
from bcida_bench._leaderboard.flags import COPIED, add_flags
from bcida_bench._leaderboard.folder import (
    EntryFile,
    Rejection,
    checksum,
    find_files,
    read_entries,
    submissions_folder,
)
from bcida_bench._leaderboard.judge import Judge
from bcida_bench._leaderboard.listings import for_the_package, gather
from bcida_bench._leaderboard.packaged import packaged_text
from bcida_bench._leaderboard.results_page import headline_table, results_page
from bcida_bench._leaderboard.roster import Roster
from bcida_bench._leaderboard.standings import standings
from bcida_bench._leaderboard.verdicts import Verification
from bcida_bench._leaderboard.verify import survey
from bcida_bench._study.suites import Suite

_README_SCORES = re.compile(r"(?<=<!-- scores:start -->\n).*?(?=\n<!-- scores:end -->)", re.DOTALL)


def is_checkout(folder: Path) -> bool:
    """Whether this leaderboard is the one from which the package's records are made."""
    return _records_in(folder).is_dir()


def _records_in(folder: Path) -> Path:
    return submissions_folder(folder).parent.joinpath(*RECORDS.parts[-2:])


class Checkout:
    """The places of the records, around a leaderboard's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = submissions_folder(folder).parent
        records = _records_in(folder)
        if not records.is_dir():
            raise InputError(f"{folder} is not the leaderboard of a checkout: it has no {records}")
        self.ledger = records / verdicts.LEDGER.name
        self.scores = records / packaged.SCORES.name
        self.page = self.folder.absolute().parent / "docs" / "results.md"
        self.readme = self.folder.absolute().parent / "README.md"


def update_records(
    folder: Path, suites: Mapping[str, Suite], keys: AnswerKeys
) -> tuple[dict[Path, str], list[Rejection]]:
    """What was done to each file that changed, and the entries that could not be recorded."""
    checkout = Checkout(folder)
    listings, left_out = survey(find_files([folder]), suites, keys)
    earlier, ledger, rows = verdicts.read_ledger(checkout.ledger), {}, []
    for listing in sorted(listings, key=lambda listing: (listing.suite.name, listing.name)):
        own, verdict = checksum(listing.raw), listing.verdict
        if own in earlier and not verdict.is_rerun:
            verdict = earlier[own]
        if verdict.mark == verdicts.UNVERIFIED:
            left_out.append(Rejection(listing.path, f"not verified: {verdict.detail}"))
        else:
            ledger[own] = verdict
            rows.append((f"{listing.suite.name}/{listing.name}", own, *astuple(verdict)))
    files = {checkout.ledger: _csv([verdicts.LEDGER_COLUMNS, *rows])}
    files |= derived(checkout, ledger, suites)
    changed = dict.fromkeys(set(checkout.scores.glob("*.*")) - files.keys(), "removed")
    for path in changed:
        path.unlink()
    for path, text in files.items():
        if not path.is_file() or path.read_text("utf-8") != text:
            write_atomically(path, [text.encode()])
            changed[path] = "wrote"
    return changed, left_out


def derived(
    checkout: Checkout, ledger: Mapping[str, Verification], suites: Mapping[str, Suite]
) -> dict[Path, str]:
    """The text of each file that follows from the entries in ``ledger``."""
    entries, judge = read_entries(find_files([checkout.folder]), suites), Judge()
    known = (
        entry for entry in entries if isinstance(entry, EntryFile) and entry.checksum in ledger
    )
    listings, _ = gather(((entry, ledger[entry.checksum]) for entry in known), judge)
    add_flags(listings, judge)
    boards, by_suite = standings(suites.values(), listings), defaultdict(list)
    for listing in sorted(listings, key=lambda listing: (listing.suite.version, listing.name)):
        if any(row.label for row in listing.rows.values()) and COPIED not in listing.flags:
            by_suite[listing.suite.name].append(for_the_package(listing))
    files = {checkout.scores / f"{name}.json": packaged_text(own) for name, own in by_suite.items()}
    files[checkout.page] = results_page(boards)
    if checkout.readme.is_file():
        table = headline_table(boards, Roster().headline)
        text = checkout.readme.read_text("utf-8")
        files[checkout.readme] = _README_SCORES.sub(lambda _: f"\n{table}\n", text)
    return files


def _csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
