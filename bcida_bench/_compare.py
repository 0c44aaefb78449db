"""The main job, for Python and for the command line."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from bcida_bench._cache.entries import digest
from bcida_bench._contract.dataset import Preprocessing
from bcida_bench._engine.run import run_experiments
from bcida_bench._engine.runtime import Runtime
from bcida_bench._registry.method import plain
from bcida_bench._report.escaping import file_stem
from bcida_bench._results import Results
from bcida_bench._runs.folder import check_destination, claimed
from bcida_bench._study.request import Design, Resolved, resolve, several


def compare(
    datasets: Any = None,
    methods: Any = None,
    *,
    suite: str | PathLike[str] | None = None,
    evaluation: str | Sequence[str] | None = None,
    access: str | Sequence[str] | None = None,
    calibration: int | Sequence[int] | None = None,
    condition: str | Sequence[str] | None = None,
    draws: int | None = None,
    folds: int | None = None,
    subjects: Sequence[str | int] | None = None,
    task: str | None = None,
    source_task: str | None = None,
    target_task: str | None = None,
    source_dataset: Any = None,
    label_map: Mapping[str, str] | None = None,
    leave_one_out: bool = False,
    preprocessing: Preprocessing | None = None,
    twins: bool = True,
    seed: int | Sequence[int] | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: Any = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Run methods on datasets, as ``bcida-bench compare`` does; each keyword is one of its flags.

    Parameters
    ----------
    datasets : one or a list of: a name, a folder, a ``Dataset`` or a MOABB dataset object.
    methods : one or a list of: what ``--method`` takes, a ``MethodSpec``, a
        ``torch.nn.Module`` class, or a scikit-learn classifier, which gets epochs. A dict of these
        sets their labels.
    evaluation, access, calibration, seed : one value or several. Protocols that are left open are
        the strictest in which every method can run.
    condition : one or several conditions of real use, such as "imbalance=0.85", or "all".
    draws : score this many random choices of the calibration trials, in place of the first K.
    folds : hold out subjects in this many groups, in place of one at a time.
    label_map : a dict from source class to target class.
    preprocessing : band, window, resampling, channels, classes, and whether filters are causal.
    twins : whether each method's twin and controls run too.
    jobs : worker processes, by default one per core. 0 runs in this process, for debugging: no
        fold is cached, and a method that hangs or crashes takes the caller with it.
    timeout : seconds allowed for one fold.
    scheduler : a Dask scheduler's address, or a ``Client``.
    out : a run folder to write. One that holds another run is only replaced with ``overwrite``.
    progress : whether to show a progress bar.

    Raises
    ------
    InputError
        If a setting or the data is at fault. A method that fails only fails its folds.
    """
    given = dict(locals())
    design = Design(
        evaluation=several(evaluation),
        access=several(access),
        calibration=several(calibration),
        condition=several(condition),
        draws=draws,
        folds=folds,
        subjects=tuple(map(str, several(subjects))),
        task=task,
        source_task=source_task,
        target_task=target_task,
        source_dataset=source_dataset,
        label_map={str(old): str(new) for old, new in (label_map or {}).items()},
        leave_one_out=leave_one_out,
        preprocessing=preprocessing or Preprocessing(),
    )
    runtime = Runtime(jobs=jobs, timeout=timeout, scheduler=scheduler, progress=progress)
    listed = datasets if isinstance(datasets, list | tuple) else [datasets] * (datasets is not None)
    if methods is not None and not isinstance(methods, list | tuple | Mapping):
        methods = [methods]
    resolved = resolve(listed, methods, suite, design, several(seed), twins)
    folder = None if out is None else Path(out).expanduser()
    return run_comparison(resolved, runtime, _call(given), folder, overwrite)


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
        tables = run_experiments(resolved.experiments, resolved.methods, resolved.seeds, runtime)
        results = Results(**vars(tables))
        results.run["command"], results.run["settings"] = command, settings
        results.run["suite"] = resolved.suite.record() if resolved.suite else None
        results.run["notes"][:0] = resolved.notes
        try:
            show(results)
        finally:
            if folder is not None:
                results.save(folder, overwrite=overwrite)
    return results


def run_settings(resolved: Resolved) -> dict[str, Any]:
    """What was asked for, whatever the spelling of the request."""
    experiments, methods = resolved.experiments, resolved.methods
    settings = {
        "datasets": list(dict.fromkeys(experiment.label for experiment in experiments)),
        "protocols": [f"{e.label}: {protocol}" for e in experiments for protocol in e.protocols],
        "data settings": [experiment.settings() for experiment in experiments],
        "folders": list(resolved.folders),
        "methods": {
            m.label: m.argument or _shown([m.spec.factory, m.spec.params]) for m in methods
        },
        "seeds": resolved.seeds,
    }
    return dict(plain(settings))


def default_folder(resolved: Resolved) -> Path:
    """Named after the settings, so that the same command finds it again and no other does."""
    name = resolved.suite.name if resolved.suite else resolved.experiments[0].label
    return Path("bcida-runs", f"{file_stem(name)[:40]}-{digest(run_settings(resolved))[:8]}")


def _call(given: dict[str, Any]) -> str:
    """The Python call, without what does not bear on results."""
    for name in ("jobs", "timeout", "scheduler", "out", "overwrite", "progress"):
        del given[name]
    defaults = compare.__kwdefaults__ or {}
    shown = [f"{k}={_shown(value)}" for k, value in given.items() if value is not defaults.get(k)]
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
