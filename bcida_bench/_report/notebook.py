"""What a notebook shows of a run: the verdict and the tables of one screen, with no figure."""

from bcida_bench._audit.record import Audit
from bcida_bench._report import audit_tables, inputs, missing, tables
from bcida_bench._report.advice import next_steps
from bcida_bench._report.overview import conditions_table, lay_out, overview_table
from bcida_bench._report.templating import render_template
from bcida_bench._report.verdict import other_warnings, run_verdict
from bcida_bench._runs.tables import RunTables
from bcida_bench._stats.analysis import analyse


def render_cell(results: RunTables) -> str:
    analysis = analyse(results.scores, results.labels, results.run)
    boards = analysis.boards
    if boards[1:]:
        shown = [overview_table(lay_out(boards))]
    else:
        shown = [tables.ranking_table(board) for board in boards]
        shown += [tables.alignment_table(board) for board in boards if len(board.over_alignment)]
    if len(analysis.gaps) == 1:
        shown.append(tables.gap_table(analysis.gaps[0]))
    if analysis.stresses:
        shown.append(conditions_table(analysis.stresses))
    if audit := Audit.of(results):
        shown.append(audit_tables.summary_table(audit))
    return render_template(
        "notebook.html",
        verdict=run_verdict(analysis, results),
        inputs=inputs.sentences(results.run),
        tracebacks=missing.tracebacks(results.run),
        tables=shown,
        absences=missing.missing_scores(analysis.every_board),
        warnings=other_warnings(analysis, results.run),
        steps=next_steps(results.run),
    )
