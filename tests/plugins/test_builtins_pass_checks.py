import pytest

from bcida_bench._registry.installed import load_registry
from bcida_bench.checks import check_dataset, check_method

pytestmark = pytest.mark.slow

REGISTRY = load_registry()
#: Networks learn the easy set in a few passes with small batches; their defaults take minutes.
BRIEF_TRAINING = "epochs=3,batch_size=12,lr=0.01"


#: The audit's classifiers are not meant to decode, and tests/audit has their tests.
DECODERS = [e.spec for e in REGISTRY.methods if not e.spec.name.startswith("control-")]


@pytest.mark.parametrize("spec", DECODERS, ids=lambda spec: spec.name)
def test_method(spec):
    if "torch" in spec.requires:
        pytest.importorskip("skorch")
        check_method(f"{spec.name}:{BRIEF_TRAINING}")
    else:
        check_method(spec.name)


@pytest.mark.parametrize("name", [e.spec.name for e in REGISTRY.datasets if not e.spec.needs])
def test_simulated_dataset(name):
    check_dataset(f"{name}:n_subjects=2,n_trials=18")


@pytest.mark.parametrize("name", ["bci-iv-2a", "bci-iv-2b", "physionet", "muse-p300", "ssvep-exo"])
def test_real_folder(real_data, name):
    check_dataset(real_data / name, subjects=None if name == "bci-iv-2a" else [1])
