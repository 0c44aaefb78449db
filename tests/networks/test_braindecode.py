"""braindecode's models run as they are, or are refused with their own cause."""

import os
import pickle
import warnings
from importlib.util import find_spec

import numpy as np
import pytest

from bcida_bench import InputError, MethodSpec
from small_networks import domain, fitted
from synthetic import dataset_of, make_trials, mean_scores, run, synthetic_dataset

torch = pytest.importorskip("torch")

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (find_spec("braindecode") or os.environ.get("CI")), reason="braindecode is missing"
    ),
]

SMALL_CBRAMOD = "braindecode.models:CBraMod:epochs=1,n_layer=1,dim_feedforward=8"
SMALL_LABRAM = "braindecode.models:Labram:epochs=1,num_layers=1"


def with_closing_sample(seconds=1.0):
    X, y, metadata = make_trials(subjects=2, trials=8)
    X = np.random.default_rng(0).normal(size=(*X.shape[:2], int(200 * seconds) + 1))
    return dataset_of(X, y, metadata, sfreq=200)


def said(results):
    return " ".join(results.run["notes"] + results.run["warnings"])


@pytest.mark.parametrize("method", [SMALL_CBRAMOD, SMALL_LABRAM])
def test_a_model_of_patches_drops_the_closing_sample_and_says_that_it_is_not_pretrained(method):
    results = run(with_closing_sample(), method)
    assert set(results.scores.status) == {"ok"}, set(results.scores.reason)
    assert "closing" in said(results) and "normally pretrained" in said(results)


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (SMALL_CBRAMOD, "crop=200"),
        ("braindecode.models:BENDR", "InterpolatedBENDR"),
        ("braindecode.models:SignalJEPA", "a classifier returns (trials, classes)"),
    ],
)
def test_a_refusal_has_the_models_own_cause(method, cause):
    (reason,) = set(run(with_closing_sample(1.5), method).scores.reason)
    assert cause in reason


def test_modules_run_with_every_kind_of_step():
    dataset = synthetic_dataset(subjects=1, sessions=2, trials=32, effect=4)
    methods = [
        "ea+adabn+mcc+braindecode.models:EEGConformer:epochs=1,num_layers=1",
        "tent+braindecode.models:EEGNet:epochs=1",
        "fine-tune:steps=2+braindecode.models:ShallowFBCSPNet:epochs=15,batch_size=16",
    ]
    options = {"evaluation": "cross-session", "access": ["unlabeled", "online"], "calibration": 2}
    results = run(dataset, methods, **options)
    assert "failed" not in set(results.scores.status), set(results.scores.reason)
    ran = results.scores.query("status == 'ok' and method.str.contains('EEG|Shallow')")
    assert ran.method.nunique() == 6  # with their twins
    assert ran.query("method.str.contains('Shallow')").balanced_accuracy.min() > 0.85
    assert "pretrained" not in said(results)


def test_the_classifier_runs_unchanged():
    from braindecode import EEGClassifier

    net = EEGClassifier("ShallowFBCSPNet", optimizer=torch.optim.Adam, max_epochs=15, verbose=0)
    dataset = synthetic_dataset(subjects=1, sessions=2, trials=40, effect=4)
    assert mean_scores(run(dataset, net, evaluation="cross-session")).item() > 0.85


def test_a_fitted_eegnet_survives_pickling():
    from braindecode import EEGClassifier
    from braindecode.models import EEGNet

    X, y = domain(0, 20)
    for method in ("braindecode.models:EEGNet:epochs=1", EEGClassifier(EEGNet, max_epochs=1)):
        model = fitted(method, (X, y))
        opened = pickle.loads(pickle.dumps(model))
        np.testing.assert_array_equal(opened.predict_proba(X), model.predict_proba(X))


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Saves an EEGNet with a width of its own; gives the model and the method that loads it."""
    pytest.importorskip("huggingface_hub")
    from braindecode.models import EEGNet

    monkeypatch.setenv("HF_HUB_OFFLINE", "1")

    def save(kind=EEGNet, **sizes):
        model = EEGNet(**{"n_chans": 4, "n_outputs": 2, "n_times": 64, "F1": 3} | sizes).eval()
        model.save_pretrained(tmp_path / "model")
        params = {"from_pretrained": str(tmp_path / "model"), "epochs": 0}
        return model, MethodSpec("net", kind, params=params)

    return save


def test_a_pretrained_model_predicts_as_it_did_when_it_was_saved(saved):
    (model, method), (X, y) = saved(), domain(0, 8)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*weights")
        loaded = fitted(method, (X, y))
    expected = model(torch.tensor(loaded.prepare(X), dtype=torch.float32)).softmax(1).detach()
    np.testing.assert_allclose(loaded.predict_proba(X), expected, atol=1e-5)


@pytest.mark.parametrize("sizes", [{"n_outputs": 5}, {"n_times": 128}])
def test_a_pretrained_model_gets_a_new_head_for_other_data(saved, sizes):
    model, method = saved(**sizes)
    with pytest.warns(UserWarning, match="last layer"):
        module = fitted(method, domain(0, 8)).network_.module
    assert torch.equal(module.conv_temporal.weight, model.conv_temporal.weight)


def test_a_folder_that_does_not_fit_is_refused(saved, tmp_path):
    from braindecode.models import EEGTCNet

    with pytest.raises(InputError, match=r"conv_spatial.* should have the shape \(6, 1, 4, 1\)"):
        fitted(saved(n_chans=5)[1], domain(0, 8))
    with pytest.raises(InputError, match=r"none of the weights|cannot load|does not fit"):
        fitted(saved(EEGTCNet)[1], domain(0, 8))
    with pytest.raises(InputError, match="there is no folder"):
        fitted(f"braindecode.models:EEGNet:from_pretrained={tmp_path}/absent", domain(0, 8))


def test_new_weights_in_the_folder_are_not_taken_for_the_old(saved, tmp_path):
    dataset = synthetic_dataset(subjects=2, trials=8)
    for favoured, name in enumerate("ab"):
        model, method = saved(n_times=100)
        model.final_layer.conv_classifier.bias.data[favoured] = 100
        model.save_pretrained(tmp_path / "model")
        assert set(run(dataset, method).predictions.predicted) == {name}
