"""What a report contains, in order. The page and the exports are both made from this."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

import pandas as pd
from matplotlib.figure import Figure

from bcida_bench._audit.record import Audit
from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import count
from bcida_bench._report import (
    audit,
    audit_figures,
    audit_tables,
    exhibit_figures,
    exhibits,
    figures,
    findings,
    missing,
    tables,
)
from bcida_bench._report.canvas import Plot
from bcida_bench._report.cells import Table
from bcida_bench._report.escaping import file_stem
from bcida_bench._report.findings import Finding
from bcida_bench._report.overview import lay_out, overview_table
from bcida_bench._report.paper import sweep
from bcida_bench._report.verdict import gap_closed, study_verdict, under_conditions
from bcida_bench._report.wording import metric_label
from bcida_bench._runs.record import DOMAIN_KEYS, ExhibitRecord
from bcida_bench._runs.tables import RunTables
from bcida_bench._stats.across import Combination
from bcida_bench._stats.analysis import Analysis
from bcida_bench._stats.board import Board, by_board
from bcida_bench._stats.calibration import Curve
from bcida_bench._stats.chance import Chance
from bcida_bench._stats.comparison import transfers
from bcida_bench._stats.conditions import Stress
from bcida_bench._stats.study import Study
from bcida_bench._stats.trials import confusion_matrices, marked_trials, time_course

#: More lines than this go into another figure.
MAX_LINES = 6


@dataclass(eq=False)
class Section:
    """A board, its conditions, a calibration curve or a combination of boards.

    Attributes
    ----------
    remarks : sentences that go before the tables.
    absences : why methods or folds have no score.
    cautions : what puts its scores in doubt.
    exhibits : what each method shows of itself, by its label.
    details : tables that the page folds away.
    boards : those whose own scores it shows.
    name : its anchor, and the start of its files' names.
    """

    title: str
    subtitle: str
    simulated: bool
    verdict: list[Finding]
    tables: list[Table]
    remarks: list[str] = field(default_factory=list)
    absences: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    exhibits: dict[str, list[Plot]] = field(default_factory=dict)
    details: list[Table] = field(default_factory=list)
    audit_tables: list[Table] = field(default_factory=list)
    audit_plots: list[Plot] = field(default_factory=list)
    boards: list[Board] = field(default_factory=list)
    name: str = ""

    @property
    def every_plot(self) -> list[Plot]:
        shown = (plot for own in self.exhibits.values() for plot in own)
        return [*self.plots, *self.audit_plots, *shown]

    @property
    def every_table(self) -> list[Table]:
        return [*self.tables, *self.audit_tables, *self.details]


def build_sections(results: RunTables, analysis: Analysis) -> list[Section]:
    """Figures come in the order of their importance, and none is drawn yet."""
    records = [board.record for board in analysis.boards]
    parts = zip(
        analysis.boards,
        analysis.chances,
        by_board(results.predictions, records),
        by_board(results.labels, records),
        strict=True,
    )
    sections, study, audited = [], analysis.study, Audit.of(results)
    for board, chance, predictions, labels in parts:
        sections += [_curve_section(c) for c in analysis.curves if c.boards[0] is board]
        sections += [_stress_section(s, study) for s in analysis.stresses if s.boards[0] is board]
        section = _board_section(board, chance, predictions, labels)
        if board in transfers(analysis.boards):
            section.verdict += study_verdict([board], study)
        elif len(board.scores):
            section.verdict.append(Finding("ranking", findings.leader(board)))
        for gap in (gap for gap in analysis.gaps if gap.board is board):
            section.verdict += gap_closed([gap])
            section.tables.append(tables.gap_table(gap))
        _add_sweeps(section, sweep.sweeps(board, results.run))
        _add_exhibits(section, board, results.run["exhibits"])
        if audited and (own := audited.on(board.key)):
            _add_audit(section, board, own)
        sections.append(section)
    sections += [_stress_section(s, study) for s in analysis.stresses if s.boards[0].key.condition]
    sections += [_combination_section(each, study) for each in analysis.combinations]
    taken: set[str] = set()
    for section in sections:
        stem = file_stem(f"{section.title[:50]} {section.subtitle.replace('access ', '')}")
        stem = stem.replace("under-conditions-of-real-use", "conditions")
        if section.simulated and "simulated" not in stem:
            stem = f"simulated-{stem}"
        section.name = _unused(stem, taken)
    return sections


def _unused(stem: str, taken: set[str]) -> str:
    name, copy = stem, 1
    while name in taken:
        copy += 1
        name = f"{stem}-{copy}"
    taken.add(name)
    return name


def _board_section(
    board: Board,
    chance: Chance | None,
    predictions: pd.DataFrame,
    labels: pd.DataFrame,
) -> Section:
    section = Section(
        title=board.key.dataset,
        subtitle=board.key.label(without=["dataset"]),
        simulated=board.simulated,
        verdict=[],
        cautions=board.record["warnings"],
        tables=[tables.ranking_table(board)],
        absences=missing.absences(board),
        boards=[board],
    )
    if board.scores.empty:
        return section

    def add(name: str, title: str, note: str, draw: partial) -> None:
        name = _unused(name, {plot.name for plot in section.plots})
        section.plots.append(Plot(name, title, note, section.simulated, draw))

    level = chance.level if chance else None
    section.remarks += [findings.worst_subjects(board), findings.board_facts(board, chance)]
    if len(board.gains):
        section.details.append(tables.gain_table(board))
    if len(board.over_alignment):
        section.tables.append(tables.alignment_table(board))

    def add_paired(name: str, title: str, others: dict[str, str], note: str) -> None:
        add(
            name,
            title,
            f"{_means(board)} {note}",
            partial(figures.differences, board, others, title),
        )

    def add_subjects(method: str) -> None:
        row = board.table.loc[method]
        title = f"Each {'session' if figures.by_session(board) else 'subject'}"
        note = (
            f"{row.n_harmed} of {count(board.n_subjects, 'subject')} "
            f"({row.n_harmed / board.n_subjects:.0%}) did worse than with {row.twin}."
        )
        draw = partial(figures.with_and_without, board, method, level)
        add(f"subjects-{file_stem(method)}", f"{title}, with and without {method}", note, draw)

    leader, *rest = board.scores.index
    if len(board.gains) > 1:
        twins = board.table.loc[board.gains.index, "twin"].to_dict()
        add_paired("gains", "Gain over the twin", twins, "Subjects left of zero were harmed.")
    elif len(board.gains):
        add_subjects(board.gains.index[0])
    elif rest:
        others = dict.fromkeys(rest, leader)
        add_paired("leader", "Difference from the leader", others, f"The leader is {leader}.")
    if board.reference and len(board.over_alignment) > 1:
        others = dict.fromkeys(board.over_alignment.index, board.reference)
        add_paired("alignment", "Gain over plain recentring", others, "A small dot is a subject.")
    # Single trials are many, and are looked at only if a figure of them is drawn.
    trials = cache(partial(marked_trials, board, predictions, labels))
    has_trials = len(labels) and predictions["method"].isin(board.scores.index).any()
    if has_trials and Access(board.key.access).is_streamed:
        course, axes = time_course(trials()), ("Test trial", "Balanced accuracy (%)")
        note = f"{_means(board)} Each point is a stretch of the session."
        for methods in _in_groups(_streaming(board), board) if len(course) else []:
            draw = partial(figures.curves, course, "trial", methods, _twins(board), axes)
            add("over-time", "Accuracy over time", note, draw)
    note = f"{_means(board)} A small dot is a subject." if board.n_subjects > 1 else _means(board)
    add("ranking", "Ranking", note, partial(figures.ranking, board, level))
    note = "A filled dot means that no faster method scores as high."
    add("time", "Score against compute time", note, partial(figures.cost, board))
    if has_trials:
        note = "Per cent of each true class, averaged over subjects; darker is more."
        add("confusion", "Confusion matrices", note, partial(_confusions, board, trials))
    for method in board.gains.index if len(board.gains) > 1 else ():
        add_subjects(method)

    section.details.append(tables.subject_table(board, chance))
    if len(board.scores) > 1:
        section.details.append(tables.pairwise_table(board))
    return section


def _confusions(board: Board, trials: Callable[[], pd.DataFrame]) -> Figure:
    matrices = confusion_matrices(trials())
    return figures.confusions({m: matrices[m] for m in board.scores.index if m in matrices})


def _streaming(board: Board) -> list[str]:
    """The methods that learn along the stream, and their twins; failing any, all methods."""
    ranked = board.table.loc[board.scores.index]
    own = ranked[ranked["uses_test_trials"]]
    return [m for m in ranked.index if own.empty or m in {*own.index, *own["twin"]}]


def _add_audit(section: Section, board: Board, own: Audit) -> None:
    """The audit has a metric of its own, in which the methods are drawn beside its controls."""
    folds = board.folds[board.folds["method"].isin(board.scores.index)]
    domains = folds.groupby(["method", *DOMAIN_KEYS])[own.table["metric"].iloc[0]].mean()
    scores = domains.groupby(["method", "subject"]).mean().groupby("method").mean()
    plots = [audit_figures.controls_plot(own, scores.sort_values(ascending=False))]
    plots += [
        audit_figures.map_plot(record)
        for record in own.records
        if BoardKey.of(record["boards"][0]) == board.key
    ]
    shown = (
        audit_tables.controls_table(own, board.key),
        audit_tables.remainder_table(own, board.key),
    )
    section.verdict.append(audit.finding(own))
    section.audit_tables += filter(None, shown)
    section.audit_plots += filter(None, plots)


def _add_sweeps(section: Section, sweeps: list[sweep.Sweep]) -> None:
    """They come first: a sweep is what its run was made for."""
    taken: set[str] = set()
    for place, each in enumerate(sweeps):
        name = _unused(f"sweep-{file_stem(each.method)[:30]}", taken)
        note, draw = f"{_means(each.board)} {sweep.CAUTION}", partial(figures.swept, each)
        section.plots.insert(place, Plot(name, each.title, note, section.simulated, draw))
        section.details.append(sweep.table(each, name))


def _add_exhibits(section: Section, board: Board, records: list[ExhibitRecord]) -> None:
    taken: set[str] = set()
    for method, display in exhibits.displays(board, records).items():
        stem = f"exhibit-{file_stem(method)[:30]}"
        for (title, _), panels in display.panels.items():
            name = _unused(f"{stem}-{file_stem(title)[:40]}", taken)
            note, draw = exhibit_figures.note(panels), partial(exhibit_figures.draw, panels)
            plot = Plot(name, f"{method}: {title}", note, section.simulated, draw)
            section.exhibits.setdefault(method, []).append(plot)
        if display.values:
            name = _unused(stem, taken)
            section.details.append(exhibits.value_table(board, method, display, name))


def _stress_section(stress: Stress[Board], study: Study) -> Section:
    """One table and one figure for all conditions; each board's own ranking is folded away."""
    first, table = stress.boards[0], overview_table(lay_out(stress.boards))
    protocol = first.key.label(without=["dataset", "condition"])
    section = Section(
        title=first.key.dataset,
        subtitle=f"{protocol}, under conditions of real use",
        simulated=first.simulated,
        verdict=under_conditions([stress], study),
        tables=[replace(table, name="scores", title="Score and gain under each condition")],
    )
    section.boards += [board for board in stress.boards if board.key.condition]
    for board in section.boards:
        condition = board.key.condition
        name, title = f"ranking-{file_stem(condition)}", f"Ranking under {condition}"
        section.details.append(replace(tables.ranking_table(board), name=name, title=title))
        absences = set(missing.absences(first)) if board is not first else set()
        section.absences += [
            f"{condition}: {text}" for text in missing.absences(board) if text not in absences
        ]
    if stress.table["gain"].count():
        note = f"{_means(first)} In the shaded part, adaptation does harm."
        draw = partial(figures.conditions, stress.table)
        title = "Gain under each condition"
        section.plots.append(Plot("gains", title, note, section.simulated, draw))
    return section


def _curve_section(curve: Curve) -> Section:
    board = curve.boards[-1]
    others = dict.fromkeys([*board.scores.index, *curve.points["method"]])
    baseline = [curve.baseline] if curve.baseline else []
    axes = ("Calibration trials per class", metric_label(board.metric))
    controls = _twins(board) | set(baseline)
    groups = _in_groups([method for method in others if method not in baseline], board) or [[]]
    plots = [
        Plot(
            f"curve-{i}" if i > 1 else "curve",
            "Calibration curve",
            f"{_means(board)} Every point has the same test trials.",
            board.simulated,
            partial(figures.curves, curve.points, "calibration", group + baseline, controls, axes),
        )
        for i, group in enumerate(groups, 1)
    ]
    return Section(
        title=board.key.dataset,
        subtitle=f"{board.key.label(without=['dataset', 'calibration'])}, by calibration size",
        simulated=board.simulated,
        verdict=[findings.saving(curve)],
        tables=[tables.calibration_table(curve)],
        plots=plots,
    )


def _combination_section(combination: Combination, study: Study) -> Section:
    draw = partial(figures.mean_ranks, combination.table["mean_rank"])
    note = "Methods that tie on a dataset share its ranks."
    return Section(
        title=f"Across {len(combination.datasets)} datasets",
        subtitle=combination.scope,
        simulated=combination.simulated,
        verdict=[findings.combined_verdict(combination, study)],
        tables=[tables.combination_table(combination)],
        plots=[Plot("ranks", "Mean rank", note, combination.simulated, draw)],
    )


def _means(board: Board) -> str:
    if board.n_subjects == 1:
        return "One subject, so there are no intervals."
    return "Means of subjects, with 95% intervals."


def _twins(board: Board) -> set[str]:
    return set(board.table["twin"].dropna())


def _in_groups(methods: list[str], board: Board) -> list[list[str]]:
    """Groups small enough for one figure, in which every method has its twin beside it."""
    twins = board.table["twin"].to_dict()
    groups: list[list[str]] = []
    for method in sorted(methods, key=_twins(board).__contains__):
        pair = [name for name in (method, twins.get(method)) if name in methods]
        if any({*pair} <= {*group} for group in groups):
            continue
        if not groups or len({*groups[-1], *pair}) > MAX_LINES:
            groups.append([])
        groups[-1] = list(dict.fromkeys([*groups[-1], *pair]))
    return groups
