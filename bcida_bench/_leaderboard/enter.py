"""Enter the built-in methods, and the roster's chains and variants, on suites."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bcida_bench import __version__
from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._leaderboard.answer_keys import AnswerKeys
from bcida_bench._leaderboard.batches import EntryOrder, Pair, batches, run_batch
from bcida_bench._leaderboard.folder import path_in, store, submissions_folder
from bcida_bench._leaderboard.judge import BUILT_IN, obstacle
from bcida_bench._leaderboard.packing import shared_label
from bcida_bench._leaderboard.roster import Roster
from bcida_bench._leaderboard.submission import Credit, Submission, parse, read_bytes
from bcida_bench._leaderboard.submit import Drafter
from bcida_bench._study.suites import Suite

FAILED = "failed"
LEFT_OUT = "left out"


@dataclass(frozen=True, kw_only=True)
class EntryRequest:
    folder: Path
    author: str | None = None
    #: In place of the roster.
    methods: Sequence[str] = ()
    without: Sequence[str] = ()
    networks: bool = True
    extra_seeds: bool = True
    #: Also those that have an entry from this release.
    again: bool = False
    dry_run: bool = False


@dataclass(frozen=True)
class Progress:
    suite: Suite
    label: str
    #: What ``store`` says, "replaced", "would run", ``LEFT_OUT`` or ``FAILED``.
    outcome: str
    detail: str = ""


def enter(suites: Sequence[Suite], keys: AnswerKeys, request: EntryRequest) -> Iterator[Progress]:
    """Entries are written after each batch, and the cache keeps the folds of an unfinished one."""
    roster = Roster()
    pairs = _chosen(roster, request)
    author = request.author or roster.author
    credits = {label: roster.credit(pair.method, author) for label, pair in pairs.items()}
    records = {label: pair.method.record() for label, pair in pairs.items()}
    earlier: dict[EntryOrder, dict[Path, Submission]] = {}
    for suite in suites:
        entered = _entries(request.folder, suite, author)
        for label, pair in pairs.items():
            own = entered.get((shared_label(records[label]), pair.method.version), {})
            if own and not request.again:
                path, kept = next(iter(own.items()))
                stated = _restated(kept, credits[label])
                stale = kept["method"]["code_digest"] != records[label]["code_digest"]
                detail = f"{path} (from other code: --again runs it anew)" if stale else str(path)
                yield Progress(suite, label, store(stated, request.folder, request.dry_run), detail)
            else:
                seeds = suite.all_seeds if pair.is_network and request.extra_seeds else suite.seeds
                earlier[EntryOrder(pair, suite, seeds)] = own
    for batch in batches(earlier):
        if request.dry_run:
            for order in batch:
                yield Progress(order.suite, order.label, "would run", credits[order.label].tuning)
            continue
        for order, draft in _drafts(batch, keys, credits):
            said = (
                draft if isinstance(draft, tuple) else _put(draft, request.folder, earlier[order])
            )
            yield Progress(order.suite, order.label, *said)


def _restated(entry: Submission, credit: Credit) -> Submission:
    """With what the roster says of it now."""
    method = entry["method"].copy()
    if seen := [*method.get("developed_on", []), *credit.developed_on]:
        method["developed_on"] = list(dict.fromkeys(seen))
    return {**entry, "tuning": credit.tuning, "method": method}


def _chosen(roster: Roster, request: EntryRequest) -> dict[str, Pair]:
    pairs = {p.method.label: p for p in map(Pair.of, request.methods or roster.arguments)}
    for method in (pair.method for pair in pairs.values()):
        if method.package == BUILT_IN and method.version != __version__:
            raise InputError(
                f"this code is {BUILT_IN} {__version__}, but it is installed as {method.version}, "
                "which its entries would claim. Install it again."
            )
    for label in request.without:
        if label not in pairs:
            raise unknown("method to leave out", label, pairs)
    return {
        label: pair
        for label, pair in pairs.items()
        if label not in request.without and (request.networks or not pair.is_network)
    }


def _drafts(
    batch: list[EntryOrder], keys: AnswerKeys, credits: Mapping[str, Credit]
) -> Iterator[tuple[EntryOrder, Submission | tuple[str, str]]]:
    """For each order its submission, or else the outcome and its cause."""
    suite, seeds, fit = batch[0].suite, batch[0].seeds, []
    data = keys.of(suite)
    if isinstance(data, str):
        yield from ((order, (FAILED, data)) for order in batch)
        return
    for order in batch:
        causes = [obstacle(order.pair.method, board, data.key) for board in data.key]
        if all(causes):
            yield order, (LEFT_OUT, causes[0])
        else:
            fit.append(order)
    if not fit:
        return
    try:
        drafter = Drafter(run_batch(fit, data.experiments, seeds, keys.runtime), suite, data.key)
    except InputError as error:
        yield from ((order, (FAILED, str(error))) for order in fit)
        return
    for order in fit:
        try:
            draft = drafter.draft(order.label, credits[order.label])
        except InputError as error:
            yield order, (FAILED, str(error))
        else:
            yield order, (LEFT_OUT, draft) if isinstance(draft, str) else draft


def _entries(
    folder: Path, suite: Suite, author: str
) -> dict[tuple[str, str], dict[Path, Submission]]:
    """The author's entries for this version of the suite, by their label and release."""
    found: dict[tuple[str, str], dict[Path, Submission]] = {}
    for path in sorted((submissions_folder(folder) / suite.name).glob("*.json")):
        try:
            entry = parse(read_bytes(path))
        except InputError:
            continue
        if (entry["author"], entry["suite"]) == (author, suite.record()):
            method = entry["method"]
            found.setdefault((method["label"], method["version"]), {})[path] = entry
    return found


def _put(draft: Submission, folder: Path, earlier: Mapping[Path, Submission]) -> tuple[str, str]:
    """An author has one entry for a method in one release, however often its code changed."""
    path, outcome = path_in(folder, draft), store(draft, folder)
    if outcome != "taken":
        for stale in earlier.keys() - {path}:
            stale.unlink()
            outcome = "replaced"
    return outcome, str(path)
