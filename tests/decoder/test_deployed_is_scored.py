"""A decoder fitted on a fold's source gives that fold's target what ``compare`` recorded."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

import bcida_bench
from bcida_bench import Access, Decoder, Preprocessing
from bcida_bench._registry.datasets import resolve_dataset
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.resolve import resolve_method
from bcida_bench._registry.vetting import parameter_names
from synthetic import CHANNELS, run, write_folder

pytestmark = pytest.mark.slow

REGISTRY = load_registry()
SMALL = "n_subjects=3,n_sessions=1,n_channels=4"
DATA = {
    "imagery": f"simulated:{SMALL},n_trials=20",
    "errp": f"simulated-errp:{SMALL},n_trials=40",
    "ssvep": f"simulated-ssvep:{SMALL},n_trials=24",
    "state": f"simulated-state:{SMALL},n_trials=24,n_blocks=4,step=1",
}


@pytest.fixture
def cache_dir():
    """These tests share the session's cache, and so simulate each dataset once."""


def assert_deployed_is_scored(tmp_path, data, method, **settings):
    if data.startswith("simulated:"):
        settings["task"] = "imagined"
    if data in DATA.values():
        data = resolve_dataset(data)
    results = run(data, method, twins=False, targets=[3], **settings)
    assert set(results.scores.status) == {"ok"}, set(results.scores.reason)
    path = tmp_path / "decoder.bcida"
    bcida_bench.fit(data, method, subjects=[1, 2], **settings).save(path, overwrite=True)
    decoder = Decoder.load(path)
    table = decoder.predictions(data, subjects=[3]).drop(columns=["onset", "label"])
    recorded = results.predictions[list(table)]
    pd.testing.assert_frame_equal(table, recorded, check_dtype=False, atol=1e-6)
    return decoder, results


def built_in_methods():
    """Each method, and each step before a classifier, once for every level that it can run at."""
    names = [e.spec.name for e in REGISTRY.methods if e.package == "bcida-bench"]
    names.remove("control-order")  # it takes no signals, and only an audit can run it
    for step in (e.spec for e in REGISTRY.steps if e.package == "bcida-bench"):
        if step.acts_on == "trials":
            names.append(f"{step.name}+mdm")
        elif find_spec("torch"):
            names.append(f"{step.name}+shallow-net")
    for name in names:
        method = resolve_method(name, REGISTRY)
        if all(map(find_spec, method.spec.requires)):
            by_level = {method.level(access): access for access in reversed(Access)}
            by_level.pop(None, None)
            if method.level("unlabeled") is Access.SOURCE_FREE:
                by_level[Access.UNLABELED] = Access.UNLABELED
            yield from ((name, str(access)) for access in by_level.values())


@pytest.mark.parametrize(("name", "access"), list(built_in_methods()))
def test_every_built_in_method_at_every_level(name, access, tmp_path):
    method = resolve_method(name, REGISTRY)
    level = method.level(access)
    data = DATA[next(paradigm for paradigm in DATA if paradigm in method.spec.paradigms)]
    if "epochs" in (parameter_names(method) or ()):
        name += ":epochs=1"
    ks = [] if method.needs_calibration("cross-subject", level) else [0]
    if method.takes_calibration(level) and (not ks or level is Access.NONE):
        ks.append(3)
    asked = {"access": access}
    if name.startswith("ica"):  # it looks for the eyes on the forehead
        asked["preprocessing"] = Preprocessing(rename_channels={"FC3": "Fp1"})
    for k in ks:
        assert_deployed_is_scored(tmp_path, data, name, calibration=k, **asked)


@pytest.mark.parametrize("paradigm", ["errp", "ssvep", "state"])
@pytest.mark.parametrize("method", ["recenter-ts-lr", "mdwm"])
def test_the_other_paradigms(paradigm, method, tmp_path):
    assert_deployed_is_scored(tmp_path, DATA[paradigm], method, calibration=2)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("ts-lr:C=0.001|10", {"access": "feedback", "metric": "roc_auc"}),
        ("recenter-ts-lr:C=0.001|10", {"access": "online", "seed": 4}),
        ("coral:C=0.001|10", {}),
        ("mdwm:tradeoff=0.1|0.9", {"calibration": 4}),
        ("ts-lr", {"preprocessing": Preprocessing(band=(6, 20), window=(0.2, 0.9), resample=64)}),
        ("ts-lr", {"preprocessing": Preprocessing(channels=["Pz", "C3"], causal=True)}),
    ],
)
def test_tuning_and_preprocessing_on_a_folder(method, settings, tmp_path):
    folder = str(write_folder(tmp_path / "lab", sessions=2))
    assert_deployed_is_scored(tmp_path, folder, method, **settings)


def test_covariances(tmp_path):
    rng = np.random.default_rng(0)
    (folder := tmp_path / "lab").mkdir()
    for subject in (1, 2, 3):
        X = 10 * rng.standard_normal((20, 4, 30))
        np.savez(
            folder / f"sub-{subject}.npz",
            covariances=X @ X.mT,
            y=["a", "b"] * 10,
            ch_names=CHANNELS,
        )
    decoder, results = assert_deployed_is_scored(tmp_path, str(folder), "ea-csp-lda")
    assert list(decoder.predict(X @ X.mT)) == list(results.predictions["predicted"])
    assert decoder.predict(X, sfreq=100).shape == (20,)


def test_real_recordings_from_one_file_after_another(real_data, tmp_path):
    data = str(real_data / "physionet" / "twelve.toml")
    asked = {"task": "imagined", "access": "online"}
    asked["preprocessing"] = Preprocessing(channels=["C3", "Cz", "C4"], causal=True)
    results = run(data, "recenter-ts-lr", twins=False, subjects=[1, 2, 3], targets=[3], **asked)
    decoder = bcida_bench.fit(data, "recenter-ts-lr", subjects=[1, 2], **asked)
    found = []
    for number in ("04", "08", "12"):
        (file,) = (real_data / "physionet").rglob(f"S003R{number}.edf")
        found.append(decoder.predict_proba(file))
        decoder.update(file)
    recorded = results.predictions[["p_left_hand", "p_right_hand"]]
    np.testing.assert_allclose(np.concatenate(found), recorded, atol=1e-9)
