"""Rival solutions: groups of draws that part the rows in different ways.

As in Balocchi and Wade's WASABI, draws are grouped by the distance between their partitions. Here
they are cut wherever a valley lies between them, and groups that differ in few rows are joined
again. Each solution is then relabelled within itself.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import Diagnostics, Sample, evenly, joined, take
from bayes_smsn.sampling.mass import log_mass
from bayes_smsn.sampling.mixing import mixing
from bayes_smsn.sampling.relabel import best_order, first_column_order, reorder, stephens
from em_reference.arrays import Bools, Floats, Ints
from em_reference.kernels.mixture import Mixture

SOLUTION = "solution"
"""The statistic of a sample with rivals that gives each draw's, from 0 for the likeliest."""

_MOVED = 2 / 3  # of a row's probability; a doubtful row cannot move so much
_LEAST_MOVED = 0.04  # of the rows; the other direction of a cluster's skewness moves fewer
_LEAST_SHARE = 0.05  # of the draws; a smaller mode hardly changes a summary
_FEWEST_DRAWS = 20  # as for a chain
_LANDMARKS = 32  # enough that a solution of the least share is likely to have one
_AXES = 3  # enough to part four solutions at once; each part is then cut again
_BINS = 64  # so that thousands of draws give dozens to a bin
_SMOOTHING = 1.5  # bins
_VALLEY = 0.25  # of the lower peak: that between normals 4 standard deviations apart
_KNOWN_FROM = 100.0  # effective draws, with which a share's error is at most 0.05


def are_rivals(first: Floats, second: Floats, weights: Floats, n_classes: int = 0) -> bool:
    """For two sets of memberships, whose rows stand for these shares of the table."""
    order = best_order(second, first * weights[:, None], n_classes)
    moved = np.abs(first - second[:, order]).sum(axis=1) / 2 > _MOVED
    return bool(weights[moved].sum() >= _LEAST_MOVED)


def _principal_axes(memberships: Floats, weights: Floats) -> Floats:
    """(axes, draws) of the matrices of the chance that two rows share a cluster, which no
    relabelling changes. They are seen through a few of the draws, by Nystrom's method.
    """
    n_draws, n_rows, n_clusters = memberships.shape
    landmarks = evenly(n_draws, _LANDMARKS)
    lines = memberships.mT.astype(np.float32, order="C")
    weighed = (lines[landmarks] * weights.astype(np.float32)).reshape(-1, n_rows)
    overlaps = (lines.reshape(-1, n_rows) @ weighed.T) ** 2
    products = overlaps.reshape(n_draws, n_clusters, -1, n_clusters).sum(axis=(1, 3), dtype=float)
    sizes, axes = np.linalg.eigh(products[landmarks])
    is_sound = sizes > 1e-5 * sizes.max()  # beyond the reach of single precision's rounding
    points = products @ (axes[:, is_sound] / np.sqrt(sizes[is_sound]))
    points -= points.mean(axis=0)
    return np.linalg.svd(points, full_matrices=False)[0].T[:_AXES]


def _beyond_a_valley(values: Floats, fewest: float) -> Bools | None:
    """The values above the deepest valley of their density that leaves enough on each side."""
    if np.ptp(values) < 1e-9:
        return None
    counts, edges = np.histogram(values, _BINS)
    density = gaussian_filter1d(counts.astype(float), _SMOOTHING, mode="constant")
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    below = counts.cumsum()
    depths = np.where(np.minimum(below, len(values) - below) >= fewest, density / peaks, 1.0)
    cut = depths.argmin()
    return values >= edges[cut + 1] if depths[cut] < _VALLEY else None


def _modes(memberships: Floats, weights: Floats, draws: Ints, fewest: float) -> list[Ints]:
    for axis in _principal_axes(memberships[draws], weights) if len(draws) >= 2 * fewest else ():
        if (side := _beyond_a_valley(axis, fewest)) is not None:
            parts = draws[side], draws[~side]
            return [mode for part in parts for mode in _modes(memberships, weights, part, fewest)]
    return [draws]


def _aligned(memberships: Floats, log_likelihood: Floats, n_classes: int) -> tuple[Ints, Floats]:
    """Each draw's order of the clusters, and the mean memberships in that order."""
    orders = stephens(memberships, int(log_likelihood.argmax()), n_classes)
    return orders, memberships.mT[np.arange(len(orders))[:, None], orders].mean(axis=0).T


def group_draws(
    memberships: Floats, weights: Floats, log_likelihood: Floats, n_classes: int = 0
) -> list[Ints]:
    """The draws of each solution, given their memberships (draws, rows, G)."""
    everything = np.arange(len(memberships))
    fewest = max(_LEAST_SHARE * len(memberships), _FEWEST_DRAWS)
    if memberships.shape[2] == 1:
        return [everything]
    modes = _modes(memberships, weights, everything, fewest)
    if len(modes) == 1:
        return modes
    groups: list[Ints] = []
    centres: list[Floats] = []
    for mode in sorted(modes, key=len, reverse=True):
        some = mode[evenly(len(mode), 200)]
        centre = _aligned(memberships[some], log_likelihood[some], n_classes)[1]
        alike = [
            k
            for k, other in enumerate(centres)
            if not are_rivals(other, centre, weights, n_classes)
        ]
        if alike:
            groups[alike[0]] = np.union1d(groups[alike[0]], mode)
        else:
            groups.append(mode)
            centres.append(centre)
    return groups


def mixing_of_shares(solution: Ints) -> float:
    """The least effective sample size of a solution's share, from (chain, draw) solutions. It is
    zero if some chain never changed its solution.
    """
    if (np.ptp(solution, axis=1) == 0).any():
        return 0.0
    return float(mixing(1.0 * (solution == np.unique(solution)[:, None, None]))[1].min())


def shares_of(solution: Ints) -> Floats:
    """NaN unless the chains crossed often."""
    shares = np.bincount(solution.ravel()) / solution.size
    return shares if mixing_of_shares(solution) >= _KNOWN_FROM else np.full(len(shares), np.nan)


def arrange(
    spec: Specification,
    draws: Mixture,
    memberships: Floats,
    weights: Floats,
    log_likelihood: Floats,
) -> dict[str, Ints]:
    """Relabel (chain, draw) draws in place. Return `SOLUTION` as a statistic, if there are rivals.
    Their clusters then take the numbers of the likeliest solution's that they resemble most.
    """
    shape = log_likelihood.shape
    memberships = memberships.reshape(-1, *memberships.shape[2:])
    heights = log_likelihood.ravel()
    n_classes = spec.structure.n_fixed
    groups = group_draws(memberships, weights, heights, n_classes)
    orders = np.empty((len(heights), memberships.shape[2]), np.int64)
    solution = np.empty(len(heights), np.int64)
    centres = []
    for k, own in enumerate(groups):
        orders[own], centre = _aligned(memberships[own], heights[own], n_classes)
        solution[own] = k
        centres.append(centre)
    reorder(draws, orders.reshape(*shape, -1))

    flat = joined(draws)
    ranking = np.zeros(1, np.int64)
    if len(groups) > 1:
        masses = shares_of(solution.reshape(shape))
        if np.isnan(masses).any():
            masses = np.array([_log_mass_of(spec, flat, heights, own) for own in groups])
        ranking = np.argsort(-masses, kind="stable")
    first = ranking[0]
    numbering = first_column_order(flat.mu[groups[first]], flat.delta[groups[first]], n_classes)
    for own, centre in zip(groups, centres, strict=True):
        if centre is centres[first]:
            orders[own] = numbering
        else:
            orders[own] = best_order(centre, centres[first], n_classes)[numbering]
    reorder(draws, orders.reshape(*shape, -1))
    return {SOLUTION: np.argsort(ranking)[solution].reshape(shape)} if len(groups) > 1 else {}


def _log_mass_of(spec: Specification, draws: Mixture, heights: Floats, own: Ints) -> float:
    some = take(draws, own[evenly(len(own), 100)])
    return log_mass(spec, some, heights[own], np.random.default_rng(0))


def solution_samples(sample: Sample) -> list[Sample]:
    """Each solution's draws, not yet diagnosed. They stay in their order, and are cut into as many
    equal chains as visited the solution, or two.
    """
    solution = sample.stats[SOLUTION]
    samples = []
    for k in range(solution.max() + 1):
        chains, places = np.nonzero(solution == k)
        count = max(min(len(np.unique(chains)), 2 * len(chains) // _FEWEST_DRAWS), 2)
        kept = np.arange(len(chains) // count * count).reshape(count, -1)
        own = chains[kept], places[kept]
        stats = {name: values[own] for name, values in sample.stats.items() if name != SOLUTION}
        undiagnosed = Diagnostics(np.nan, np.nan, ())
        draws = take(sample.draws, own)
        samples.append(
            Sample(sample.sampler, draws, sample.log_likelihood[own], undiagnosed, stats)
        )
    return samples
