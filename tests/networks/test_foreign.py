"""Networks that were written without a thought of bcida-bench run as they are."""

from pathlib import Path

import numpy as np
import pytest

from bcida_bench import InputError, MethodSpec
from bcida_bench._registry.resolve import resolve_methods
from bcida_bench.checks import check_method
from small_networks import domain, fitted, score
from synthetic import run, synthetic_dataset

torch = pytest.importorskip("torch")
nn = torch.nn

pytestmark = pytest.mark.slow


class Power(nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.mix, self.out = nn.Conv1d(n_chans, 6, 1), nn.Linear(6, n_outputs)

    def forward(self, x):
        return self.out(self.mix(x).var(dim=2).log())


def sequential(n_channels, n_classes):
    return nn.Sequential(Power(n_channels, 5), nn.Linear(5, n_classes))


def instance():
    """An instance keeps the weights that it was built with, so a fit's seed does not set them."""
    torch.manual_seed(0)
    return Power(4, 2)


@pytest.mark.parametrize("module", [Power, sequential, instance()], ids=range(3))
def test_a_module_learns_as_a_class_a_function_or_an_instance(module):
    spec = MethodSpec("net", module, params={"epochs": 15, "batch_size": 16})
    assert score(spec, domain(0, rhythm=2), domain(1, rhythm=2)) > 0.85


def test_a_large_network_is_trained_at_a_lower_rate(monkeypatch):
    peaks = []
    monkeypatch.setattr(
        "bcida_bench._networks.training.Training.run", lambda self: peaks.append(self.schedule.lr)
    )
    for width in (4, 1000):
        layers = nn.Flatten(), nn.Linear(256, width), nn.Linear(width, 2)
        fitted(nn.Sequential(*layers), domain(0, 8))
    assert peaks == pytest.approx([0.01, 0.002], rel=0.05)


class Curious(Power):
    def __init__(self, n_chans, n_outputs, n_times, sfreq, chs_info, own=1):
        super().__init__(n_chans, n_outputs)
        told = n_chans, n_outputs, n_times, sfreq, [c["ch_name"] for c in chs_info], own
        assert told == (4, 3, 100, 100, ["C3", "Cz", "C4", "Pz"], 7)
        assert np.isfinite(chs_info[0]["loc"][:3]).all()


def test_the_constructor_gets_what_it_asks_for_and_the_report_gets_the_losses():
    spec = MethodSpec("net", Curious, params={"own": 7, "epochs": 2})
    results = run(synthetic_dataset(subjects=2, classes=("a", "b", "c")), spec)
    assert set(results.scores.status) == {"ok"}, set(results.scores.reason)
    assert "validation" in str(results.run["exhibits"])


class Needy(Power):
    def __init__(self, n_chans, n_outputs, width):
        super().__init__(n_chans, n_outputs)


@pytest.mark.parametrize(
    ("item", "reason"),
    [
        (Needy, "Needy needs width"),
        (MethodSpec("m", Power, steps="adabn"), "adabn needs batch normalisation, and Power has"),
    ],
)
def test_refusals(item, reason):
    with pytest.raises(InputError, match=reason):
        resolve_methods(item)


def test_a_wrong_number_of_outputs_is_explained():
    with pytest.raises(InputError, match=r"returned the shape \(3, 5\) for 3 trials of 2 classes"):
        fitted(Power(4, 5), domain(0))


def test_pretrained_weights_are_loaded_and_new_ones_are_not_taken_for_the_old(tmp_path):
    file = tmp_path / "weights.pt"
    spec = MethodSpec(
        "net", Power, params={"weights": str(file), "epochs": 0}, pretrained_on="none"
    )
    for favoured, name in enumerate("ab"):
        module = Power(4, 2)
        module.out.bias.data[favoured] = 100
        torch.save(module.state_dict(), file)
        assert set(run(synthetic_dataset(), spec).predictions.predicted) == {name}
    torch.save(Power(4, 3).state_dict(), file)
    with pytest.warns(UserWarning, match="last layer"):
        fitted(spec, domain(0))
    torch.save(Power(5, 2).state_dict(), file)
    with pytest.raises(InputError, match=r"mix.weight should have the shape \(6, 4, 1\)"):
        fitted(spec, domain(0))
    file.write_text("no weights")
    with pytest.raises(InputError, match="holds no state_dict"):
        fitted(spec, domain(0))


def test_the_scaffolds_network_passes_the_checks_in_a_chain(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("new", "method", "mine", "--network").returncode == 0
    (file,) = Path("mine").rglob("method.py")
    check_method(f"ea+adabn+{file}:Net:epochs=4,batch_size=12")
    assert "goes with a method" in cli("new", "dataset", "other", "--network").stderr
