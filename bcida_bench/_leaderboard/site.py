"""Write the standings as a static site that needs no server and asks for nothing outside."""

import json
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

import jinja2

from bcida_bench import __version__
from bcida_bench._cache.entries import digest, write_atomically
from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError, count
from bcida_bench._contract.evaluations import EVALUATIONS
from bcida_bench._leaderboard import agreement, near_ties, verdicts
from bcida_bench._leaderboard.audits import SiteAudits
from bcida_bench._leaderboard.boards import edition, is_shipped
from bcida_bench._leaderboard.downloads import downloads
from bcida_bench._leaderboard.folder import Rejection
from bcida_bench._leaderboard.head_to_head import head_to_head
from bcida_bench._leaderboard.links import Links
from bcida_bench._leaderboard.listings import Listing
from bcida_bench._leaderboard.notes import method_notes
from bcida_bench._leaderboard.overview import digests, is_loss
from bcida_bench._leaderboard.packaged import packaged_entries
from bcida_bench._leaderboard.profiles import MethodProfile, Result, method_profiles
from bcida_bench._leaderboard.runnable import is_public
from bcida_bench._leaderboard.scales import Axis, CostPlot
from bcida_bench._leaderboard.standings import Standing, study_of
from bcida_bench._registry.installed import load_registry
from bcida_bench._report import findings, wording
from bcida_bench._report.cells import TableCell
from bcida_bench._report.escaping import file_stem, printable
from bcida_bench._stats.inference import ALPHA, MIN_SUBJECTS, TOLERANCE

_TEMPLATES = Path(__file__).parent / "templates"
_ASSETS = ("style.css", "board.js", "versus.js", "find.js")
#: Lists the files of a build. The next build may remove these, and no others.
_MANIFEST = ".bcida-site"

Page = TypeVar("Page", bound=Hashable)


@dataclass(frozen=True)
class Site:
    boards: list[Standing]
    listings: list[Listing]
    left_out: list[Rejection]
    links: Links


def check_destination(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file; the site needs a folder")
    if out.is_dir() and not (out / _MANIFEST).is_file() and any(out.glob("[!.]*")):
        raise InputError(f"{out} holds files and is not an earlier site. Name a new folder.")


def write_site(out: Path, site: Site) -> None:
    manifest = out / _MANIFEST
    earlier = manifest.read_text("utf-8").splitlines() if manifest.is_file() else []
    write_atomically(manifest, ["\n".join(earlier).encode()])
    written = []
    for name, content in _Pages(site).files():
        write_atomically(out / name, [content.encode() if isinstance(content, str) else content])
        written.append(name)
    stale = set(earlier) - set(written)
    for path in list(out.glob("*/*")):
        if path.relative_to(out).as_posix() in stale:
            path.unlink()
    write_atomically(manifest, ["\n".join(written).encode()])


class _Pages:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._editions = defaultdict(list)
        for board in site.boards:
            self._editions[edition(board.suite)].append(board)
        self._profiles = method_profiles(site.boards, site.listings)
        self._board_pages = _page_names("boards", {b: _board_stem(b) for b in site.boards})
        self._method_pages = _page_names("methods", {title: title for title in self._profiles})
        self._audits = SiteAudits(site.boards)
        self._accepted = cache(_accepted_by_version)
        self._study = cache(lambda name: study_of(self._editions[name]))
        self._templates = _environment()
        self._templates.globals.update(
            page_of=self._board_pages.__getitem__,
            method_pages=self._method_pages,
            boards_of=lambda suite: self._editions[edition(suite)],
            results_of=self._results_of,
            editions=list(self._editions.values()),
            profiles=self._profiles,
            marks=Counter(each.verdict.mark for each in site.listings if not each.successor),
            links=site.links,
        )

    def _results_of(self, listing: Listing) -> list[Result]:
        boards = self._editions[edition(listing.suite)]
        return [(board, listing.rows[board.key]) for board in boards if board.key in listing.rows]

    def _render(self, template: str, root: str, **values: object) -> str:
        return self._templates.get_template(f"{template}.html").render(root=root, **values)

    def files(self) -> Iterator[tuple[str, str | bytes]]:
        site = self._site
        for asset in _ASSETS:
            yield asset, (_TEMPLATES / asset).read_bytes()
        yield "index.html", self._first_page()
        causes = [(printable(each.path.name), printable(each.cause)) for each in site.left_out]
        yield "about.html", self._render("about", "", causes=causes)
        yield "enter.html", self._render("enter", "")
        yield "find.html", self._render("find", "")
        yield from downloads("leaderboard", site.boards, each_entry_once=True)
        for board in site.boards:
            yield f"{self._board_pages[board]}.html", self._board(board)
            yield from downloads(self._board_pages[board], [board])
        yield from ((each.path, each.content) for each in self._audits.maps)
        for title, profile in self._profiles.items():
            page = self._render("method", "../", profile=profile, command=_command_for(profile))
            yield f"{self._method_pages[title]}.html", page
        for listing in site.listings:
            yield f"entries/{listing.name}.html", self._entry(listing)
            if not listing.is_packaged:
                yield f"entries/{listing.name}.json", listing.raw

    def _first_page(self) -> str:
        current, earlier = digests(self._site.boards)
        listings = self._site.listings
        is_among_packaged = any(listing.is_packaged for listing in listings)
        own = [each for each in listings if not (each.is_packaged or each.successor)]
        names = [paper["method"] for paper in method_notes()["papers"]]
        return self._render(
            "index",
            "",
            current=current,
            earlier=earlier,
            local=own if is_among_packaged else [],
            founding=[self._profiles[name] for name in names if name in self._profiles],
        )

    def _board(self, board: Standing) -> str:
        verdict, main = None, board.repeats or board
        if board.comparison:
            verdict = findings.verdict(board.comparison, self._study(edition(main.suite)))
        ends = [
            end
            for row in board.rows
            for end in (row.score, row.figures.score_low, row.figures.score_high)
        ]
        return self._render(
            "board",
            "../",
            board=board,
            axis=Axis.around(ends),
            verdict=verdict,
            n_accepted=self._accepted(board.suite.name)[board.suite.version],
            audit=self._audits.of(board),
            versus=head_to_head(board),
        )

    def _entry(self, listing: Listing) -> str:
        tables = [own for row in listing.rows.values() for own in (row.scores, row.twin_scores)]
        axis = Axis.around(score for own in tables for score in own.values())
        reasons = {BoardKey.of(each): each["reason"] for each in listing.about["skipped"]}
        boards = self._editions[edition(listing.suite)]
        return self._render(
            "entry",
            "../",
            listing=listing,
            axis=axis,
            command=_command(listing),
            skipped=[(board, reasons[board.key]) for board in boards if board.key in reasons],
        )


def _accepted_by_version(suite: str) -> Counter[int]:
    return Counter(entry["about"]["suite"]["version"] for entry in packaged_entries(suite))


def _board_stem(board: Standing) -> str:
    key, version = board.key, "" if board.is_current else f"v{board.suite.version}"
    dataset = key.dataset if board.label == key.label() else ""
    protocol = f"{key.evaluation} {key.access} k{key.calibration} {key.variant} {key.condition}"
    return f"{board.suite.name} {dataset} {version} {protocol}"


def _page_names(folder: str, texts: Mapping[Page, str]) -> dict[Page, str]:
    """Readable and lasting; a digest is added only where two would be spelt alike."""
    stems = {page: file_stem(text) for page, text in texts.items()}
    counts = Counter(stems.values())
    for page, stem in stems.items():
        if not stem or (counts[stem] > 1 and stem != texts[page]):
            stems[page] = f"{stem}-{digest(texts[page])[:8]}"
    return {page: f"{folder}/{stem}" for page, stem in stems.items()}


def _environment() -> jinja2.Environment:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    pages.filters.update(points=_typeset(wording.percent), signed=_typeset(wording.points))
    pages.filters.update(duration=wording.duration, slug=file_stem, count=count)
    pages.filters["metric"] = wording.metric_label
    pages.filters["plain"] = lambda value: printable(json.dumps(value, ensure_ascii=False))
    pages.tests["entered"] = lambda boards: any(board.rows for board in boards)
    pages.globals.update(version=__version__, verdicts=verdicts)
    pages.globals.update(agreement=agreement, near_ties=near_ties)
    pages.globals.update(alpha=ALPHA, few=MIN_SUBJECTS, tolerance=TOLERANCE)
    pages.globals.update(cost_plot=CostPlot, is_loss=is_loss)
    pages.globals.update(evaluations=EVALUATIONS, levels={level: level.summary for level in Access})
    summaries = {each.spec.name: each.spec.summary for each in load_registry().conditions}
    pages.filters["condition"] = lambda text: summaries.get(text.partition("=")[0], "")
    return pages


def _typeset(number: Callable[[float], str]) -> Callable[[float], str]:
    """With a real minus sign."""
    return lambda value: TableCell(number(value)).typeset


def _command(listing: Listing) -> str:
    """Offered only where pasting it can run nothing but an installed method."""
    method, suite = listing.about["method"], listing.suite
    if not is_public(method):
        return ""
    named = suite.name if is_shipped(suite) else suite.path.name
    words = ["bcida-bench", "compare", "--suite", named, "--method", method["argument"]]
    if any(row.n_seeds > len(suite.seeds) for row in listing.rows.values()):
        words += ["--seed", ",".join(map(str, suite.all_seeds))]
    return shlex.join(words)


def _command_for(profile: MethodProfile) -> str:
    """How to run the method on the reader's own data, if a command can name it."""
    methods = [listing.about["method"] for listing in profile.listings]
    if profile.listings and (profile.listings[0].retirement or not is_public(methods[0])):
        return ""
    argument = methods[0]["argument"] if methods else profile.title
    return shlex.join(["bcida-bench", "compare", "--dataset", "FOLDER", "--method", argument])
