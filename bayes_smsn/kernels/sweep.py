"""One sweep of the blocked Gibbs sampler.

A variable that a step integrates out is drawn afresh before any later step conditions on
it. So only the parameters and U pass from one sweep to the next.
"""

import numpy as np
from numpy.random import Generator

from bayes_smsn.kernels.allocation import Members, allocate
from bayes_smsn.kernels.conjugate import draw_cluster
from bayes_smsn.kernels.prior import Prior
from bayes_smsn.kernels.scales import draw_scales, move_tail
from bayes_smsn.kernels.skew_move import move_skewness
from em_reference.arrays import Floats
from em_reference.kernels.jit import threaded
from em_reference.kernels.linalg import add_weighted_products
from em_reference.kernels.mixing import Law
from em_reference.kernels.mixture import Mixture, factorise_mixture
from em_reference.kernels.projection import RESIDUAL, new_projection
from em_reference.kernels.rows import Rows

_TAIL_MOVE_SHARE = 0.4  # of the sweeps: the move can cost as much as all the rest


@threaded
def sweep(
    rows: Rows,
    law: Law,
    prior: Prior,
    n_sweeps: int,
    rng: Generator,
    mixture: Mixture,
    precision: Floats,
    members: Members,
) -> None:
    """Update `mixture` and the sorted rows' 1/kappa in place. `members` ends holding Z."""
    n_clusters, p = mixture.mu.shape
    view = new_projection(rows, n_clusters)
    for _ in range(n_sweeps):
        allocate(rows, factorise_mixture(mixture, law), law, precision, view, rng, members)
        total = 0.0
        for g in range(n_clusters):
            count, stretch, origin = members.size[g], 1.0, mixture.mu[g].copy()
            if not prior.fixed_tail and rng.random() < _TAIL_MOVE_SHARE:
                stretch = move_tail(g, members, law, prior, rng, mixture)
            draw_scales(g, stretch, law, mixture.tail[g], rng, members)
            vectors, scales = members.vectors[g], members.precision[g, :count]
            for place in range(count):
                precision[members.row[g, place]] = scales[place]
            products = np.zeros((RESIDUAL + p, RESIDUAL + p))
            add_weighted_products(vectors, scales, count, products)
            draw_cluster(g, products, count, prior, rng, mixture)
            if count:
                cluster = mixture.mu[g], mixture.delta[g], mixture.omega[g]
                move_skewness(vectors[RESIDUAL:], origin, scales, prior, rng, *cluster)
            mixture.weights[g] = max(rng.standard_gamma(prior.concentration + count), 1e-300)
            total += mixture.weights[g]
        for g in range(n_clusters):
            mixture.weights[g] /= total
