"""The page on the shift itself: one file, which works offline."""

from functools import partial

import mne
import pandas as pd

from bcida_bench._contract.paradigms import EVENT_RELATED
from bcida_bench._data.collection import Collection
from bcida_bench._inspect import shift_figures
from bcida_bench._inspect.contents import Contents
from bcida_bench._inspect.potentials import potential_plots
from bcida_bench._inspect.rhythms import rhythm_plots
from bcida_bench._inspect.shift import Shift, measure_shift, separability
from bcida_bench._report.canvas import Plot
from bcida_bench._report.cells import Table, TableCell, header_cells
from bcida_bench._report.templating import render_template
from bcida_bench._report.wording import decimal, percent


def render_inspection(contents: Contents, collection: Collection) -> str:
    dataset = contents.dataset
    shift = measure_shift(collection)
    found = separability(shift)
    class_plots = potential_plots if dataset.paradigm in EVENT_RELATED else rhythm_plots
    with mne.use_log_level("error"):
        return render_template(
            "inspect.html",
            contents=contents,
            dataset=dataset,
            findings=[
                f"{str(name).capitalize()}: a classifier tells them apart with "
                f"{percent(row.recorded)}% accuracy, and {percent(row.recentred)}% after "
                f"recentring. Chance is {percent(row.chance)}%."
                for name, row in found.iterrows()
            ],
            separability=_separability_table(found, contents.domains.scope),
            shift_plots=_shift_plots(shift, dataset.simulated),
            class_plots=class_plots(collection, dataset.simulated),
            has_signals=collection.context.sfreq is not None,
        )


def _separability_table(found: pd.DataFrame, scope: str) -> Table:
    rows = [
        [
            TableCell(str(name), "name"),
            TableCell(percent(row.recorded), "best"),
            TableCell(percent(row.recentred)),
            TableCell(percent(row.chance)),
            TableCell(f"{row.n_test:.0f}"),
            TableCell(decimal(row.distance)),
        ]
        for name, row in found.iterrows()
    ]
    names = ["told apart", "as recorded", "recentred", "chance", "test trials", "distance"]
    note = (
        "Balanced accuracy (%) of an RBF SVM on the tangent vectors of covariances, after Benisty "
        "et al. It learns from the first half of each domain, as does the recentring, and is "
        "tested on the second. Distance: the median Riemannian distance between domain means."
    )
    title = "How well a classifier tells domains apart"
    return Table("separability", title, scope, note, header_cells(names, names[0]), rows)


def _shift_plots(shift: Shift, simulated: bool) -> list[Plot]:
    trials, plots = shift.trials, []
    colourings = {"class": trials["label"]}
    if len(shift.domains) > 1:
        by_subject = trials["subject"].nunique() > 1
        groups = trials["subject"] if by_subject else shift_figures.domain_names(trials)
        colourings = {str(groups.name): groups, **colourings}
        if by_subject and trials["task"].nunique() > 1:
            colourings["task"] = trials["task"]
    if min(shift.recorded.shape) > 2:
        stages = {"as recorded": shift.recorded, "after recentring": shift.recentred}
        maps = {stage: shift_figures.project(vectors) for stage, vectors in stages.items()}
        note = "Principal components of a sample of trials; large markers are means."
        plots += [
            Plot(
                f"map-{i}-{stage[:2]}",
                f"Trials by {kind}, {stage}",
                note,
                simulated,
                partial(shift_figures.trial_map, projection, groups),
            )
            for i, (kind, groups) in enumerate(colourings.items())
            for stage, projection in maps.items()
        ]
    if len(shift.domains) > 1:
        note = "Between the mean covariances; recentring takes all of this away."
        draw = partial(shift_figures.distances, shift)
        plots.append(Plot("distances", "Distances between domains", note, simulated, draw))
    return plots
