"""Small files of made-up EEG in the formats of MOABB's datasets, where its loaders look for them.

In each, a class has more power, or a bump, on a channel of its own.
"""

import hashlib
import io
from types import SimpleNamespace

import edfio
import numpy as np
from scipy.io import savemat

from bcida_datasets.moabb_catalogue.mending import physionet_checksums
from lab_files import write_gdf

#: Trials of each class in a session: enough to test on some after 20 have calibrated.
EACH = 23
SITES = ["C3", "C4", "Cz", "Fz"]
BNCI = "MNE-bnci-data/~bci/database"
EEGMMIDB = "MNE-eegbci-data/files/eegmmidb/1.0.0"


def shuffled(rng, codes, each):
    """In rounds that hold each code once."""
    return np.concatenate([rng.permutation(codes) for _ in range(each)])


def signal(rng, n_channels, sites, step, lead=0):
    """(channels, times) in microvolts with a trial every ``step`` samples, and their onsets."""
    onsets = step * np.arange(1, len(sites) + 1)
    X = 10 * rng.standard_normal((n_channels, onsets[-1] + 2 * step + lead), dtype="f4")
    for onset, site in zip(onsets + lead, sites, strict=True):
        X[site, onset : onset + step] *= 3
    return X, onsets


def mat(contents):
    file = io.BytesIO()
    savemat(file, contents)
    return file.getvalue()


def cell(items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def graz_run(rng, classes, each, n_channels, sfreq, cue, seconds):
    y = shuffled(rng, np.arange(1, len(classes) + 1), each)
    X, onsets = signal(rng, n_channels, y - 1, int(seconds * sfreq), cue * sfreq)
    about = {"classes": cell(classes), "artifacts": 0 * y, "gender": "female", "age": 30}
    return {"X": X.T, "trial": onsets + 1, "y": y, "fs": sfreq, **about}


def bnci2014_001(rng, subject):
    classes = ["left hand", "right hand", "feet", "tongue"]
    for part in "TE":
        runs = [graz_run(rng, classes, n, 25, 100, 2, 4) for n in (EACH - 2, 2)]
        yield f"{BNCI}/001-2014/A{subject:02}{part}.mat", mat({"data": cell(runs)})


def bnci2014_004(rng, subject):
    for part, sessions in ("T", 3), ("E", 2):
        classes = ["left hand", "right hand"]
        runs = [graz_run(rng, classes, EACH, 6, 100, 3, 4.5) for _ in range(sessions)]
        yield f"{BNCI}/004-2014/B{subject:02}{part}.mat", mat({"data": cell(runs)})


def bnci2015_001(rng, subject):
    for part in "AB":
        run = graz_run(rng, ["right hand", "both feet"], 8, 13, 100, 0, 5)
        yield f"{BNCI}/001-2015/S{subject:02}{part}.mat", mat({"data": run})


def bnci2015_013(rng, subject, runs_a_day=(3, 2)):
    """No run holds 20 errors, and each day does."""
    for day, n_runs in enumerate(runs_a_day, 1):
        runs = []
        for _ in range(n_runs):
            kinds = shuffled(rng, [5, 10, 5, 6, 9], 7)
            onsets = 256 * np.arange(1, len(kinds) + 1)
            eeg = rng.normal(0, 10, (onsets[-1] + 512, len(SITES)))
            for onset in onsets[np.isin(kinds, [6, 9])]:
                eeg[onset + 50 : onset + 110, 2] += 40 * np.hanning(60)
            header = {"SampleRate": 256, "Label": cell([*SITES, "Status"])}
            runs.append({"eeg": eeg, "header": header | {"EVENT": {"POS": onsets, "TYP": kinds}}})
        yield f"{BNCI}/013-2015/Subject{subject:02}_s{day}.mat", mat({"run": cell(runs)})


def weibo2014(rng, subject, each=EACH, order=np.asarray):
    """A compound task has the site of the simple one that the suites pair it with."""
    y = np.r_[shuffled(rng, [1, 2, 5, 6], each), shuffled(rng, [3, 4], 1 + each // 3), 7]
    y = order(y)
    X = rng.integers(-20, 21, (64, 1410, len(y)), dtype="i1")
    X[np.array([0, 0, 1, 1, 2, 0, 1, 3])[y], :, np.arange(len(y))] *= 3
    X[2, :, y == 6] *= 6  # the right hand with a foot is paired with both of its parts
    yield f"MNE-weibo-2014/subject_{subject}.mat", mat({"data": X, "label": y})


def nakanishi2015(rng, subject):
    eeg = rng.integers(-20, 21, (12, 8, 1114, 15), dtype="i1")
    folder = "MNE-nakanishi-data/mnakanishi/12JFPM_SSVEP/raw/master/data"
    yield f"{folder}/s{subject}.mat", mat({"eeg": eeg})


def ofner2017(rng, subject):
    """MOABB takes channels 64 to 95 for sensors, and needs a position for the EEG before them."""
    eeg = [f"{row}{n}" for row in ("AF", "F", "FC", "C", "CP", "P", "PO") for n in range(1, 7)]
    eeg += [f"{row}{n}h" for row in ("FFC", "FCC", "CCP") for n in range(1, 7)]
    names = [*eeg, "Cz", "eog-l", "eog-m", "eog-r", *(f"sensor {n}" for n in range(32))]
    for kind in ("execution", "imagination"):
        for run in range(1, 11):
            codes = rng.permutation(np.arange(1538, 1542))
            X, onsets = signal(rng, len(names), codes - 1538, 192)
            file = io.BytesIO()
            recording = SimpleNamespace(names=names, data=X, sfreq=64, onsets=onsets, codes=codes)
            write_gdf(SimpleNamespace(write_bytes=file.write), recording)
            name = f"motor{kind}_subject{subject}_run{run}.gdf"
            yield f"MNE-upperlimb-data/zenodo/834976/{name}", file.getvalue()


def physionet_mi(rng, subject):
    names = [*SITES, "Afz", "Pz", "Fpz", "Fcz", "Fp1", "Oz", "Poz", "Iz", "Cpz", "Fp2"]
    for run in (3, 4, 7, 8, 11, 12):
        y = shuffled(rng, [1, 2], 5)
        X, onsets = signal(rng, len(names), y - 1, 640)
        signals = [
            edfio.EdfSignal(row, 160, label=f"{name}..", physical_dimension="uV")
            for row, name in zip(X.astype(float), names, strict=True)
        ]
        events = [
            edfio.EdfAnnotation(at / 160, 4, f"T{k}") for at, k in zip(onsets, y, strict=True)
        ]
        file = io.BytesIO()
        edfio.Edf(signals, annotations=events).write(file)
        yield f"{EEGMMIDB}/S{subject:03}/S{subject:03}R{run:02}.edf", file.getvalue()


def eegmat(rng, subjects):
    """Not one of MOABB's. Rest is longer than arithmetic, and only its first minute is rest."""
    scalp = "Fp1 Fp2 F3 F4 F7 F8 T3 T4 C3 C4 T5 T6 P3 P4 O1 O2 Fz Cz Pz"
    names = [f"EEG {name}" for name in [*scalp.split(), "A2-A1"]] + ["ECG ECG"]
    for subject in subjects:
        for part, seconds in (1, 80), (2, 62):
            X = rng.normal(0, 10, (len(names), 100 * seconds))
            X[16, 6000 if part == 1 else 0 :] *= 3
            signals = [
                edfio.EdfSignal(row, 100, label=name, physical_dimension="uV")
                for row, name in zip(X, names, strict=True)
            ]
            edfio.Edf(signals).write(file := io.BytesIO())
            yield f"Subject{subject:02}_{part}.edf", file.getvalue()


MAKERS = {
    "BNCI2014_001": bnci2014_001,
    "BNCI2014_004": bnci2014_004,
    "BNCI2015_001": bnci2015_001,
    "BNCI2015_013": bnci2015_013,
    "Nakanishi2015": nakanishi2015,
    "Ofner2017": ofner2017,
    "PhysionetMI": physionet_mi,
    "Weibo2014": weibo2014,
}


def files_of(name, subjects, **options):
    """The contents of each file, by its path within MNE_DATA."""
    make = MAKERS[name]
    return dict(f for s in subjects for f in make(np.random.default_rng(s), s, **options))


def write(root, files):
    for name, contents in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(contents)


def pass_for_physionet(files, monkeypatch):
    """Outside a test, PhysioNet's checksums keep stand-ins from being read at all."""
    for name, contents in files.items():
        if name.endswith(".edf"):
            checksum = hashlib.sha256(contents).hexdigest()
            monkeypatch.setitem(physionet_checksums(), name.rpartition("/")[2], checksum)


def empty_machine(root, monkeypatch):
    """No data and no settings, and every folder for them within ``root``."""
    (root / "work").mkdir(parents=True, exist_ok=True)
    monkeypatch.chdir(root / "work")
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(root))
    monkeypatch.setenv("MNE_DATA", str(root / "mne"))
    monkeypatch.setenv("BCIDA_DATA_DIR", str(root / "data"))
    return root / "mne"
