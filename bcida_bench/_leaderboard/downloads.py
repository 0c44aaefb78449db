"""The standings as CSV and JSON."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from bcida_bench._leaderboard.listings import BoardRow
from bcida_bench._leaderboard.standings import Standing
from bcida_bench._report.escaping import csv_text

#: Columns are only ever added, at the end.
DOWNLOAD_FORMAT = 1
_COLUMNS = (
    *("suite", "dataset", "evaluation", "access", "calibration", "simulated", "metric"),
    *("method", "twin", "n_subjects", "rank", "tied_with_best", "score", "score_low", "score_high"),
    *("gain", "gain_low", "gain_high", "p_value", "n_harmed", "seconds"),
    *("verification", "author", "tuning", "package", "version", "url", "entry"),
    *("condition", "variant", "suite_version", "n_seeds", "flags", "developed_here"),
    *("pretrained_on", "rerun_version", "rerun_code_digest", "mark", "packaged"),
)


def downloads(
    name: str, boards: Sequence[Standing], each_entry_once: bool = False
) -> Iterator[tuple[str, str]]:
    """Two suites can share a board. Its own files hold what its page lists, from either suite."""
    records = []
    for board in boards:
        own = sorted(board.entered, key=lambda row: row.figures.rank or len(board.rows) + 1)
        records += [_record(board, row) for row in (own if each_entry_once else board.rows)]
    yield f"{name}.csv", csv_text([_COLUMNS, *([r[key] for key in _COLUMNS] for r in records)])
    yield f"{name}.json", json.dumps({"format": DOWNLOAD_FORMAT, "rows": records})


def _record(board: Standing, row: BoardRow) -> dict[str, Any]:
    listing, about = row.listing, row.listing.about
    return {
        "suite": listing.suite.name,
        "suite_version": listing.suite.version,
        **board.key._asdict(),
        "simulated": board.suite.simulated,
        "metric": board.metric,
        "method": listing.title,
        "twin": listing.twin if row.twin_scores else None,
        "n_subjects": len(row.scores),
        "n_seeds": row.n_seeds,
        "score": row.score,
        "seconds": row.seconds,
        **asdict(row.figures),
        "verification": listing.verdict.mark,
        "rerun_version": listing.verdict.version,
        "rerun_code_digest": listing.verdict.code_digest,
        "flags": ", ".join(listing.flags),
        "developed_here": listing.is_developed_here,
        "author": about["author"],
        "tuning": about["tuning"],
        "pretrained_on": about["method"].get("pretrained_on", ""),
        "package": about["method"]["package"],
        "version": about["method"]["version"],
        "url": about["url"],
        "entry": listing.name,
        "packaged": listing.is_packaged,
        "scores": row.scores,
        "twin_scores": row.twin_scores,
    }
