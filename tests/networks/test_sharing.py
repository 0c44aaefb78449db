"""A training that is recalled from the cache leaves a network just as one that is run."""

import pickle

import numpy as np
import pytest

from bcida_bench import MethodSpec, StepSpec
from bcida_bench._cache.entries import Cache
from bcida_bench._cache.per_domain import remembering
from small_networks import domain, fitted, outcome
from synthetic import run, synthetic_dataset

torch = pytest.importorskip("torch")
nn = torch.nn

from bcida_bench._networks.training import Training  # noqa: E402

pytestmark = pytest.mark.slow

SOURCE, TARGET = domain(0, 24), domain(1, 8)
NOTED = {"mean": 0.0}


@pytest.fixture
def trainings(monkeypatch):
    runs, train = [], Training.run
    monkeypatch.setattr(Training, "run", lambda self: runs.append(train(self)))
    return runs


def test_chains_share_a_training_and_predict_as_if_they_had_not(trainings, monkeypatch, tmp_path):
    dataset, net = synthetic_dataset(subjects=1, sessions=2), "eegnet:epochs=2"
    options = {"evaluation": "cross-session", "access": ["unlabeled", "online"], "calibration": 2}
    chains = [f"ea+{steps}+{net}" for steps in ("adabn", "tent", "fine-tune:steps=2")]
    shared = run(dataset, [*chains, f"ea+{net}"], **options)
    assert len(trainings) == 2  # with and without alignment
    monkeypatch.setenv("BCIDA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("bcida_bench._networks.sharing.active_cache", lambda: None)
    assert run(dataset, [*chains, f"ea+{net}"], **options).predictions.equals(shared.predictions)
    assert len(trainings) > 8


class Plain(nn.Module):
    """Its subclasses note the source's mean in training, where only a step reads it."""

    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.out, self.shift, self.mean = nn.Linear(n_chans, n_outputs), 0.0, 0.0
        self.register_buffer("passing", torch.zeros(()), persistent=False)
        self.register_buffer("kept", torch.zeros(()))
        self.notes = {"means": [0.0]}

    def forward(self, x):
        features = x.var(dim=2).log()
        if self.training:
            self.note(features.mean().detach())
        return self.out(features + self.shift)

    def note(self, mean):
        self.kept = mean.reshape(1, 1)  # in the state_dict, though with another shape

    def noted(self):
        return self.kept


class InAttribute(Plain):
    def note(self, mean):
        self.mean = mean

    def noted(self):
        return self.mean


class InPassingBuffer(Plain):
    def note(self, mean):
        self.passing.copy_(mean)

    def noted(self):
        return self.passing


class InContainer(Plain):
    def note(self, mean):
        self.notes["means"][0] = float(mean)

    def noted(self):
        return self.notes["means"][0]


class InFile(Plain):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs)
        NOTED["mean"] = 0.0

    def note(self, mean):
        NOTED["mean"] = float(mean)

    def noted(self):
        return NOTED["mean"]


class Shift:
    def adapt(self, network, target):
        network.module.shift = 5 * float(network.module.noted())


class Freeze:
    """Changes the training, though it has none of the hooks that are called in one."""

    def check(self, network):
        network.module.out.weight.requires_grad_(False)

    def adapt(self, network, target):
        pass


def chain(step, module):
    steps = [StepSpec("step", step, acts_on="network")] if step else []
    return MethodSpec("net", module, steps=steps, params={"epochs": 2})


@pytest.mark.parametrize(
    ("step", "module", "is_shared"),
    [
        (Shift, Plain, True),
        (Shift, InAttribute, False),
        (Shift, InPassingBuffer, False),
        (Shift, InContainer, False),
        (Shift, InFile, False),
        (Freeze, Plain, False),
    ],
)
def test_a_chain_predicts_the_same_after_its_network_has_run_alone(
    step, module, is_shared, trainings
):
    expected = outcome(chain(step, module), SOURCE, TARGET, "unlabeled")[1]
    with remembering(Cache(), "code"):
        alone = outcome(chain(None, module), SOURCE, TARGET)[1]
        after = outcome(chain(step, module), SOURCE, TARGET, "unlabeled")[1]
    np.testing.assert_array_equal(after, expected)
    assert not np.allclose(after, alone)
    assert len(trainings) == (2 if is_shared else 3)


class Constrained(InAttribute):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs)
        nn.utils.parametrizations.orthogonal(self.out)


def test_a_network_with_constraints_is_pickled_with_all_that_it_holds():
    model = fitted(chain(Shift, Constrained), SOURCE, "unlabeled", X_target_unlabeled=TARGET[0])
    opened = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(model))))
    assert opened.classifier_.network_.module.shift != 0
    np.testing.assert_array_equal(opened.predict_proba(TARGET[0]), model.predict_proba(TARGET[0]))


@pytest.mark.parametrize(
    ("step", "access"), [("tent:window=2", "online"), ("fine-tune", "feedback")]
)
def test_a_stream_goes_on_from_a_pickle_as_it_would_have(step, access):
    (X, y), model = TARGET, fitted(f"{step}+eegnet:epochs=1", SOURCE, access)
    model.update(X[:4], y[:4])
    opened = pickle.loads(pickle.dumps(model))
    before = model.predict_proba(X)
    for each in (model, opened):
        each.update(X[4:], y[4:])
    np.testing.assert_array_equal(opened.predict_proba(X), model.predict_proba(X))
    assert not np.array_equal(before, model.predict_proba(X))
