"""The commands to try next, from the run's record alone."""

import shlex
from pathlib import Path

from bcida_bench._contract.evaluations import EVALUATIONS
from bcida_bench._runs.record import RunRecord
from bcida_bench._stats.roles import is_idle, uses_test_trials

REAL_SUITE = "physionet-12"
RECOMMENDED = "auto"
#: With more methods than this, as in the demo, only the recommended one goes on to real EEG.
_MAX_CARRIED = 3


def next_steps(run: RunRecord, folder: Path | None = None) -> list[tuple[str, str]]:
    """Reasons and commands. ``folder`` is where the run was saved."""
    return [step for step in (_audit(run), _further(run, folder)) if step]


def _audit(run: RunRecord) -> tuple[str, str] | None:
    is_merged = len(run["command"].splitlines()) > 1
    if run["audit"] or is_merged or all(board["simulated"] for board in run["boards"]):
        return None
    reason = "To see whether the eyes, the cue or the order of recording give the labels away"
    return reason, _with(run["command"], "audit", True)


def _further(run: RunRecord, folder: Path | None) -> tuple[str, str] | None:
    boards = run["boards"]
    named = [method for method in run["methods"] if method["requested"]]
    is_open = run["suite"] is None and len(run["command"].splitlines()) == 1
    levels = {b["access"] for b in boards if not EVALUATIONS[b["evaluation"]].splits_target}
    if is_open and levels and any(all(is_idle(m["access"], a) for a in levels) for m in named):
        return "To adapt to unlabelled test trials", _with(run["command"], "access", "unlabeled")
    if boards and all(board["simulated"] for board in boards):
        arguments = [method["argument"] for method in named]
        is_imagery = all(board["paradigm"] == "imagery" for board in boards)
        if not (is_imagery and all(arguments) and 0 < len(arguments) <= _MAX_CARRIED):
            arguments = [RECOMMENDED]
        flags = [word for argument in arguments for word in ("--method", argument)]
        command = shlex.join(["bcida-bench", "compare", "--suite", REAL_SUITE, *flags])
        return "This data is simulated. For real EEG, which is downloaded once", command
    adapts = any(m["twin"] and uses_test_trials(m["access"], a) for m in named for a in levels)
    if is_open and adapts and not any(board["condition"] for board in boards):
        reason = "To see whether gains hold under the conditions of real use"
        return reason, _with(run["command"], "condition", "all")
    if folder is None:
        return None
    if run["suite"]:
        command = shlex.join(["bcida-bench", "submit", str(folder), "--author", "YOUR_NAME"])
        return "To enter the leaderboard", command
    return "For a paper's tables, figures and methods section", shlex.join(
        ["bcida-bench", "report", str(folder)]
    )


def _with(command: str, option: str, value: str | bool) -> str:
    """The command with this option set, and without the folder, which holds another run now."""
    try:
        words = shlex.split(command)
    except ValueError:
        words = []
    if words[:2] != ["bcida-bench", "compare"]:
        return f"bcida_bench.compare(..., {option}={value!r})"
    added = [f"--{option}", value] if isinstance(value, str) else [f"--{option}"]
    dropped = ("--out", f"--{option}") if added[1:] else ("--out",)
    kept = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if before not in dropped and word.partition("=")[0] not in (*dropped, "--overwrite")
    ]
    return shlex.join([*kept, *added])
