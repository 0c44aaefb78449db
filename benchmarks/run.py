"""Runs MOABB and bcida-bench side by side, as whole processes, and prints the ratios.

    python benchmarks/run.py [CASE...]

Use a quiet machine. The exit status is 1 if the two tools' scores disagree; a missed target is
marked, but depends too much on the machine to be an error.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
from measuring import Cost, mean_cost, measure
from workloads import LARGE, WORKLOADS, Real2b, Simulated

CORES = 2
PIPELINES = ("csp-lda", "ts-lr", "mdm")
#: Both tools stop their iterations at a tolerance, so a trial on the boundary may tip either way.
LARGEST_MEAN_DIFFERENCE = 0.002


class Bench:
    """Runs ``bcida-bench compare`` on one workload, with a cache that starts empty."""

    def __init__(self, workload: Simulated | Real2b, data: Path, scratch: Path) -> None:
        self.workload, self.folder = workload, workload.write(data)
        self.scratch = Path(tempfile.mkdtemp(dir=scratch))

    def compare(self, methods: Sequence[str], *flags: str, jobs: int = CORES) -> Cost:
        command = [sys.executable, "-m", "bcida_bench", "compare", "--dataset", self.folder]
        command += ["--evaluation=cross-subject", *(f"--method={name}" for name in methods)]
        command += [*self.workload.flags, *flags, f"--jobs={jobs}", "--overwrite"]
        cache = {"BCIDA_CACHE_DIR": str(self.scratch / "cache")}
        return measure([*command, "--out", self.scratch / "run"], cache)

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
    before = early.compare(PIPELINES), early.compare(PIPELINES)
    moabb = bench.moabb()
    after = bench.compare(PIPELINES), bench.compare(PIPELINES)
    cold, warm = map(mean_cost, zip(before, after, strict=True))
    differences = bench.differences().abs()
    agree = bool(differences.mean(skipna=False) <= LARGEST_MEAN_DIFFERENCE)
    more = bench.compare([*PIPELINES, "csp-lda:n_filters=2"])
    print(f"  MOABB {moabb}; empty cache {cold}; again {warm}; one more method {more}")
    print(
        f"  scores {'agree' if agree else 'DISAGREE'}: {(differences < 1e-6).sum()} of "
        f"{len(differences)} are equal, and the largest difference is {differences.max():.4f}"
    )
    speed, again = moabb.seconds / cold.seconds, moabb.seconds / warm.seconds
    report("faster with an empty cache", speed, "5", speed >= 5)
    report("faster when run again", again, "30", again >= 30)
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


def start_up(data: Path, scratch: Path) -> bool:
    moabb = measure([sys.executable, "-c", "import moabb.evaluations"])
    for argument in ("--help", "list"):
        cost = measure([sys.executable, "-m", "bcida_bench", argument])
        report(
            f"{argument} ({cost.seconds:.2f} s) is faster than importing MOABB",
            moabb.seconds / cost.seconds,
        )
    return True


CASES: dict[str, Callable[[Path, Path], bool]] = {
    "start-up": start_up,
    **{name: partial(race, name) for name in WORKLOADS},
    "parallel": parallel,
    "scaling": scaling,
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
        print(name + ("" if name in ("start-up", "bci-iv-2b") else " (simulated)"), flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            agreed.append(CASES[name](arguments.data or Path(scratch), Path(scratch)))
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
