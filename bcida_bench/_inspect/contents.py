"""The subjects, sessions, tasks, channels and class counts of a dataset."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bcida_bench._contract.dataset import Dataset
from bcida_bench._contract.errors import count
from bcida_bench._data.collection import Collection
from bcida_bench._report.cells import Table, TableCell, header_cells
from bcida_bench._report.plain import grid, heading, listing, paragraph
from bcida_bench._report.wording import marked

#: With more classes, a domain gets its smallest and largest count instead of a column for each.
MAX_CLASS_COLUMNS = 8


@dataclass(frozen=True)
class Contents:
    dataset: Dataset
    facts: list[tuple[str, str]]
    domains: Table
    notes: list[str]
    warnings: list[str]


def describe(dataset: Dataset, collection: Collection) -> Contents:
    context, domains = collection.context, collection.domains
    totals = Counter(str(name) for domain in domains for name in domain.y)
    if context.sfreq is None:
        trials = f"{totals.total():,} covariance matrices, no time series"
    else:
        seconds = (collection.layout.adjustments[domains[0]].n_times - 1) / context.sfreq
        trials = (
            f"{totals.total():,}, from {context.tmin:.3g} to {context.tmin + seconds:.3g} s at "
            f"{context.sfreq:g} Hz"
        )
        trials += ", band {:g}-{:g} Hz".format(*context.band) if context.band else ""
    facts = [
        ("paradigm", dataset.paradigm),
        ("subjects", _counted([domain.subject for domain in domains])),
        ("sessions", _counted([domain.session for domain in domains])),
        ("tasks", _counted([domain.task for domain in domains])),
        ("channels", _counted(list(context.ch_names))),
        ("classes", ", ".join(f"{name} ({totals[name]:,})" for name in context.classes)),
        ("trials", trials),
        ("dropped", _dropped(collection)),
        ("overlap", _overlap(collection)),
        ("blocks", _blocks(collection)),
        ("licence", dataset.license),
        ("citation", dataset.citation),
    ]
    warnings = collection.warnings + [str(overlap) for overlap in collection.overlaps]
    warnings += [f"{domain} has one class only" for domain in domains if len(set(domain.y)) == 1]
    table = _domain_table(collection, marked(dataset.name, dataset.simulated))
    return Contents(dataset, [f for f in facts if f[1]], table, collection.notes, warnings)


def render_contents(contents: Contents) -> str:
    table = contents.domains
    facts = [
        line for name, text in contents.facts for line in paragraph(f"{name:10}{text}", " " * 10)
    ]
    blocks = [
        [*heading(table.scope), *facts],
        grid(table.headers, table.rows),
        listing("note", contents.notes),
        listing("warning", contents.warnings),
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _dropped(collection: Collection) -> str:
    reasons = sum((Counter(domain.dropped) for domain in collection.domains), Counter[str]())
    return ", ".join(f"{number:,} {reason}" for reason, number in reasons.most_common())


def _overlap(collection: Collection) -> str:
    n_trials = sum(len(np.unique(domain.overlaps)) for domain in collection.domains)
    return f"{n_trials:,} trials share samples with others of their session" if n_trials else ""


def _blocks(collection: Collection) -> str:
    counts = [len(np.unique(d.blocks)) for d in collection.domains if d.blocks is not None]
    return (
        f"{count(sum(counts), 'unbroken stretch', 'unbroken stretches')} of one class"
        if counts
        else ""
    )


def _counted(names: list[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return f"{len(distinct)} ({', '.join(distinct)})"


def _domain_table(collection: Collection, scope: str) -> Table:
    classes = collection.context.classes
    each = len(classes) <= MAX_CLASS_COLUMNS
    rows = []
    for domain in collection.domains:
        tally = Counter(domain.y)
        counts = [tally[name] for name in classes]
        numbers = [len(domain.y), *(counts if each else [min(counts), max(counts)])]
        names = [TableCell(name, "name") for name in (domain.subject, domain.session, domain.task)]
        rows.append([*names, *(TableCell(str(number)) for number in numbers)])
    keys = ["subject", "session", "task"]
    columns = ["trials", *(classes if each else ["smallest class", "largest class"])]
    headers = [*header_cells(keys, *keys), *header_cells(columns)]
    return Table("domains", "Trials in each domain", scope, "", headers, rows)
