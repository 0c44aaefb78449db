"""Every form of data gives the same predictions; what differs is put right, or refused by name."""

import random

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

import bcida_bench
from bcida_bench import InputError, Preprocessing, bandpass
from cued_recordings import CHANNELS, SFREQ, cut, raw_of, recording, write_lab


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return write_lab(tmp_path_factory.mktemp("lab"))


@pytest.fixture(scope="module")
def fitted(lab):
    return bcida_bench.fit(lab, "ts-lr")


@pytest.fixture
def decoder(fitted):
    return fitted.reset()


SIGNAL, EVENTS, LABELS = recording(seed=9)
X = cut(SIGNAL, EVENTS)


def test_it_decodes_a_new_person(decoder):
    assert decoder.score(X, LABELS) > 0.9
    assert list(decoder.predict(X)) == [
        decoder.classes[i] for i in decoder.predict_proba(X).argmax(1)
    ]
    assert (decoder.notes, decoder.warnings) == ([], [])


def test_a_recording_in_every_form(decoder, tmp_path):
    filtered = cut(bandpass(SIGNAL, SFREQ, (8, 32)), EVENTS)
    expected = decoder.predict_proba(filtered, filtered=True)
    labelled, blind = raw_of(SIGNAL, EVENTS, LABELS), raw_of(SIGNAL, EVENTS, ["go"] * len(EVENTS))
    labelled.save(tmp_path / "anna_raw.fif", fmt="double", verbose="error")
    late = raw_of(SIGNAL, [], [], first_samp=70)
    codes = np.column_stack([EVENTS + 70, 0 * EVENTS, 1 + (LABELS == "right")])
    for data, options, has_labels in [
        (labelled, {}, True),
        (tmp_path / "anna_raw.fif", {}, True),
        (tmp_path, {}, True),
        (late, {"events": codes}, True),
        (late, {"events": EVENTS + 70, "y": LABELS}, True),
        (late, {"events": EVENTS + 70}, False),
        (blind, {}, False),
        (labelled.copy().set_annotations(blind.annotations), {"cues": "go"}, False),
    ]:
        table = decoder.predictions(data, **options)
        np.testing.assert_allclose(table[["p_left", "p_right"]], expected, atol=1e-9)
        np.testing.assert_allclose(table["onset"], EVENTS / SFREQ)
        assert list(table["label"]) == list(LABELS if has_labels else [""] * len(LABELS))


def test_epochs_with_margins_and_the_sources_event_codes(decoder):
    wide = cut(SIGNAL, EVENTS, -0.5, 1.5)
    events = np.column_stack([EVENTS, 0 * EVENTS, 1 + (LABELS == "right")])
    info = mne.create_info(CHANNELS, SFREQ, "eeg")
    table = decoder.predictions(mne.EpochsArray(1e-6 * wide, info, events, -0.5, verbose="error"))
    np.testing.assert_allclose(table["p_left"], decoder.predict_proba(wide, tmin=-0.5)[:, 0])
    assert list(table["label"]) == list(LABELS)


@pytest.mark.parametrize(
    ("data", "options", "noted"),
    [
        (X[:, ::-1], {"ch_names": CHANNELS[::-1]}, "order"),
        (X, {"ch_names": [name.lower() for name in CHANNELS]}, "c3 as C3"),
        (X[:, [*range(5), 0]], {"ch_names": [*CHANNELS, "Oz"]}, "left out 1"),
        (X, {"ch_names": ["A", *CHANNELS[1:]], "rename_channels": {"A": "C3"}}, "renamed"),
        (X * 1e-6, {}, "volts"),
        (X * 1e-3, {}, "1000"),
        (X * 1e-3, {"unit": "mV"}, ""),
    ],
)
def test_what_differs_is_put_right_with_a_note(decoder, data, options, noted):
    expected = decoder.predict_proba(X)
    np.testing.assert_allclose(decoder.predict_proba(data, **options), expected, atol=1e-9)
    assert noted in " ".join(decoder.notes) and not decoder.warnings


@pytest.mark.parametrize("closing", [0, 1])
def test_another_rate(decoder, closing):
    signal = resample_poly(SIGNAL, 3, 1, axis=1)
    faster = np.array([signal[:, 3 * at : 3 * at + 300 + closing] for at in EVENTS])
    expected = decoder.predict_proba(X)
    np.testing.assert_allclose(decoder.predict_proba(faster, sfreq=300), expected, atol=0.05)
    assert "300 Hz" in " ".join(decoder.notes)


def with_value(X, where, value):
    X = X.copy()
    X[where] = value
    return X


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (X[:, 1:], {"ch_names": CHANNELS[1:]}, "no channel C3"),
        (X[:, 1:], {}, "has 4 channels and the decoder takes 5"),
        (X[:, :, :60], {}, "too short"),
        (X, {"tmin": -0.5}, "does not fit its trials"),
        (np.tile(X, 2), {}, "tmin"),
        (with_value(X, (3, 1, 7), np.nan), {}, "1 trial with non-finite"),
        (with_value(X, (3, 1, 7), np.inf), {}, "1 trial with non-finite"),
        (np.full_like(X[:1], np.nan), {}, "NaN"),
        (with_value(X, 2, 0), {}, "flat"),
        (X[0, 0], {}, "shape"),
        (X[:0], {}, "shape"),
        ([X[0], X[1, :, :50]], {}, "differ"),
        (X, {"y": LABELS[1:]}, "one label for each"),
        (X, {"unit": "volt"}, "unknown unit"),
        (X, {"sfreq": 0}, "positive rate"),
        (X, {"chnames": CHANNELS}, "ch_names"),
        (X, {"cues": "go"}, "does not apply"),
        (raw_of(with_value(SIGNAL, (0, EVENTS[1]), np.nan), EVENTS, LABELS), {}, "NaN"),
        (raw_of(SIGNAL, EVENTS, np.resize(["x", "y"], len(EVENTS))), {}, "cues"),
        (raw_of(SIGNAL, [], []), {"events": [1.5]}, "sample numbers"),
    ],
)
def test_what_cannot_be_put_right_is_named(decoder, data, options, cause):
    with pytest.raises(InputError, match=cause):
        decoder.predictions(data, **options)


def test_faulty_trials_and_missing_channels_on_request(decoder):
    table = decoder.predictions(with_value(X, (3, 1, 7), np.nan), drop_bad=True)
    assert list(table["trial"]) == [trial for trial in range(len(X)) if trial != 3]
    assert len(decoder.predict(X[:, :4], ch_names=CHANNELS[:4], interpolate=True)) == len(X)
    assert "interpolated 1 of 5" in " ".join(decoder.notes)


@pytest.mark.parametrize(
    "strange",
    [
        30 * X,
        with_value(X, (slice(None), 2), 0),
        10 * np.random.default_rng(0).standard_normal(X.shape),
        X + 100 * np.sin(2 * np.pi * 30 * np.arange(X.shape[2]) / SFREQ),
    ],
    ids=["strong", "dead channel", "unrelated channels", "one tone"],
)
def test_data_unlike_the_source_is_a_warning(decoder, strange):
    decoder.predict(strange)
    assert "unlike" in " ".join(decoder.warnings)


def test_scoring_its_own_source_is_a_warning(decoder, lab):
    decoder.score(lab, subjects=[2])
    assert "fitted on these" in " ".join(decoder.warnings)


def test_labels_of_other_classes_are_not_scored(decoder):
    with pytest.raises(InputError, match="left, right"):
        decoder.score(X, np.where(LABELS == "left", "up", "down"))
    assert "down, up" in " ".join(decoder.warnings)


def test_arrays_that_came_filtered_are_not_filtered_again():
    source = bcida_bench.make_dataset(X, LABELS, sfreq=SFREQ, ch_names=CHANNELS, filtered=True)
    decoder = bcida_bench.fit(source, "ts-lr")
    assert (decoder.predict_proba(X) == decoder.predict_proba(X, filtered=True)).all()
    assert (decoder.predict_proba(X) != decoder.predict_proba(X, filtered=False)).any()


def test_it_leaves_the_callers_random_numbers_alone(lab):
    before = random.getstate(), np.random.get_state()[1].tolist()
    bcida_bench.fit(lab, "coral").predict(X)
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before


@pytest.mark.parametrize(
    ("method", "settings", "cause"),
    [
        (["ts-lr", "mdm"], {}, "one method"),
        ("ts-lr", {"access": ["none", "online"]}, "one access"),
        ("coral", {"access": "none"}, "needs access unlabeled"),
        ("cca", {}, "serves ssvep"),
        ("mdwm", {"calibration": 0}, "needs calibration"),
        ("ts-lr", {"preprocessing": Preprocessing(classes=["left"])}, "two classes"),
    ],
)
def test_what_cannot_be_fitted(lab, method, settings, cause):
    with pytest.raises(InputError, match=cause):
        bcida_bench.fit(lab, method, **settings)


def test_several_datasets_are_pooled(lab):
    other = bcida_bench.make_dataset(X[:, :4], LABELS, sfreq=SFREQ, ch_names=CHANNELS[:4])
    header = bcida_bench.fit([lab, other], "ts-lr").header
    assert header["source"]["n_subjects"] == 3 and header["channels"] == CHANNELS[:4]
    with pytest.raises(InputError, match="has the classes"):
        bcida_bench.fit([lab, bcida_bench.make_dataset(X, LABELS == "left", sfreq=SFREQ)], "ts-lr")
