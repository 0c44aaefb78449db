"""What a run really did, for ``run.json``: each method's input, and each domain's trials."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from bcida_bench._engine.cells import Agenda, Cell
from bcida_bench._engine.job import Outcome
from bcida_bench._engine.plan import Plan
from bcida_bench._engine.tables import fold_outcomes
from bcida_bench._runs.record import DomainRecord, InputRecord, TracebackRecord

#: A method that fails in a new way in every fold would otherwise fill the record.
_TRACEBACKS_A_METHOD = 5


def inputs(agenda: Agenda, outcomes: Mapping[str, Outcome]) -> list[InputRecord]:
    """Read off the jobs themselves, so that the record cannot differ from what was run."""
    examples: dict[tuple[int, str], Cell] = {}
    for cell in (cell for cell in agenda.cells if cell.job is not None):
        key = id(cell.plan), cell.method.label
        if key not in examples or outcomes[examples[key].key].failure:
            examples[key] = cell
    records = [_input(cell, agenda, outcomes[cell.key]) for cell in examples.values()]
    return [record for place, record in enumerate(records) if record not in records[:place]]


def _input(cell: Cell, agenda: Agenda, outcome: Outcome) -> InputRecord:
    assert cell.job is not None
    context, supply = cell.job.context, agenda.supplies[cell.job.tests[0].part.key]
    band, window, rate = context.band, None, context.sfreq
    if rate is not None:
        window = _window(
            context.tmin, supply.collection.layout.adjustments[supply.domain].n_times, rate
        )
    # Beside a dataset of covariances, signals are filtered and cut before they become covariances.
    elif timed := next((domain for domain in supply.collection.domains if domain.sfreq), None):
        assert timed.sfreq is not None
        band, rate = timed.request.preprocessing.band, timed.sfreq
        window = _window(timed.tmin, timed.n_times, rate)
    return InputRecord(
        dataset=cell.protocol.dataset,
        evaluation=cell.protocol.evaluation,
        variant=cell.protocol.variant,
        method=cell.method.label,
        takes=cell.method.spec.input,
        band=None if band is None else list(band),
        window=window,
        rate=rate,
        channels=list(context.ch_names),
        parameters=outcome.parameters | cell.method.record()["grid"],
    )


def _window(first: float, n_times: int, rate: float) -> list[float]:
    return [round(first, 6), round(first + (n_times - 1) / rate, 6)]


def domains(plans: Sequence[Plan]) -> list[DomainRecord]:
    found = {
        (plan.experiment.label, domain): None
        for plan in plans
        for domain in plan.collection.domains
    }
    return [
        DomainRecord(
            dataset=label,
            origin=domain.request.dataset.name,
            subject=domain.subject,
            session=domain.session,
            task=domain.task,
            kept=dict(sorted(Counter(domain.y.tolist()).items())),
            dropped=dict(domain.dropped),
        )
        for label, domain in found
    ]


def tracebacks(cells: Sequence[Cell], outcomes: Mapping[str, Outcome]) -> list[TracebackRecord]:
    found: dict[str, dict[str, TracebackRecord]] = {}
    for cell, outcome in fold_outcomes(cells, outcomes):
        if text := outcome.traceback:
            label = cell.method.label
            # The same lines of code are the same failure, whatever sizes its message gives.
            frames = "".join(line for line in text.splitlines() if line.startswith("  File "))
            new = TracebackRecord(method=label, reason=outcome.failure, folds=0, text=text)
            found.setdefault(label, {}).setdefault(frames, new)["folds"] += 1
    return [each for own in found.values() for each in list(own.values())[:_TRACEBACKS_A_METHOD]]
