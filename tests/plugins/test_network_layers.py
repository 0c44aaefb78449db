"""The fast layers of the networks equal their textbook forms."""

import subprocess
import sys

import numpy as np
import pytest

from bcida_bench import Context
from bcida_plugins.networks.signals import downsample, moving_standardise, working_rate

torch = pytest.importorskip("torch")
pytest.importorskip("skorch")

from torch.nn import functional as F  # noqa: E402

from bcida_plugins.networks.eegnet import EEGNetModule  # noqa: E402
from bcida_plugins.networks.layers import Dropout  # noqa: E402
from bcida_plugins.networks.shallow import ShallowConvNet  # noqa: E402

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


def normalise(x):
    return F.batch_norm(x, None, None, training=True, eps=1e-12)


def exact(network):
    for layer in network.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.eps = 1e-12
    return network.double()


def assert_same_function(network, fast, textbook):
    torch.testing.assert_close(fast, textbook)
    weights = [network.temporal, network.spatial]
    gradients = [torch.autograd.grad(out.square().sum(), weights) for out in (fast, textbook)]
    torch.testing.assert_close(*gradients)


def test_fused_shallow_net_equals_the_published_layers_at_250_hz():
    net = exact(ShallowConvNet(5, 300, 4, rate=250, filters=40, dropout=0))
    x = torch.randn(6, 5, 300).double()
    fast = net(x)
    h = F.conv2d(x[:, None], net.temporal.view(40, 1, 1, 25))
    h = normalise(F.conv2d(h, net.spatial.view(40, 40, 5, 1)))
    h = (F.avg_pool2d(h**2, (1, 75), (1, 15)) + 1e-6).log()
    assert_same_function(net, fast, net.read_out(h.flatten(1)))


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize("n_channels", [3, 12], ids=["fused", "mixed-first"])
def test_eegnet_equals_the_published_layers_at_128_hz(n_channels):
    net = exact(EEGNetModule(n_channels, 200, 3, rate=128, filters=8, depth=2, dropout=0))
    x = torch.randn(6, n_channels, 200).double()
    fast = net(x)
    h = normalise(F.conv2d(x[:, None], net.temporal.view(8, 1, 1, 64), padding="same"))
    h = normalise(F.conv2d(h, net.spatial.view(16, 1, n_channels, 1), groups=8))
    h = F.avg_pool2d(F.elu(h), (1, 4))
    h = F.conv2d(h, net.depthwise.view(16, 1, 1, 16), padding="same", groups=16)
    h = F.avg_pool2d(F.elu(normalise(F.conv2d(h, net.pointwise.view(16, 16, 1, 1)))), (1, 8))
    assert_same_function(net, fast, net.read_out(h.flatten(1)))


@pytest.mark.parametrize("p", [0.25, 0.5])
def test_dropout_drops_its_share_and_keeps_the_mean(p):
    x = torch.ones(31, 7, 1, 333)
    dropped = Dropout(p)(x)
    assert (dropped == 0).float().mean() == pytest.approx(p, abs=0.01)
    assert dropped.mean() == pytest.approx(1, abs=0.02)
    assert torch.equal(Dropout(p).eval()(x), x)


def test_moving_standardisation_follows_its_recursion():
    X = np.random.default_rng(0).normal(size=(2, 3, 50)) * [[1], [2], [5]] + 100
    expected = np.empty_like(X)
    mean, variance = X.mean(axis=2), np.median(X.var(axis=2), axis=1, keepdims=True)
    for t in range(50):
        mean = 0.99 * mean + 0.01 * X[..., t]
        variance = 0.99 * variance + 0.01 * (X[..., t] - mean) ** 2
        expected[..., t] = (X[..., t] - mean) / np.sqrt(variance)
    np.testing.assert_allclose(moving_standardise(X, 0.99), expected, atol=1e-5)
    np.testing.assert_allclose(moving_standardise(X * 1e-6, 0.99), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("sfreq", "band", "rate"),
    [(250, (0, 38), 80), (160, (8, 32), 64), (256, (1, 24), 48), (60, (0, 38), 60)],
)
def test_downsampling_keeps_the_band(sfreq, band, rate):
    context = Context(sfreq=sfreq, band=band)
    trial = 3000 + np.sin(2 * np.pi * 17 * np.arange(2 * sfreq) / sfreq)
    result = downsample(trial[None, None], context)[0, 0]
    assert working_rate(context) == rate
    expected = 3000 + np.sin(2 * np.pi * 17 * np.arange(2 * rate) / rate)
    np.testing.assert_allclose(result[10:-10], expected[10:-10], atol=0.02)


def test_listing_and_features_import_no_torch():
    code = "import sys, bcida_plugins.networks.signals; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
