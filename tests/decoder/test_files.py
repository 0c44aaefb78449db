"""A decoder's file, and the commands that write, describe and use it."""

import os
import pickle
import pickletools
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

import bcida_bench
from bcida_bench import Decoder, InputError
from bcida_bench._decoder.storage import read_decoder, write_decoder
from bcida_bench._runs.record import PREDICTION_COLUMNS
from cued_recordings import CHANNELS, SFREQ, cut, raw_of, recording, write_lab
from plugin_files import add_plugin

SIGNAL, EVENTS, LABELS = recording(seed=9)
X = cut(SIGNAL, EVENTS)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return write_lab(tmp_path_factory.mktemp("lab"))


@pytest.fixture(scope="module")
def original(lab, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "original.bcida"
    bcida_bench.fit(lab, "recenter-ts-lr").save(path)
    return path


@pytest.fixture
def saved(original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copy(original, tmp_path / "decoder.bcida")


def rewrite(path, pickled=None, **changes):
    header, own = read_decoder(path)
    write_decoder(path, header | changes, pickled or own, overwrite=True)


def test_fit_and_predict_with_and_without_labels(lab, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw_of(SIGNAL, EVENTS, LABELS).save("anna_raw.fif", verbose="error")
    np.savez("blind.npz", X=X, sfreq=SFREQ, ch_names=CHANNELS)
    assert cli("fit", "--dataset", lab, "--method", "recenter-ts-lr").returncode == 0
    done = cli("predict", "decoder.bcida", "--dataset", "anna_raw.fif")
    table = pd.read_csv("predictions.csv")
    assert set(table) - set(PREDICTION_COLUMNS) == {"p_left", "p_right"}
    assert f"{100 * np.mean(table['predicted'] == LABELS):.1f}%" in done.stdout
    done = cli("predict", "decoder.bcida", "--dataset", "blind.npz", "--out", "blind.csv")
    assert done.returncode == 0 and "%" not in done.stdout
    assert np.mean(pd.read_csv("blind.csv")["predicted"] == LABELS) > 0.9


@pytest.mark.slow
def test_calibrating_on_another_recording(lab, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("first.npz", X=X[:6], y=LABELS[:6], sfreq=SFREQ, ch_names=CHANNELS)
    np.savez("rest.npz", X=X[6:], sfreq=SFREQ, ch_names=CHANNELS)
    cli("fit", "--dataset", lab, "--method", "mdwm", "--calibration", 3)
    predict = "predict", "decoder.bcida", "--dataset", "rest.npz"
    assert "--calibrate-on" in cli(*predict).stderr
    assert cli(*predict, "--calibrate-on", "first.npz").returncode == 0
    assert len(pd.read_csv("predictions.csv")) == 14


@pytest.mark.slow
def test_nothing_is_replaced_unasked(lab, cli, saved):
    before = saved.read_bytes()
    fit = "fit", "--dataset", lab, "--method", "mdm"
    predict = "predict", saved, "--dataset", lab
    assert cli(*fit).returncode == 2
    assert cli(*predict, "--out", saved, "--overwrite").returncode == 2
    assert saved.read_bytes() == before
    assert [cli(*predict).returncode for _ in range(2)] == [0, 2]
    assert cli(*fit, "--overwrite").returncode == 0
    assert Decoder.load(saved).header["method"] == "mdm"


def test_a_failed_save_leaves_what_was_there(saved, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before, decoder = saved.read_bytes(), Decoder.load(saved)
    monkeypatch.setattr(os, "fsync", full)
    for path in (saved, saved.with_name("new.bcida")):
        with pytest.raises(InputError, match="No space"):
            decoder.save(path, overwrite=True)
    assert list(saved.parent.iterdir()) == [saved] and saved.read_bytes() == before


class Tripwire:
    def __reduce__(self):
        return os.mkdir, ("tripped",)


def test_no_code_runs_to_describe_a_file_or_to_refuse_it(cli, saved):
    rewrite(saved, pickle.dumps(Tripwire()), packages={"bcida-their-plugin": "2.5"})
    text = " ".join(cli("inspect", saved).stdout.split())
    for fact in ("recenter-ts-lr", "C3, Cz", "100 Hz", "8-32 Hz", "0 to 1 s", "left, right", "2.5"):
        assert fact in text
    with pytest.raises(InputError, match=r"pip install bcida-their-plugin==2\.5"):
        Decoder.load(saved)
    assert not saved.with_name("tripped").exists()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda raw: raw[:-1], "damaged"),
        (lambda raw: raw[:40], "damaged"),
        (lambda raw: raw.replace(b'"left"', b'"lefT"', 1), "damaged"),
        (lambda raw: raw[:-9] + bytes([raw[-9] ^ 1]) + raw[-8:], "damaged"),
        (lambda raw: b"", "not a decoder"),
        (lambda raw: pickle.dumps(Tripwire()), "not a decoder"),
        (lambda raw: raw.replace(b"format 1", b"format 2", 1), "Upgrade"),
    ],
)
def test_a_damaged_file_is_refused(cli, lab, saved, damage, cause):
    saved.write_bytes(damage(saved.read_bytes()))
    for command in (["inspect", saved], ["predict", saved, "--dataset", lab]):
        done = cli(*command)
        assert done.returncode == 2 and cause in done.stderr
    assert list(saved.parent.iterdir()) == [saved]


def test_other_versions_are_a_warning_only_if_predictions_changed(saved, caplog):
    rewrite(saved, packages={"numpy": "1.0"})
    Decoder.load(saved)
    assert not caplog.records
    stored = pickle.loads(read_decoder(saved)[1])
    rewrite(saved, pickle.dumps(stored | {"probe": stored["probe"] + 0.1}))
    Decoder.load(saved)
    assert "numpy==1.0" in caplog.text
    rewrite(saved, pickle.dumps(stored | {"method": "gone"}))
    with pytest.raises(InputError, match="unknown method 'gone'"):
        Decoder.load(saved)


def flat(X):
    return X.reshape(len(X), -1)


@pytest.mark.parametrize(
    ("method", "holds"),
    [
        ("ts-lr", False),
        ("recenter-ts-lr", False),
        ("coral", True),
        ("mdwm", True),
        (make_pipeline(FunctionTransformer(flat), SVC()), True),
    ],
)
def test_the_header_says_whether_it_holds_source_data(lab, method, holds, tmp_path):
    bcida_bench.fit(lab, method).save(tmp_path / "decoder.bcida")
    header, pickled = read_decoder(tmp_path / "decoder.bcida")
    assert header["holds_source_data"] is holds
    assert holds or len(pickled) < 40 * 15 * 8  # less than the source's covariances would take
    assert str(lab).encode() not in (tmp_path / "decoder.bcida").read_bytes()


PLUGIN = """
from sklearn.dummy import DummyClassifier
from bcida_bench import MethodSpec, hookimpl

class Guess(DummyClassifier):
    pass

@hookimpl
def bcida_methods():
    return [MethodSpec("guess", "their_plugin:Guess")]
"""


@pytest.mark.slow
def test_a_plugin_is_needed_by_name(lab, tmp_path, monkeypatch):
    path = tmp_path / "decoder.bcida"
    with monkeypatch.context() as installed:
        add_plugin(tmp_path / "site", "their_plugin", PLUGIN, installed)
        bcida_bench.fit(lab, "guess").save(path)
        assert len(Decoder.load(path).predict(X)) == len(X)
    sys.modules.pop("their_plugin", None)
    with pytest.raises(InputError, match=r"pip install their_plugin==2\.5"):
        Decoder.load(path)


def test_a_pickle_names_few_private_modules(original):
    """Each that it names must keep its classes and their attributes, or decoders stop loading."""
    texts = {str(text) for _, text, _ in pickletools.genops(read_decoder(original)[1])}
    private = {text for text in texts if text.startswith("bcida_bench.")}
    assert private == {"bcida_bench._decoder.pinned", "bcida_bench._registry.chained"}


IDEA = """
import helper
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression


class Idea(ClassifierMixin, BaseEstimator):
    def __init__(self, C=1.0):
        self.C = C

    def fit(self, X, y, X_target_unlabeled=None):
        self.shift_ = helper.power(X).mean(0) - helper.power(X_target_unlabeled).mean(0)
        self.model_ = LogisticRegression(C=self.C).fit(helper.power(X), y)
        self.classes_ = self.model_.classes_
        return self

    def predict(self, X):
        return self.model_.predict(helper.power(X) + self.shift_)


class Halve(BaseEstimator):
    def fit(self, X, y=None):
        self.size_ = helper.power(X).mean()
        return self

    def transform(self, X):
        return X / self.size_


class Plain(Idea):
    def fit(self, X, y):
        return super().fit(X, y, X)
"""


@pytest.mark.slow
def test_a_method_in_a_file_travels_without_the_file(lab, cli, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code := tmp_path / "code").mkdir()
    (code / "idea.py").write_text(IDEA)
    (code / "helper.py").write_text("import numpy\ndef power(X):\n    return numpy.log(X.var(2))\n")
    expected = {}
    for name, method in {
        "refits": "code/idea.py:Idea:C=9",
        "chain": "ea+code/idea.py:Halve+code/idea.py:Plain",
    }.items():
        decoder = bcida_bench.fit(lab, method, access="unlabeled")
        expected[name] = list(decoder.predict(lab))
        decoder.save(f"{name}.bcida")
    shutil.rmtree(code)
    assert "helper" not in sys.modules
    for name, predicted in expected.items():
        done = command("predict", f"{name}.bcida", "--dataset", lab, "--out", f"{name}.csv")
        assert done.returncode == 0, done.stderr
        assert list(pd.read_csv(f"{name}.csv")["predicted"]) == predicted
    rewrite(tmp_path / "chain.bcida", python="3.0")
    assert "Python 3.0" in cli("predict", "chain.bcida", "--dataset", lab).stderr
