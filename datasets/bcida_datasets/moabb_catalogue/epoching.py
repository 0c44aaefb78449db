"""One subject's domains, cut by MOABB's own paradigms, or into the windows of a state."""

import contextlib
import logging
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np
from moabb.datasets.bids_interface import StepType
from moabb.datasets.preprocessing import get_filter_pipeline
from moabb.paradigms import P300, SSVEP, MotorImagery
from sklearn.preprocessing import FunctionTransformer

from bcida_bench import Domain, InputError, Preprocessing, bandpass
from bcida_datasets.local.cutting.runs import join_runs
from bcida_datasets.local.cutting.trials import make_trials
from bcida_datasets.local.manifest import Manifest
from bcida_datasets.local.reading.mne_formats import from_raw
from bcida_datasets.local.text import code, counted
from bcida_datasets.moabb_catalogue import mending, tasks
from bcida_datasets.moabb_catalogue.fetching import fetch
from bcida_datasets.moabb_catalogue.files import SubjectRequest
from bcida_datasets.moabb_catalogue.table import is_a


def download(source: Any, request: SubjectRequest) -> None:
    """Reading the recordings is the only way to get just their files, and it checks them."""
    if classes := _wanted_classes(source, request):
        source = tasks.narrowed(source, request.task, classes)
        with _quietly():
            fetch(partial(source.get_data, [_key(source, request)]), source, request)


def load_domains(
    source: Any, request: SubjectRequest, preprocessing: Preprocessing, moabb_sessions: bool
) -> list[Domain]:
    classes = _wanted_classes(source, request)
    if not classes:
        return []
    source, key = tasks.narrowed(source, request.task, classes), _key(source, request)
    # MOABB counts a window from the start of the dataset's interval, and we from the cue.
    cue = tasks.cue_time(source)
    paradigm = _paradigm(source.paradigm, list(classes), source.interval[0] - cue, preprocessing)
    (pipeline,) = paradigm.make_process_pipelines(source, return_epochs=True)
    if preprocessing.band is not None:
        step = FunctionTransformer(
            partial(_filter, band=preprocessing.band, causal=preprocessing.causal)
        )
        pipeline.insert_step(StepType.RAW, step, after=StepType.RAW)
    labeller = paradigm.make_labels_pipeline(source, return_epochs=True)

    with _quietly() as remarks:
        load = partial(source.get_data, [key], process_pipeline=pipeline)
        data, files = fetch(load, source, request)
    domains, cut_off = [], mending.cut_off(files)
    for session, parts in tasks.days(source, data[key], files, moabb_sessions).items():
        runs = [
            found[run]
            for found in map(data[key].pop, parts)
            for run in tasks.runs_in_order(source, found)
            if found[run] is not None
        ]
        dropped = _dropped(runs)
        notes = list(dict.fromkeys(remarks))
        notes += [f"MNE dropped {counted(n, 'trial')} {why}" for why, n in dropped.items()]
        runs = [run for run in runs if len(run)]
        if not runs:
            continue
        if len({(run.info["sfreq"], len(run.times)) for run in runs}) > 1:
            raise InputError(
                f"{request}: the runs of session {session} differ in rate; set resample"
            )
        ch_names = _common_channels(runs, notes)
        y = [classes[event] for run in runs for event in labeller.transform(run)]
        domains.append(
            Domain(
                session=session,
                y=y,
                ch_names=ch_names,
                X=np.concatenate([run.get_data(ch_names) * source.unit_factor for run in runs]),
                sfreq=runs[0].info["sfreq"],
                tmin=round(runs[0].tmin - cue, 9),
                # Resampling leaves the events at the rate of the recording.
                onsets=np.concatenate([run.events[:, 0] / run._raw_sfreq + cue for run in runs]),
                recordings=[f"run {i}" for i, run in enumerate(runs, 1) for _ in run.events],
                dropped=dropped,
                filtered=True,
                causal=preprocessing.causal,
                ordered=tasks.is_ordered(source, y),
                files=files,
                notes=notes,
                warnings=cut_off,
            )
        )
    return domains


def load_states(
    source: Any, request: SubjectRequest, preprocessing: Preprocessing, windows: Manifest
) -> list[Domain]:
    """MOABB marks each block as an annotation, and the folder reader cuts those into windows."""
    classes = _wanted_classes(source, request)
    if not classes:
        return []
    key = _key(source, request)
    with _quietly() as remarks:
        data, files = fetch(partial(source.get_data, [key]), source, request)
    manifest = replace(windows, classes={name: (code(name),) for name in source.event_id})
    domains = []
    for session in tasks.days(source, data[key], files, as_moabb=True):
        raws, runs = data[key].pop(session), {}
        for run in tasks.runs_in_order(source, raws):
            raw = raws.pop(run)
            if is_a(source, "Hinss2021"):  # MOABB marks the second sample of each saved epoch.
                marks = raw.annotations
                marks.onset, marks.duration[:] = marks.onset - 1 / raw.info["sfreq"], 2
            recording = from_raw(raw)
            recording.data *= source.unit_factor / 1e6
            try:
                runs[f"run {run}"] = make_trials(recording, manifest, preprocessing)
            except InputError as error:
                raise InputError(f"{request}: {error}") from None
        if not any(len(each.y) for each in runs.values()):
            raise InputError(
                f"{request} has no whole window in session {session}: its blocks last "
                f"{source.interval[1] - source.interval[0]:g} s"
            )
        domain = join_runs(runs, session, preprocessing)
        domains.append(
            replace(
                domain,
                ordered=not is_a(source, *tasks.SORTED),
                files=files,
                notes=[*dict.fromkeys(remarks), *domain.notes],
                warnings=[*mending.cut_off(files), *domain.warnings],
            )
        )
    return domains


def _key(source: Any, request: SubjectRequest) -> Any:
    return next(key for key in source.subject_list if str(key) == request.subject)


def _wanted_classes(source: Any, request: SubjectRequest) -> dict[str, str]:
    classes = tasks.classes_of(source, request.task)
    if request.classes is None:
        return classes
    known = {
        name: None
        for each in tasks.tasks_of(source)
        for name in tasks.classes_of(source, each).values()
    }
    if strangers := [name for name in request.classes if name not in known]:
        raise InputError(
            f"{type(source).__name__} has no class {strangers[0]!r}. "
            f"Choose from: {', '.join(known)}."
        )
    return {event: name for event, name in classes.items() if name in request.classes}


def _paradigm(kind: str, events: list[str], start: float, preprocessing: Preprocessing) -> Any:
    settings = {"fmin": None, "fmax": None, "events": events, "resample": preprocessing.resample}
    if preprocessing.window is not None:
        settings["tmin"], settings["tmax"] = (time - start for time in preprocessing.window)
    if kind == "p300":
        # Relabelling loses every event of a dataset that has several codes for a class.
        return P300(ignore_relabelling=True, **settings)
    return (MotorImagery if kind == "imagery" else SSVEP)(n_classes=len(events), **settings)


def _filter(raw: Any, band: tuple[float, float], causal: bool) -> Any:
    """MOABB's filter, with a side left open where the recording's rate requires it."""
    if causal:
        settings = {"sfreq": raw.info["sfreq"], "band": band, "causal": True}
        return raw.apply_function(partial(bandpass, **settings), "data", channel_wise=False)
    low, high = band
    return get_filter_pipeline(
        low or None, high if high < raw.info["sfreq"] / 2 else None
    ).transform(raw)


def _dropped(runs: list[Any]) -> dict[str, int]:
    logs = (log for run in runs for log in run.drop_log)
    return dict(Counter(f"as {log[0]}" for log in logs if log and log != ("IGNORED",)))


def _common_channels(runs: list[Any], notes: list[str]) -> list[str]:
    each = [
        [run.ch_names[i] for i in mne.pick_types(run.info, eeg=True, exclude=())] for run in runs
    ]
    common = [name for name in each[0] if all(name in names for names in each)]
    if lost := sorted(set().union(*each).difference(common)):
        notes.append(f"dropped {len(lost)} channels that some runs lack: {', '.join(lost)}")
    return common


@contextlib.contextmanager
def _quietly() -> Iterator[list[str]]:
    """Keep the loaders off the terminal, and collect the warnings that MOABB logs."""
    remarks: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            remarks.append(f"MOABB: {' '.join(record.getMessage().split())}")

    logger, collector = logging.getLogger("moabb"), Collector(logging.WARNING)
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(collector)
    try:
        with mne.use_log_level("error"), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            # MOABB turns off the check of certificates, which would be said for every subject.
            warnings.filterwarnings("ignore", "Unverified HTTPS request")
            yield remarks
    finally:
        logger.removeHandler(collector)
        logger.propagate = propagate
