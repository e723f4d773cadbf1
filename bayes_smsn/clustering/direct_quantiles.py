"""Quantiles of gaps by integrating their density, where a table leaves the parameters no doubt.

The density is taken at the posterior mean. Two checks say for which gaps that will do: the grid
must hold the mass, and draws of the parameters must give nearly the same density.
"""

import math

import numpy as np
from scipy.special import ndtri, sici

from bayes_smsn.clustering.gap_density import (
    CENTRE,
    N_TERMS,
    SHARE,
    WIDTH,
    describe_gaps,
    gap_density,
    locate_gaps,
)
from bayes_smsn.model.observations import Observations
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import each, evenly, take
from em_reference.arrays import Bools, Floats
from em_reference.coordinates import Coordinates
from em_reference.kernels.jit import in_place, threaded
from em_reference.kernels.mixture import Factors, Mixture

# A gap's nodes under a cluster lie at centre + _STRETCH width sinh(u), for evenly spaced u.
_N_NODES = 40
_REACH = 3.9
_STRETCH = 1.5
_STEP = 2 * _REACH / (_N_NODES - 1)
_NODES = np.linspace(-_REACH, _REACH, _N_NODES)
_LAGS = np.arange(_N_NODES) - np.arange(_N_NODES)[:, None]
_RUNNING_INTEGRAL = 0.5 + sici(np.pi * _LAGS)[0] / np.pi  # of the sinc interpolant
_ALTERNATING = (-1.0) ** np.arange(_N_NODES)
_DROP = 12.0  # of the integrals over U, in log density: coarse, but far within the checks
_LEAST_SHARE = 2e-5  # a cluster with less of a row cannot move a quantile
_MASS_ERROR = 0.01  # times sqrt(q (1 - q)): a third of the standard error from 1,000 draws
_CHECKED_DRAWS = 8  # each costs as much as the density at the mean
_MOST_DIVERGENCE = 0.03  # the mean squared log ratio of densities, which widens by about 1%


@in_place
def _distribution(terms: Floats, mass: Floats, below: Floats, x: float) -> tuple[float, float]:
    """At x, for one gap's (G, ...) tables: the probability below it, and the density."""
    total = 0.0
    density = 0.0
    for g in range(len(terms)):
        if terms[g, SHARE] > _LEAST_SHARE:
            width = _STRETCH * terms[g, WIDTH]
            z = (x - terms[g, CENTRE]) / width
            root = math.sqrt(1.0 + z * z)
            place = (math.copysign(math.log(abs(z) + root), z) + _REACH) / _STEP
            if place >= _N_NODES - 1:
                total += below[g, _N_NODES - 1]
            elif place > 0.0:  # Hermite's cubic
                node = int(place)
                t = place - node
                first = mass[g, node]
                last = mass[g, node + 1]
                rise = below[g, node + 1] - below[g, node]
                second = 3.0 * rise - 2.0 * first - last
                third = first + last - 2.0 * rise
                total += below[g, node] + t * (first + t * (second + t * third))
                density += (first + t * (2.0 * second + 3.0 * t * third)) / (_STEP * width * root)
    return total, density


@threaded
def _invert(terms: Floats, mass: Floats, below: Floats, levels: Floats, scores: Floats) -> Floats:
    """(gaps, levels) by Newton's steps within a bracket, from (gaps, G, ...) tables."""
    out = np.empty((len(terms), len(levels)))
    for gap in range(len(terms)):
        own = terms[gap]
        lowest = math.inf
        highest = -math.inf
        main = 0
        for g in range(len(own)):
            if own[g, SHARE] > _LEAST_SHARE:
                reach = _STRETCH * math.sinh(_REACH) * own[g, WIDTH]
                lowest = min(lowest, own[g, CENTRE] - reach)
                highest = max(highest, own[g, CENTRE] + reach)
                main = g if own[g, SHARE] > own[main, SHARE] else main
        for k in range(len(levels)):
            low = lowest
            high = highest
            x = own[main, CENTRE] + scores[k] * own[main, WIDTH]
            for _ in range(100):
                reached, density = _distribution(own, mass[gap], below[gap], x)
                if abs(reached - levels[k]) < 1e-4 * levels[k] * (1.0 - levels[k]):
                    break
                low, high = (x, high) if reached < levels[k] else (low, x)
                x += (levels[k] - reached) / density
                x = x if low < x < high else 0.5 * (low + high)
            out[gap, k] = x
    return out


class DirectQuantiles:
    def __init__(self, spec: Specification, draws: Mixture) -> None:
        """For the chains' `draws`, joined."""
        prior = spec.priors.standard
        structure = spec.structure
        coordinates = Coordinates(
            take(draws, 0),
            1,  # the coordinates' units do not matter
            fixed_tail=prior.fixed_tail,
            cluster_effects=prior.cluster_effects,
            tail_floor=prior.tail_floor,
            form=prior.form,
        )
        self._mean = structure.factors(coordinates.mixture(coordinates.vector(draws).mean(axis=0)))
        checked = each(take(draws, evenly(len(draws.weights), _CHECKED_DRAWS)))
        self._checked = list(map(structure.factors, checked))
        self._law = structure.family.law._replace(drop=_DROP)

    @np.errstate(all="ignore")  # whatever is not finite fails a check
    def __call__(self, seen: Observations, levels: list[float]) -> tuple[Floats, Bools]:
        """(levels, gaps) in standard units, and which gaps pass the checks."""
        terms = self._describe(seen, self._mean)
        wanted = np.array(levels)
        mass = np.zeros((terms.shape[1], len(terms), _N_NODES))
        for g, (own, tail) in enumerate(zip(terms, self._mean.tail, strict=True)):
            locate_gaps(own, self._law, tail)
            own = own[matters := own[:, SHARE] > _LEAST_SHARE]
            width = _STRETCH * own[:, WIDTH, None]
            density = gap_density(
                own, self._law, tail, own[:, CENTRE, None] + width * np.sinh(_NODES)
            )
            density *= width
            mass[matters, g] = density * (_STEP * np.cosh(_NODES))
        lines = mass.reshape(-1, _N_NODES)
        by_gap = np.ascontiguousarray(terms.swapaxes(0, 1))
        below = (lines @ _RUNNING_INTEGRAL).reshape(mass.shape)
        found = _invert(by_gap, mass, below, wanted, ndtri(wanted))
        # The odd nodes alone should give the same mass as the even ones.
        unresolved = np.abs(lines @ _ALTERNATING).reshape(len(mass), -1) / np.pi
        error = (np.abs(below[..., -1] - by_gap[..., SHARE]) + unresolved).sum(axis=1)
        is_resolved = error < _MASS_ERROR * np.sqrt(wanted * (1 - wanted)).min()
        at_mean = self._density(terms, self._mean, found)
        ratios = [
            self._density(self._describe(seen, one), one, found) / at_mean for one in self._checked
        ]
        divergence = (np.log(ratios) ** 2).mean(axis=(0, 2))
        return found.T, is_resolved & (divergence < _MOST_DIVERGENCE)

    def _describe(self, seen: Observations, factors: Factors) -> Floats:
        n_gaps = np.isnan(seen.points).sum(axis=1)
        terms = np.empty((len(factors.mu), n_gaps.sum(), N_TERMS))
        describe_gaps(seen.rows, np.cumsum(n_gaps) - n_gaps, factors, self._law, terms)
        return terms

    def _density(self, terms: Floats, factors: Factors, values: Floats) -> Floats:
        pairs = zip(terms, factors.tail, strict=True)
        return np.sum([gap_density(own, self._law, tail, values) for own, tail in pairs], axis=0)
