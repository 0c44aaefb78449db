"""A suite's shipped audit, as the page of one board shows it."""

from dataclasses import dataclass

from bcida_bench._audit.record import AuditRecord, flagged
from bcida_bench._audit.shipped import shipped_audit
from bcida_bench._leaderboard.boards import edition
from bcida_bench._leaderboard.standings import Standing
from bcida_bench._report.audit import RULE, board_sentence
from bcida_bench._report.audit_tables import board_rows
from bcida_bench._report.escaping import file_stem


@dataclass(frozen=True)
class MapFile:
    path: str
    title: str
    note: str
    content: bytes


@dataclass(frozen=True)
class BoardAudit:
    sentence: str
    is_flagged: bool
    rows: list[dict[str, str]]
    map: MapFile | None
    rule: str = RULE


class SiteAudits:
    """Reads each suite's audit, and draws each of its maps, once."""

    def __init__(self, boards: list[Standing]) -> None:
        suites = {edition(board.suite): board.suite for board in boards}
        self._audits = {name: shipped_audit(suite) for name, suite in suites.items()}
        self._maps: dict[str, MapFile | None] = {}

    @property
    def maps(self) -> list[MapFile]:
        """Those of the boards that were asked for so far."""
        return [each for each in self._maps.values() if each]

    def of(self, board: Standing) -> BoardAudit | None:
        audit = self._audits[edition(board.suite)]
        if audit is None or (own := audit.on(board.key)) is None:
            return None
        # A map takes longer to draw than all the rest of a small site, so empty boards have none.
        picture = None
        if board.rows and own.records:
            name, version = edition(board.suite)
            path = f"audits/{file_stem(name)}-v{version}-{audit.records.index(own.records[0])}.png"
            if path not in self._maps:
                self._maps[path] = _draw(path, own.records[0])
            picture = self._maps[path]
        sentence, rows = board_sentence(audit, board.key), board_rows(audit, board.key)
        return BoardAudit(sentence, not flagged(own.controls).empty, rows, picture)


def _draw(path: str, record: AuditRecord) -> MapFile | None:
    from bcida_bench._report.audit_figures import map_plot

    plot = map_plot(record)
    return MapFile(path, plot.title, plot.note, plot.file(["png"])[0]) if plot else None
