"""What the source domains teach: a linear model of each view, and how far to trust each."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import softmax

from bcida_bench import per_domain
from bcida_plugins.auto.ridge import GroupRidge, centred
from bcida_plugins.auto.symmetry import Mirror
from bcida_plugins.auto.views import FeatureView, Frame, geometry
from bcida_plugins.toolbox.domains import by_domain

#: Times the root of the number of trials: the domains differ, so more trials are worth less.
PENALTIES = np.array([0.01, 0.04, 0.15, 0.6, 2.4])
PENALTY_PRIOR = -(np.log(PENALTIES / 0.15) ** 2) / 2
#: The pull towards equal shares, in held-out scores that it is worth.
EQUAL_SHARES = 100
#: A source that seems to teach nothing is still taken to separate the classes by this much.
LEAST_SEPARATION = 0.5


@dataclass(frozen=True)
class SourceTrials:
    """The source: each view's trials, one-hot labels, domains, and the groups to hold out."""

    views: list[np.ndarray]
    labels: np.ndarray
    domains: np.ndarray
    groups: np.ndarray
    classes: np.ndarray


@dataclass(frozen=True)
class SourceModel:
    """A trial's scores are ``vectors @ weights``: one for each class, with noise of variance 1.

    Attributes
    ----------
    frames, shares, penalties : for each view, where the source lies, the view's share of the
        scores, and the penalty of its ridge regression.
    emphasis : each entry's factor in ``vectors``, and so the prior of what is fitted to the target.
    mirror : the symmetry of the vectors and classes, if they have one.
    held_out : the scores of each source trial while its group was held out, centred by domain.
    separation : how much a class raises its own score there.
    shifts : how far the mean score of each domain lies from that of the source.
    proportions : the share of each class in the source.
    """

    frames: list[Frame]
    shares: np.ndarray
    penalties: list[float]
    emphasis: np.ndarray
    weights: np.ndarray
    mirror: Mirror | None
    held_out: np.ndarray
    separation: float
    shifts: np.ndarray
    proportions: np.ndarray

    @property
    def bias(self) -> np.ndarray:
        """Moves the scores' zero from the source's mean to where the classes are equally likely."""
        return self.separation * (self.proportions - 1 / len(self.proportions))

    def vectors(self, views: list[np.ndarray], centres: list[np.ndarray] | None) -> np.ndarray:
        """All views side by side, from the given centres or else from the source's."""
        given = [None] * len(views) if centres is None else centres
        parts = [frame.vectors(F, c) for frame, F, c in zip(self.frames, views, given, strict=True)]
        return self.emphasis * np.hstack(parts)


def fit_source(
    trials: SourceTrials, layout: list[FeatureView], opposites: np.ndarray | None, recentre: bool
) -> tuple[SourceModel, np.ndarray]:
    """The model, and the source's vectors. ``opposites`` pairs left and right classes.

    If the target will not be recentred, the domains are left where they are too, so that the
    weights learn to ignore the ways in which they differ.
    """
    labels, domains = trials.labels, trials.domains
    proportions = labels.mean(axis=0)
    balanced = labels / np.maximum(proportions, 1 / len(labels))
    Y = by_domain(centred, balanced - balanced.mean(axis=1, keepdims=True), domains)
    frames, parts, places = zip(*(_place(F, domains, recentre) for F in trials.views), strict=True)

    # The members: each view's regression, then the models that need no training.
    members, untrained, penalties = [], [], []
    for i, (view, own) in enumerate(zip(layout, parts, strict=True)):
        swaps = () if view.mirror is None or opposites is None else (view.mirror, opposites)
        W, S, penalty = _regress(own, Y, trials.groups, *swaps)
        members.append((i, W, S))
        penalties.append(penalty.item())
        untrained += [(i, W, own @ W) for W in _untrained(view, trials.classes)]
    members += untrained
    factors = _stack([S for *_, S in members], len(layout), Y)

    sizes = [part.shape[1] for part in parts]
    owners = np.repeat(np.arange(len(layout)), sizes)
    weights, by_view = np.zeros((len(owners), Y.shape[1])), np.zeros((len(layout), *Y.shape))
    for factor, (i, W, S) in zip(factors, members, strict=True):
        weights[owners == i] += factor * W
        by_view[i] += factor * S
    shares = by_view.std(axis=(1, 2)) + 1e-12
    shares /= shares.sum()

    held_out = by_view.sum(axis=0)
    held_out, truth = (by_domain(centred, part, domains) for part in (held_out, labels))
    slope = np.sum(held_out * truth) / max(np.sum(truth**2), 1e-12)
    free = labels.shape[1] - 1
    deviation = np.sqrt(np.sum((held_out - slope * truth) ** 2) / len(labels) / free)
    noise = max(deviation, 1e-3 * slope, 1e-9)

    Z, mirror = np.hstack(parts), _joint_mirror(layout, sizes, opposites)
    emphasis = _emphasis(Z, weights, shares, owners, mirror)
    Z *= emphasis
    model = SourceModel(
        frames=list(frames),
        shares=shares,
        penalties=penalties,
        emphasis=emphasis,
        weights=weights / noise / emphasis[:, None],
        mirror=mirror,
        held_out=held_out / noise,
        separation=max(slope / noise, LEAST_SEPARATION),
        shifts=np.hstack(places) @ weights / noise,
        proportions=proportions,
    )
    return model, Z


def _emphasis(
    Z: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    owners: np.ndarray,
    mirror: Mirror | None,
) -> np.ndarray:
    """A target's classes mostly differ where the source's do, but it may have ways of its own.

    So each view, and then each entry, gets a variance halfway between its use and equality. The
    trials keep their mean length.
    """
    by_view = (shares + 1 / len(shares))[owners] / 2
    use = np.sum(weights**2, axis=1) / by_view + 1e-30
    if mirror is not None:
        use += use[mirror.features]
    variance = by_view * (1 + use / use.mean())
    power = np.einsum("ij,ij->j", Z, Z) + 1e-30
    return np.sqrt(variance * (by_view @ power) / (variance @ power))


@per_domain
def _recentred(F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One domain's centre in one view, and its trials as vectors from there."""
    centre = geometry(F).centre(F)
    return centre, geometry(F).vectors(F, centre).astype(np.float32)


def _place(
    F: np.ndarray, domains: np.ndarray, recentre: bool
) -> tuple[Frame, np.ndarray, np.ndarray]:
    """One view's frame, the vectors of its trials, and where each domain lies."""
    kind = geometry(F)
    rows = [domains == domain for domain in np.unique(domains)]
    centres, vectors = zip(*(_recentred(F[domain]) for domain in rows), strict=True)
    centre = kind.pool(np.array(centres))
    length = float(np.median(np.hstack([np.linalg.norm(v, axis=1) for v in vectors]))) or 1.0
    frame = Frame(centre, length, np.zeros(1))
    vectors = tuple(map(frame.limit, vectors))
    if recentre:
        pairs = zip(centres, vectors, strict=True)
        places = np.array([frame.place(kind, c) + v.mean(axis=0) for c, v in pairs])
    else:
        places = kind.vectors(np.array([kind.typical_trial(c) for c in centres]), centre) / length
    frame = Frame(centre, length, places.mean(axis=0))
    places -= frame.origin

    Z = np.empty((len(F), places.shape[1]))
    for domain, own, place in zip(rows, vectors, places, strict=True):
        Z[domain] = centred(own) + (0 if recentre else place)
    return frame, Z, places


@per_domain
def _regress(
    Z: np.ndarray, Y: np.ndarray, groups: np.ndarray, *swaps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One view's weights, their held-out scores, and their mean penalty.

    The penalties' models are averaged by how well each transfers: the optimum is flat, so the
    single best would be mostly noise. Folds that share their source share this work.
    """
    ridge = GroupRidge(Z, Y)

    def fit(penalties: np.ndarray, without: np.ndarray) -> np.ndarray:
        fitted = ridge.weights(penalties * np.sqrt(len(Z)), without)
        return np.array([Mirror(*swaps).symmetrise(W) for W in fitted] if swaps else fitted)

    scores = np.zeros((len(PENALTIES), *Y.shape))
    for group in np.unique(groups):
        scores[:, groups == group] = Z[groups == group] @ fit(PENALTIES, groups == group)
    spread = np.maximum(scores.std(axis=(1, 2)), 1e-12)
    correlation = np.maximum(np.mean(scores * Y, axis=(1, 2)), 0) / spread / max(Y.std(), 1e-12)
    posterior = softmax(PENALTY_PRIOR - len(Y) / 2 * np.log(1.001 - correlation**2))
    used = posterior > 0.01
    factors = (posterior / spread)[used]
    weights = np.tensordot(factors, fit(PENALTIES[used], np.zeros(len(Y), dtype=bool)), 1)
    penalty = np.exp([posterior @ np.log(PENALTIES)])
    return weights, np.tensordot(factors, scores[used], 1), penalty


def _untrained(view: FeatureView, classes: np.ndarray) -> list[np.ndarray]:
    """For each kind of entry in a view, the weights that give each to the class it speaks for."""
    if view.evidence_for is None:
        return []
    votes = (view.evidence_for[..., None] == classes).astype(float)
    votes -= votes.mean(axis=-1, keepdims=True)
    return [(votes * kind[:, None, None]).reshape(-1, len(classes)) for kind in np.eye(len(votes))]


def _stack(scores: list[np.ndarray], n_fitted: int, Y: np.ndarray) -> np.ndarray:
    """A factor for each member's held-out scores, pulled towards a plain sum of the members.

    In that sum the first ``n_fitted``, the regressions, together count as much as the others.
    """
    S = np.column_stack([part.ravel() for part in scores])
    y = Y.ravel() / max(Y.std(), 1e-12)
    sizes = np.maximum(S.std(axis=0), 1e-12)
    plain = np.where(np.arange(len(scores)) < n_fitted, 1.0, 1 / sizes)
    for group in (slice(n_fitted), slice(n_fitted, None)):
        plain[group] /= max((S[:, group] @ plain[group]).std(), 1e-12)
    total = S @ plain
    plain *= max(total @ y / max(total @ total, 1e-12), 0.1)
    pull = np.sqrt(EQUAL_SHARES) * np.eye(len(scores))
    factors = nnls(np.vstack([S / sizes, pull]), np.hstack([y, pull @ (plain * sizes)]))[0]
    return factors / sizes + 1e-6 * plain


def _joint_mirror(
    layout: list[FeatureView], sizes: list[int], opposites: np.ndarray | None
) -> Mirror | None:
    """The mirror of all views side by side; in a view that has none, entries stay in place."""
    if opposites is None or all(view.mirror is None for view in layout):
        return None
    order: list[int] = []
    for view, size in zip(layout, sizes, strict=True):
        order.extend(len(order) + (np.arange(size) if view.mirror is None else view.mirror))
    return Mirror(np.array(order), opposites)
