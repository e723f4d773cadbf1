"""Importance proposals for a large table in which some clusters may be symmetric.

Near symmetry the likelihood is almost flat in the skewness, so the posterior keeps the prior's
sharp peak and long shoulders, and no normal fits it. Such a cluster's skewness is proposed from a
mixture of normals, and everything else from the normal approximation given that.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_smsn.model.prior_density import SKEW_RATIO, StandardPriors, log_skew_prior
from bayes_smsn.sampling.faint_skew import skew_length
from bayes_smsn.sampling.laplace import NormalApproximation, Proposal, weighed_batch
from em_reference.arrays import Bools, Floats, Ints
from em_reference.kernels.centred import MEAN
from em_reference.kernels.special import HALF_NORMAL_VARIANCE

_RULED_OUT = 12.0  # falls in log density from the mode to symmetry, as does the next
_OUT_OF_REACH = 200.0
_NEWTON_STEPS = 3  # only a proposal rests on them
_WIDER = 1.5  # for the shoulder that a faint skewness has towards symmetry
_SHORTER = 0.85  # likewise
_TRIAL = 200  # proposals in a round that sets the mixture's weights
_MOST_TRIALS = 3  # their proposals are discarded
_GOOD_TRIAL = 0.2  # a share of effective proposals, at which no more trials are needed
_KEPT_SHARE = 0.15  # of the old weights, so that no part of the mixture dies out


@dataclass(frozen=True)
class _Normals:
    """A mixture, in which each normal has the precision `root root'`."""

    weights: Floats
    means: Floats
    roots: Floats
    is_prior: Bools

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        white = rng.standard_normal((count, self.means.shape[1], 1))
        return self.means[chosen] + np.linalg.solve(self.roots[chosen].mT, white)[..., 0]

    def log_terms(self, points: Floats) -> Floats:
        """For each point and normal, up to a constant."""
        white = np.einsum("nki,kij->nkj", points[:, None] - self.means, self.roots)
        log_dets = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return np.log(self.weights + 1e-300) + log_dets - 0.5 * (white**2).sum(axis=2)

    def reweighed(self, points: Floats, importance: Floats) -> Self:
        shares = importance @ softmax(self.log_terms(points), axis=1)
        return replace(self, weights=_KEPT_SHARE * self.weights + (1 - _KEPT_SHARE) * shares)


def _scale_grid(prior: StandardPriors, p: int, n_rows: float) -> tuple[Floats, Floats]:
    """Scales and log weights of normals that mimic lambda's prior, as far as the length at which
    a cluster of these rows would be plainly skewed.
    """
    narrowest = prior.skew_precision**-0.5 / SKEW_RATIO ** (len(prior.skew_weights) - 1)
    top = skew_length(n_rows) / math.sqrt(p)
    scales = np.exp(np.arange(math.log(top), math.log(min(narrowest, top) / 3), -((2 * p) ** -0.5)))
    heights = np.array([log_skew_prior(prior, p, p * scale**2)[0] for scale in scales])
    return scales, heights + p * np.log(scales)


def _skew_normals(
    prior: StandardPriors, mean: Floats, precision: Floats, n_rows: float
) -> _Normals:
    """For one cluster's lambda: its normal approximation, the prior, and the prior times the
    quadratic likelihood which that approximation implies.
    """
    p = len(mean)
    squared = float(mean @ mean)
    step = 1e-7
    slope, further = (log_skew_prior(prior, p, squared + extra)[1] for extra in (0.0, step))
    bend = 2 * slope * np.eye(p) + 4 * (further - slope) / step * np.outer(mean, mean)
    values, vectors = np.linalg.eigh(precision + bend)
    information = (vectors * np.maximum(values, 0.0)) @ vectors.T
    pull = information @ mean - 2 * slope * mean
    scales, log_weights = _scale_grid(prior, p, n_rows)
    alone = np.eye(p) / scales[:, None, None] ** 2
    means = np.linalg.solve(alone + information, pull)
    evidence = 0.5 * (means @ pull - np.linalg.slogdet(alone + information)[1]) - p * np.log(scales)
    return _Normals(
        np.concatenate([[0.6, 0.6], softmax(log_weights), softmax(log_weights + evidence)]) / 3.2,
        np.vstack([mean, _SHORTER * mean, np.zeros_like(means), means]),
        np.linalg.cholesky(
            np.vstack([[precision, precision / _WIDER**2], alone, alone + information])
        ),
        np.repeat([False, True, False], [2, len(scales), len(scales)]),
    )


@dataclass(frozen=True)
class _Skewness:
    """One cluster's lambda, which is `origin + scale * point[places]`."""

    places: Ints
    origin: Floats
    scale: float
    normals: _Normals
    to_symmetry: Floats | None  # the move to the best symmetric point, from a mode that is skewed

    def at(self, points: Floats) -> Floats:
        return self.origin + self.scale * points[:, self.places]


def _regression(normal: NormalApproximation, places: Ints) -> tuple[Floats, Floats]:
    """The precision of some coordinates, and the slopes of all coordinates on them."""
    precision = np.linalg.inv(normal.root[places] @ normal.root[places].T)
    return precision, normal.root @ normal.root[places].T @ precision


def _best_given(
    normal: NormalApproximation, places: Ints, values: Floats, top: float
) -> tuple[float, Floats]:
    """The highest log density found with some coordinates held at `values`, and its point."""
    slopes = _regression(normal, places)[1]
    point = normal.mean.copy()
    point[places] = values
    points = [point, normal.mean + slopes @ (values - normal.mean[places])]
    found = [normal.posterior.centred_slope(normal.coordinates, one) for one in points]
    for _ in range(_NEWTON_STEPS):
        best = int(np.argmax([height for height, _ in found]))
        if found[best][0] < top - _OUT_OF_REACH:
            break
        step = normal.root @ (normal.root.T @ found[best][1])
        points.append(points[best] + step - slopes @ step[places])
        found.append(normal.posterior.centred_slope(normal.coordinates, points[-1]))
    best = int(np.argmax([height for height, _ in found]))
    return found[best][0], points[best]


def _doubtful_skewness(normal: NormalApproximation) -> list[_Skewness]:
    """Of the clusters for which symmetry is not ruled out."""
    coordinates = normal.coordinates
    spec = normal.posterior.spec
    weights = coordinates.mixture(normal.mean).weights
    p = spec.structure.n_columns

    def skews(point: Floats) -> Floats:
        return coordinates.lines(point)[:, MEAN + p : MEAN + 2 * p] / HALF_NORMAL_VARIANCE**0.5

    origins = skews(np.zeros(coordinates.size))
    found = []
    scales = (skews(np.ones(coordinates.size)) - origins)[:, 0]
    top = normal.posterior.centred_value(coordinates, normal.mean)[0]
    for g, places in enumerate(np.flatnonzero(coordinates.is_skew).reshape(-1, p)):
        height, symmetric = _best_given(normal, places, -origins[g] / scales[g], top)
        if height > top - _RULED_OUT:
            mean = skews(normal.mean)[g]
            n_rows = weights[g] * len(spec.data.informative)
            precision = _regression(normal, places)[0] / scales[g] ** 2
            normals = _skew_normals(spec.priors.standard, mean, precision, n_rows)
            is_skewed = np.linalg.norm(mean) > skew_length(n_rows, 1.0)
            move = symmetric - normal.mean if is_skewed else None
            found.append(_Skewness(places, origins[g], scales[g], normals, move))
    return found


@dataclass(frozen=True)
class NearSymmetry:
    normal: NormalApproximation
    clusters: list[_Skewness]

    def propose(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """The other coordinates are shifted by a function of the skewness, with no Jacobian."""
        places = np.concatenate([one.places for one in self.clusters])
        precision, slopes = _regression(self.normal, places)
        points, log_density = self.normal.propose(rng, count)
        offsets = points[:, places] - self.normal.mean[places]
        log_density += 0.5 * ((offsets @ precision) * offsets).sum(axis=1)  # now given those
        points -= offsets @ slopes.T
        wanted = []
        for one, own in zip(self.clusters, np.hsplit(slopes, len(self.clusters)), strict=True):
            terms = one.normals.log_terms(skews := one.normals.draw(rng, count))
            log_density += logsumexp(terms, axis=1)
            wanted.append((skews - one.origin) / one.scale)
            moves = (wanted[-1] - self.normal.mean[one.places]) @ own.T
            if one.to_symmetry is not None:  # too far for the slopes to hold
                symmetric = softmax(terms, axis=1) @ one.normals.is_prior
                moves += symmetric[:, None] * (one.to_symmetry - moves)
            points += moves
        points[:, places] = np.hstack(wanted)
        return points, log_density


def proposal_for(normal: NormalApproximation, rng: np.random.Generator) -> Proposal:
    """The normal itself if every cluster is plainly skewed. Otherwise trial samples, which are
    then discarded, set the weights of the mixtures.
    """
    if not (clusters := _doubtful_skewness(normal)):
        return normal
    for _ in range(_MOST_TRIALS):
        points, log_ratios, _ = weighed_batch(normal, NearSymmetry(normal, clusters), rng, _TRIAL)
        log_ratios = np.nan_to_num(log_ratios, neginf=-1e300)
        cap = np.sort(log_ratios)[-_TRIAL // 20]  # so that no few points set the weights
        importance = softmax(np.minimum(log_ratios, cap))
        clusters = [
            replace(one, normals=one.normals.reweighed(one.at(points), importance))
            for one in clusters
        ]
        if 1 / (softmax(log_ratios) ** 2).sum() > _GOOD_TRIAL * _TRIAL:
            break
    return NearSymmetry(normal, clusters)
