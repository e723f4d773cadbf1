"""Partial pooling of the clusters' covariances C, with D and d the inverse Wishart's own numbers:

    S = sum C^-1 ~ Wishart(d, rate D)       the shares of S ~ matrix Dirichlet(nu / 2)
    nu - d ~ Gamma(2), with the mean `Priors.pooling`

So the ridge D holds whatever nu is, and a large nu makes the clusters alike. Given nu and
Psi ~ Wishart(G nu - d, rate S), the C are independent InverseWishart(nu, D + Psi). The density
has Psi integrated out exactly, and nu by the trapezium rule.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import multigammaln

from em_reference.arrays import Floats
from em_reference.kernels.jit import in_place

SHAPE = 2.0  # of the gamma prior, the least whole one whose density vanishes at zero
_LEAST = 1e-4  # the nodes' range, in the prior's means
_MOST = 40.0  # beyond which the prior has no mass to speak of


class Pooling(NamedTuple):
    degrees: Floats  # (nodes,) nu
    log_weights: Floats  # (nodes,) with the Dirichlet's constant


NO_POOLING = Pooling(np.zeros(0), np.zeros(0))


def pooling_nodes(df: float, mean: float, n_clusters: int, p: int) -> Pooling:
    """Spaced within the spread that the clusters leave to log(nu - d)."""
    step = 1.5 / math.sqrt(n_clusters * p * (p + 1) + 20)
    excess = np.exp(np.arange(math.log(_LEAST), math.log(_MOST), step))
    log_chance = SHAPE * (np.log(SHAPE * excess) - excess) - math.lgamma(SHAPE) + math.log(step)
    degrees = df + mean * excess
    constant = multigammaln(n_clusters * degrees / 2, p) - n_clusters * multigammaln(degrees / 2, p)
    return Pooling(degrees, log_chance + constant)


@in_place
def weigh_degrees(pooling: Pooling, log_shares: float, chances: Floats) -> float:
    """Write each node's chance into a column, given the sum of the log determinants of the
    shares. Return the log of the integral.
    """
    top = -math.inf
    total = 0.0
    for k in range(len(chances)):
        chances[k, 0] = pooling.log_weights[k] + 0.5 * pooling.degrees[k] * log_shares
        top = max(top, chances[k, 0])
    for k in range(len(chances)):
        chances[k, 0] = math.exp(chances[k, 0] - top) if chances[k, 0] > top - 40.0 else 0.0
        total += chances[k, 0]
    for k in range(len(chances)):
        chances[k, 0] /= total
    return top + math.log(total) if total > 0.0 else math.nan
