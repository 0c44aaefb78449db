"""``auto`` and its twin: the steps in order, and which of them each protocol allows."""

import math
from typing import Self

import numpy as np
from scipy.special import softmax

from bcida_bench import Access, Context, InputError
from bcida_plugins.auto.balance import locate
from bcida_plugins.auto.electrodes import dead_channels, muted
from bcida_plugins.auto.features import unpack, views
from bcida_plugins.auto.source import SourceTrials, fit_source
from bcida_plugins.auto.symmetry import mirrored_classes
from bcida_plugins.auto.target import Linear, learn_from_labels, self_train, self_training_share
from bcida_plugins.auto.views import geometry
from bcida_plugins.toolbox.classification import ProbabilisticClassifier

#: Fewer unlabelled trials than this are not given pseudo-labels.
LEAST_UNLABELLED = 10

# Limits that keep a fold within seconds.
MAX_SOURCE_TRIALS = 20_000
REHEARSAL_DOMAINS, REHEARSAL_TRIALS = 8, 300
#: A stream's latest trials are kept, and refitted whenever this share of them is new.
MEMORY, REFIT_SHARE = 1000, 0.15


class AutoSource(ProbabilisticClassifier):
    """The ensemble of ``auto``, fitted to the source alone. It takes the output of ``features``.

    Each view of a trial gets a ridge regression. Penalties, and the share of each view, are
    chosen on held-out parts of the source, so there are no parameters.

    Attributes
    ----------
    shares_, penalties_ : dict of str to float
        By the name of each view, its share of the ensemble and its ridge penalty.
    dead_channels_ : list of str
        The target's electrodes that carry no EEG, and were left out of every domain.
    """

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        subjects: np.ndarray | None = None,
        domains: np.ndarray | None = None,
        context: Context | None = None,
    ) -> Self:
        self.classes_ = np.unique(y)
        self._fit_source(X, y, subjects, domains, context, X[:0], recentre=False)
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """With all classes equally likely beforehand, as balanced accuracy has them."""
        Z = self.source_.vectors(self._views(X), self.centres_)
        return softmax(self.source_.separation * (Z @ self.weights_ + self.bias_), axis=1)

    def _fit_source(
        self,
        X: np.ndarray,
        y: np.ndarray,
        subjects: np.ndarray | None,
        domains: np.ndarray | None,
        context: Context | None,
        target: np.ndarray,
        recentre: bool,
    ) -> tuple[SourceTrials, np.ndarray]:
        if context is None:
            raise InputError("auto needs the context that its features were computed with")
        if len(self.classes_) < 2:
            raise InputError("auto needs trials of at least two classes")
        layout = views(context)
        self.shapes_ = [view.shape for view in layout]
        domains = np.zeros(len(y), dtype=int) if domains is None else np.asarray(domains)
        groups = _groups(subjects, domains)
        kept = _thinned(domains)
        parts = unpack(X[kept], self.shapes_)
        self.dead_ = dead_channels(layout, parts, domains[kept], unpack(target, self.shapes_))
        self.dead_channels_ = [context.ch_names[channel] for channel in self.dead_]
        self.rows_ = [view.channels for view in layout]
        parts = muted(parts, self.rows_, self.dead_)
        trials = SourceTrials(
            parts, self._one_hot(y)[kept], domains[kept], groups[kept], self.classes_
        )
        opposites = mirrored_classes(list(self.classes_))
        source, Z = fit_source(trials, layout, opposites, recentre)
        self.source_ = source
        names = [view.name for view in layout]
        self.shares_ = dict(zip(names, source.shares.tolist(), strict=True))
        self.penalties_ = dict(zip(names, source.penalties, strict=True))
        self.centres_: list[np.ndarray] | None = None
        self.weights_, self.bias_ = source.weights, source.bias
        return trials, Z

    def _views(self, X: np.ndarray) -> list[np.ndarray]:
        return muted(unpack(X, self.shapes_), self.rows_, self.dead_)

    def _one_hot(self, y: np.ndarray) -> np.ndarray:
        return (np.asarray(y)[:, None] == self.classes_).astype(float)


class Auto(AutoSource):
    """Recentre, find where the classes meet, then learn from labels and from pseudo-labels.

    It uses whatever the protocol gives it of the target, and with nothing it is ``AutoSource``.

    Attributes
    ----------
    proportions_ : ndarray of shape (classes,)
        The estimated share of each class among the target's unlabelled trials.
    self_training_ : float
        The share given to the self-trained model, from 0 to 1, in a target with the source's
        class proportions.
    """

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        subjects: np.ndarray | None = None,
        domains: np.ndarray | None = None,
        context: Context | None = None,
        X_target_unlabeled: np.ndarray | None = None,
        X_target_labeled: np.ndarray | None = None,
        y_target_labeled: np.ndarray | None = None,
    ) -> Self:
        access = Access.NONE if context is None else Access(context.access)
        unlabelled = X[:0] if X_target_unlabeled is None else X_target_unlabeled
        self.classes_ = np.union1d(y, y[:0] if y_target_labeled is None else y_target_labeled)
        self._take(unlabelled, X_target_labeled, y_target_labeled)
        self.stream_: list[tuple[np.ndarray, np.ndarray]] = []
        self.n_new_ = 0

        comes_later = access.is_streamed or access is Access.SOURCE_FREE
        recentre = len(self.given_) > 0 or comes_later
        trials, Z = self._fit_source(X, y, subjects, domains, context, self.given_, recentre)
        guesses = len(unlabelled) >= LEAST_UNLABELLED or (comes_later and not access.gives_labels)
        self.self_training_ = self._rehearse(trials, Z) if guesses else 0.0
        self.proportions_ = self.source_.proportions
        if len(self.given_):
            self._adapt(self.given_, self.given_labels_)
        return self

    def adapt(
        self,
        X: np.ndarray,
        X_target_labeled: np.ndarray | None = None,
        y_target_labeled: np.ndarray | None = None,
    ) -> None:
        """Source-free. A dead electrode stays, as leaving it out would take the source again."""
        self._take(X, X_target_labeled, y_target_labeled)
        self._adapt(self.given_, self.given_labels_)

    def update(self, X: np.ndarray, y: np.ndarray | None = None) -> None:
        labels = np.zeros((len(X), len(self.classes_))) if y is None else self._one_hot(y)
        self.stream_ = [*self.stream_, *zip(X.copy(), labels, strict=True)][-MEMORY:]
        self.n_new_ += len(X)
        if self.n_new_ >= REFIT_SHARE * (len(self.stream_) + len(self.given_)):
            self.n_new_ = 0
            seen, seen_labels = zip(*self.stream_, strict=True)
            self._adapt(
                np.vstack([self.given_, *seen]), np.vstack([self.given_labels_, *seen_labels])
            )

    def _take(self, unlabelled: np.ndarray, X: np.ndarray | None, y: np.ndarray | None) -> None:
        """Keep the target's trials that are given all at once: the labelled ones, then the rest."""
        if X is None or y is None:
            X, y = unlabelled[:0], self.classes_[:0]
        self.given_ = np.vstack([X, unlabelled])
        blank = np.zeros((len(unlabelled), len(self.classes_)))
        self.given_labels_ = np.vstack([self._one_hot(y), blank])

    def _adapt(self, X: np.ndarray, labels: np.ndarray) -> None:
        """Start again from the source's model. A trial without a label has zeros in ``labels``."""
        self.centres_, Z, place = self._recentre(X)
        self._correct(Z, place, labels)

    def _recentre(self, X: np.ndarray) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """The target's centres, its trials as seen from there, and their mean from the source."""
        source, target = self.source_, self._views(X)
        centres, places = [], []
        for F, frame in zip(target, source.frames, strict=True):
            kind = geometry(F)
            # The source's centre counts as one more trial.
            centres.append(kind.between(kind.centre(F), frame.centre, 1 / (len(X) + 1)))
            places.append(frame.place(kind, centres[-1]))
        Z = source.vectors(target, centres)
        return centres, Z, source.emphasis * np.hstack(places) + Z.mean(axis=0)

    def _correct(self, Z: np.ndarray, place: np.ndarray, labels: np.ndarray) -> None:
        source = self.source_
        scores = Z @ source.weights
        mean = scores.mean(axis=0)
        displacement = place @ source.weights + source.bias
        offset, self.proportions_ = locate(
            scores - mean, labels, displacement, place @ place, source
        )
        model = Linear(source.weights, offset - mean, scores + offset - mean)

        known = labels.sum(axis=1) > 0
        if known.sum() > 1:
            usual_size = np.sqrt(source.separation**2 + len(self.classes_))
            model = learn_from_labels(model, Z, labels, source.mirror, usual_size)
        if self.self_training_ and np.sum(~known) >= LEAST_UNLABELLED:
            # The rehearsal speaks only for a target that has the source's class proportions.
            usual = np.maximum(source.proportions, 1e-3)
            share = self.self_training_ * np.min(self.proportions_ / usual)
            trained = self_train(model, Z, labels, source.mirror, usual)
            model = model * (1 - share) + trained * share
        self.weights_, self.bias_ = model.weights, model.bias

    def _rehearse(self, trials: SourceTrials, Z: np.ndarray) -> float:
        """Try self-training on some source domains, each as if it were the target."""
        source, names = self.source_, np.unique(trials.domains)
        outcomes = []
        for domain in names[:: -(-len(names) // REHEARSAL_DOMAINS)]:
            rows = _sample(np.flatnonzero(trials.domains == domain), REHEARSAL_TRIALS)
            labels = trials.labels[rows]
            before = Linear(source.weights, source.bias, source.held_out[rows] + source.bias)
            proportions = np.maximum(source.proportions, 1e-3)
            after = self_train(before, Z[rows], 0 * labels, source.mirror, proportions)
            outcomes.append((before.scores, after.scores, labels))
        return self_training_share(*(np.vstack(part) for part in zip(*outcomes, strict=True)))


def _groups(subjects: np.ndarray | None, domains: np.ndarray) -> np.ndarray:
    """What to hold out in turn: thirds of the subjects, else of the domains, else some trials."""
    for units in (subjects, domains):
        if units is not None and len(np.unique(units)) > 1:
            return np.unique(units, return_inverse=True)[1] % 3
    return np.arange(len(domains)) % 5


def _thinned(domains: np.ndarray) -> np.ndarray | slice:
    """All trials, or of a very large source the same share of each domain."""
    if len(domains) <= MAX_SOURCE_TRIALS:
        return slice(None)
    rows = [np.flatnonzero(domains == domain) for domain in np.unique(domains)]
    share = MAX_SOURCE_TRIALS / len(domains)
    return np.hstack([_sample(own, math.ceil(share * len(own))) for own in rows])


def _sample(rows: np.ndarray, most: int) -> np.ndarray:
    """Always the same ones. Neither the first nor every n-th: the classes may come in any order."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:most])
