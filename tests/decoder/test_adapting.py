"""A decoder learns of a new person as its access allows, offline and from a live stream."""

import numpy as np
import pytest
from scipy.signal import resample_poly

import bcida_bench
from bcida_bench import Decoder, InputError, Preprocessing
from cued_recordings import CHANNELS, SFREQ, cut, raw_of, recording, write_lab

SIGNAL, EVENTS, LABELS = recording(seed=9)
X = cut(SIGNAL, EVENTS)
CAUSAL = Preprocessing(causal=True)
COLUMNS = ["p_left", "p_right"]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return write_lab(tmp_path_factory.mktemp("lab"))


@pytest.mark.parametrize(("method", "access"), [("recenter-ts-lr", "online"), ("aelm", "feedback")])
def test_trial_by_trial_is_the_scored_stream(lab, method, access):
    decoder = bcida_bench.fit(lab, method, access=access)
    expected, found = decoder.predictions(X, LABELS)[COLUMNS].to_numpy(), []
    for trial, label in zip(X, LABELS, strict=True):
        found.append(decoder.predict_proba(trial)[0])
        decoder.update(trial, label)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert not np.allclose(decoder.predict_proba(X[0]), expected[0], atol=1e-6)
    np.testing.assert_allclose(decoder.reset().predict_proba(X[0])[0], expected[0], atol=1e-9)


@pytest.mark.parametrize("method", ["recenter-ts-lr", "coral"])
def test_adapting_to_a_batch_lasts_and_is_saved(lab, method, tmp_path):
    decoder = bcida_bench.fit(lab, method)
    together = decoder.predict_proba(X)
    with pytest.raises(InputError, match="adapt"):
        decoder.predict(X[0])
    decoder.adapt(X).save(tmp_path / "anna.bcida")
    again = Decoder.load(tmp_path / "anna.bcida")
    np.testing.assert_allclose([again.predict_proba(x)[0] for x in X], together, atol=1e-9)
    assert "20 trials" in again.header["history"][0]


def test_calibration_apart_is_calibration_within(lab):
    decoder = bcida_bench.fit(lab, "mdwm", calibration=3)
    within = decoder.predictions(X, LABELS)
    assert list(within["trial"]) == list(range(6, 20))
    with pytest.raises(InputError, match="needs labelled trials"):
        decoder.predict(X)
    with pytest.raises(InputError, match="one class has 2"):
        decoder.predictions(X[:4], LABELS[:4])
    with pytest.raises(InputError, match="has the class right"):
        decoder.calibrate(X[:2], ["left", "left"])
    first_only = decoder.predictions(X, [*LABELS[:6], *[None] * 14])
    apart = decoder.calibrate(X[:6], LABELS[:6]).predict_proba(X[6:])
    np.testing.assert_allclose(first_only[COLUMNS], within[COLUMNS], atol=1e-9)
    np.testing.assert_allclose(apart, within[COLUMNS], atol=1e-9)


@pytest.mark.parametrize("verb", ["adapt", "calibrate", "update"])
def test_what_the_access_does_not_allow_is_refused(lab, verb):
    with pytest.raises(InputError, match="under access none"):
        getattr(bcida_bench.fit(lab, "ts-lr"), verb)(X)


def streamed(decoder, signal, events, sizes, lateness=0):
    """Push chunks of these sizes in turn. Each event is told so many samples after it."""
    found, start, told = [], 0, 0
    for size in np.resize(sizes, signal.shape[1]):
        end = start + size
        due = (
            np.searchsorted(list(events), end - lateness) if end < signal.shape[1] else len(events)
        )
        new = list(events)[told:due]
        new = {sample: events[sample] for sample in new} if isinstance(events, dict) else new
        found += decoder.push(signal[:, start:end], new)
        start, told = end, due
        if end >= signal.shape[1]:
            break
    assert [row["sample"] for row in found] == list(events)
    return [[row[name] for name in COLUMNS] for row in found]


@pytest.fixture(scope="module")
def online(lab):
    return bcida_bench.fit(lab, "recenter-ts-lr", access="online", preprocessing=CAUSAL)


@pytest.mark.parametrize(
    ("sizes", "lateness"), [([1], 0), ([0, 7, 333, 2], 0), ([10_000], 0), ([50], 1000), ([9], -500)]
)
def test_chunks_of_any_size_give_what_the_recording_gives(online, sizes, lateness):
    decoder = online.reset()
    offline = decoder.predict_proba(raw_of(SIGNAL, EVENTS, LABELS))
    np.testing.assert_allclose(
        streamed(decoder, SIGNAL, EVENTS, sizes, lateness), offline, atol=1e-9
    )


def test_a_stream_of_another_amplifier_with_feedback(lab):
    asked = Preprocessing(causal=True, window=(-0.2, 0.9), resample=80)
    decoder = bcida_bench.fit(lab, "aelm", access="feedback", preprocessing=asked)
    faster = resample_poly(SIGNAL, 2, 1, axis=1)
    offline = decoder.predictions(raw_of(faster, 2 * EVENTS, LABELS, sfreq=200))[COLUMNS]
    decoder.start(["aux", *(name.upper() for name in CHANNELS[::-1])], sfreq=200)
    volts = np.vstack([np.full(faster.shape[1], np.nan), 1e-6 * faster[::-1]])
    found = streamed(decoder, volts, dict(zip(2 * EVENTS, LABELS, strict=True)), [32])
    np.testing.assert_allclose(found, offline, atol=1e-9)
    assert "1e+06" in " ".join(decoder.notes) and not decoder.warnings


def test_windows_of_a_state_live_and_offline():
    signal = SIGNAL.copy()
    signal[0, 1500:] *= 2
    y = np.repeat(["left", "right"], 15)
    windows = cut(signal, 100 * np.arange(30))[:, :, :-1]
    source = bcida_bench.make_dataset(windows, y, sfreq=SFREQ, ch_names=CHANNELS, paradigm="state")
    decoder = bcida_bench.fit(source, "ts-lr", preprocessing=CAUSAL)
    offline = decoder.predict_proba(raw_of(signal[:, :3000], [], []))
    live = streamed(decoder, signal[:, :3000], 100 * np.arange(30), [64])
    np.testing.assert_allclose(live, offline, atol=1e-9)


def test_a_stream_refuses_bad_input_and_goes_on(lab):
    with pytest.raises(InputError, match="--causal"):
        bcida_bench.fit(lab, "ts-lr").push(SIGNAL)
    with pytest.raises(InputError, match="adapt"):
        bcida_bench.fit(lab, "recenter-ts-lr", preprocessing=CAUSAL).start()
    decoder = bcida_bench.fit(lab, "ts-lr", preprocessing=CAUSAL)
    with pytest.raises(InputError, match="no channel Fz"):
        decoder.start(CHANNELS[:4])
    expected = decoder.push(SIGNAL, EVENTS[-1:])
    decoder.start().push(SIGNAL[:, :2000])
    for chunk, events, cause in [
        (SIGNAL[:, :10].T, [], "5 channels"),
        (np.where(np.eye(5), np.nan, 0)[:, 1:2], [], "non-finite samples .* in Cz"),
        (SIGNAL[:, :10], [2.5], "whole sample numbers"),
        (SIGNAL[:, :10], [100], "more than 10 s ago"),
    ]:
        with pytest.raises(InputError, match=cause):
            decoder.push(chunk, events)
    assert decoder.push(SIGNAL[:, 2000:], EVENTS[-1:]) == expected


def test_a_strange_stream_is_a_warning(lab):
    decoder = bcida_bench.fit(lab, "ts-lr", preprocessing=CAUSAL)
    decoder.push(10 * np.random.default_rng(0).standard_normal(SIGNAL.shape), EVENTS)
    assert len(decoder.warnings) == 1
    with pytest.raises(InputError, match="flat"):
        decoder.start().push(np.full(SIGNAL.shape, 3.0), EVENTS[:1])
