"""The main job, for Python and for the command line."""

from __future__ import annotations

import contextlib
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from bcida_bench._cache.entries import digest
from bcida_bench._cache.session import left_as_found
from bcida_bench._contract.boards import ALIGNMENT_REFERENCE
from bcida_bench._engine.run import Auditor, run_experiments
from bcida_bench._engine.runtime import Runtime
from bcida_bench._registry.method import Method, plain
from bcida_bench._report.escaping import file_stem
from bcida_bench._results import Results
from bcida_bench._runs.folder import check_destination, claimed
from bcida_bench._runs.record import RequestRecord
from bcida_bench._study.keywords import takes_settings
from bcida_bench._study.recorded import as_table
from bcida_bench._study.request import Request, Resolved, resolve
from bcida_bench._study.settings import Settings, listed, several


@takes_settings()
def compare(
    datasets: Any = None,
    methods: Any = None,
    *,
    suite: str | PathLike[str] | None = None,
    twins: bool = True,
    seed: int | Sequence[int] | None = None,
    audit: bool = False,
    sweep: str | Mapping[str, Sequence[Any]] | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: Any = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Results:
    """Run methods on datasets, as ``bcida-bench compare`` does; each keyword is one of its flags.

    Parameters
    ----------
    datasets : str, path, Dataset or list
        One or several of: a name, a folder, a ``Dataset`` or a MOABB dataset object.
    methods : str, object, list or dict
        One or several of: what ``--method`` takes, a ``MethodSpec``, a ``torch.nn.Module`` class,
        or a scikit-learn classifier, which gets epochs. A dict of these sets their labels.
    suite : str or path
        A suite, which fixes the data and all of ``settings``.
    twins : bool
        Whether each method's twin and controls run too.
    seed : int or sequence of int
        Each method runs once for each.
    audit : bool
        Whether to look for shortcuts to the labels, such as eye movements.
    sweep : str or dict
        A parameter and its values, as ``{"C": [0.1, 1]}``. Each value runs as a method of its own.
    jobs : int
        Worker processes, by default one per core. 0 runs in this process, for debugging: no fold
        is cached, and a method that hangs or crashes takes the caller with it.
    timeout : float
        Seconds allowed for one fold.
    scheduler : str or distributed.Client
        A Dask cluster on which to run the folds.
    out : str or path
        A run folder to write.
    overwrite : bool
        Whether to replace another run in that folder.
    progress : bool
        Whether to show a progress bar.
    **settings
        The protocol, such as ``evaluation``, ``access``, ``calibration`` and ``subjects``: one
        keyword for each of the command's flags. Where the flag takes several values, give one or
        a list; ``label_map`` is a dict, and ``preprocessing`` a ``Preprocessing``. Protocols that
        are left open are the strictest in which every method can run.

    Returns
    -------
    Results
        The scores and predictions. Print it to see the verdict.

    Raises
    ------
    InputError
        If a setting or the data is at fault. A method that fails only fails its folds.

    Examples
    --------
    >>> import bcida_bench
    >>> results = bcida_bench.compare(
    ...     "simulated:n_subjects=2,n_sessions=1,n_trials=20,n_channels=4",
    ...     "recenter-ts-lr",
    ...     evaluation="cross-subject",
    ...     jobs=0,
    ...     progress=False,
    ... )
    >>> sorted(set(results.scores["method"]))
    ['recenter-ts-lr', 'ts-lr']
    """
    request = Request(
        datasets=listed(datasets),
        methods=methods if isinstance(methods, Mapping) else listed(methods),
        suite=suite,
        settings=Settings(**settings),
        seeds=several(seed),
        twins=twins,
        audit=audit,
        sweep=sweep,
    )
    runtime = Runtime(jobs=jobs, timeout=timeout, scheduler=scheduler, progress=progress)
    given = {"datasets": datasets, "methods": methods, "suite": suite, **settings}
    given |= {"twins": twins, "seed": seed, "audit": audit, "sweep": sweep}
    folder = None if out is None else Path(out).expanduser()
    with left_as_found():
        return run_comparison(resolve(request), runtime, _call(given), folder, overwrite)


def run_comparison(
    resolved: Resolved,
    runtime: Runtime,
    command: str,
    folder: Path | None,
    overwrite: bool,
    show: Callable[[Results], None] = lambda results: None,
) -> Results:
    """``show`` gets the results at once, before the report is drawn."""
    settings = run_settings(resolved)
    with contextlib.nullcontext() if folder is None else claimed(folder):
        if folder is not None:
            check_destination(folder, settings, overwrite)
        tables = run_experiments(
            resolved.experiments, resolved.methods, resolved.seeds, runtime, _auditor(resolved)
        )
        results = Results(**vars(tables))
        results.run["command"], results.run["settings"] = command, settings
        results.run["suite"] = resolved.suite.record() if resolved.suite else None
        results.run["sweep"] = resolved.sweep
        results.run["request"] = RequestRecord(
            directory=str(Path.cwd()), experiments=plain([*map(as_table, resolved.experiments)])
        )
        results.run["notes"][:0] = resolved.notes
        try:
            show(results)
        finally:
            if folder is not None:
                results.save(folder, overwrite=overwrite)
    return results


def _auditor(resolved: Resolved) -> Auditor | None:
    if not resolved.audit:
        return None
    from bcida_bench._audit.run import audit_run

    return audit_run


def run_settings(resolved: Resolved) -> dict[str, Any]:
    """What was asked for, whatever the spelling of the request."""
    experiments, methods = resolved.experiments, _without_reference_twin(resolved.methods)
    settings: dict[str, Any] = {
        "datasets": list(dict.fromkeys(experiment.label for experiment in experiments)),
        "protocols": [
            f"{board.dataset}: {board.label(without=['dataset'])}"
            for experiment in experiments
            for board in experiment.boards
        ],
        "data settings": [experiment.fold_settings() for experiment in experiments],
        "folders": list(resolved.folders),
        "methods": {
            m.label: m.argument or _shown([m.spec.factory, m.spec.params]) for m in methods
        },
        "seeds": resolved.seeds,
    }
    if resolved.suite is None and (metric := experiments[0].settings.metric):
        settings["metric"] = metric
    return dict(plain(settings))


def _without_reference_twin(methods: Sequence[Method]) -> list[Method]:
    """Earlier releases did not add it, and their commands must still find their run folders."""
    needed = {m.twin for m in methods if m.requested or m.spec.name != ALIGNMENT_REFERENCE}
    spare = {method.twin for method in methods} - needed
    return [method for method in methods if method.requested or method.label not in spare]


def default_folder(resolved: Resolved) -> Path:
    """Named after the settings, so that the same command finds it again and no other does."""
    name = resolved.suite.name if resolved.suite else resolved.experiments[0].label
    return Path("bcida-runs", f"{file_stem(name)[:40]}-{digest(run_settings(resolved))[:8]}")


def _call(given: dict[str, Any]) -> str:
    """The Python call, without what does not bear on results."""
    parameters = inspect.signature(compare).parameters
    shown = [f"{k}={_shown(v)}" for k, v in given.items() if v is not parameters[k].default]
    return f"bcida_bench.compare({', '.join(shown)})"


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_shown(item)}" for key, item in value.items()) + "}"
    if isinstance(value, PathLike):
        return repr(str(value))
    name = getattr(value, "name", None)
    text = f"<{name}>" if isinstance(name, str) else " ".join(repr(value).split())
    return re.sub(r" at 0x\w+", "", text)
