"""Times braindecode's EEGNet in MOABB and in bcida-bench, and a study of five adaptations of it.

    python benchmarks/networks.py [moabb] [adaptations]

Both tools run as whole processes from an empty cache, on the same files, epochs, batches and cores.
Use a quiet machine. On a busy one, pass ``--cores 1`` and read the ratio of the CPU times.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import Cost, measure
from workloads import Simulated

NETWORK = "braindecode.models:EEGNet"
#: Steps that leave the training alone, and the boards on which all of them run.
ADAPTATIONS = ("adabn", "shot", "tent", "t-time", "fine-tune")
BOARDS = ("--access=source-free,online", "--calibration=5")
TARGET = 1.5


class Workbench:
    def __init__(self, scratch: Path, options: argparse.Namespace) -> None:
        self.scratch, self.cores = scratch, options.cores
        self.workload = Simulated(options.subjects, options.trials, options.channels, sfreq=250)
        self.folder = self.workload.write(scratch)

    def compare(self, methods: list[str], *flags: str) -> tuple[Cost, pd.DataFrame]:
        place = Path(tempfile.mkdtemp(dir=self.scratch))
        command = [sys.executable, "-m", "bcida_bench", "compare", "--dataset", self.folder]
        command += ["--evaluation=cross-subject", *(f"--method={name}" for name in methods)]
        command += [*flags, "--no-twins", f"--jobs={self.cores}", "--out", place / "run"]
        cost = measure(command, {"BCIDA_CACHE_DIR": str(place / "cache")})
        return cost, pd.read_csv(place / "run" / "scores.csv").query("status == 'ok'")

    def moabb(self, epochs: int) -> tuple[Cost, pd.DataFrame]:
        script, out = Path(__file__).with_name("network_in_moabb.py"), self.scratch / "moabb.csv"
        command = [sys.executable, script, self.folder, self.workload.subjects, self.cores]
        environment = {"MNE_DATA": str(self.scratch), "OMP_NUM_THREADS": "1"}
        return measure([*command, epochs, out], environment), pd.read_csv(out)


def against_moabb(study: Workbench, epochs: int) -> None:
    ours, scores = study.compare([f"{NETWORK}:epochs={epochs}"])
    theirs, their_scores = study.moabb(epochs)
    print(f"  MOABB: {theirs}, scores {100 * their_scores.score.mean():.1f}")
    print(f"  bcida-bench: {ours}, scores {100 * scores.balanced_accuracy.mean():.1f}")
    report("MOABB's time over ours", theirs, ours, f"at least {TARGET}")


def with_adaptations(study: Workbench, epochs: int) -> None:
    network = f"{NETWORK}:epochs={epochs}"
    alone, _ = study.compare([network])
    chains = [f"{step}+{network}" for step in ADAPTATIONS]
    together, scores = study.compare([network, *chains], *BOARDS)
    if scores.query("method.str.contains('EEGNet')").method.nunique() != 1 + len(chains):
        raise SystemExit(f"not all of the chains ran, only {', '.join(scores.method.unique())}")
    print(f"  the network alone: {alone}\n  with five adaptations: {together}")
    report("the study's time over the network's", together, alone, f"at most {TARGET}")


def report(what: str, first: Cost, second: Cost, target: str) -> None:
    wall, cpu = first.seconds / second.seconds, first.processor / second.processor
    print(f"  {what}: {wall:.2f} by the clock, {cpu:.2f} in CPU time (target: {target})")


#: Each case with its epochs: a short training shows our overheads, and 15 is the usual number.
CASES = {"moabb": (against_moabb, 3), "adaptations": (with_adaptations, 15)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=" or ".join(CASES))
    parser.add_argument("--epochs", type=int, help="by default 3 against MOABB, and else 15")
    for name, default in {"subjects": 9, "trials": 144, "channels": 22, "cores": 2}.items():
        parser.add_argument(f"--{name}", type=int, default=default, help=f"by default {default}")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown case {min(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        study = Workbench(Path(scratch), options)
        for name in options.cases or CASES:
            case, epochs = CASES[name]
            print(f"{name}: {study.workload}, {options.epochs or epochs} epochs", flush=True)
            case(study, options.epochs or epochs)


if __name__ == "__main__":
    main()
