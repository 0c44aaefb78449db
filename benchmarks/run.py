"""Runs MOABB and bcida-bench side by side, as whole processes, and prints the ratios.

    python benchmarks/run.py [CASE...]

Every other benchmark in this folder is a case too, under its file's name.
Use a quiet machine. The exit status is 1 if the two tools' scores disagree; a missed target is
marked, but depends too much on the machine to be an error.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean

import pandas as pd
from measuring import Cost, mean_cost, measure
from workloads import LARGE, WORKLOADS, Real2b, Simulated

CORES = 2
PIPELINES = ("csp-lda", "ts-lr", "mdm")
IMPORTS = "import pandas, sklearn.discriminant_analysis, sklearn.pipeline"
#: Both tools stop their iterations at a tolerance, so a trial on the boundary may tip either way.
LARGEST_MEAN_DIFFERENCE = 0.002


class Bench:
    """Runs ``bcida-bench compare`` on one workload, with a cache that starts empty."""

    def __init__(self, workload: Simulated | Real2b, data: Path, scratch: Path) -> None:
        self.workload, self.folder = workload, workload.write(data)
        self.scratch = Path(tempfile.mkdtemp(dir=scratch))

    def compare(
        self, methods: Sequence[str], *flags: str, jobs: int = CORES, out: str = "run"
    ) -> Cost:
        command = [sys.executable, "-m", "bcida_bench", "compare", "--dataset", self.folder]
        command += ["--evaluation=cross-subject", *(f"--method={name}" for name in methods)]
        command += [*self.workload.flags, *flags, f"--jobs={jobs}", "--overwrite"]
        cache = {"BCIDA_CACHE_DIR": str(self.scratch / "cache")}
        return measure([*command, "--out", self.scratch / out], cache)

    def moabb(self) -> Cost:
        script = Path(__file__).with_name("plain_moabb.py")
        arguments = [self.folder, self.workload.subjects, CORES, self.scratch / "moabb.csv"]
        return measure([sys.executable, script, *arguments], {"MNE_DATA": str(self.scratch)})

    def differences(self) -> pd.Series:
        """Between the two tools, for each pipeline and subject."""
        ours = pd.read_csv(self.scratch / "run" / "scores.csv")
        theirs = pd.read_csv(self.scratch / "moabb.csv").rename(columns={"pipeline": "method"})
        keys = ["method", "subject"]
        return ours.groupby(keys).balanced_accuracy.mean() - theirs.groupby(keys).score.mean()


def report(what: str, ratio: float, target: str = "", met: bool = True) -> None:
    verdict = f"target {target}: {'met' if met else 'MISSED'}" if target else ""
    print(f"  {what:<52}{ratio:>7.2f} x  {verdict}", flush=True)


def race(name: str, data: Path, scratch: Path) -> bool:
    """We run before and after MOABB's long run, as a machine's speed drifts."""
    early, bench = (Bench(WORKLOADS[name], data, scratch) for _ in range(2))
    before = early.compare(PIPELINES), early.compare(PIPELINES, out="again")
    moabb = bench.moabb()
    after = bench.compare(PIPELINES), bench.compare(PIPELINES, out="again")
    cold, warm = map(mean_cost, zip(before, after, strict=True))
    differences = bench.differences().abs()
    agree = bool(differences.mean(skipna=False) <= LARGEST_MEAN_DIFFERENCE)
    print(f"  MOABB {moabb}; empty cache {cold}; again {warm}")
    print(
        f"  scores {'agree' if agree else 'DISAGREE'}: {(differences < 1e-6).sum()} of "
        f"{len(differences)} are equal, and the largest difference is {differences.max():.4f}"
    )
    speed, again = moabb.seconds / cold.seconds, moabb.seconds / warm.seconds
    report("faster with an empty cache", speed, "10", speed >= 10)
    if cold.processor:
        report("less processor time with an empty cache", moabb.processor / cold.processor)
    report("faster when run again, into another folder", again, "50", again >= 50)
    memory = moabb.megabytes / cold.megabytes
    report("less peak memory", memory, "3" if name == "64-channels" else "", memory >= 3)
    return agree


def parallel(data: Path, scratch: Path) -> bool:
    """Features are cached first, and each run has a seed of its own, so only fitting is timed."""
    bench = Bench(WORKLOADS["64-channels"], data, scratch)
    bench.compare(["csp-lda"])
    one, two = (bench.compare(["mdm"], f"--seed={jobs}", jobs=jobs) for jobs in (1, 2))
    print(f"  --jobs 1: {one}; --jobs 2: {two}")
    report(
        "faster on two cores", one.seconds / two.seconds, "1.7", one.seconds >= 1.7 * two.seconds
    )
    return True


def scaling(data: Path, scratch: Path) -> bool:
    """No fold has 99 trials a class to calibrate on, so a run that asks for them only prepares."""
    few, many = Bench(replace(LARGE, subjects=11), data, scratch), Bench(LARGE, data, scratch)
    small, large = (bench.compare(["csp-lda"], "--calibration=99") for bench in (few, many))
    whole = many.compare(["csp-lda", "recenter-ts-lr"], "--no-twins")
    print(f"  preparing 11 subjects: {small}; 109: {large}; csp-lda and recenter-ts-lr: {whole}")
    growth = large.seconds / small.seconds
    report("longer to prepare 9.9 times the subjects", growth, "at most 9.9", growth <= 9.9)
    share = max(large.megabytes, whole.megabytes) / 4000
    report("peak memory for 109 subjects, against 4 GB", share, "at most 1", share <= 1)
    return True


def edit_loop(data: Path, scratch: Path) -> bool:
    """One more cheap method on cached data, against the imports that no method can avoid."""
    bench = Bench(WORKLOADS["bci-iv-2b"], data, scratch)
    bench.compare(PIPELINES)
    imports, tables, wholes = [], [], []
    for n_filters in (1, 2, 3):
        imports.append(measure([sys.executable, "-c", IMPORTS]))
        cost = bench.compare([*PIPELINES, f"csp-lda:n_filters={n_filters}"])
        tables.append(cost.first_output)
        wholes.append(cost)
    floor, table, whole = mean_cost(imports).seconds, fmean(tables), mean_cost(wholes).seconds
    print(f"  imports {mean_cost(imports)}; table after {table:.1f} s; all {mean_cost(wholes)}")
    report(
        "as long as the imports, to the table", table / floor, "at most 1.5", table <= 1.5 * floor
    )
    report("as long as the imports, to the report", whole / floor)
    return True


def p300(share: int, data: Path, scratch: Path) -> bool:
    """One ``share``-th of the size of BI2015a, in one worker, with subjects held out in groups."""
    name = f"simulated-p300:n_subjects=43,n_sessions=3,n_trials={1600 // share},n_channels=32"
    command = [sys.executable, "-m", "bcida_bench", "compare", "--dataset", name, "--folds=5"]
    for method, access in (("xdawn-ts-lr", "none"), ("auto", "unlabeled")):
        flags = [f"--method={method}", f"--access={access}", "--no-twins", "--jobs=1"]
        cache = {"BCIDA_CACHE_DIR": str(scratch / "cache")}
        cost = measure([*command, *flags, "--out", scratch / method], cache)
        print(f"  {method}: {cost}")
        report(
            "peak memory, against 4 GB", cost.megabytes / 4000, "at most 1", cost.megabytes <= 4000
        )
    return True


def start_up(data: Path, scratch: Path) -> bool:
    moabb = measure([sys.executable, "-c", "import moabb.evaluations"])
    for argument in ("--help", "list"):
        cost = measure([sys.executable, "-m", "bcida_bench", argument])
        report(
            f"{argument} ({cost.seconds:.2f} s) is faster than importing MOABB",
            moabb.seconds / cost.seconds,
        )
    return True


def script(path: Path, data: Path, scratch: Path) -> bool:
    """A benchmark that is a program of its own. It says itself what its data are."""
    variables = {**os.environ, "BCIDA_CACHE_DIR": str(scratch / "cache")}
    return subprocess.run([sys.executable, path], env=variables, check=False).returncode == 0


SCRIPTS = {
    path.stem.replace("_", "-"): path
    for path in sorted(Path(__file__).parent.glob("*.py"))
    if path.stem != "run" and "moabb" not in path.stem and "__main__" in path.read_text("utf-8")
}
CASES: dict[str, Callable[[Path, Path], bool]] = {
    "start-up": start_up,
    **{name: partial(race, name) for name in WORKLOADS},
    "edit-loop": edit_loop,
    "parallel": parallel,
    "scaling": scaling,
    "p300-tenth": partial(p300, 10),
    "p300-full": partial(p300, 1),
    **{name: partial(script, path) for name, path in SCRIPTS.items()},
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--data", type=Path, help="keep the simulated recordings in this folder")
    arguments = parser.parse_args()
    if stray := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {', '.join(stray)}; choose from {', '.join(CASES)}")
    agreed = []
    for name in arguments.cases or CASES:
        is_simulated = name not in ("start-up", "bci-iv-2b", "edit-loop", *SCRIPTS)
        print(f"{name} (simulated)" if is_simulated else name, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            agreed.append(CASES[name](arguments.data or Path(scratch), Path(scratch)))
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
