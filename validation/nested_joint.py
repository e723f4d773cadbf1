"""The joint law of pupils in classes in schools, seen at sites, drawn with SciPy alone.

A pupil has two traits, a class has one and a label, and a school has one.
"""

import numpy as np

from bayes_smsn.blocks.components.learned import learned_in
from bayes_smsn.encoding.links.site import Site
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.model.priors import ResolvedPriors
from bayes_smsn.model.specification import Specification
from bayes_smsn.model.structure import Structure
from bayes_smsn.table.column import Column
from validation import latent_joint, levels_joint
from validation.latent_joint import P, straight
from validation.levels_joint import PRIORS, SHARES, draw_covariance, draw_normal

SIZE, SEX, REGION, SITE, WEALTH, CLIMATE, TIME = range(4, 11)
HEIGHTS = {SIZE: 0, SEX: 0, REGION: 1, WEALTH: 1, CLIMATE: 2}
PARENTS = [np.array([0, 0, 1, 2, 3, 3]), np.array([0, 0, 1, 2])]  # of the pupils, and the classes
PREFIXES, N_TRAITS, COUNTS = ["", "outer_1_", "outer_2_"], [2, 1, 1], [6, 4, 3]
WEIGHTS = np.column_stack([[0.0, 0.4, 0.6], *[SHARES] * (P - 1)])
LINKS = [
    *levels_joint.LINKS[:SITE],
    Site(Column("site", "ordinal", (2.0, 5.0, 9.0)), SHARES, WEIGHTS),
    *(straight(Column(name, "continuous")) for name in ("wealth", "climate")),
    levels_joint.LINKS[-1],
]
SCHEDULE = [levels_joint.TIMES[g % 4] for g in range(COUNTS[0])]
PUPILS = np.repeat(np.arange(COUNTS[0]), list(map(len, SCHEDULE)))
NEST = np.column_stack([PUPILS, PARENTS[0][PUPILS], PARENTS[1][PARENTS[0]][PUPILS]])


def means_of(draw, height, regions):
    """Of that tier's vectors, given the tier around it and the classes' labels."""
    means = np.tile(draw[f"{PREFIXES[height]}group_mean"], (COUNTS[height], 1))
    if height < 2:
        around = draw[f"{PREFIXES[height + 1]}group_vectors"][PARENTS[height]]
        means += around[:, N_TRAITS[height + 1] :]
    return means + (draw[f"label_{REGION}_effects"][regions] if height == 1 else 0.0)


def site_shifts(draw):
    effects = draw[f"label_{SITE}_effects"]
    return effects - [WEIGHTS[:, j] @ effects[:, j] for j in range(P)]


def _draw_tiers(is_timed, regions, rng):
    sizes = P * (1 + is_timed) + np.cumsum(N_TRAITS)
    draw = {f"label_{REGION}_covariance": (covariance := draw_covariance(sizes[1], rng))}
    draw[f"label_{REGION}_effects"] = draw_normal(covariance, len(SHARES), rng)
    for height in (2, 1, 0):
        name = f"{PREFIXES[height]}group"
        draw[f"{name}_mean"] = rng.normal(0, PRIORS.mean_sd, sizes[height])
        draw[f"{name}_covariance"] = draw_covariance(
            sizes[height], rng, N_TRAITS[height], height > 0
        )
        deviations = draw_normal(draw[f"{name}_covariance"], COUNTS[height], rng)
        draw[f"{name}_vectors"] = means_of(draw, height, regions) + deviations
    return draw


def _specification(X, is_timed):
    outer = {j: height for j, height in HEIGHTS.items() if height}
    time = TIME if is_timed else None
    grouping = Grouping("pupil", (), time, tuple(HEIGHTS), outer=("class", "school"), heights=outer)
    priors = ResolvedPriors.learned(latent_joint.FIXED, latent_joint.HYPER, PRIORS)
    data = latent_joint.data_of(X, latent_joint.encoding_of(LINKS[: X.shape[1]], grouping), NEST)
    clock = levels_joint.CLOCK if is_timed else None
    return Specification(data, Structure.of_imputer(levels_joint.N_CLUSTERS, data, clock), priors)


def simulate(is_timed, rng):
    """The first group of each tier lacks its traits, the first row its site, and the first site
    its costs.
    """
    n = len(NEST)
    prior, mixture, _, kappa, cells = latent_joint.draw_everything(n, levels_joint.N_CLUSTERS, rng)
    regions, sites = (rng.choice(len(SHARES), count, p=SHARES) for count in (COUNTS[1], n))
    draw = mixture._asdict() | learned_in(prior) | _draw_tiers(is_timed, regions, rng)
    draw[f"label_{SITE}_covariance"] = scale = draw_covariance(1, rng)
    draw[f"label_{SITE}_effects"] = draw_normal(scale * latent_joint.HYPER.covariance, 3, rng)
    own, of_class, of_school = (draw[f"{PREFIXES[h]}group_vectors"][NEST[:, h]] for h in range(3))
    levels, times = own[:, 2:], []
    if is_timed:
        draw |= levels_joint.draw_motion(rng)
        levels, *times = levels_joint.timed_levels(SCHEDULE, draw, rng)
    offsets = levels + site_shifts(draw)[sites]
    labels = regions[NEST[:, 1]], LINKS[SITE].column.support[sites]
    latent = np.column_stack(
        [cells + offsets, own[:, :2], *labels, of_class[:, 0], of_school[:, 0], *times]
    )
    X = latent_joint.observe(latent, rng, latent_joint.encoding_of(LINKS[: TIME + is_timed]))
    hidden = rng.random(X.shape) < 0.2
    hidden[0, SITE] = True
    hidden[:, 0] |= (sites == 0) & ~hidden[:, SITE]
    hidden[hidden[:, SITE], 0] = True
    for j, height in HEIGHTS.items():
        hidden[:, j] = (rng.random(COUNTS[height]) < 0.2)[NEST[:, height]] | (NEST[:, height] == 0)
    hidden[:, TIME:] = np.isnan(np.concatenate(SCHEDULE))[:, None]
    draw[f"label_{SITE}_missing"] = sites[hidden[:, SITE]]
    draw[f"label_{REGION}_missing"] = regions[np.unique(NEST[hidden[:, REGION], 1])]
    spec = _specification(np.where(hidden, np.nan, X), is_timed)
    return levels_joint.Simulated(spec, draw, kappa, latent, offsets)
