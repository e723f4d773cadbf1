"""The joint law of a table with groups, times, traits and labels, drawn with SciPy alone."""

import contextlib
from dataclasses import dataclass
from unittest import mock

import numpy as np
from scipy import stats

from bayes_smsn.blocks.components.learned import learned_in
from bayes_smsn.blocks.levels.offsets import Likelihood
from bayes_smsn.blocks.variables import mixture_in
from bayes_smsn.encoding.links.cutoffs import Cutoffs
from bayes_smsn.encoding.links.direct import Direct
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.imputation.starts import from_ecm
from bayes_smsn.model.levels import Clock, LevelPriors
from bayes_smsn.model.priors import ResolvedPriors
from bayes_smsn.model.specification import Specification
from bayes_smsn.model.structure import Structure
from bayes_smsn.sampling.chain import Chain
from bayes_smsn.table.column import Column
from validation import latent_joint
from validation.calibration import N_DRAWS
from validation.latent_joint import P

PRIORS = LevelPriors(
    covariance_df=5.0, sd=0.5, trait_sd=0.4, ridge=0.002, mean_sd=0.7, reversion_sd=1.0
)
CLOCK = Clock(1.0, 4.0, np.array([0.0, 2.0, 5.0]), np.array([0.0, 1.0, 2.0, 3.5, 5.0]))
TIMES = ([0, 1, 3.5, 5], [1, 2, 3.5], [2], [0, np.nan, 3.5])  # of four groups, which repeat
POSSIBLE_TIMES, SHARES, N_CLUSTERS = [1.0, 2.0], np.array([0.5, 0.3, 0.2]), 2
SIZE, SEX, REGION, TOWN, TIME = range(4, 9)
LINKS = [
    *latent_joint.ENCODING.links,
    latent_joint.straight(Column("size", "continuous")),
    Cutoffs(Column("sex", "ordinal", (0.0, 1.0)), np.array([0.2])),
    *(
        Direct(Column(name, "nominal", ("a", "b", "c"), is_labelled=True), SHARES)
        for name in ("region", "town")
    ),
    Direct(Column("time", "continuous"), np.zeros(0)),
]
QUANTITIES = ("level", "trait", "label", "B", "B's correlation", "E", "m", "gap")


def draw_covariance(size, rng, n_traits=0, is_outer=False):
    """The ridge's factor is at most one, so it serves as a chance of acceptance."""
    df, sd = (
        PRIORS.covariance_df,
        np.repeat([PRIORS.trait_sd, PRIORS.sd], [n_traits, size - n_traits]),
    )
    if is_outer:
        df, sd = df + size, PRIORS.sd
    while True:
        scales = df * sd**2 * rng.chisquare(1, size)
        found = stats.invwishart.rvs(df + size - 1, np.diag(scales), random_state=rng)
        found = np.atleast_2d(found)
        if rng.standard_exponential() > PRIORS.ridge * np.trace(np.linalg.inv(found)) / 2:
            return found


def draw_normal(covariance, count, rng):
    return rng.multivariate_normal(np.zeros(len(covariance)), covariance, count, method="cholesky")


def _path(times, start, change, draw, rng):
    """A group's wander and its level at these times."""
    rate, wander = draw["reversion"] / CLOCK.span, [np.zeros(P)]
    for length in np.diff(times):
        step = draw_normal(draw["step_covariance"], 1, rng)[0]
        step *= np.sqrt(PRIORS.step_df / rng.chisquare(PRIORS.step_df))
        spread = np.sqrt((1 - np.exp(-2 * rate * length)) / (2 * rate))
        wander.append(np.exp(-rate * length) * wander[-1] + spread * step)
    reach = (1 - np.exp(-rate * (times - times[0]))) / (1 - np.exp(-draw["reversion"]))
    shared = np.column_stack([np.interp(times, CLOCK.knots, line) for line in draw["curve"].T])
    return wander, start + reach[:, None] * change + wander + shared


@dataclass
class Simulated:
    spec: Specification
    draw: dict
    kappa: np.ndarray
    latent: np.ndarray
    offsets: np.ndarray

    def chain_at_the_truth(self, rng):
        mixture, cells = mixture_in(self.draw), self.latent[:, :P]
        chain = Chain(self.spec, self.spec.data.observations, mixture, rng, cells, 2)
        chain.draw, chain.precision[:] = self.draw, 1 / self.kappa[chain.rows.order]
        return chain


def _population(size, is_timed, rng):
    draw = {"group_covariance": draw_covariance(size, rng, 2)}
    draw["group_mean"] = rng.normal(0, PRIORS.mean_sd, size)
    for place, width in ((REGION, size), (TOWN, P)):
        draw[f"label_{place}_covariance"] = covariance = draw_covariance(width, rng)
        draw[f"label_{place}_effects"] = draw_normal(covariance, len(SHARES), rng)
    return draw | (draw_motion(rng) if is_timed else {})


def draw_motion(rng):
    """The parameters that a time brings."""
    draw = {f"{name}_covariance": draw_covariance(P, rng) for name in ("step", "shock")}
    draw["reversion"] = np.exp(rng.normal(PRIORS.reversion_centre, PRIORS.reversion_sd))
    shocks = draw_normal(draw["shock_covariance"], 2, rng) * np.sqrt(np.diff(CLOCK.knots))[:, None]
    draw["curve"] = np.vstack([np.zeros(P), shocks.cumsum(axis=0)])
    return draw | {"curve_beyond": np.zeros((0, P))}


def timed_levels(schedule, draw, rng):
    """Each row's level and time. A missing time has a node at each of its options."""
    levels, times, wander, chosen = [], [], [], []
    for given, vector in zip(schedule, draw["group_vectors"], strict=True):
        own = nodes = np.array(given, float)
        if np.isnan(given).any():
            chosen.append(rng.integers(len(POSSIBLE_TIMES)))
            own = np.nan_to_num(own, nan=POSSIBLE_TIMES[chosen[-1]])
            nodes = np.union1d(own, POSSIBLE_TIMES)
        path, level = _path(nodes, vector[2 : 2 + P], vector[2 + P :], draw, rng)
        levels += list(level[np.searchsorted(nodes, own)])
        times, wander = [*times, *own], [*wander, *path]
    draw |= {"wander": np.array(wander), "time_missing": np.array(chosen)}
    return np.array(levels), times


def _specification(X, groups, is_timed):
    links = LINKS[: X.shape[1]]
    grouping = Grouping("id", (), TIME if is_timed else None, (SIZE, SEX, REGION))
    priors = ResolvedPriors.learned(latent_joint.FIXED, latent_joint.HYPER, PRIORS)
    data = latent_joint.data_of(X, latent_joint.encoding_of(links, grouping), groups)
    structure = Structure.of_imputer(N_CLUSTERS, data, CLOCK if is_timed else None)
    return Specification(data, structure, priors)


def simulate(n_groups, is_timed, rng):
    """The first group lacks its traits, and the first row its cost and its town."""
    schedule, size = [TIMES[g % 4] for g in range(n_groups)], 2 + P * (1 + is_timed)
    groups = np.repeat(np.arange(n_groups), list(map(len, schedule)))
    prior, mixture, _, kappa, cells = latent_joint.draw_everything(len(groups), N_CLUSTERS, rng)
    draw = mixture._asdict() | learned_in(prior) | _population(size, is_timed, rng)
    regions, towns = (rng.choice(len(SHARES), count, p=SHARES) for count in (n_groups, len(groups)))
    vectors = draw["group_mean"] + draw_normal(draw["group_covariance"], n_groups, rng)
    draw["group_vectors"] = vectors = vectors + draw[f"label_{REGION}_effects"][regions]
    levels, *times = timed_levels(schedule, draw, rng) if is_timed else [vectors[groups, 2:]]
    offsets = levels + draw[f"label_{TOWN}_effects"][towns]
    latent = np.column_stack([cells + offsets, vectors[groups, :2], regions[groups], towns, *times])
    X = latent_joint.observe(latent, rng, latent_joint.encoding_of(LINKS[: TIME + is_timed]))
    hidden = rng.random(X.shape) < 0.2
    hidden[0, [0, TOWN]] = True
    hidden[:, SIZE:TOWN] = (rng.random((n_groups, 3)) < 0.2)[groups] | (groups == 0)[:, None]
    hidden[:, TIME:] = np.isnan(np.concatenate(schedule))[:, None]
    draw[f"label_{TOWN}_missing"] = towns[hidden[:, TOWN]]
    draw[f"label_{REGION}_missing"] = regions[np.unique(groups[hidden[:, REGION]])]
    spec = _specification(np.where(hidden, np.nan, X), groups, is_timed)
    return Simulated(spec, draw, kappa, latent, offsets)


def with_rows_counted_twice(summed=Likelihood.summed):
    """A fault for the checks to find."""

    def doubled(rows, *arguments):
        return summed(Likelihood(2 * rows.information, 2 * rows.pull), *arguments)

    return mock.patch.object(Likelihood, "summed", doubled)


def _quantities(draw, latent, offsets):
    between = draw["group_covariance"]
    return [
        offsets[1, 0] - offsets[4, 0],
        draw["group_vectors"][0, 0],
        draw[f"label_{TOWN}_effects"][0, 0] - draw[f"label_{TOWN}_effects"][1, 0],
        np.log(between.diagonal()).sum(),
        between[0, 2] / np.sqrt(between[0, 0] * between[2, 2]),
        np.log(draw[f"label_{TOWN}_covariance"].diagonal()).sum(),
        draw["group_mean"][0],
        latent[0, 0],
    ]


def ranks(replication, broken=False, thinning=20):
    """Each true quantity's rank among `N_DRAWS` draws. Every other table has times."""
    rng = np.random.default_rng([replication, len(LINKS)])
    truth = simulate(8, replication % 2 == 1, rng)
    seen = truth.spec.data.observations
    start = seen.cells.standard_draws(rng)
    chain = Chain(truth.spec, seen, from_ecm(truth.spec, start, rng), rng, start, 8)
    with with_rows_counted_twice() if broken else contextlib.nullcontext():
        next(chain.sweeps([10 * thinning]))
        drawn = [
            _quantities(chain.draw, chain.latent(), chain.offsets)
            for _ in chain.sweeps([thinning] * N_DRAWS)
        ]
    return (np.array(drawn) < _quantities(truth.draw, truth.latent, truth.offsets)).sum(axis=0)
