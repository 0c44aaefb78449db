"""Where our tasks, class names and order of trials differ from what MOABB gives."""

import copy
import re
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from bcida_datasets.moabb_catalogue.table import ERROR_POTENTIALS, is_a

#: Datasets with the switches ``executed`` and ``imagined``.
SWITCHED = ("PhysionetMI", "Ofner2017")
MOVEMENT_TASKS = ("executed", "imagined")
#: ``rest`` is in neither: in both, its trials would be source and target at once.
WEIBO_TASKS = {
    "simple": ("left_hand", "right_hand", "feet"),
    "compound": ("left_hand_right_foot", "right_hand_left_foot", "hands"),
}
TASKS = {"Weibo2014": tuple(WEIBO_TASKS)} | dict.fromkeys(SWITCHED, MOVEMENT_TASKS)
ONE_TASK = ("default",)
#: In both error-potential datasets it is the correct response that MOABB calls the target.
ERROR_CLASSES = {"Target": "correct", "NonTarget": "error"}
#: What MOABB calls their sessions are runs or blocks of one day.
ONE_DAY = ("Sosulski2019", "Huebner2017", "Huebner2018")
#: Their loaders give the trials class by class.
SORTED = ("Cho2017", "Dong2023", "Hinss2021", "Liu2020BETA", "Nakanishi2015", "Wang2016")
#: The seconds from MOABB's event to the cue, for datasets whose interval does not start at 0.
CUE_TIMES = {
    # The event is the start of the trial, or of a saved epoch.
    "BNCI2014_001": 2,
    "BNCI2014_002": 3,
    "BNCI2014_004": 3,
    "BNCI2019_001": 2,
    "Dong2023": 0.5,
    "Nakanishi2015": 0.15,
    "Wang2016": 0.5,
    "Weibo2014": 3,
    # The event is the cue, and the interval leaves out the first response to it.
    "Han2024Fatigue": 0,
    "Kalunga2016": 0,
    "Lenaig2026": 0,
    "MAMEM1": 0,
    "MAMEM2": 0,
    "MAMEM3": 0,
    "Nieto2022": 0,
    "Yang2025": 0,
    # The movements are self-paced, and the event is their onset.
    "BNCI2020_001": 0,
}


def cue_time(source: Any) -> float:
    """When the cue comes, in seconds after MOABB's event. Our windows count from it.

    A stimulus is its own event. Of a user's own class, only the start of its interval is known.
    """
    if source.paradigm == "p300":
        return 0
    return next((at for name, at in CUE_TIMES.items() if is_a(source, name)), source.interval[0])


def tasks_of(source: Any) -> tuple[str, ...]:
    if is_a(source, *SWITCHED):
        return tuple(task for task in MOVEMENT_TASKS if getattr(source, task))
    return tuple(WEIBO_TASKS) if is_a(source, "Weibo2014") else ONE_TASK


def classes_of(source: Any, task: str) -> dict[str, str]:
    """MOABB's events in this task, each with our name for it."""
    events = WEIBO_TASKS[task] if is_a(source, "Weibo2014") else source.event_id
    renamed = ERROR_CLASSES if is_a(source, *ERROR_POTENTIALS) else {}
    return {event: renamed.get(event, event) for event in events}


def narrowed(source: Any, task: str, events: Collection[str]) -> Any:
    """A copy of the dataset that reads, and downloads, only the runs of this task and events."""
    source = copy.copy(source)
    if is_a(source, *SWITCHED):
        source.executed, source.imagined = task == "executed", task == "imagined"
    if is_a(source, "PhysionetMI"):
        hands, feet = physionet_runs(task, events)
        source.hand_runs = [run for run in source.hand_runs if run in hands]
        source.feet_runs = [run for run in source.feet_runs if run in feet]
    return source


def physionet_runs(task: str, classes: Collection[str] | None) -> list[range]:
    """The runs of one hand, and those of both hands or feet, as far as they hold these classes."""
    first = 3 if task == "executed" else 4
    kinds = {first: {"left_hand", "right_hand", "rest"}, first + 2: {"hands", "feet", "rest"}}
    return [
        range(start, 15, 4) if classes is None or held.intersection(classes) else range(0)
        for start, held in kinds.items()
    ]


def days(
    source: Any, sessions: Iterable[str], files: Sequence[Path], as_moabb: bool
) -> dict[str, list[str]]:
    """Our sessions in order, each with those of MOABB's that it is made of."""
    names = sorted(sessions, key=_index)
    # MOABB makes Ofner's two tasks two sessions; here they are one session, as in PhysioNet.
    if is_a(source, "Ofner2017") or (is_a(source, *ONE_DAY) and not as_moabb):
        return {"0": names}
    if is_a(source, "BNCI2015_013") and not as_moabb:
        from scipy.io import whosmat

        (first_day,) = (path for path in files if path.name.endswith("_s1.mat"))
        n_runs = next(max(shape) for name, shape, _ in whosmat(first_day) if name == "run")
        return {str(day): [n for n in names if (_index(n) >= n_runs) == day] for day in (0, 1)}
    return {name: [name] for name in names}


def is_ordered(source: Any, y: Sequence[str]) -> bool:
    """Whether the trials can be in recording order: not if each class comes in one long block."""
    n_classes, n_blocks = len(set(y)), 1 + sum(a != b for a, b in pairwise(y))
    return not (is_a(source, *SORTED) or 1 < n_classes == n_blocks <= len(y) / 5)


def runs_in_order(source: Any, runs: Iterable[str]) -> list[str]:
    """MOABB puts PhysioNet's fist runs before its feet runs, but they were recorded in turns."""
    if is_a(source, "PhysionetMI"):
        recorded = source.hand_runs + source.feet_runs
        return sorted(runs, key=lambda run: recorded[_index(run)])
    return sorted(runs, key=_index)


def _index(name: str) -> int:
    """MOABB requires the name of a session or run to start with its index."""
    return int(re.split(r"\D", name)[0])
