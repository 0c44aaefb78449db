"""Recordings from other headsets: renamed channels, interpolation, and several datasets."""

import mne
import numpy as np
import pytest

from bcida_bench import InputError, Preprocessing, make_dataset
from bcida_bench._cache.entries import Cache
from bcida_bench._data.collection import Collection, open_collection
from bcida_bench._data.loading import Loader
from bcida_bench._workers.pool import Pool

CAP = ["Fz", "C3", "Cz", "C4", "Pz", "T7", "T8", "Oz"]


def trials(names, seed=0, n_times=100):
    return 10 * np.random.default_rng(seed).standard_normal((6, len(names), n_times))


def dataset(names, seed=0, sfreq=100, as_covariances=False):
    X, y = trials(names, seed, sfreq), ["a", "b"] * 3
    if as_covariances:
        return make_dataset(y=y, covariances=X @ X.mT / sfreq, ch_names=names)
    return make_dataset(X, y, sfreq=sfreq, ch_names=names, filtered=True)


def across(sources, target, **preprocessing):
    loader, asked = Loader(Cache(), Pool()), Preprocessing(**preprocessing)
    *learnt, scored = (loader.domains(d, None, d.tasks, asked)[0] for d in (*sources, target))
    return Collection([*learnt, scored], loader, sources=learnt)


def by_mne(X, names, missing):
    info = mne.create_info([*names, *missing], 100, "eeg")
    info.set_montage("colin27_1005")
    info["bads"] = missing
    padded = np.concatenate([X, np.zeros((len(X), len(missing), X.shape[2]))], axis=1)
    return mne.EpochsArray(padded, info, verbose="error").interpolate_bads(verbose="error")


def test_channels_are_renamed_before_they_are_picked():
    names = ["ch1", "CH2", "EEG T3-REF"]
    asked = Preprocessing(rename_channels={"CH1": "C4", "ch2": "c3"}, channels=["C3", "T7", "C4"])
    collection = open_collection(dataset(names), None, asked)
    assert collection.context.ch_names == ("C3", "T7", "C4")
    np.testing.assert_array_equal(
        collection.trials(collection.domains[0]), trials(names)[:, [1, 2, 0]]
    )


@pytest.mark.parametrize(
    ("renaming", "cause"),
    [({"C33": "C1"}, "unknown channel 'C33'"), ({"C3": "C4"}, "more than one channel")],
)
def test_a_renaming_that_cannot_be_meant_is_refused(renaming, cause):
    with pytest.raises(InputError, match=cause):
        open_collection(dataset(CAP), None, Preprocessing(rename_channels=renaming))


@pytest.mark.parametrize("renaming", ["C3", ["C3"], {"C3": ""}, [("a", "b"), ("a", "c")], 3])
def test_a_renaming_is_pairs_of_names(renaming):
    with pytest.raises(InputError, match="rename_channels"):
        Preprocessing(rename_channels=renaming)


def test_old_and_new_names_are_one_electrode():
    collection = across([dataset(["T3", "T4", "T5", "T6"])], dataset(["P8", "P7", "T8", "T7"], 1))
    assert set(collection.context.ch_names) == {"T7", "T8", "P7", "P8"}


@pytest.mark.parametrize("channels", [None, CAP])
def test_a_target_gets_the_electrodes_that_mne_interpolates(channels):
    names = ["Oz", "CP3", "FC3", "Cz", "Fz", "C4", "T7", "T8"]
    collection = across([dataset(CAP)], dataset(names, 1), interpolate=True, channels=channels)
    assert collection.context.ch_names == tuple(CAP)
    expected = by_mne(trials(names, 1), names, ["C3", "Pz"]).get_data(CAP)
    np.testing.assert_allclose(collection.trials(collection.domains[1]), expected, atol=1e-8)
    assert any("C3 Pz" in note for note in collection.notes)
    assert not collection.warnings


def test_covariances_are_interpolated_as_their_signals_would_be():
    names = CAP[1:]
    collection = across([dataset(CAP)], dataset(names, 1, as_covariances=True), interpolate=True)
    X = by_mne(trials(names, 1), names, ["Fz"]).get_data(CAP)
    np.testing.assert_allclose(collection.trials(collection.domains[1]), X @ X.mT / 100, atol=1e-8)
    assert np.linalg.eigvalsh(collection.covariances(collection.domains[1])).min() > 0


def test_interpolating_most_channels_is_a_warning():
    target = dataset(["F3", "F4", "P3", "P4", "Cz"], 1)
    assert len(across([dataset(CAP)], target, interpolate=True).warnings) == 1


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [([*CAP, "X1"], CAP, "X1: the 10-05 system"), (CAP, CAP[:3], "takes 4 electrodes")],
)
def test_what_cannot_be_interpolated_is_named(source, target, cause):
    with pytest.raises(InputError, match=cause):
        across([dataset(source)], dataset(target, 1), interpolate=True)


def test_several_sources_share_a_layout_with_covariances():
    sources = [dataset(CAP[:6], 1), dataset(CAP[:0:-1], 2, sfreq=200)]
    collection = across(sources, dataset(CAP, as_covariances=True), window=(0.2, 0.8))
    assert set(collection.context.ch_names) == set(CAP[1:6])
    assert {collection.trials(domain).shape for domain in collection.domains} == {(6, 5, 5)}


def test_covariances_alone_take_no_window():
    with pytest.raises(InputError, match="covariances only"):
        open_collection(dataset(CAP, as_covariances=True), None, Preprocessing(window=(0, 1)))
