"""Run the methods of entries again, and give each entry the mark that it earns."""

import os
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path

from bcida_bench._cache.entries import Cache, digest
from bcida_bench._contract.errors import InputError
from bcida_bench._leaderboard import agreement, verdicts
from bcida_bench._leaderboard.answer_keys import AnswerKeys, Data
from bcida_bench._leaderboard.batches import EntryOrder, batches, run_batch
from bcida_bench._leaderboard.folder import EntryFile
from bcida_bench._leaderboard.packing import Packer
from bcida_bench._leaderboard.submission import Credit, Submission
from bcida_bench._leaderboard.verdicts import Verification

_NOBODY = Credit("rerun", "rerun")
#: Seconds for which the work of an interrupted rerun is kept.
_KEPT = 7 * 24 * 3600


def run_again(
    orders: Mapping[EntryOrder, EntryFile], keys: AnswerKeys, files: Sequence[Path]
) -> Iterator[tuple[EntryFile, Verification]]:
    """For entries whose scores were recomputed.

    The usual cache could serve the very run that is being checked. So a rerun of ``files`` has a
    cache of its own, which starts empty, outlives an interruption, and is removed at the end.
    """
    own = Cache().path(f"reruns/{digest(sorted(path.absolute() for path in files))}")
    for folder in Cache().files("reruns"):
        if folder.stat().st_mtime < time.time() - _KEPT:
            shutil.rmtree(folder, ignore_errors=True)
    for batch in batches(orders):
        with _cache_in(own):
            found = _compare({order: orders[order].submission for order in batch}, keys)
        for order, verdict in found.items():
            if verdict.is_rerun:
                verdicts.remember(orders[order].checksum, verdict)
        yield from ((orders[order], found[order]) for order in batch)
    shutil.rmtree(own, ignore_errors=True)


def not_rerun(error: InputError) -> Verification:
    return Verification(verdicts.NOT_RERUN, f"its scores are right, but {error}")


def _compare(
    submitted: Mapping[EntryOrder, Submission], keys: AnswerKeys
) -> dict[EntryOrder, Verification]:
    first = next(iter(submitted))
    data, found = keys.of(first.suite), {}
    assert isinstance(data, Data)

    def run(orders: Sequence[EntryOrder], seeds: Sequence[int]) -> dict[EntryOrder, Submission]:
        """A fresh submission of each. One that fails gets its verdict here."""
        packed: dict[EntryOrder, Submission] = {}
        if not (orders and seeds):
            return packed
        try:
            results = run_batch(orders, data.experiments, seeds, keys.runtime)
            packer = Packer(results, first.suite, seeds)
        except InputError as error:
            found.update(dict.fromkeys(orders, not_rerun(error)))
            return packed
        for order in orders:
            try:
                packed[order] = packer.pack(order.label, _NOBODY)
            except InputError as error:
                found[order] = not_rerun(error)
        return packed

    fresh, changes = run(list(submitted), first.seeds), {}
    for order, again in fresh.items():
        if cause := agreement.other_method(submitted[order], again):
            found[order] = _verdict(verdicts.DIFFERS, cause, submitted[order], again)
        elif cause := agreement.changed_predictions(submitted[order], again):
            changes[order] = cause
        else:
            found[order] = _verdict(verdicts.REPRODUCED, "", submitted[order], again)
    reseeded = run(list(changes), agreement.further_seeds(first.seeds))
    for order, cause in changes.items():
        both = submitted[order], fresh[order]
        agrees, figures = agreement.within_tolerance(*both, reseeded.get(order))
        mark = verdicts.AGREES if agrees else verdicts.DIFFERS
        found[order] = _verdict(mark, f"{cause}; {figures}", *both)
    return found


def _verdict(mark: str, cause: str, submitted: Submission, fresh: Submission) -> Verification:
    ran, claimed = fresh["method"], submitted["method"]
    release = f"{ran['package']} {ran['version']}".strip() or ran["label"]
    how = f"run on {date.today()} with {release}, code {ran['code_digest'][:12]}"
    if any(dict(ran)[key] != dict(claimed)[key] for key in ("version", "code_digest")):
        version = f"version {claimed['version']}, " * bool(claimed["version"])
        how += f", which is not the {version}code {claimed['code_digest'][:12]} that it claims"
    detail = "; ".join(filter(None, [cause, how]))
    return Verification(
        mark, detail, ran["package"], ran["version"], ran["code_digest"], ran["citation"]
    )


@contextmanager
def _cache_in(folder: Path) -> Iterator[None]:
    usual = os.environ.get("BCIDA_CACHE_DIR")
    os.environ["BCIDA_CACHE_DIR"] = str(folder)
    try:
        yield
    finally:
        del os.environ["BCIDA_CACHE_DIR"]
        if usual is not None:
            os.environ["BCIDA_CACHE_DIR"] = usual
