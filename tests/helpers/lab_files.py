"""Small made-up recordings, and writers for every format that a lab may have saved them in."""

import struct
from dataclasses import dataclass, replace

import numpy as np

from bcida_bench import Preprocessing, bandpass
from bcida_bench._data.conditioning import condition
from bcida_datasets.local import bcida_open_dataset

BAND = (8.0, 32.0)
CLASSES = "classes = { left = 1, right = 2 }\n"
INTERVAL = "interval = [0, 1]\n"


@dataclass(frozen=True)
class Run:
    """``data`` is (channels, times) in microvolts; ``onsets`` are samples."""

    data: np.ndarray
    onsets: np.ndarray
    codes: np.ndarray
    names: tuple = ("C3", "Cz", "C4", "Pz")
    sfreq: int = 160

    @property
    def labels(self):
        return ["left" if code == 1 else "right" for code in self.codes]

    @property
    def marker(self):
        marker = np.zeros(self.data.shape[1])
        marker[self.onsets] = self.codes
        return marker

    def epochs(self, filtered=False):
        data = bandpass(self.data, self.sfreq, BAND) if filtered else self.data
        return np.array([data[:, onset : onset + self.sfreq + 1] for onset in self.onsets])

    def with_channel(self, name, values):
        return replace(self, data=np.vstack([self.data, values]), names=(*self.names, name))

    def picking(self, rows):
        return replace(self, data=self.data[rows], names=tuple(self.names[row] for row in rows))

    def without(self, trials):
        onsets, codes = np.delete(self.onsets, trials), np.delete(self.codes, trials)
        return replace(self, onsets=onsets, codes=codes)

    def info(self):
        import mne

        return mne.create_info(list(self.names), self.sfreq, "eeg")

    def raw(self):
        import mne

        raw = mne.io.RawArray(self.data * 1e-6, self.info(), verbose="error")
        return raw.set_annotations(mne.Annotations(self.onsets / self.sfreq, 0, self.codes))


def make_run(seed=0, n_trials=12, sfreq=160, codes=None):
    """A trial every 2 s; class 1 weakens C4 and class 2 C3. The same signal at any rate."""
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.resize([1, 2], n_trials)) if codes is None else np.array(codes)
    seconds = 2 * len(codes) + 2
    frequencies = np.fft.rfftfreq(seconds * sfreq, 1 / sfreq)
    spectrum = np.zeros((4, len(frequencies)), complex)
    used = (frequencies > 4) & (frequencies < 24)
    spectrum[:, used] = rng.normal(size=(4, used.sum(), 2)) @ [1, 1j]
    data = np.fft.irfft(spectrum) * 5 * seconds * sfreq / np.sqrt(used.sum())
    onsets = (1 + 2 * np.arange(len(codes))) * sfreq
    for onset, code in zip(onsets, codes, strict=True):
        data[2 if code == 1 else 0, onset : onset + sfreq] *= 1 - 0.7 * np.hanning(sfreq)
    return Run(data, onsets, codes, sfreq=sfreq)


def manifest(folder, text):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "dataset.toml").write_text(text, encoding="utf-8")
    return folder


def load(folder, subject="1", task=None, **settings):
    """One subject's domains. Saved epochs are cut to their interval, as the engine does."""
    dataset, preprocessing = bcida_open_dataset(folder), Preprocessing(band=BAND, **settings)
    domains = list(dataset.load(subject, task or dataset.tasks[0], preprocessing))
    for index, domain in enumerate(domains):
        if domain.window:
            trials, _ = condition(domain, preprocessing)
            domains[index] = replace(domain, X=trials.X, tmin=trials.tmin, filtered=True)
    return domains


def load_one(folder, pattern, extra="", **settings):
    """The one domain of a folder, under a manifest with the usual classes and interval."""
    manifest(folder, f'files = "{pattern}"\n{CLASSES}{INTERVAL}{extra}')
    (domain,) = load(folder, **settings)
    return domain


def assert_same_trials(domain, run, tolerance=0.06):
    """The tolerance, in microvolts, allows for 16-bit formats. A shift of one sample gives 10."""
    assert list(domain.ch_names) == list(run.names)
    assert list(domain.y) == run.labels
    assert domain.sfreq == run.sfreq
    np.testing.assert_allclose(domain.X, run.epochs(domain.filtered), atol=tolerance)


def write_edf(path, run, unit="uV", annotations=True):
    import edfio

    bdf = path.suffix == ".bdf"
    signal, kind = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(values, run.sfreq, label=name, physical_dimension=unit)
        if name != "Status"
        else signal(values, run.sfreq, label=name, physical_range=(-(2**23), 2**23 - 1))
        for name, values in zip(run.names, run.data, strict=True)
    ]
    pairs = zip(run.onsets / run.sfreq, map(str, run.codes), strict=True)
    marks = [edfio.EdfAnnotation(onset, None, code) for onset, code in pairs]
    kind(signals, annotations=marks if annotations else None).write(path)


def write_gdf(path, run):
    """GDF 1.25 with 32-bit floats and a table of events."""
    n, seconds = len(run.names), run.data.shape[1] // run.sfreq
    head = b"GDF 1.25" + b"X X".ljust(80) + b" " * 80 + b"2024010112000000"
    head += struct.pack("<q44xqIII", 256 * (n + 1), seconds, 1, 1, n)
    head += b"".join(name.encode().ljust(16) for name in run.names) + b" " * 80 * n
    head += b"uV".ljust(8) * n + np.repeat([-1.0, 1.0], n).tobytes()
    head += np.repeat([-1, 1], n).astype("<i8").tobytes() + b" " * 80 * n
    head += np.repeat([run.sfreq, 16], n).astype("<i4").tobytes() + bytes(32 * n)
    records = run.data.reshape(n, seconds, -1).swapaxes(0, 1).astype("<f4").tobytes()
    events = b"\1" + run.sfreq.to_bytes(3, "little") + struct.pack("<I", len(run.codes))
    events += (run.onsets + 1).astype("<u4").tobytes() + run.codes.astype("<u2").tobytes()
    path.write_bytes(head + records + events)


def write_brainvision(path, run):
    import pybv

    pybv.write_brainvision(
        data=run.data * 1e-6,
        sfreq=run.sfreq,
        ch_names=list(run.names),
        fname_base=path.stem,
        folder_out=path.parent,
        events=np.c_[run.onsets, run.codes],
    )


def write_eeglab(path, run, fdt=False):
    from scipy.io import loadmat, savemat

    run.raw().export(path, verbose="error")
    if fdt:
        fields = {name: value for name, value in loadmat(path).items() if name[0] != "_"}
        fields["data"].astype("<f4").T.tofile(path.with_suffix(".fdt"))
        savemat(path, fields | {"data": path.with_suffix(".fdt").name}, appendmat=False)


def write_fif(path, run):
    run.raw().save(path, verbose="error")


def write_epochs(path, run, metadata=None):
    import mne

    events = np.c_[run.onsets, 0 * run.onsets, run.codes]
    names = {"left": 1, "right": 2}
    epochs = mne.EpochsArray(
        run.epochs() * 1e-6, run.info(), events, 0, names, metadata=metadata, verbose="error"
    )
    (epochs.export if path.suffix == ".set" else epochs.save)(path, verbose="error")


def xdf_stream(name, kind, rate, times, values, channels=()):
    """``values`` are texts or (times, channels); ``channels`` are label, type and unit."""
    if isinstance(values[0], str):
        count, form = 1, "string"
        samples = [bytes([1, len(text)]) + text.encode() for text in values]
    else:
        count, form = values.shape[1], "int32" if values.dtype.kind == "i" else "float32"
        samples = map(bytes, values.astype(form, order="C"))
    tags = ("label", "type", "unit")
    fields = ("".join(map("<{0}>{1}</{0}>".format, tags, each)) for each in channels)
    described = "".join(f"<channel>{each}</channel>" for each in fields)
    info = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{count}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )
    stamped = (struct.pack("<Bd", 8, t) + value for t, value in zip(times, samples, strict=True))
    return info.encode(), struct.pack("<BI", 4, len(times)) + b"".join(stamped), b"<info/>"


def write_streams(path, *streams):
    chunks = [(1, b"<info><version>1.0</version></info>")]
    for number, parts in enumerate(streams, 1):
        chunks += zip((2, 3, 6), (struct.pack("<I", number) + part for part in parts), strict=True)
    packed = (struct.pack("<BIH", 4, len(body) + 2, tag) + body for tag, body in chunks)
    path.write_bytes(b"XDF:" + b"".join(packed))


def write_xdf(path, run, times=None, second_amplifier=False, marker_rate=0, numeric=False):
    times = 5000 + np.arange(run.data.shape[1]) / run.sfreq if times is None else times
    codes = run.codes[:, None].astype(int) if numeric else list(map(str, run.codes))
    cues = xdf_stream("Cues", "Markers", marker_rate, np.asarray(times)[run.onsets], codes)
    labels = [[name] for name in run.names]
    amplifiers = [
        xdf_stream(name, "EEG", run.sfreq, times, run.data.T, labels)
        for name in ("Amp", "Other")[: 1 + second_amplifier]
    ]
    write_streams(path, cues, *amplifiers)


def write_mat(path, variables, version="7"):
    if version == "7":
        from scipy.io import savemat

        return savemat(path, variables, do_compression=True)
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d(value)
            if text := array.dtype.kind == "U":
                array = np.char.ljust(array, 8).T.copy().view("u4").astype("u2")
            stored = file.create_dataset(name, data=array.T)
            stored.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
    with path.open("r+b") as file:
        return file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def cells(arrays):
    """A MATLAB cell array."""
    array = np.empty(len(arrays), dtype=object)
    for index, each in enumerate(arrays):
        array[index] = each
    return array


def epoch_arrays(run):
    return {"X": run.epochs(), "y": run.labels, "ch_names": list(run.names), "sfreq": run.sfreq}


def continuous_arrays(run):
    return epoch_arrays(run) | {"X": run.data, "y": run.codes, "onsets": run.onsets}


def write_npz(path, run, **changes):
    np.savez(path, **epoch_arrays(run) | changes)


def csv_text(run, time=True, marker=True):
    columns = {"time": np.arange(run.data.shape[1]) / run.sfreq} if time else {}
    columns |= dict(zip(run.names, run.data, strict=True))
    columns |= {"marker": run.marker.astype(int)} if marker else {}
    rows = zip(*(np.round(values, 5).tolist() for values in columns.values()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])


def write_csv(path, run, **options):
    path.write_text(csv_text(run, **options))


def _from_one(run):
    return continuous_arrays(run) | {"onsets": run.onsets + 1}


#: A file name, and how to write a run under it so that it needs no more of a manifest.
WRITERS = {
    "run.edf": write_edf,
    "run.bdf": write_edf,
    "run.gdf": write_gdf,
    "run.vhdr": write_brainvision,
    "run.set": write_eeglab,
    "split.set": lambda path, run: write_eeglab(path, run, fdt=True),
    "epochs.set": write_epochs,
    "run_raw.fif": write_fif,
    "run_raw.fif.gz": write_fif,
    "run-epo.fif": write_epochs,
    "run.xdf": write_xdf,
    "epochs.mat": lambda path, run: write_mat(path, epoch_arrays(run)),
    "continuous.mat": lambda path, run: write_mat(path, _from_one(run)),
    "epochs73.mat": lambda path, run: write_mat(path, epoch_arrays(run), "7.3"),
    "continuous73.mat": lambda path, run: write_mat(path, _from_one(run), "7.3"),
    "epochs.npz": write_npz,
    "continuous.npz": lambda path, run: np.savez_compressed(path, **continuous_arrays(run)),
    "run.csv": write_csv,
}
