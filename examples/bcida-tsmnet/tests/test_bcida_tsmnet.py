import pytest
import torch
from bcida_tsmnet.method import DomainSpecificNorm, Net, inputs_of
from pyriemann.geometry.mean import mean_riemann

import bcida_bench
from bcida_bench.checks import METHOD_CHECKS, check_method
from bcida_bench.networks import Network, Target

SMALL = "tsmnet:spatial_filters=12,size=8,batch_size=12"


@pytest.mark.parametrize("check", METHOD_CHECKS)
def test_conformance(check: str) -> None:
    check_method(f"{SMALL},epochs=3", check)


def test_it_beats_its_twin_across_simulated_subjects() -> None:
    data = "simulated:n_subjects=3,n_sessions=1,n_trials=48,n_channels=8,snr=3"
    results = bcida_bench.compare(data, f"{SMALL},epochs=5", evaluation="cross-subject", jobs=0)
    scores = results.scores.groupby(results.scores.method.str.partition(":")[0]).balanced_accuracy
    assert set(results.scores.access) == {"source-free"}
    assert scores.mean()["tsmnet"] > scores.mean()["tsmnet-pooled"] + 0.03


def test_the_target_is_centred_on_its_own_riemannian_mean() -> None:
    torch.manual_seed(0)
    network = Network(lambda: Net(3, 2, 100, size=5), (3, 200), 2)
    trials = torch.randn(70, 3, 200) * (1 + 3 * torch.rand(70, 3, 1))
    DomainSpecificNorm().adapt(network, Target(trials))
    layer = network.module.spdbnorm
    expected = mean_riemann(inputs_of(layer, network, trials).detach().double().numpy())
    assert layer.running_mean[0].numpy() == pytest.approx(expected, abs=1e-3)
