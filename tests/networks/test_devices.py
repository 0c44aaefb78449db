"""Devices, as far as they can be tried without a GPU. No test here runs on one."""

import pickle

import numpy as np
import pytest

from bcida_bench import InputError
from bcida_bench._cache.entries import Cache
from bcida_bench._cache.per_domain import remembering
from small_networks import domain, fitted, outcome

torch = pytest.importorskip("torch")
pytest.importorskip("skorch")

from bcida_bench._networks import devices  # noqa: E402
from other_device import DEVICE, OtherDevice  # noqa: E402

pytestmark = pytest.mark.slow

SOURCE, TARGET = domain(0, 12), domain(1, 4)


@pytest.fixture
def other_device(monkeypatch):
    """torch has no fused optimisers for the stand-in, so they run in their plain form."""
    start = torch.optim.Adam.__init__

    def unfused(self, *args, **kwargs):
        start(self, *args, **kwargs | {"fused": None, "foreach": False})

    monkeypatch.setattr(torch.optim.Adam, "__init__", unfused)
    return OtherDevice


def test_the_stand_in_keeps_the_rules_of_a_gpu():
    with OtherDevice():
        there = torch.ones(2).to(DEVICE)
        assert (there + there).cpu().tolist() == [2, 2]
        for mistake in (lambda: there + torch.ones(2), there.double, there.numpy):
            with pytest.raises((RuntimeError, TypeError)):
                mistake()


@pytest.mark.parametrize(
    ("method", "access"),
    [
        ("adabn:by_domain=true+mcc+deep-coral+adversarial+dan+cdan+mdd+eegnet", "unlabeled"),
        ("shot:epochs=1+shallow-net", "source-free"),
        ("tent:window=2+t-time:window=2,imbalanced=true+fine-tune+eegnet", "feedback"),
        ("dann", "unlabeled"),
    ],
)
def test_every_step_keeps_its_tensors_on_the_device(method, access, other_device):
    who = {"subjects": np.arange(12) // 6, "domains": np.arange(12) // 6}
    method += ":epochs=1,validation=0.3"
    expected = outcome(method, SOURCE, TARGET, access, **who)[1]
    with other_device():
        found = outcome(f"{method},device={DEVICE}", SOURCE, TARGET, access, **who)[1]
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_a_training_on_the_device_is_cached_from_the_cpu_and_recalled(other_device):
    method = f"eegnet:epochs=1,device={DEVICE}"
    with other_device(), remembering(Cache(), "code"):
        first, second = (fitted(method, SOURCE) for _ in range(2))
        assert second.recalled_seconds_ and not first.recalled_seconds_
        assert {weights.device.type for weights in second.network_.parameters()} == {DEVICE}
        np.testing.assert_array_equal(*(m.predict_proba(TARGET[0]) for m in (first, second)))


@pytest.mark.parametrize("method", ["eegnet", "dann"])
def test_what_was_fitted_on_a_gpu_opens_on_a_machine_without_it(method, monkeypatch):
    model = fitted(f"{method}:epochs=1", SOURCE)
    expected = model.predict_proba(TARGET[0])
    with monkeypatch.context() as patch:
        patch.setattr(torch.serialization, "location_tag", lambda storage: "cuda:99")
        model.device_ = torch.device("cuda:99")
        saved = pickle.dumps(model)
    assert b"cuda:99" in saved
    np.testing.assert_array_equal(pickle.loads(saved).predict_proba(TARGET[0]), expected)


@pytest.mark.parametrize("present", ["", "cuda", "mps"])
def test_auto_asks_each_backend(present, monkeypatch):
    for kind, backend in {"cuda": torch.cuda, "xpu": torch.xpu, "mps": torch.backends.mps}.items():
        monkeypatch.setattr(backend, "is_available", lambda kind=kind: kind == present)
    monkeypatch.delattr(torch, "accelerator", raising=False)  # as in torch 2.4
    monkeypatch.setattr(torch, "zeros", lambda *_, **__: torch.ones(1))
    assert devices.usable("auto").type == (present or "cpu")


@pytest.mark.parametrize("name", ["cuda:99", "gpu", "meta"])
def test_a_device_that_cannot_compute_is_refused_by_name(name):
    with pytest.raises(InputError, match=f"cannot use device '{name}'"):
        devices.usable(name)
