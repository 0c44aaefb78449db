"""What a decoder costs in live use: processor time for a trial, and memory over an hour.

    python benchmarks/decoder.py

The signal is simulated: 64 channels at 250 Hz, in chunks of 40 ms, with a trial of 3 s every 4 s.
A missed target is marked, but depends too much on the machine to be an error. The exit status is 1
if the stream's predictions differ from those for the same samples as a recording.
"""

import gc
import sys
import time

import mne
import numpy as np
import psutil
from run import report

import bcida_bench

SFREQ, CHUNK, TRIAL_SECONDS, PERIOD_SECONDS = 250, 10, 3, 4
PERIOD = PERIOD_SECONDS * SFREQ
CHANNELS = mne.channels.make_standard_montage("biosemi64").ch_names
MIXING = np.eye(64) + 0.2 * np.random.default_rng(0).standard_normal((64, 64))


def signal(random: np.random.Generator, n_samples: int) -> np.ndarray:
    return 10 * MIXING @ random.standard_normal((64, n_samples))


def fitted() -> bcida_bench.Decoder:
    random = np.random.default_rng(1)
    X = np.array([signal(random, TRIAL_SECONDS * SFREQ + 1) for _ in range(120)])
    X[::2, 0] *= 1.5
    source = bcida_bench.make_dataset(
        X,
        ["left_hand", "right_hand"] * 60,
        {"subject": np.repeat([1, 2, 3], 40)},
        sfreq=SFREQ,
        ch_names=CHANNELS,
        simulated=True,
    )
    causal = bcida_bench.Preprocessing(causal=True)
    return bcida_bench.fit(source, "recenter-ts-lr", access="online", preprocessing=causal)


def megabytes() -> float:
    gc.collect()
    return psutil.Process().memory_info().rss / 1e6


def main() -> bool:
    decoder, random = fitted(), np.random.default_rng(2)
    latencies, total, memory, first_minute, live = [], 0.0, {}, [], []
    for trial in range(3600 // PERIOD_SECONDS):
        samples = signal(random, PERIOD)
        for start in range(0, PERIOD, CHUNK):
            events = [trial * PERIOD] if start == 0 else []
            started = time.process_time()
            rows = decoder.push(samples[:, start : start + CHUNK], events)
            seconds = time.process_time() - started
            total += seconds
            if rows:
                latencies.append(seconds)
                live.append(rows[0]["p_left_hand"])
        minutes, rest = divmod((trial + 1) * PERIOD_SECONDS, 60)
        if trial * PERIOD_SECONDS < 60:
            first_minute.append(samples)
        if not rest and minutes in (5, 60):
            memory[minutes] = megabytes()

    print(f"recenter-ts-lr, online, 64 channels, {len(latencies)} trials in an hour (simulated)")
    for what, seconds in (
        ("from a trial's last chunk to its prediction, median", float(np.median(latencies))),
        ("the same, 99th percentile", float(np.quantile(latencies, 0.99))),
        (f"all {PERIOD // CHUNK} chunks of a trial, mean", total / len(latencies)),
    ):
        ratio = TRIAL_SECONDS / seconds
        label = f"{what} ({1000 * seconds:.1f} ms): a trial lasts longer"
        report(label, ratio, "at least 50", ratio >= 50)
    growth = memory[60] / memory[5]
    label = f"memory after an hour ({memory[60]:.0f} MB), against after five minutes"
    report(label, growth, "at most 1.02", growth <= 1.02)

    info = mne.create_info(CHANNELS, SFREQ, "eeg")
    raw = mne.io.RawArray(1e-6 * np.hstack(first_minute), info, verbose="error")
    offline = decoder.reset().predict_proba(raw, events=PERIOD * np.arange(len(first_minute)))
    is_equal = np.allclose(live[: len(offline)], offline[:, 0], atol=1e-8)
    print(f"the first minute, live and as a recording: {'equal' if is_equal else 'DIFFERENT'}")
    return is_equal


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
