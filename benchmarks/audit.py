"""How often the audit is right on simulated studies, and how much time it adds to a run.

    python benchmarks/audit.py
    python benchmarks/audit.py errors [STUDIES]
    python benchmarks/audit.py time [ARGUMENTS OF compare]

``errors`` counts the studies in which a planted shortcut is named, and the clean ones in which
anything is flagged; its exit status is 1 if the second exceeds one in twenty by more than luck.
``time`` runs ``compare`` without and with ``--audit``, each from an empty cache, and compares the
processor time of all their processes.
"""

import os
import sys
import tempfile
from typing import Any

import pandas as pd
from measuring import measure
from run import report
from scipy.stats import binom

import bcida_bench

WIDE = bcida_bench.Preprocessing(band=(0.5, 45))
ONE_BOARD: dict[str, Any] = {"evaluation": "cross-subject", "access": "unlabeled"}
EVERY_TRANSFER = ["cross-subject", "cross-session", "within-session"]
#: Studies in which only the brain tells the classes apart, or nothing does.
CLEAN: dict[str, tuple[str, dict[str, Any]]] = {
    "imagery": ("simulated-shortcut:kind=clean", {**ONE_BOARD, "preprocessing": WIDE}),
    "imagery, strong": ("simulated-shortcut:kind=clean,snr=4", ONE_BOARD),
    "imagery, pure noise": ("simulated-shortcut:kind=clean,snr=0", ONE_BOARD),
    "imagery, three boards": (
        "simulated-shortcut:kind=clean,n_subjects=3,n_sessions=2,snr=2",
        {"evaluation": EVERY_TRANSFER, "access": "none"},
    ),
    "error potentials": ("simulated-errp:n_channels=22,n_sessions=1,n_subjects=4", ONE_BOARD),
    "mental state": ("simulated-state:n_channels=24,n_sessions=1", ONE_BOARD),
}
SHORTCUTS = ("eyes", "cue", "before", "order", "muscle")
CHEAP_METHODS = ["--method", "ea-csp-lda", "--method", "recenter-ts-lr"]
TIMED = {
    "clean": ["--dataset", "simulated-shortcut:kind=clean,n_subjects=9,n_sessions=2"],
    "flagged": ["--dataset", "simulated-shortcut:n_subjects=9,n_sessions=2", "--band", "0.5,45"],
}
MOST_TIME = 3


def flagged(dataset: str, seed: int, options: dict[str, Any]) -> set[str]:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["BCIDA_CACHE_DIR"] = cache
        results = bcida_bench.compare(
            f"{dataset},seed={seed}", "csp-lda", audit=True, jobs=0, progress=False, **options
        )
    rows: pd.DataFrame = results.audit
    return set(rows.loc[rows["flagged"].fillna(False), "control"])


def errors(n_studies: int) -> bool:
    print("Simulated studies in which the planted shortcut is named")
    for kind in SHORTCUTS:
        dataset, options = f"simulated-shortcut:kind={kind}", {**ONE_BOARD, "preprocessing": WIDE}
        tried = range(-(-n_studies // 4))
        named = sum(kind in flagged(dataset, seed, options) for seed in tried)
        print(f"  {kind:<24}{named} of {len(tried)}", flush=True)
    print("Clean simulated studies in which anything is flagged")
    is_kept = True
    for name, (dataset, options) in CLEAN.items():
        alarms = [found for seed in range(n_studies) if (found := flagged(dataset, seed, options))]
        controls = ", ".join(sorted(set().union(*alarms)))
        print(f"  {name:<24}{len(alarms)} of {n_studies}  {controls}", flush=True)
        is_kept &= len(alarms) <= binom.isf(0.01, n_studies, 0.05)
    return is_kept


def processor_seconds(arguments: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "bcida_bench", "compare", "--out", f"{folder}/run"]
        return measure([*command, *arguments], {"BCIDA_CACHE_DIR": f"{folder}/cache"}).processor


def time(arguments: list[str]) -> None:
    usual = {name: [*flags, *CHEAP_METHODS] for name, flags in TIMED.items()}
    print("Processor time with --audit, over that without")
    for name, flags in ({"as given": arguments} if arguments else usual).items():
        plain, audited = processor_seconds(flags), processor_seconds([*flags, "--audit"])
        what, ratio = f"{name}: {audited:.1f} s over {plain:.1f} s", audited / plain
        report(what, ratio, f"at most {MOST_TIME}", ratio <= MOST_TIME)


if __name__ == "__main__":
    part, *rest = sys.argv[1:] or ["both"]
    if part not in ("both", "errors", "time"):
        sys.exit(__doc__)
    if part != "errors":
        time(rest)
    if part != "time":
        sys.exit(not errors(int(rest[0]) if rest else 20))
