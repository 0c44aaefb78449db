"""The one recipe repeats exactly, and is judged on the source."""

import pickle

import numpy as np
import pytest
from sklearn.metrics import log_loss

from bcida_bench import InputError, compare
from small_networks import domain, fitted

torch = pytest.importorskip("torch")
pytest.importorskip("skorch")

from bcida_bench._networks import training  # noqa: E402

pytestmark = pytest.mark.slow

NETWORKS = ["shallow-net", "dann", "eegnet", "eegnet-mcc"]


def adapted(item, source, target, seed=0):
    return fitted(item, source, "unlabeled", seed, X_target_unlabeled=target)


@pytest.mark.parametrize("network", NETWORKS)
def test_a_seed_repeats_exactly_and_leaves_torch_as_it_was(network):
    source, (target, _) = domain(0, 16), domain(1, 8)
    first = adapted(f"{network}:epochs=2", source, target)
    torch.rand(3)
    state = torch.get_rng_state()
    again, other = (adapted(f"{network}:epochs=2", source, target, seed) for seed in (0, 1))
    assert torch.equal(state, torch.get_rng_state())
    expected = first.predict_proba(target)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(again)).predict_proba(target), expected)
    assert not np.allclose(other.predict_proba(target), expected)
    np.testing.assert_allclose(first.predict_proba(target[3:4]), expected[3:4], atol=1e-5)


def test_the_rate_warms_up_and_decays_and_the_last_epoch_is_kept(monkeypatch):
    rates, step = [], torch.optim.AdamW.step

    def noted(optimiser):
        rates.append(optimiser.param_groups[0]["lr"])
        step(optimiser)

    monkeypatch.setattr(torch.optim.AdamW, "step", noted)
    model = fitted("eegnet:epochs=5,batch_size=8,lr=0.02,validation=0.25", domain(0))
    peak = int(np.argmax(rates))
    assert (len(rates), peak) == (30, 3)
    assert rates[peak] == pytest.approx(0.02, rel=0.05)
    assert (np.diff(rates[peak:]) < 0).all() and rates[-1] < 1e-4
    assert model.best_epoch_ == 4
    assert {k: len(v) for k, v in model.exhibits()["Loss"]["lines"].items()} == {
        "training": 5,
        "validation": 5,
    }


def test_mixup_keeps_a_network_from_certainty():
    source = domain(0, rhythm=3)
    plain, mixed = (
        fitted(f"shallow-net:epochs=20,filters=8,mixup={alpha}", source).curves_["training"][-1]
        for alpha in (0, 4)
    )
    assert mixed > plain + 0.1


def test_with_patience_the_epoch_of_least_loss_on_held_out_source_trials_is_kept():
    X, y = domain(0, 1250, rhythm=0)
    model = fitted("shallow-net:filters=4,patience=2,batch_size=250,validation=0.2", (X, y))
    losses = model.curves_["validation"]
    held_out = training.hold_out(y, 0.2, np.random.RandomState(0))
    assert model.best_epoch_ == np.argmin(losses) == len(losses) - 3
    assert log_loss(y[held_out], model.predict_proba(X[held_out])) == pytest.approx(min(losses))


def test_an_interrupted_fit_gives_no_model(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(training, "cross_entropy", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fitted("shallow-net", domain(0, 8))


def test_a_rare_class_counts_as_much_as_a_common_one():
    X, y = domain(0, y=(np.arange(200) % 10 == 0).astype(int))
    model = fitted("eegnet:epochs=10,validation=0", (np.zeros_like(X), y))
    assert model.predict_proba(np.zeros_like(X[:1]))[0, 1] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize(("n", "n_channels", "n_times"), [(3, 1, 64), (9, 64, 5), (9, 3, 1)])
def test_odd_shapes_and_degenerate_channels_give_probabilities(network, n, n_channels, n_times):
    X = np.random.default_rng(0).normal(size=(n, n_channels, n_times))
    if n_channels > 1:
        X[:, 1:] -= X[:, 1:].mean(axis=1, keepdims=True)
        X[:, 0] = 0
    y = np.array(["a", "b", "c"])[np.arange(n) % 3]
    model = adapted(f"{network}:epochs=1", (X, y), X[:2])
    np.testing.assert_allclose(model.predict_proba(X).sum(axis=1), 1)
    assert set(model.predict(X)) <= set(y)


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ("dann:reversal=-1", "reversal must be"),
        ("shallow-net:epochs=0", "epochs must be"),
        ("shallow-net:decay=2", "decay must be"),
        ("eegnet-mcc:temperature=0", "temperature must be"),
        ("eegnet-mcc:align=2", "true or false"),
        ("eegnet:lr=1e30,epochs=9", "not finite in epoch"),
        ("eegnet:device=cuda:99", "cannot use device 'cuda:99'"),
    ],
)
def test_a_bad_parameter_is_named(item, message):
    source = domain(0, 8)
    with pytest.raises(InputError, match=message):
        adapted(item, source, source[0])


def test_all_run_in_the_engine_and_eegnet_finds_error_potentials():
    results = compare(
        "simulated-errp:n_subjects=1,snr=3",
        ["dann:epochs=2", "eegnet-mcc:epochs=15"],
        evaluation="cross-session",
        access="unlabeled",
        jobs=0,
    )
    assert set(results.scores.status) == {"ok"}
    assert {"dann-no-adversary:epochs=2", "shallow-net:epochs=2"} < set(results.scores.method)
    assert results.scores.query("method.str.startswith('eegnet')").roc_auc.min() > 0.75
