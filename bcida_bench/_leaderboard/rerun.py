"""Run the methods of entries again, and give each entry the mark that it earns."""

import itertools
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

from bcida_bench._cache.entries import Cache, digest
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError
from bcida_bench._engine.run import cache_in
from bcida_bench._engine.runtime import Runtime
from bcida_bench._leaderboard import agreement, near_ties, verdicts
from bcida_bench._leaderboard.answer_keys import AnswerKeys, Data
from bcida_bench._leaderboard.answers import FoldAnswers, RunAnswers
from bcida_bench._leaderboard.batches import EntryOrder, Pair, batches, run_batch
from bcida_bench._leaderboard.folder import EntryFile
from bcida_bench._leaderboard.near_ties import Difference
from bcida_bench._leaderboard.packing import Packer
from bcida_bench._leaderboard.submission import Credit, FoldKey, Submission
from bcida_bench._leaderboard.verdicts import Verification
from bcida_bench._registry.method import Method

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
        with cache_in(own):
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
    data = keys.of(next(iter(submitted)).suite)
    assert isinstance(data, Data)
    try:
        rerun = _BatchRerun(list(submitted), data, keys.runtime)
    except InputError as error:
        return dict.fromkeys(submitted, not_rerun(error))
    found = {}
    for order, submission in submitted.items():
        try:
            found[order] = rerun.verdict_on(order, submission)
        except InputError as error:
            found[order] = not_rerun(error)
    return found


class _BatchRerun:
    """One fresh run of several methods, and whatever more it takes to judge their entries."""

    def __init__(self, orders: list[EntryOrder], data: Data, runtime: Runtime) -> None:
        self._data, self._runtime = data, runtime
        self._packer = self._run(orders)
        self._at_points: dict[tuple[str, int], RunAnswers] = {}

    def _run(self, orders: list[EntryOrder]) -> Packer:
        suite, seeds = orders[0].suite, orders[0].seeds
        return Packer(run_batch(orders, self._data.experiments, seeds, self._runtime), suite, seeds)

    def verdict_on(self, order: EntryOrder, submitted: Submission) -> Verification:
        fresh = self._packer.pack(order.label, _NOBODY)
        if cause := agreement.other_method(submitted, fresh):
            return _verdict(verdicts.DIFFERS, cause, submitted, fresh)
        if not (changes := agreement.changed_predictions(submitted, fresh)):
            return _verdict(verdicts.REPRODUCED, "", submitted, fresh)
        differences = list(self._differences(order, submitted, fresh))
        ties = near_ties.explain(differences)
        agrees, figures = not ties.fault, ties.fault or str(ties)
        if ties.unexplained:
            agrees, figures = self._like_other_seeds(order, submitted, fresh, differences, figures)
        mark = verdicts.AGREES if agrees else verdicts.DIFFERS
        return _verdict(mark, f"{changes}; {figures}", submitted, fresh)

    def _differences(
        self, order: EntryOrder, submitted: Submission, fresh: Submission
    ) -> Iterator[Difference]:
        for role, board, fold, claimed in agreement.changed_folds(submitted, fresh):
            method = order.pair.method if role == "method" else order.pair.twin
            assert method is not None
            yield Difference(
                board=board,
                fold=fold,
                truth=self._data.key[board],
                claimed=claimed,
                found=self._packer.answers.of(board, method.label, fold),
                runners_up=partial(self._runners_up, order, method, board, fold),
            )

    def _runners_up(
        self, order: EntryOrder, method: Method, board: BoardKey, fold: FoldKey
    ) -> Iterator[FoldAnswers]:
        """What the method answers in this fold under each grid point that was nearly chosen."""
        choice = self._packer.answers.choice(board, method.label, fold)
        for place in near_ties.nearly_chosen(choice) if choice else ():
            if (method.label, place) not in self._at_points:
                fixed = replace(order, pair=Pair(_at_point(method, place), None))
                self._at_points[method.label, place] = self._run([fixed]).answers
            with suppress(InputError):  # it failed there
                yield self._at_points[method.label, place].of(board, method.label, fold)

    def _like_other_seeds(
        self,
        order: EntryOrder,
        submitted: Submission,
        fresh: Submission,
        differences: list[Difference],
        no_near_tie: str,
    ) -> tuple[bool, str]:
        """Whether the entry is no further from the rerun than other seeds are, and the figures."""
        if cause := agreement.only_corrections(differences, order.pair.is_network):
            return False, f"{no_near_tie}, and {cause}"
        reseeded = None
        if seeds := agreement.further_seeds(order.seeds):
            reseeded = self._run([replace(order, seeds=tuple(seeds))]).pack(order.label, _NOBODY)
        agrees, figures = agreement.within_tolerance(submitted, fresh, reseeded)
        return agrees, figures if agrees else f"{no_near_tie}, and {figures}"


def _at_point(method: Method, place: int) -> Method:
    """The method with one point of its grid fixed, counted as tuning counts them."""
    values = list(itertools.product(*method.grid.values()))[place]
    params = {**method.recipe.params, **dict(zip(method.grid, values, strict=True))}
    return replace(method, grid={}, twin=None, recipe=replace(method.recipe, params=params))


def _verdict(mark: str, cause: str, submitted: Submission, fresh: Submission) -> Verification:
    ran, claimed = fresh["method"], submitted["method"]
    release = f"{ran['package']} {ran['version']}".strip() or ran["label"]
    how = f"run on {date.today()} with {release}, code {ran['code_digest'][:12]}"
    if any(dict(ran)[key] != dict(claimed)[key] for key in ("version", "code_digest")):
        version = f"version {claimed['version']}, " if claimed["version"] else ""
        how += f", which is not the {version}code {claimed['code_digest'][:12]} that it claims"
    detail = "; ".join(filter(None, [cause, how]))
    return Verification(
        mark, detail, ran["package"], ran["version"], ran["code_digest"], ran["citation"]
    )
