"""Made-up continuous recordings with cues, for the tests of decoders."""

import mne
import numpy as np

CHANNELS = ["C3", "Cz", "C4", "Pz", "Fz"]
SFREQ = 100


def recording(seed, n_trials=20):
    """Channels with much in common. For a second after each cue, C3 or C4 has a rhythm."""
    rng = np.random.default_rng(seed)
    events = 100 + 150 * np.arange(n_trials) + rng.integers(0, 20, n_trials)
    labels = np.concatenate([rng.permutation(["left", "right"]) for _ in range(n_trials // 2)])
    n_times = events[-1] + 200
    signal = 5 * rng.standard_normal((5, n_times)) + 10 * rng.standard_normal(n_times)
    for event, label in zip(events, labels, strict=True):
        rhythm = 10 * np.sin(2 * np.pi * 12 * np.arange(SFREQ) / SFREQ)
        signal[2 if label == "left" else 0, event : event + SFREQ] += rhythm
    return signal * rng.uniform(0.7, 1.4, (5, 1)), events, labels


def cut(signal, events, start=0, end=1):
    first, last = round(start * SFREQ), round(end * SFREQ)
    return np.array([signal[:, event + first : event + last + 1] for event in events])


def raw_of(signal, events, names, first_samp=0, sfreq=SFREQ):
    info = mne.create_info(CHANNELS, sfreq, "eeg")
    raw = mne.io.RawArray(1e-6 * signal, info, first_samp, verbose="error")
    return raw.set_annotations(mne.Annotations(np.array(events) / sfreq, 0, list(names)))


def write_lab(folder, n_subjects=2):
    """A folder of such recordings, in which the classes have the codes 1 and 2."""
    for subject in range(1, n_subjects + 1):
        signal, events, labels = recording(subject)
        raw = raw_of(signal, events, np.where(labels == "left", "1", "2"))
        raw.save(folder / f"S{subject}_raw.fif", fmt="double", verbose="error")
    manifest = (
        'files = "S{subject}_raw.fif"\ninterval = [0, 1]\nclasses = { left = 1, right = 2 }\n'
    )
    (folder / "dataset.toml").write_text(manifest)
    return folder
