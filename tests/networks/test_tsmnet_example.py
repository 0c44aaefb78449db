"""The worked example is installed by pip into an environment of its own, and does what it says."""

import os
import re
import shutil
from importlib.util import find_spec

import numpy as np
import pytest

from fresh_install import ROOT, install
from small_networks import domain, fitted, score

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (find_spec("spd_learn") or os.environ.get("CI")), reason="spd-learn is missing"
    ),
]

EXAMPLE = ROOT / "examples" / "bcida-tsmnet"
TSMNET = "spd_learn.models:TSMNet:epochs=8,batch_size=16,n_spatiotemp_filters=8,n_bimap_filters=6"


def test_it_imports_only_the_public_api():
    text = "".join(file.read_text(encoding="utf-8") for file in EXAMPLE.glob("src/*/*.py"))
    assert set(re.findall(r"(?:from|import) (bcida_[\w.]+)", text)) == {
        "bcida_bench",
        "bcida_bench.networks",
    }


def test_it_installs_and_passes_its_tests_and_every_check(tmp_path_factory):
    fresh = install(tmp_path_factory)
    shutil.copytree(EXAMPLE, fresh.folder / "example")  # pip would leave a build folder
    fresh.pip_install("--no-deps", "./example")
    tested = fresh.run("python", "-m", "pytest", "example", PYTEST_DISABLE_PLUGIN_AUTOLOAD=1)
    assert re.search(r"\d\d passed", tested.stdout)


@pytest.mark.parametrize(
    ("step", "access"),
    [("adabn", "source-free"), ("adabn:by_domain=true", "source-free"), ("adabn", "online")],
)
def test_adabn_moves_the_statistics_of_spd_layers(step, access):
    source, (X, y) = domain(0, rhythm=2), domain(1, 48, rhythm=2)
    target = X * np.array([4, 1, 1, 1])[:, None], y
    assert score(f"{step}+{TSMNET}", source, target, access) > 0.8 > score(TSMNET, source, target)


def test_batch_statistics_leave_those_of_an_spd_layer_as_they_are():
    import torch

    network = fitted(TSMNET.replace("epochs=8", "epochs=1"), domain(0, 16)).network_
    (layer,), trials = network.batch_norms, 5 * torch.randn(8, 4, 64)
    before = network(trials)
    with network.batch_statistics():
        assert not torch.allclose(network(trials), before, atol=1e-3)
    assert torch.equal(network(trials), before) and not layer.training
