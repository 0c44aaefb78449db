"""One method over all boards: what its page shows, and how the founding papers' claims came out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from bcida_bench._contract.specs import MethodSpec, StepSpec
from bcida_bench._leaderboard.boards import edition
from bcida_bench._leaderboard.judge import BUILT_IN
from bcida_bench._leaderboard.listings import BoardRow, Listing
from bcida_bench._leaderboard.notes import Paper, method_notes
from bcida_bench._leaderboard.roster import built_in_methods
from bcida_bench._leaderboard.standings import Standing
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.method import Method
from bcida_bench._registry.resolve import resolve_methods

Result = tuple[Standing, BoardRow]


@dataclass(eq=False)
class MethodProfile:
    title: str
    #: The method of that name that is installed here, without parameters.
    installed: Method | None
    #: Its entries, but for the superseded ones, and each of their results.
    listings: list[Listing] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)

    @property
    def spec(self) -> MethodSpec | None:
        """What says what it does: for a chain without a name, the spec of its classifier."""
        if self.installed and self.steps and self.installed.classifier:
            return self.installed.classifier.spec
        return self.installed.spec if self.installed else None

    @property
    def steps(self) -> list[StepSpec]:
        if self.installed is None or "+" not in self.installed.spec.name:
            return []
        return [step.spec for step in self.installed.steps]

    @property
    def twin(self) -> str:
        named = [listing.twin for listing in self.listings if listing.twin]
        return named[0] if named else (self.installed and self.installed.twin) or ""

    @property
    def _built_in_name(self) -> str:
        is_built_in = self.installed is not None and self.installed.package == BUILT_IN
        return self.spec.name if self.spec and is_built_in else ""

    @property
    def manual_page(self) -> str:
        pages = method_notes()["manual"].items()
        return next((f"methods/{page}" for page, own in pages if self._built_in_name in own), "")

    @property
    def paper(self) -> Paper | None:
        papers = method_notes()["papers"]
        return next((each for each in papers if each["method"] == self.title), None)

    @property
    def by_suite(self) -> list[list[Result]]:
        """Real EEG before simulated, and today's versions before earlier ones."""
        found = defaultdict(list)
        for board, row in self.results:
            found[board.suite.simulated, not board.is_current, edition(board.suite)].append(
                (board, row)
            )
        return [own for _, own in sorted(found.items())]

    @property
    def against_paper(self) -> list[Result]:
        """Its ranked results on real EEG under its paper's protocol, where they can be tested.

        An earlier version of a suite counts only while today's has no such result.
        """
        if self.paper is None:
            return []
        wanted = tuple(self.paper["protocol"].values())
        found = [
            (board, row)
            for board, row in self.results
            if (board.key.evaluation, board.key.access, bool(board.key.calibration)) == wanted
            and row.label == self.title
            and board.testable
            and not (board.suite.simulated or board.key.condition or board.repeats)
        ]
        renewed = {board.suite.name for board, _ in found if board.is_current}
        return [each for each in found if each[0].is_current or each[0].suite.name not in renewed]


def method_profiles(
    boards: Sequence[Standing], listings: Sequence[Listing]
) -> dict[str, MethodProfile]:
    """By title: every method that has an entry, and every built-in one."""
    found: dict[str, MethodProfile] = {}
    for listing in listings:
        profile = found.setdefault(listing.title, MethodProfile(listing.title, listing.installed))
        if not listing.successor:
            profile.listings.append(listing)
    for board in boards:
        for row in board.entered:
            found[row.listing.title].results.append((board, row))
    for provided in built_in_methods(load_registry()):
        if provided.spec.name not in found:
            (method,) = resolve_methods([provided.full_name], twins=False)
            found[provided.spec.name] = MethodProfile(provided.spec.name, method)
    return dict(sorted(found.items(), key=lambda item: item[0].lower()))
