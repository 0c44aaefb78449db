"""The summary that ends a run: plain text, as good in a log file as on screen."""

from dataclasses import replace

from bcida_bench._audit.record import Audit
from bcida_bench._report import audit_tables, findings, inputs, missing, plain, tables
from bcida_bench._report.cells import Table
from bcida_bench._report.findings import Finding
from bcida_bench._report.overview import conditions_table, lay_out, overview_table
from bcida_bench._report.verdict import cautions, other_warnings, run_verdict
from bcida_bench._runs.tables import RunTables
from bcida_bench._stats.analysis import Analysis, analyse
from bcida_bench._stats.board import Board
from bcida_bench._stats.chance import Chance

#: How many of each kind one screen holds, and how many the full text does.
LIMITS = {
    "note": (3, 8),
    "warning": (5, 12),
    "Caution": (5, 12),
    "missing score": (4, 4),
    "traceback": (3, 12),
}

Block = list[str]


def render_terminal(results: RunTables, full: bool = False, width: int = plain.WIDTH) -> str:
    """One table and a verdict, then notes and warnings. ``full`` gives each board its own table."""
    analysis = analyse(results.scores, results.labels, results.run)
    screen = _Screen(width, full)
    blocks = screen.every_table(analysis) if full else screen.one_table(analysis)
    if audit := Audit.of(results):
        table = audit_tables.summary_table(audit)
        blocks.append(screen.table(table, title=table.title))
    blocks.append(screen.text(" ".join(inputs.sentences(results.run))))
    blocks += screen.tracebacks(missing.tracebacks(results.run))
    verdict, doubts = run_verdict(analysis, results), cautions(analysis)
    said = screen.findings([finding for finding in verdict if finding.outcome != "caution"])
    blocks.append(said + screen.listing("Caution", doubts))
    warnings = other_warnings(analysis, results.run)
    blocks.append(
        screen.listing("note", results.run["notes"]) + screen.listing("warning", warnings)
    )
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


class _Screen:
    def __init__(self, width: int, full: bool) -> None:
        self.width, self.full = width, full

    def one_table(self, analysis: Analysis) -> list[Block]:
        blocks, more = [], " --full prints every table."
        if len(analysis.boards) == 1:
            blocks += self.board(analysis.boards[0], analysis.chances[0])
            blocks.append(self.text(tables.ranking_key(analysis.boards)))
        elif analysis.boards:
            blocks.append(self.table(overview_table(lay_out(analysis.boards)), more))
        if analysis.stresses:
            table = conditions_table(analysis.stresses)
            blocks.append(self.table(table, "" if analysis.boards[1:] else more, table.title))
        if len(analysis.gaps) == 1:
            table = tables.gap_table(analysis.gaps[0])
            blocks.append(self.table(table, title=table.title))
        told = missing.absences(analysis.boards[0]) if len(analysis.boards) == 1 else []
        absences = [t for t in missing.missing_scores(analysis.every_board) if t not in told]
        if absences:
            blocks[-1] += self.listing("missing score", absences)
        return blocks

    def every_table(self, analysis: Analysis) -> list[Block]:
        blocks, chances = [], dict(zip(analysis.boards, analysis.chances, strict=True))
        for board in analysis.every_board:
            blocks += self.board(board, chances.get(board))
            if len(analysis.every_board) > 1:
                blocks.append(self.findings([findings.verdict(board, analysis.study)]))
        blocks.append(self.text(tables.ranking_key(analysis.every_board)))
        wider = [conditions_table([stress]) for stress in analysis.stresses]
        wider += [tables.calibration_table(curve) for curve in analysis.curves if curve.baseline]
        wider += map(tables.combination_table, analysis.combinations)
        blocks += [self.table(table) for table in wider]
        gaps = map(tables.gap_table, analysis.gaps)
        return blocks + [self.table(t, title=f"{t.scope}: the gap to the ceiling") for t in gaps]

    def board(self, board: Board, chance: Chance | None) -> list[Block]:
        table = tables.ranking_table(board)
        # Skipped methods are named under the table, with their reasons.
        rows = [row for row in table.rows if not any(cell.text == "skipped" for cell in row[2:])]
        table = replace(table, rows=rows)
        for header in () if self.full else tables.DISPENSABLE:
            if len(self.grid(table)) > len(rows) + 1:
                table = table.without(header)
        lines = self.grid(table)
        lines += [line for text in missing.absences(board) for line in self.text(text, "  ")]
        head = plain.heading(table.scope, self.width)
        blocks = [head + self.text(findings.board_facts(board, chance)), lines]
        if len(board.over_alignment) > (not self.full):  # the verdict has all of a single row
            blocks.append(self.grid(tables.alignment_table(board)))
        return blocks

    def tracebacks(self, found: list[tuple[str, list[str]]]) -> list[Block]:
        """Their lines are not wrapped, so that editors and terminals still find the files."""
        limit = LIMITS["traceback"][self.full]
        blocks = [[*self.text(f"{heading}:"), *lines] for heading, lines in found[:limit]]
        if blocks:
            more = f", with {len(found) - limit} more," if found[limit:] else ""
            blocks[-1] += self.text(f"The whole text{more} is in the run folder's tracebacks.txt.")
        return blocks

    def table(self, table: Table, more: str = "", title: str = "") -> Block:
        head = plain.heading(title or table.scope, self.width)
        return head + self.grid(table) + self.text(table.note + more)

    def grid(self, table: Table) -> Block:
        return plain.grid(table.headers, table.rows, self.width)

    def text(self, text: str, indent: str = "") -> Block:
        return plain.paragraph(text, indent, self.width)

    def findings(self, found: list[Finding]) -> Block:
        return [line for f in found for line in self.text(f"{f.text} {f.detail}", "  ")]

    def listing(self, kind: str, items: list[str]) -> Block:
        return plain.listing(kind, items, LIMITS[kind][self.full], self.width)
