"""Reach a verdict on entries: recompute their scores and, if asked, run their methods again."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._leaderboard import verdicts
from bcida_bench._leaderboard.answer_keys import AnswerKeys, Data
from bcida_bench._leaderboard.batches import EntryOrder, Pair
from bcida_bench._leaderboard.boards import entry_seeds
from bcida_bench._leaderboard.flags import COPIED, add_flags
from bcida_bench._leaderboard.folder import EntryFile, Rejection, read_entries, with_neighbours
from bcida_bench._leaderboard.judge import Judge, retirement_of
from bcida_bench._leaderboard.listings import Listing, gather
from bcida_bench._leaderboard.packing import shared_label
from bcida_bench._leaderboard.rerun import not_rerun, run_again
from bcida_bench._leaderboard.runnable import to_run
from bcida_bench._leaderboard.submission import seeds_of
from bcida_bench._leaderboard.verdicts import Verification
from bcida_bench._study.suites import Suite


@dataclass(frozen=True, kw_only=True)
class Rerun:
    """Which entries to run again."""

    #: Their labels; none for all.
    labels: Sequence[str] = ()
    new_only: bool = False
    networks: bool = True
    #: Arguments of ``--method`` that whoever verifies is willing to run.
    allowed: Sequence[str] = ()


@dataclass(frozen=True)
class CheckResult:
    path: Path
    verdict: Verification
    flags: dict[str, str] = field(default_factory=dict)
    note: str = ""


def survey(
    files: Sequence[Path], suites: Mapping[str, Suite], keys: AnswerKeys | None
) -> tuple[list[Listing], list[Rejection]]:
    """The fit entries with the best verdict that is known, and the others.

    With ``keys``, those are recomputed that neither this machine nor the maintainers have passed.
    """
    judge = Judge()

    def known(entry: EntryFile) -> tuple[EntryFile, Verification] | Rejection:
        own = verdicts.recall(entry.checksum) or verdicts.recorded(entry.checksum)
        if own is None or own.mark == verdicts.REJECTED:
            own = _recompute(entry, judge, keys)
        else:
            own = _rejection(entry, judge, None) or own
        if own.mark == verdicts.REJECTED:
            return Rejection(entry.path, own.detail)
        return entry, _best(entry, own)

    entries = read_entries(files, suites)
    listings, left_out = gather(
        (known(e) if isinstance(e, EntryFile) else e for e in entries), judge
    )
    add_flags(listings, judge)
    return listings, left_out


def _best(entry: EntryFile, own: Verification) -> Verification:
    """This machine's rerun, or else the maintainers'."""
    recorded = verdicts.recorded(entry.checksum)
    return recorded if recorded and recorded.is_rerun and not own.is_rerun else own


def verify(
    files: Sequence[Path], suites: Mapping[str, Suite], keys: AnswerKeys, rerun: Rerun | None
) -> Iterator[CheckResult]:
    """Check every file afresh."""
    judge, checked = Judge(), []
    for entry in read_entries(files, suites):
        if isinstance(entry, Rejection):
            yield CheckResult(entry.path, Verification(verdicts.REJECTED, entry.cause))
        else:
            checked.append((entry, _recompute(entry, judge, keys)))
    listed, left_out = survey(with_neighbours(files), suites, None)
    listings = {listing.path: listing for listing in listed}
    # Some faults show only beside the other entries.
    causes = {each.path: Verification(verdicts.REJECTED, each.cause) for each in left_out}
    checked = [(entry, causes.get(entry.path, verdict)) for entry, verdict in checked]

    def finding(entry: EntryFile, verdict: Verification, note: str = "") -> CheckResult:
        flags = listings[entry.path].flags if entry.path in listings else {}
        kept = {k: text for k, text in flags.items() if not (k == COPIED and verdict.confirms)}
        return CheckResult(entry.path, verdict, kept, note)

    if rerun is None:
        yield from (finding(entry, verdict) for entry, verdict in checked)
        return
    labels = {entry.submission["method"]["label"] for entry, _ in checked}
    if strangers := set(rerun.labels) - labels:
        raise unknown("method of these entries", min(strangers), sorted(labels))
    allowed = {shared_label(Pair.of(a).method.record()): a for a in rerun.allowed}
    orders: dict[EntryOrder, EntryFile] = {}
    for entry, verdict in checked:
        label = entry.submission["method"]["label"]
        successor = listings[entry.path].successor if entry.path in listings else None
        is_chosen = not rerun.labels or label in rerun.labels
        if not is_chosen or verdict.mark in (verdicts.REJECTED, verdicts.UNVERIFIED):
            yield finding(entry, verdict)
        elif rerun.new_only and _best(entry, verdict).confirms:
            yield finding(entry, _best(entry, verdict))
        elif successor and successor.path in files:
            yield finding(entry, verdict, f"not run again: superseded by {successor.name}")
        elif retired := retirement_of(entry.submission["method"]):
            note = f"not run again: {label} became another method after {retired['until']}"
            yield finding(entry, _best(entry, verdict), note)
        else:
            try:
                pair = to_run(entry.submission, judge, allowed, rerun.networks)
            except InputError as error:
                yield finding(entry, not_rerun(error))
                continue
            if pair is None:
                yield finding(entry, verdict, "not run again: a network")
            else:
                seeds = entry_seeds(entry.suite, seeds_of(entry.submission))
                orders[EntryOrder(pair, entry.suite, seeds)] = entry
    yield from (finding(entry, verdict) for entry, verdict in run_again(orders, keys, files))


def _rejection(entry: EntryFile, judge: Judge, data: Data | None) -> Verification | None:
    try:
        judge.check(entry.submission, data.key if data else None)
    except InputError as error:
        return Verification(verdicts.REJECTED, str(error))
    return None


def _recompute(entry: EntryFile, judge: Judge, keys: AnswerKeys | None) -> Verification:
    """Check the scores. What an earlier rerun of this very file found still stands."""
    data, earlier = keys.of(entry.suite) if keys else "", verdicts.recall(entry.checksum)
    if isinstance(data, str):
        if earlier and earlier.mark == verdicts.REJECTED:
            return earlier
        return _rejection(entry, judge, None) or Verification(verdicts.UNVERIFIED, data)
    verdict = _rejection(entry, judge, data) or Verification(verdicts.RECOMPUTED)
    if verdict.mark == verdicts.RECOMPUTED and earlier and earlier.is_rerun:
        return earlier
    # Where a suite pins no data, the odd copy may be this machine's.
    if not verdict.detail.startswith("other data"):
        verdicts.remember(entry.checksum, verdict)
    return verdict
