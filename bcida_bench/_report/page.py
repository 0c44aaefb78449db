"""``report.html``: one file, with no script and no request to anywhere."""

from bcida_bench._audit.record import Audit
from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import count
from bcida_bench._report import audit_tables, inputs, missing, wording
from bcida_bench._report.overview import lay_out, overview_table
from bcida_bench._report.sections import Section, build_sections
from bcida_bench._report.templating import render_template
from bcida_bench._report.verdict import other_warnings, run_verdict
from bcida_bench._runs.record import RunRecord
from bcida_bench._runs.tables import RunTables
from bcida_bench._stats.analysis import analyse
from bcida_bench._stats.inference import MIN_SUBJECTS, RESAMPLES

#: The figures that the boards of a page share out, and the fewest that a board gets. Drawing is
#: most of a report's time. Exhibits come on top: once each, and not those of twins and controls.
FIGURES, FEWEST = 20, 2


def render_report(results: RunTables) -> str:
    """The page, but for the command, which ``cached.page`` puts in."""
    run = results.run
    analysis = analyse(results.scores, results.labels, run)
    sections, verdict = build_sections(results, analysis), run_verdict(analysis, results)
    requested = {method["label"] for method in run["methods"] if method["requested"]}
    left_out = _trim(sections, max(FEWEST, FIGURES // max(len(analysis.boards), 1)), requested)
    for section in sections:  # of a single board, the run's verdict has said it all
        section.verdict = [finding for finding in section.verdict if finding not in verdict]
    audit = Audit.of(results)
    datasets = {board["dataset"]: board for board in run["boards"]}
    return render_template(
        "report.html",
        run=run,
        title="simulated data" if list(datasets) == ["simulated"] else wording.some(list(datasets)),
        extent=" · ".join(
            [
                count(len(run["methods"]), "method"),
                count(len(analysis.every_board), "board"),
                count(len(run["seeds"]), "seed"),
            ]
        ),
        datasets=list(datasets.values()),
        verdict=verdict,
        overview=overview_table(lay_out(analysis.boards)) if analysis.boards[1:] else None,
        simulated=any(board["simulated"] for board in run["boards"]),
        sections=sections,
        left_out=left_out,
        warnings=other_warnings(analysis, run),
        audit=audit_tables.summary_table(audit) if audit and analysis.boards[1:] else None,
        inputs=inputs.sentences(run),
        input_table=inputs.table(run),
        parameters={record["method"]: record["parameters"] for record in run["inputs"]},
        tracebacks=missing.tracebacks(run),
        access={level: level.summary for level in Access},
        settings=_settings(run),
        choices=_choices(run),
        min_subjects=MIN_SUBJECTS,
        resamples=RESAMPLES,
    )


def _trim(sections: list[Section], limit: int, requested: set[str]) -> dict[str, int]:
    """Drop the figures that the page has no room for, and count them by section."""
    shown: set[str] = set()
    left_out = {}
    for section in sections:
        before = len(section.every_plot)
        section.plots = section.plots[:limit] if section.details else section.plots
        section.exhibits = {
            method: new
            for method, plots in section.exhibits.items()
            if method in requested and (new := [plot for plot in plots if plot.title not in shown])
        }
        shown |= {plot.title for plots in section.exhibits.values() for plot in plots}
        left_out[section.name] = before - len(section.every_plot)
    return left_out


def _settings(run: RunRecord) -> list[tuple[str, str, str]]:
    """Each different way in which a dataset was used: its name, the settings and the digest."""
    rows = [
        (
            f"{board['dataset']}, {board['evaluation']}",
            _pairs(board["settings"]),
            board["data_digest"],
        )
        for board in run["boards"]
    ]
    return list(dict.fromkeys(rows))


def _choices(run: RunRecord) -> list[tuple[str, str, str, int]]:
    """In how many folds of each board tuning chose each point of a method's grid."""
    counts: dict[tuple[str, str, str], int] = {}
    for choice in run["choices"]:
        fold = choice["fold"]
        board = str(BoardKey.of(fold))
        key = (board, fold["method"], _pairs(choice["params"]))
        counts[key] = counts.get(key, 0) + 1
    return [(*key, n) for key, n in sorted(counts.items())]


def _pairs(values: dict[str, object]) -> str:
    return "; ".join(
        f"{key} = {', '.join(map(str, value)) if isinstance(value, list) else value}"
        for key, value in sorted(values.items())
        if value not in (None, {}, [])
    )
