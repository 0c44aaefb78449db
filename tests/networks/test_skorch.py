"""skorch's nets run with their own training, whichever class and loss they were written with."""

import pickle
import warnings

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from bcida_bench import InputError
from small_networks import domain, fitted
from synthetic import mean_scores, run, synthetic_dataset

torch = pytest.importorskip("torch")
skorch = pytest.importorskip("skorch")
nn = torch.nn

pytestmark = pytest.mark.slow

SOURCE, (X, Y) = domain(0, rhythm=2), domain(1, 33, rhythm=2)
SETTINGS = {"max_epochs": 8, "lr": 0.3, "batch_size": 16, "train_split": None, "verbose": 0}
ENTROPY = {"criterion": nn.CrossEntropyLoss}


class Power(nn.Module):
    def __init__(self, n_chans, nb_classes=7, last=None):
        super().__init__()
        self.norm, self.out = nn.BatchNorm1d(n_chans), nn.Linear(n_chans, nb_classes)
        self.last = last or nn.Identity()

    def forward(self, x):
        return self.last(self.out(self.norm(x.var(dim=2).log())))


class Awkward(Power):
    """Takes an image in double precision, returns its features first, and squeezes."""

    def forward(self, x):
        _, _, _, _ = x.shape
        return x[:, 0, :2, 0], super().forward(x[:, 0].double()).squeeze()


class Constrained(Power):
    def __init__(self, n_chans, nb_classes):
        super().__init__(n_chans, nb_classes)
        nn.utils.parametrizations.weight_norm(self.out)


def net(kind=skorch.NeuralNetClassifier, module=Power, **settings):
    return kind(module, **SETTINGS | settings)


def two_channels(X):
    return X[:, :2]


def log_power(X):
    return np.log(X.var(axis=2, dtype=float))


def trained(estimator, source=SOURCE):
    torch.manual_seed(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return fitted(estimator, source), " ".join(str(item.message) for item in caught)


NETS = {
    "usual": net(**ENTROPY),
    "softmax": net(module__last=nn.Softmax(1)),
    "log-softmax": net(module__last=nn.LogSoftmax(1)),
    "logits": net(),
    "logits with a loss object": net(criterion=nn.NLLLoss()),
    "binary": net(skorch.NeuralNetBinaryClassifier),
    "binary with a sigmoid": net(skorch.NeuralNet, criterion=nn.BCELoss, module__last=nn.Sigmoid()),
    "plain": net(skorch.NeuralNet, **ENTROPY),
    "plain NLL": net(skorch.NeuralNet, criterion=nn.NLLLoss, module__last=nn.LogSoftmax(1)),
    "awkward": net(module=Awkward, **ENTROPY),
    "constrained": net(module=Constrained, **ENTROPY),
    "last batch of one": net(**ENTROPY, batch_size=21),
    "after picking": make_pipeline(FunctionTransformer(two_channels), net(**ENTROPY)),
    "after features": make_pipeline(
        FunctionTransformer(log_power),
        make_pipeline(StandardScaler(), net(module=nn.Linear(4, 2), **ENTROPY)),
    ),
}


@pytest.mark.parametrize("name", NETS)
def test_it_learns_and_survives_pickling(name):
    model, told = trained(NETS[name])
    probabilities = model.predict_proba(X)
    assert np.mean(model.predict(X) == Y) > 0.9
    assert (model.classes_[probabilities.argmax(axis=1)] == model.predict(X)).all()
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    assert ("NLLLoss" in told) == name.startswith("log")
    assert len(model.exhibits()["Loss"]["lines"]["training"]) == 8
    opened = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(opened.predict_proba(X[:1]), probabilities[:1], atol=1e-5)


def test_a_net_is_trained_as_skorch_alone_would():
    model, _ = trained(net(**ENTROPY))
    torch.manual_seed(0)
    alone = net(**ENTROPY, module__n_chans=4, module__nb_classes=2)
    alone.fit(SOURCE[0].astype("float32"), SOURCE[1].astype(int))
    np.testing.assert_array_equal(model.predict_proba(X), alone.predict_proba(X.astype("float32")))


class Reshaping(skorch.NeuralNetClassifier):
    """Its own code gives the module what that takes, and it asks for more than the trials."""

    def fit(self, X, y, context):
        assert context.sfreq == 64
        return super().fit(X, y)

    def infer(self, x):
        return super().infer(x.var(dim=2).log())


def test_a_subclass_keeps_its_own_ways():
    model, _ = trained(net(Reshaping, nn.Linear(4, 2), **ENTROPY))
    assert np.mean(model.predict(X) == Y) > 0.9


@pytest.mark.parametrize(
    ("estimator", "n_classes", "cause"),
    [
        (net(skorch.NeuralNetBinaryClassifier), 3, "two classes apart, and the data has 3"),
        (net(skorch.NeuralNetRegressor), 2, "no classifier"),
        (net(module__n_chans=5), 2, "Power cannot take 4 channels"),
    ],
)
def test_refusals(estimator, n_classes, cause):
    with pytest.raises(InputError, match=cause):
        trained(estimator, (X, np.arange(len(X)) % n_classes))


class OwnLoss(skorch.NeuralNetClassifier):
    def get_loss(self, *arguments, **keywords):
        return super().get_loss(*arguments, **keywords)


def test_a_loss_that_we_cannot_mend_is_named():
    logarithms = {"module__last": nn.LogSoftmax(1), "module__n_chans": 4, "module__nb_classes": 2}
    assert "NLLLoss" in trained(net(OwnLoss, **logarithms))[1]
    search, _ = trained(GridSearchCV(net(**logarithms, max_epochs=1), {"lr": [0.01]}, cv=2))
    with pytest.warns(UserWarning, match="NLLLoss"):
        search.predict_proba(X)


def test_it_runs_in_the_engine():
    assert mean_scores(run(synthetic_dataset(), NETS["log-softmax"])).item() > 0.85
