"""Each step on a network undoes a shift that is planted for it."""

import copy
import pickle
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from bcida_bench import InputError
from bcida_bench._registry.resolve import resolve_methods
from small_networks import domain, fitted, outcome, score

torch = pytest.importorskip("torch")
pytest.importorskip("skorch")

pytestmark = pytest.mark.slow

NET = "eegnet:epochs=30,validation=0"
SOURCE = domain(0, rhythm=1.5)


def with_gains(gains, n=64):
    X, y = domain(1, n, rhythm=1.5)
    return X * np.array(gains)[:, None], y


def with_second_rhythm_throughout(n=64):
    X, y = domain(1, n, rhythm=1.5)
    phases = np.random.default_rng(2).random((len(X), 1))
    X[:, 1] += 2 * np.sin(2 * np.pi * (10 * np.arange(64) / 64 + phases))
    return X, y


def test_alignment_undoes_a_change_of_electrode_gains():
    target = with_gains([8, 0.3, 1, 1])
    assert score(f"ea+{NET}", SOURCE, target, "unlabeled") > 0.9
    assert score(NET, SOURCE, target) < 0.6


@pytest.mark.parametrize(
    ("step", "access"),
    [
        ("adabn", "unlabeled"),
        ("adabn:by_domain=true", "unlabeled"),
        ("adabn", "online"),
        ("tent", "online"),
        ("mcc", "unlabeled"),
    ],
)
def test_the_boundary_moves_out_of_the_targets_classes(step, access):
    target = with_second_rhythm_throughout()
    assert score(f"{step}+{NET}", SOURCE, target, access) > score(NET, SOURCE, target) + 0.12


def with_artefact_throughout(seed):
    """In the source an artefact comes with the second class. In the target it comes with both."""
    source = domain(seed, 128, rhythm=1.5, artefact=(0, 1.5))
    return source, domain(seed + 100, 96, rhythm=1.5, artefact=(3, 3))


@pytest.mark.parametrize(
    ("step", "access"),
    [
        ("shot", "source-free"),
        ("t-time", "online"),
        ("dan", "unlabeled"),
        ("cdan", "unlabeled"),
        ("mdd", "unlabeled"),
    ],
)
def test_each_baseline_beats_its_twin_at_its_defaults(step, access):
    """The features shift while the classes keep their rhythms, as all five papers assume."""
    net = "eegnet:epochs=20,validation=0,batch_size=32"
    pairs = {seed: with_artefact_throughout(seed) for seed in (1, 2)}
    adapted, twin = (
        np.mean([score(name, *pair, level, seed) for seed, pair in pairs.items()])
        for name, level in ((f"{step}+{net}", access), (net, "none"))
    )
    assert adapted > twin + 0.15


def test_shot_keeps_the_last_layer_and_gains_more_than_its_statistics():
    source, (X, y) = domain(1, 128, rhythm=1.5), with_second_rhythm_throughout(96)
    net = "eegnet:epochs=20,validation=0,batch_size=32"
    model = fitted(f"shot+{net}", source, "source-free", seed=1)
    module = model.classifier_.network_.module
    module.read_out.weight.data.renorm_(2, 0, 0.25)  # as its next pass in training would
    head, filters = module.read_out.weight.clone(), module.temporal.clone()
    model.adapt(X)
    torch.testing.assert_close(module.read_out.weight, head)
    assert not torch.allclose(module.temporal, filters, atol=1e-3)
    statistics_alone = score(f"adabn+{net}", source, (X, y), "source-free", seed=1)
    assert np.mean(model.predict(X) == y) > statistics_alone + 0.03


def linear(n_outputs):
    return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(2, n_outputs))


def test_shots_clusters_mend_predictions_that_lean_to_one_class():
    from bcida_bench.networks import Network
    from bcida_plugins.networks.entropy import clustered

    network = Network(partial(linear, 3), (1, 2), 3)
    network.head.weight.data = torch.tensor([[0.0, 0.0], [1.0, 0.0], [0.0, 0.0]])
    network.head.bias.data = torch.tensor([0.0, -3.0, -9.0])
    along = torch.cat([torch.linspace(-4, -2, 10), torch.linspace(2, 4, 10)])
    trials = torch.stack([along, torch.zeros(20)], dim=1)[:, None]
    assert network(trials).argmax(dim=1).sum() == 5
    assert clustered(network, trials).tolist() == [0] * 10 + [1] * 10


def test_t_time_presses_less_for_equal_classes_if_told_that_they_are_not():
    """Only the bias can move. So far, the first class was predicted seven times as often."""
    from bcida_bench.networks import Network, Target
    from bcida_plugins.networks.entropy import TTime

    def final_share(imbalanced):
        network = Network(partial(linear, 2), (1, 2), 2)
        network.head.bias.data = torch.tensor([1.0, -1.0])
        network.head.weight.data = torch.tensor([[0.0, 0.0], [4.0, 0.0]])
        network.head.weight.requires_grad_(False)
        trials = torch.zeros(200, 1, 2)
        trials[:, 0, 0] = torch.linspace(-1, 1, 8).repeat(25)
        step = TTime(lr=0.05, imbalanced=imbalanced)
        step._counts = torch.tensor([700.0, 100.0])
        for n in range(1, len(trials)):
            step.update(network, Target(trials[:n]))
        return (network(trials).argmax(dim=1) == 0).float().mean().item()

    assert final_share(False) == 0.5 and final_share(True) > 0.7


@pytest.fixture
def batch():
    """Late in training, with 6 source and 5 target trials, 7 features and 3 classes."""
    from types import SimpleNamespace

    torch.manual_seed(0)
    return SimpleNamespace(
        network=SimpleNamespace(n_features=7, n_outputs=3),
        source_features=torch.randn(6, 7, requires_grad=True),
        target_features=torch.randn(5, 7, requires_grad=True),
        source_logits=torch.randn(6, 3),
        target_logits=torch.randn(5, 3),
        progress=100,
    )


def normalised(features):
    return torch.nn.functional.layer_norm(features, features.shape[1:])


def assert_reversed(ours, theirs, features, strength):
    torch.testing.assert_close(ours, theirs)
    slopes = [torch.autograd.grad(loss, features)[0] for loss in (ours, theirs)]
    torch.testing.assert_close(slopes[0], -strength * slopes[1])


def test_cdans_loss_is_skadas_and_its_gradient_is_reversed(batch):
    from skada.deep import CDANLoss

    from bcida_plugins.networks.adversaries import ConditionalAdversarial

    step = ConditionalAdversarial(hidden=8, entropy=False)
    step.start(batch.network, None, None)
    sides = (
        (batch.source_logits, batch.source_features),
        (batch.target_logits, batch.target_features),
    )
    maps = [torch.einsum("nk,nf->nkf", z.softmax(1), normalised(f)).flatten(1) for z, f in sides]
    guesses = [step.discriminator(joint).sigmoid()[:, 0] for joint in maps]
    theirs = CDANLoss()(*guesses, batch.source_features, batch.target_features) / 2
    assert_reversed(step.loss(batch), theirs, batch.target_features, 1)


def test_cdan_maps_a_large_product_at_random_and_keeps_its_inner_products(batch):
    from bcida_plugins.networks.adversaries import ConditionalAdversarial

    batch.network.n_features = 2000
    step = ConditionalAdversarial(hidden=8)
    step.start(batch.network, None, None)
    features, p = torch.randn(2000) + torch.randn(6, 2000), batch.source_logits.softmax(1)
    joint = step._joint(features, p)
    exact = (features @ features.T) * (p @ p.T)
    assert joint.shape == (6, 1024) and (joint @ joint.T - exact).norm() < 0.25 * exact.norm()


def test_mdds_loss_is_skadas_and_its_gradient_is_reversed(batch):
    """SKADA 0.6 pairs each target trial with every trial's label, so here they all have one."""
    from skada.deep import MDDLoss

    from bcida_plugins.networks.adversaries import MarginDisparity

    batch.target_logits[:, 1] += 100
    step, reference = MarginDisparity(hidden=8), MDDLoss(gamma=4)
    reference.disc_criterion_t.smoothing = 0
    step.start(batch.network, None, None)
    second = [step.second(normalised(f)) for f in (batch.source_features, batch.target_features)]
    theirs = reference(batch.source_logits, batch.target_logits, *second)
    assert_reversed(step.loss(batch), theirs, batch.target_features, 0.1)


@pytest.mark.parametrize("steps", ["adabn", "shot:epochs=2", "adabn+fine-tune:steps=2"])
def test_adapting_after_the_fit_equals_adapting_within_it_and_keeps_no_source(steps):
    (X, _), (known, labels) = domain(1, 12), domain(2, 4)
    calibration = {"X_target_labeled": known, "y_target_labeled": labels}
    chain = fitted(f"{steps}+eegnet:epochs=1", SOURCE, "source-free")
    later = chain.classifier_
    assert len(pickle.dumps(later)) < SOURCE[0].astype("float32").nbytes
    within = copy.deepcopy(later)
    later.adapt(X, **calibration)
    context = replace(within.context_, access="unlabeled")
    within.fit(*SOURCE, context, X_target_unlabeled=X, **calibration)
    np.testing.assert_array_equal(later.predict_proba(X), within.predict_proba(X))


def test_statistics_that_follow_a_stream_end_as_those_of_the_whole_domain():
    X, _ = with_gains([3, 1, 1, 1], 20)
    whole = fitted("adabn+eegnet:epochs=1", SOURCE, "unlabeled", X_target_unlabeled=X)
    streamed = fitted("adabn:prior=1e-9+eegnet:epochs=1", SOURCE, "online")
    streamed.update(X)
    first, second = (model.classifier_.network_.batch_norms[0] for model in (whole, streamed))
    torch.testing.assert_close(first.running_mean, second.running_mean)
    torch.testing.assert_close(first.running_var, second.running_var, rtol=2e-3, atol=0)


def test_tent_grows_more_certain_than_its_statistics_alone():
    target, net = with_gains([1, 1, 1, 1], 96), "eegnet:epochs=10"
    tent, adabn = (
        outcome(f"{step}+{net}", SOURCE, target, "online")[1][-32:].max(axis=1).mean()
        for step in ("tent:lr=0.03", "adabn")
    )
    assert tent > adabn + 0.02


@pytest.mark.parametrize(("step", "weight"), [("adversarial", 0.3), ("deep-coral", 1e4)])
def test_feature_losses_bring_the_two_sides_together(step, weight):
    target = torch.tensor(with_second_rhythm_throughout()[0], dtype=torch.float32)

    def distance(weight):
        item = f"{step}:weight={weight}+eegnet:epochs=60,validation=0"
        model = fitted(item, SOURCE, "unlabeled", X_target_unlabeled=target.numpy()).classifier_
        ours, theirs = (
            model.network_.features_and_logits(model._tensor(X))[0] for X in (SOURCE[0], target)
        )
        moment = (lambda f: f.mean(dim=0)) if "adversarial" in step else (lambda f: f.T.cov())
        return (moment(ours) - moment(theirs)).norm().item()

    assert distance(weight) < 0.6 * distance(0)


@pytest.mark.parametrize("access", ["none", "feedback"])
def test_fine_tuning_learns_a_target_whose_classes_have_changed_places(access):
    (X, y), (known, labels) = (
        (X[:, [1, 0, 2, 3]], y) for X, y in (domain(1, 80, rhythm=2), domain(2, 16, rhythm=2))
    )
    extras = {"X_target_labeled": known, "y_target_labeled": labels} if access == "none" else {}
    codes, _ = outcome(f"fine-tune:lr=0.02,steps=40+{NET}", SOURCE, (X, y), access, **extras)
    assert np.mean(codes[-30:].astype(str) == y[-30:]) > 0.8
    assert score(NET, SOURCE, (X, y)) < 0.2


def test_eegnet_mcc_is_a_chain_and_without_its_steps_is_eegnet():
    def probabilities(item):
        return outcome(item, domain(0, 16), domain(1, 8), "unlabeled")[1]

    for named, spelt in [
        ("eegnet-mcc:epochs=2,temperature=3", "ea+mcc:temperature=3+eegnet:epochs=2"),
        ("eegnet-mcc:epochs=2,align=false,confusion=0", "eegnet:epochs=2"),
    ]:
        np.testing.assert_array_equal(probabilities(named), probabilities(spelt))


@pytest.mark.parametrize(
    ("text", "twin", "access"),
    [
        ("ea+adabn+eegnet:epochs=3", "ea+eegnet:epochs=3", ("unlabeled", "source-free", "online")),
        ("ea+tent+eegnet", "ea+eegnet", ("online",)),
        ("fine-tune+eegnet", "eegnet", ("none", "feedback")),
        ("ea+dann", "ea+dann-no-adversary", ("unlabeled", "source-free", "online", "none")),
        ("eegnet-mcc:confusion=2,epochs=3", "eegnet:epochs=3", ("unlabeled",)),
    ],
)
def test_needs_and_twins(text, twin, access):
    chain = resolve_methods(text)[0]
    assert (chain.twin, chain.spec.access) == (twin, access)
    assert "torch" in chain.spec.requires
    assert bool(chain.spec.developed_on) == ("tent" in text or "dann" in text)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("mcc+tent+eegnet", "mcc needs unlabeled; tent needs online"),
        ("adabn+xdawn-ts-lr", "adabn works on a network"),
        ("shot+t-time+eegnet", "shot needs source-free; t-time needs online"),
        ("shot:batch_size=1+eegnet", "batch_size must be"),
        ("mdd:margin=0+eegnet", "margin must be"),
        ("tent:window=0+eegnet", "window must be"),
    ],
)
def test_refusals(text, reason):
    with pytest.raises(InputError, match=reason):
        resolve_methods(text)


def test_the_manuals_step_runs_on_a_network_and_shows_its_loss(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "networks.md").read_text(encoding="utf-8")
    file = tmp_path / "steps.py"
    file.write_text(page.partition("```python\n# steps.py\n")[2].partition("```")[0])
    text = f"{file}:Entropy:weight=1+eegnet:epochs=12"
    chain, twin = resolve_methods(text)[:2]
    assert (chain.spec.access, twin.label) == (("unlabeled",), "eegnet:epochs=12")
    model = fitted(text, SOURCE, "unlabeled", X_target_unlabeled=domain(1, rhythm=1.5)[0])
    entropy = model.exhibits()["Loss"]["lines"]["Entropy"]
    assert entropy[-1] < entropy[0]
