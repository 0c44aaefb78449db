"""Each step on a network undoes a shift that is planted for it."""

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
        ("ea+dann", "ea+dann-no-adversary", ("unlabeled", "online", "none")),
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
        ("tent:window=0+eegnet", "window must be"),
    ],
)
def test_refusals(text, reason):
    with pytest.raises(InputError, match=reason):
        resolve_methods(text)


def test_the_manuals_step_runs_on_a_network_and_shows_its_loss(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "chains.md").read_text(encoding="utf-8")
    file = tmp_path / "steps.py"
    file.write_text(page.partition("```python\n")[2].partition("```")[0])
    text = f"{file}:Entropy:weight=1+eegnet:epochs=12"
    chain, twin = resolve_methods(text)[:2]
    assert (chain.spec.access, twin.label) == (("unlabeled",), "eegnet:epochs=12")
    model = fitted(text, SOURCE, "unlabeled", X_target_unlabeled=domain(1, rhythm=1.5)[0])
    entropy = model.exhibits()["Loss"]["lines"]["Entropy"]
    assert entropy[-1] < entropy[0]
