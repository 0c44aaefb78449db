"""Every check catches a plugin with its own fault, and passes the same plugin without it."""

import inspect
import threading
from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC, LinearSVC

from bcida_bench import Dataset, Domain, InputError, MethodSpec
from bcida_bench._checks import judge_method
from bcida_bench.checks import DATASET_CHECKS, METHOD_CHECKS, check_dataset, check_method
from plugin_files import add_plugin, method_plugin
from quick_workers import quick_workers  # noqa: F401
from synthetic import write_folder


def log_power(X):
    return np.log(X.var(axis=2) + 1)


class Sound(ClassifierMixin, BaseEstimator):
    """The nearest class mean of log power."""

    def __init__(self, scale=1.0):
        self.scale = scale

    def vectors(self, X):
        return log_power(X)

    def fit(self, X, y):
        self.classes_, vectors = np.unique(y), self.vectors(X)
        self.means_ = np.array([vectors[y == name].mean(axis=0) for name in self.classes_])
        return self

    def predict_proba(self, X):
        weights = np.exp(-np.linalg.norm(self.vectors(X)[:, None] - self.means_, axis=2))
        return weights / weights.sum(axis=1, keepdims=True)

    def predict(self, X):
        return self.classes_[Sound.predict_proba(self, X).argmax(axis=1)]


class Misspelt(Sound):
    def fit(self, X, y, X_target_unlabelled=None):
        return super().fit(X, y)


class NeedsTarget(Sound):
    def fit(self, X, y, X_target_unlabeled=None):
        self.n_target_ = len(X_target_unlabeled)
        return super().fit(X, y)


class ConvertsParameter(Sound):
    def __init__(self, scale=1.0):
        self.scale = [scale]


class OneAnswer(Sound):
    def predict(self, X):
        return super().predict(X)[:1]


class Constant(Sound):
    def vectors(self, X):
        return np.ones((len(X), 1))


class SwappedColumns(Sound):
    def predict_proba(self, X):
        return super().predict_proba(X)[:, ::-1]


class ReturnsIndices(Sound):
    def predict(self, X):
        return self.predict_proba(X).argmax(axis=1)


class Binary(Sound):
    def fit(self, X, y):
        rows = np.isin(y, np.unique(y)[:2])
        return super().fit(X[rows], y[rows])


class AdmittedlyBinary(Binary):
    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


class BareLogarithm(Sound):
    def vectors(self, X):
        return np.log(X.var(axis=2))


class FixedLength(Sound):
    def vectors(self, X):
        return log_power(X.reshape(len(X), -1, 256))[:, [0, 1, 2, 3, 4, 5]]


class InPlace(Sound):
    def vectors(self, X):
        X -= X.mean(axis=2, keepdims=True)
        return log_power(X)


class Unseeded(Sound):
    def fit(self, X, y):
        super().fit(X, y).means_ += np.random.default_rng().normal(0, 1e-3, self.means_.shape)
        return self


class KeepsLambda(Sound):
    def fit(self, X, y):
        self.link_ = lambda x: x
        return super().fit(X, y)


class BatchCentred(Sound):
    def vectors(self, X):
        return log_power(X) - log_power(X).mean(axis=0)


class TrustsOrder(Sound):
    """When in doubt, it assumes that the trials are sorted by class."""

    def predict(self, X):
        if np.ptp(self.means_, axis=0).max() > 0.5:
            return super().predict(X)
        return self.classes_[np.arange(len(X)) * len(self.classes_) // len(X)]


class Picky(Sound):
    """It raises where no channel tells the classes apart."""

    def fit(self, X, y):
        super().fit(X, y)
        self.best_ = np.flatnonzero(np.ptp(self.means_, axis=0) > 0.3)[0]
        return self


class Recentred(Sound):
    """Source-free. It cannot predict before it has adapted."""

    def fit(self, X, y):
        super().fit(X, y).means_ -= self.means_.mean(axis=0)
        return self

    def adapt(self, X):
        self.means_ = self.means_ + log_power(X).mean(axis=0)
        self.is_adapted_ = True
        return self

    def predict(self, X):
        assert self.is_adapted_
        return super().predict(X)


class Hoards(Recentred):
    def __init__(self, keep="trials"):
        self.keep = keep

    def fit(self, X, y):
        self.kept_ = {
            "trials": lambda: {"nested": [X[::3].astype(np.float32).T.copy()]},
            "lists": X[:5].tolist,
            "features": lambda: log_power(X) * 2,
            "svm": lambda: SVC().fit(log_power(X), y),
        }[self.keep]()
        return super().fit(X, y)


def batch_scaled(X, context):
    return X / X.std()


FAULTY_METHODS = [
    ("builds", MethodSpec("m", "no_such_module:Decoder"), "No module named"),
    ("declaration", Misspelt, "Did you mean X_target_unlabeled"),
    ("declaration", MethodSpec("m", Sound, calibration="required"), "no X_target_labeled"),
    ("declaration", MethodSpec("m", Sound, access="online"), "no update"),
    ("declaration", MethodSpec("m", NeedsTarget, twin="mdm"), "never provide it"),
    ("twin", "orphan", "Did you mean csp-lda"),
    ("clone", ConvertsParameter, "Cannot clone"),
    ("two-classes", OneAnswer, r"shape \(1,\)"),
    ("two-classes", MethodSpec("m", Sound, features=batch_scaled), "depend on other trials"),
    ("beats-chance", Constant, "scores 50%"),
    ("probabilities", SwappedColumns, "lower score"),
    ("string-labels", ReturnsIndices, "unknown class"),
    ("four-classes", Binary, "only ever predicts 2"),
    ("rank-deficient", BareLogarithm, "NaN"),
    ("protocols", NeedsTarget, r"access none: fit raises TypeError.*test_checks.py, line \d+"),
    ("paradigms", FixedLength, "on p300 data"),
    ("input-unchanged", InPlace, "fit changed its argument X"),
    ("declaration", MethodSpec("m", Sound, access="source-free"), "no adapt"),
    ("source-free", Hoards("trials"), "source trials looked for"),
    ("source-free", Hoards("lists"), "source trials looked for"),
    ("source-free", Hoards("features"), r"\(138, 6\)"),
    ("source-free", Hoards("svm"), "support vectors"),
    ("no-signal", Picky, "fit raises IndexError"),
    ("repeatable", Unseeded, "a second fit"),
    ("pickle", KeepsLambda, "lambda"),
    ("stands-alone", BatchCentred, "predicted alone"),
    ("noise", TrustsOrder, "100% on pure noise sorted by class"),
]


@pytest.mark.parametrize(("check", "method", "finding"), FAULTY_METHODS)
def test_a_faulty_method_is_caught(check, method, finding, tmp_path, monkeypatch):
    if method == "orphan":
        source = method_plugin("orphan").replace(")]", ", twin='csp_lda')]")
        add_plugin(tmp_path, "orphan", source, monkeypatch)
    with pytest.raises(AssertionError, match=rf"^{check}: .*{finding}.*\n  Fix: "):
        check_method(method, check)


@pytest.mark.parametrize(
    "method",
    [
        Sound,
        AdmittedlyBinary,
        Recentred,
        MethodSpec("batch", BatchCentred, access="unlabeled"),
        make_pipeline(FunctionTransformer(log_power), StandardScaler(), LinearSVC()),
    ],
)
def test_a_sound_method_passes_what_it_claims(method):
    check_method(method)


class Recordings(Dataset):
    """Sound, until ``spoil`` changes the second session of the second subject."""

    name = "recordings"

    def __init__(self, spoil=None, names=("1", "2", "3"), **changes):
        self.spoil, self.names, self.changes = spoil, names, changes

    def subjects(self):
        return self.names

    def session(self, subject, session):
        X = np.random.default_rng([int(subject), session]).normal(0, 10, (10, 3, 100))
        y = ["left", "right"] * 5
        return Domain(session=str(session), X=X, y=y, ch_names=["C3", "Cz", "C4"], sfreq=100)

    def load(self, subject, task, preprocessing):
        first, second = self.session(subject, 1), self.session(subject, 2)
        if subject == "2":
            changes = self.spoil(self, second) if self.spoil else self.changes
            second = replace(second, **changes)
        return [first, second]


FAULTY_DATASETS = [
    ("loads", Recordings(lambda *_: open("missing.edf")), "missing.edf"),  # noqa: PTH123, SIM115
    ("loads", Recordings(names=()), "no domains"),
    ("shapes", Recordings(lambda _, d: {"X": d.X.mT}), r"subject 2, session 2.*\(10, 100, 3\)"),
    ("shapes", Recordings(y=["left", "right"]), "for 2 labels"),
    ("rates", Recordings(sfreq=0.01), "sfreq is 0.01"),
    ("rates", Recordings(sfreq=None), "sfreq is None"),
    ("labels", Recordings(y=["left"] * 10), "only classes"),
    ("labels", Recordings(y=["Left", "Right"] * 5), "most have"),
    ("labels", Recordings(y=[None, *["left", "right", "left"] * 3]), "1 of 10 trials have no"),
    ("labels", Recordings(y=np.linspace(0, 1, 10)), "fractions"),
    ("unique-domains", Recordings(session="1"), "subject 2, session 1 occurs 2 times"),
    ("unique-domains", Recordings(names=("1", "2", "1")), "subject 1 occurs 2 times"),
    ("common-layout", Recordings(ch_names=["E1", "E2", "E3"]), "too few channels"),
    ("common-layout", Recordings(sfreq=1000), "different times"),
    ("duplicates", Recordings(lambda self, _: {"X": self.session("3", 1).X}), "10 identical"),
    ("repeatable", Recordings(lambda _, d: {"X": d.X + np.random.rand(100)}), "two loads"),
    ("pickle", Recordings(files=(), spoil=lambda *_, lock=threading.Lock(): {}), "lock"),  # noqa: B008
]


@pytest.mark.parametrize(("check", "dataset", "finding"), FAULTY_DATASETS)
def test_a_faulty_dataset_is_caught(check, dataset, finding):
    with pytest.raises(AssertionError, match=rf"^{check}: .*{finding}.*\n  Fix: "):
        check_dataset(dataset, check)


def test_a_sound_dataset_passes_and_so_do_the_sound_subjects_of_a_faulty_one():
    check_dataset(Recordings())
    check_dataset(Recordings(sfreq=None), subjects=[1, 3])


def test_every_check_has_a_faulty_plugin():
    assert {case[0] for case in FAULTY_METHODS} == set(METHOD_CHECKS)
    assert {case[0] for case in FAULTY_DATASETS} == set(DATASET_CHECKS)


def test_a_check_cannot_pass_because_the_method_does_not_run():
    with pytest.raises(AssertionError, match=r"^two-classes: "):
        check_method(OneAnswer, "stands-alone")


@pytest.mark.parametrize("checks", [(), ("noise",)])
def test_a_method_that_raises_on_noise_fails_one_check_which_says_so(checks):
    with pytest.raises(AssertionError, match=r"^no-signal: on pure noise, fit raises") as failure:
        check_method(Picky, *checks)
    assert str(failure.value).count("Fix: ") == 1


def test_a_chain_that_only_happens_to_run_source_free_is_warned_of_the_trials_it_holds():
    verdicts = {
        name: [*judge_method(name, ["source-free"])][-1] for name in ("ea+feda-source", "ea+mdm")
    }
    assert [verdict.status for verdict in verdicts.values()] == ["warning", "ok"]


def test_an_unknown_check_is_refused():
    with pytest.raises(InputError, match="Did you mean pickle"):
        check_method(Sound, "pickles")


@pytest.mark.slow
@pytest.mark.usefixtures("quick_workers")
def test_the_command_reports_each_check_and_exits_with_1_on_a_failure(cli):
    done = cli("check", f"{__file__}:Sound", f"{__file__}:InPlace")
    assert done.returncode == 1
    sound, faulty, _ = done.stdout.split("\n\n")
    assert f"{len(METHOD_CHECKS) - 2} passed, 0 failed, 2 skipped" in sound
    assert "FAILED  input-unchanged fit changed its argument X" in faulty
    assert "Fix: Work on a copy" in faulty


UNRULY = """
import os, time
from sklearn.dummy import DummyClassifier
from bcida_bench import MethodSpec

class Hangs(DummyClassifier):
    def fit(self, X, y):
        time.sleep(1e5)

class Exits(DummyClassifier):
    def fit(self, X, y):
        os._exit(0)

stuck = MethodSpec("stuck", DummyClassifier, features=lambda X, context: time.sleep(1e5))
"""


@pytest.mark.slow
@pytest.mark.usefixtures("quick_workers")
@pytest.mark.parametrize(
    ("name", "options", "finding"),
    [
        ("unruly.py:Hangs", ["--timeout=1"], "timed out after 1 s"),
        ("unruly.py:stuck", ["--timeout=1"], "timed out after 1 s"),
        ("unruly.py:Exits", [], "two-classes     its process died (exit status 0)"),
        ("at_import.py:m", [], "builds          its process died (exit status 3)"),
    ],
)
def test_a_method_that_hangs_or_exits_fails_its_check(
    cli, tmp_path, monkeypatch, name, options, finding
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "unruly.py").write_text(UNRULY)
    (tmp_path / "at_import.py").write_text("import os; os._exit(3)")
    done = cli("check", name, *options)
    assert done.returncode == 1
    assert finding in done.stdout
    assert "1 failed" in done.stdout


@pytest.mark.slow
@pytest.mark.usefixtures("quick_workers")
def test_the_command_checks_a_chain_and_files_whose_helpers_share_a_name(cli, tmp_path):
    for folder, base in (("sound", Sound), ("constant", Constant)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "m.py").write_text("from helper import Base\nclass M(Base): pass")
        (tmp_path / folder / "helper.py").write_text(
            "import numpy as np\nfrom sklearn.base import BaseEstimator, ClassifierMixin\n"
            + "".join(map(inspect.getsource, dict.fromkeys([log_power, Sound, base])))
            + f"Base = {base.__name__}"
        )
    done = cli("check", f"ea+{tmp_path}/sound/m.py:M", f"{tmp_path}/constant/m.py:M")
    chain, constant, _ = done.stdout.split("\n\n")
    assert "0 failed" in chain
    assert "FAILED  beats-chance" in constant


@pytest.mark.parametrize("arguments", [["mdm", "--timeout=0"], ["mdm", "absent.py:M"]])
@pytest.mark.slow
@pytest.mark.usefixtures("quick_workers")
def test_bad_input_is_refused_before_any_check(cli, arguments):
    done = cli("check", *arguments)
    assert (done.returncode, done.stdout) == (2, "")


def test_the_command_checks_a_folder(cli, tmp_path):
    folder = write_folder(tmp_path / "lab")
    assert cli("check", folder).returncode == 0
    (folder / "sub-4_ses-1.npz").write_bytes((folder / "sub-1_ses-1.npz").read_bytes())
    done = cli("check", folder)
    assert done.returncode == 1
    assert "FAILED  duplicates" in done.stdout
    assert cli("check", folder, "--subjects", "1,2").returncode == 0


def test_the_command_suggests_a_name(cli):
    done = cli("check", "simulted")
    assert (done.returncode, done.stdout) == (2, "")
    assert "Did you mean simulated" in done.stderr
