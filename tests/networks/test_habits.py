"""What a module takes and gives is found out, said, and may be stated."""

import warnings
from collections import namedtuple

import numpy as np
import pytest

from bcida_bench import InputError, MethodSpec
from small_networks import domain, fitted
from synthetic import run, synthetic_dataset

torch = pytest.importorskip("torch")
nn = torch.nn

from bcida_bench._networks.notes import Note  # noqa: E402

pytestmark = pytest.mark.slow

SOURCE, (X, Y) = domain(0, rhythm=2), domain(1, 32, rhythm=2)


def trained(module, source=SOURCE, **params):
    """The classifier, and what it said."""
    spec = MethodSpec("net", module, params={"epochs": 6, "batch_size": 16, "lr": 0.05, **params})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fitted(spec, source)
    return model, {str(item.message): item.category for item in caught}


class Plain(nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.out = nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.out(x.var(dim=2).log())


def like_plain(forward):
    """A class whose ``forward`` is this function of ``Plain``'s, and of its input."""
    return type("Net", (Plain,), {"forward": lambda self, x: forward(self.plain, x)} | _PLAIN)


_PLAIN = {"plain": Plain.forward}
Result = namedtuple("Result", "hidden scores")


def only_in(x, ndim, axis):
    assert x.ndim == ndim and x.shape[axis] == 1
    return x.squeeze(axis)


SAME_AS_PLAIN = {
    "(trials, 1, channels, times)": lambda f, x: f(only_in(x, 4, 1)),
    "(trials, channels, 1, times)": lambda f, x: f(only_in(x, 4, 2)),
    "(trials, channels, times, 1)": lambda f, x: f(only_in(x, 4, 3)),
    "layout=BTC": lambda f, x: f(x.permute(0, 2, 1)),
    "returns probabilities": lambda f, x: f(x).softmax(1),
    "returns log-probabilities": lambda f, x: f(x).log_softmax(1),
    "returns a sigmoid": lambda f, x: f(x).sigmoid(),
    "batch of one": lambda f, x: f(x).squeeze(),
    "goes wrong on a batch of one": lambda f, x: f(x[:, :, None].squeeze()),
    "output 1": lambda f, x: (x[:, :2], f(x)),
    "output 0": lambda f, x: (f(x), x[:, :2, 0]),
    "output 1.0": lambda f, x: [x[:, :2, 0], [f(x), None]],
    "output y": lambda f, x: {"z": x[:, :2, 0], "y": f(x)},
    "output scores": lambda f, x: Result(x[:, :2, 0], f(x)),
    "takes float64": lambda f, x: f(x.double()),
    "": lambda f, x: f(x.mul_(2).div(2))[:, None],
}


@pytest.mark.parametrize("said", SAME_AS_PLAIN)
def test_a_module_learns_what_its_plain_form_does_and_its_habit_is_said(said):
    (expected, silence), (model, told) = trained(Plain), trained(like_plain(SAME_AS_PLAIN[said]))
    assert not silence
    assert said in " ".join(told) and bool(told) == bool(said)
    assert np.mean(model.predict(X) == Y) > 0.9
    np.testing.assert_allclose(model.predict_proba(X), expected.predict_proba(X), atol=1e-3)
    np.testing.assert_allclose(model.predict_proba(X[:1]), expected.predict_proba(X[:1]), atol=1e-3)
    np.testing.assert_allclose(model._features(X[:1]), expected._features(X[:1]), atol=1e-5)


class Double(Plain):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs)
        self.double()


class OneScore(Plain):
    def __init__(self, n_chans):
        super().__init__(n_chans, 1)

    def forward(self, x):
        return super().forward(x).sigmoid().squeeze()


class OtherInTraining(Plain):
    def forward(self, x):
        logits = super().forward(x)
        return (x.mean(dim=2), logits) if self.training else logits.softmax(1)


class WithDomainHead(Plain):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs)
        self.domain = nn.Linear(64, 2)

    def forward(self, x, alpha=1.0):
        logits = super().forward(x)
        return self.domain(alpha * x[:, 3]), logits


class FixedToTwoClasses(nn.Module):
    def __init__(self):
        super().__init__()
        self.mix, self.out = nn.Linear(4, 2), nn.Linear(2, 2)

    def forward(self, x):
        features = self.mix(x.var(dim=2).log())
        return features, self.out(features)


class Lazy(nn.Module):
    def __init__(self, n_outputs):
        super().__init__()
        self.mix, self.out = nn.LazyConv2d(6, (4, 1)), nn.LazyLinear(n_outputs)

    def forward(self, x):
        return self.out(self.mix(x).var(dim=3).log().flatten(1))


@pytest.mark.parametrize(
    "module", [Double, OneScore, OtherInTraining, WithDomainHead, FixedToTwoClasses, Lazy]
)
def test_other_ways_to_write_one(module):
    model, told = trained(module)
    assert np.mean(model.predict(X) == Y) > 0.9
    assert set(told.values()) == {Note}
    assert model.network_.head is model.network_.module.out


class TwoHeads(Plain):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs)
        self.blind = nn.Linear(1, n_outputs)

    def forward(self, x):
        return self.blind(x[:, 3, :1]), super().forward(x)


def test_outputs_that_cannot_be_told_apart_are_named_and_the_user_chooses():
    _, told = trained(TwoHeads)
    (doubt,) = [text for text, category in told.items() if category is not Note]
    assert "0 and 1" in doubt and "output=1" in doubt
    for output in (1, -1):
        model, told = trained(TwoHeads, output=output)
        assert np.mean(model.predict(X) == Y) > 0.9 and not told


def test_what_is_stated_is_used_and_not_said():
    module = like_plain(lambda f, x: f(x[:, 0].mT).softmax(1))
    model, told = trained(module, layout="B1TC", gives="probabilities", crop=32)
    assert not told
    changed = X.copy()
    changed[:, :, 32:] = changed[:, :, :31:-1]
    np.testing.assert_allclose(model.predict_proba(changed), model.predict_proba(X), atol=1e-5)


class Sized(nn.Module):
    """Takes an image, and is built for a number of samples."""

    def __init__(self, n_chans, n_outputs, length=128):
        super().__init__()
        self.temporal, self.spatial = nn.Conv2d(1, 2, (1, 1)), nn.Conv2d(2, 4, (n_chans, 1))
        self.head = nn.Linear(4 * (length // 32), n_outputs)

    def forward(self, x):
        power = self.spatial(self.temporal(x)).square()
        return self.head(power.unflatten(3, (-1, 32)).mean(dim=4).log().flatten(1))


class NeedsAlpha(Plain):
    def forward(self, x, alpha):
        return alpha * super().forward(x)


@pytest.mark.parametrize(
    ("module", "params", "cause"),
    [
        (Sized, {}, "head takes 16 values and gets 8.*length=128"),
        (NeedsAlpha, {}, "needs alpha"),
        (TwoHeads, {"output": 2}, r"no output 2.*0 \(3, 2\), 1 \(3, 2\)"),
        (Plain, {"layout": "B1CT"}, r"as \(trials, 1, channels, times\)"),
        (Plain, {"layout": "image"}, "unknown layout"),
        (Plain, {"gives": "odds"}, "unknown value of gives"),
        (Plain, {"crop": 65}, "trials have 64 samples"),
        (Plain, {"crop": 0.5}, "number of samples"),
        (like_plain(lambda f, x: None), {}, "returned no tensor"),
        (lambda n_chans: nn.Linear(-n_chans, 2), {}, "cannot be built for 4 channels.*negative"),
    ],
)
def test_a_refusal_names_the_true_cause(module, params, cause):
    with pytest.raises(InputError, match=cause):
        trained(module, **params)


def test_a_parameter_of_forward_can_be_set():
    model, _ = trained(NeedsAlpha, alpha=0)
    np.testing.assert_allclose(model.predict_proba(X), 0.5)


def test_the_closing_sample_is_dropped_where_it_must_be():
    def closed(trials):
        return np.concatenate([trials, trials[:, :, :1]], axis=2)

    model, told = trained(Sized, (closed(SOURCE[0]), SOURCE[1]), length="n_times")
    assert "64 samples, so the closing one is dropped" in " ".join(told)
    assert np.mean(model.predict(closed(X)) == Y) > 0.85


@pytest.mark.parametrize(
    "signature",
    [
        "Chans=22, Samples=1000, nb_classes=4",
        "in_chans, input_window_samples, n_classes",
        "nChan, nTime, nClass=5",
        "num_electrodes=32, chunk_size=128, num_classes=3, in_channels=1",
        "channels=22, seq_len=1000, classes=4, in_channels=1",
        "C, T, output_size",
    ],
)
def test_sizes_are_filled_in_under_other_names(signature):
    chans, times, classes, *_ = (part.partition("=")[0] for part in signature.split(", "))
    space = {"nn": nn, "__name__": __name__}
    exec(
        f"class Net(nn.Sequential):\n def __init__(self, {signature}):\n"
        f"  super().__init__(nn.Flatten(), nn.Linear({chans} * {times}, {classes}))",
        space,
    )
    model, told = trained(space["Net"], epochs=1)
    assert model.network_.module[1].weight.shape == (2, 4 * 64)
    assert all(f"{name}={n}" in " ".join(told) for name, n in [(chans, 4), (times, 64)])


def test_a_name_that_may_mean_something_else_keeps_a_default_that_works():
    class Net(nn.Sequential):
        def __init__(self, n_outputs, channels=7, fs=250):
            layers = nn.LazyConv1d(channels, fs // 16), nn.Flatten(), nn.LazyLinear(n_outputs)
            super().__init__(*layers)

    assert trained(Net, epochs=1)[0].network_.module[0].weight.shape == (7, 4, 64 // 16)


def with_defaults(Chans=22, nb_classes=4, **options):
    return nn.Sequential(Plain(Chans, nb_classes), nn.Dropout(options["p"]))


def test_a_function_whose_sizes_have_defaults_gets_those_of_the_data():
    model, told = trained(with_defaults, p=0.1)
    assert np.mean(model.predict(X) == Y) > 0.9 and model.network_.module[1].p == 0.1
    assert "same" not in " ".join(told)


ONE_INSTANCE = Plain(4, 2)


class SeedsItself(Plain):
    def __init__(self, n_chans, n_outputs):
        torch.manual_seed(0)
        super().__init__(n_chans, n_outputs)


@pytest.mark.parametrize("module", [ONE_INSTANCE, lambda n_chans: ONE_INSTANCE, SeedsItself])
def test_a_run_says_if_every_seed_starts_from_the_same_weights(module):
    before = ONE_INSTANCE.out.weight.clone()
    trained(module)
    assert torch.equal(ONE_INSTANCE.out.weight, before)
    spec = MethodSpec("net", module, params={"epochs": 1})
    record = run(synthetic_dataset(subjects=2), spec).run
    assert "every seed starts from the same" in " ".join(record["notes"] + record["warnings"])


class Filters(nn.Module):
    def __init__(self, n_chans, n_outputs, flatten=torch.reshape):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(1, 3, (1, 5), bias=False), nn.BatchNorm2d(3), nn.Conv2d(3, 4, (n_chans, 1))
        )
        self.drop, self.out, self.flatten = nn.Dropout(), nn.Linear(4 * 60, n_outputs), flatten

    def forward(self, x):
        x = self.layers(x).square()
        return self.out(self.flatten(x, (len(x), -1)) + self.drop(x).flatten(1))


def test_the_faster_memory_order_trains_the_same_network_and_is_left_where_it_would_fail():
    fast, plain = (
        trained(Filters, flatten=how, epochs=2, lr=1e-3)[0]
        for how in (torch.reshape, lambda x, shape: x.view(shape))
    )
    assert fast.network_._habits.channels_last and not plain.network_._habits.channels_last
    np.testing.assert_allclose(fast.predict_proba(X), plain.predict_proba(X), atol=1e-4)
