"""dann keeps the whole pass band, and steps its compressor as the authors do."""

import copy

import numpy as np
import pytest

from small_networks import domain, fitted, score

torch = pytest.importorskip("torch")

from bcida_plugins.dann.model import Compressor  # noqa: E402

pytestmark = pytest.mark.slow

SMALL = "filters=8,discriminator_filters=8,validation=0"


def test_the_code_keeps_apart_two_rhythms_that_half_the_rate_would_confuse():
    time = torch.arange(64) / 64
    x = torch.stack([torch.cos(2 * torch.pi * f * time) for f in (10, 22)])[:, None]
    spectra = torch.fft.rfft(Compressor(1, 4, 1, rate=64)(0.1 * x)[:, 0]).abs()
    assert spectra.argmax(dim=1).tolist() == [10, 22]


def test_the_adversary_drops_a_cue_that_the_target_does_not_share():
    """An artefact marks one class in the source, and every trial of the target."""

    def mean_score(name):
        item = f"{name}:{SMALL},epochs=40,lr=0.005,discriminator_lr=0.005"
        pairs = [(domain(s, 128, artefact=(0, 1)), domain(9, 100, artefact=(4, 4))) for s in (0, 1)]
        return np.mean([score(item, *pair, "unlabeled") for pair in pairs])

    assert mean_score("dann") > 0.7 > 0.6 > mean_score("dann-no-adversary")


def test_the_reversed_gradient_moves_the_compressor_at_the_discriminators_rate():
    """Adam's first step moves each weight by its rate, whatever the size of the gradient."""
    from bcida_bench.networks import Batch, Trials

    source, who = domain(0, 16), np.arange(16) // 8
    item = f"dann:{SMALL},epochs=1,dropout=0,reconstruction=0,discriminator_lr=5e-5"
    model = fitted(item, source, subjects=who)
    network, ((_, step, _),) = model.network_, model.steps_
    trials = Trials(model._tensor(source[0]), *[torch.tensor(who)] * 3)
    step.start(network, trials, None)
    old_compressor, old_discriminator = copy.deepcopy((step.compressor, step.discriminator))
    step.after_batch(Batch(network, trials, None, None, progress=0, rate=1))
    moved = step.compressor.compress[0].weight - old_compressor.compress[0].weight
    assert moved.abs().max().item() == pytest.approx(5e-5, rel=0.01)

    def loss(compressor, discriminator):
        guess = discriminator(compressor(trials.X))
        return torch.nn.functional.cross_entropy(guess, trials.subjects).item()

    before = loss(old_compressor, old_discriminator)
    assert (
        loss(old_compressor, step.discriminator) < before < loss(step.compressor, old_discriminator)
    )


@pytest.mark.parametrize(
    ("subjects", "sessions", "unlabeled", "expected"),
    [(3, 6, False, 3), (3, 6, True, 4), (1, 2, False, 2), (1, 1, True, 2), (1, 1, False, 1)],
)
def test_what_the_discriminator_tells_apart(subjects, sessions, unlabeled, expected):
    X, y = domain(0, 12)
    model = fitted(
        "dann:epochs=1",
        (X, y),
        "unlabeled" if unlabeled else "none",
        subjects=np.repeat(np.arange(subjects), 12 // subjects).astype(str),
        domains=np.repeat(np.arange(sessions), 12 // sessions),
        X_target_unlabeled=X if unlabeled else None,
    )
    discriminator = model.steps_[0][1].discriminator
    assert (1 if discriminator is None else discriminator.read_out.out_features) == expected


def test_it_shows_its_three_losses_and_how_well_the_subject_can_be_told():
    X, y = domain(0, 64, rhythm=4)
    who = np.arange(64) // 32
    X[who == 1, 3] *= 3
    shown = fitted(f"dann:{SMALL},epochs=30,reconstruction=10", (X, y), subjects=who).exhibits()
    lines, told = shown["Loss"]["lines"], shown["Subject told (%)"]
    assert set(lines) == {"training", "reconstruction", "subject"}
    assert lines["reconstruction"][-1] < 0.7 * lines["reconstruction"][0]
    assert (told["from the trial"], told["by chance"]) == (100, 50)
    assert told["from the code"] > 50
