"""Trials with a planted rhythm, and a way to fit any method on arrays as the engine would."""

import numpy as np
from sklearn.metrics import balanced_accuracy_score

from bcida_bench import Context
from bcida_bench._engine.predicting import predict, predict_stream
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.recipe import fit
from bcida_bench._registry.resolve import resolve_method

REGISTRY = load_registry()
CLASSES = ("0", "1")


def domain(seed, n=64, *, rhythm=1.0, artefact=(0, 0), y=None):
    """Class k has a 10 Hz rhythm in channel k, and ``artefact[k]`` of 6 Hz in channel 2."""
    rng = np.random.default_rng(seed)
    y = np.arange(n) % 2 if y is None else y

    def wave(frequency):
        return np.sin(2 * np.pi * (frequency * np.arange(64) / 64 + rng.random((len(y), 1))))

    X = rng.normal(size=(len(y), 4, 64))
    X[np.arange(len(y)), y] += rhythm * wave(10)
    X[:, 2] += np.asarray(artefact)[y, None] * wave(6)
    return X, y.astype(str)


def fitted(item, source, access="none", seed=0, **extras):
    context = Context(sfreq=64, band=(8, 32), classes=tuple(np.unique(source[1])), access=access)
    model = resolve_method(item, REGISTRY).build(seed)
    return fit(model, *source, {"context": context, **extras})


def outcome(item, source, target, access="none", seed=0, **extras):
    """The index of each predicted class, and the probabilities."""
    X, y = target
    extras |= {"X_target_unlabeled": X} if access == "unlabeled" else {}
    model = fitted(item, source, access, seed, **extras)
    if access == "source-free":
        model.adapt(X)
    if access in ("online", "feedback"):
        return predict_stream(model, X, CLASSES, True, y if access == "feedback" else None)
    return predict(model, X, CLASSES)


def score(item, source, target, access="none", seed=0, **extras):
    codes, _ = outcome(item, source, target, access, seed, **extras)
    return balanced_accuracy_score(target[1], codes.astype(str))
