"""The files that both tools read: simulated continuous recordings, and the real bci-iv-2b."""

import os
from dataclasses import dataclass
from pathlib import Path

MANIFEST = """\
name = "benchmark"
paradigm = "imagery"
files = "sub-{subject}_raw.fif"
classes = { left_hand = "left_hand", right_hand = "right_hand" }
interval = [0, 3]
"""


@dataclass(frozen=True)
class Simulated:
    subjects: int
    trials: int
    channels: int
    sfreq: int

    def write(self, root: Path) -> Path:
        """One FIF file a subject, with a trial every 4 s. Files that exist are kept."""
        import mne
        import numpy as np

        from bcida_bench import Preprocessing
        from bcida_datasets.simulator.paradigms import Imagery

        folder = root / f"{self.trials}x{self.channels}x{self.sfreq}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "dataset.toml").write_text(MANIFEST)
        simulator = Imagery(
            n_subjects=self.subjects,
            n_sessions=1,
            n_trials=self.trials,
            n_channels=self.channels,
            sfreq=self.sfreq,
        )
        for subject in simulator.subjects():
            path = folder / f"sub-{subject}_raw.fif"
            if path.exists():
                continue
            (domain,) = simulator.load(subject, "imagined", Preprocessing(window=(-0.5, 3.5)))
            signal = np.hstack(list(np.asarray(domain.X)[:, :, : 4 * self.sfreq])) * 1e-6
            info = mne.create_info(list(domain.ch_names), self.sfreq, "eeg")
            raw = mne.io.RawArray(signal, info, verbose=False)
            raw.set_annotations(mne.Annotations(0.5 + 4 * np.arange(self.trials), 0, domain.y))
            raw.save(path, verbose=False)
        return folder

    @property
    def flags(self) -> list[str]:
        return ["--subjects", ",".join(str(number + 1) for number in range(self.subjects))]


class Real2b:
    subjects = 9
    #: This copy is filtered already, and MOABB would filter across the joins of its trials.
    flags = ("--band", "0,125")

    def write(self, root: Path) -> Path:
        folder = Path(os.environ.get("BCIDA_DATA_DIR", "")).resolve() / "bci-iv-2b"
        if not folder.is_dir():
            raise SystemExit("set BCIDA_DATA_DIR to the folder that holds bci-iv-2b")
        return folder


WORKLOADS: dict[str, Simulated | Real2b] = {
    "22-channels": Simulated(subjects=9, trials=288, channels=22, sfreq=250),
    "bci-iv-2b": Real2b(),
    "64-channels": Simulated(subjects=40, trials=24, channels=64, sfreq=250),
}
#: The size of one task of PhysioNet's motor imagery set.
LARGE = Simulated(subjects=109, trials=45, channels=64, sfreq=160)
