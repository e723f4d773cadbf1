"""How much of the posterior lies in the mode that some draws are in."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bayes_smsn.model.evidence import log_evidence
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import each, evenly, take
from bayes_smsn.sampling.row_law import RowLaw
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture

_MOST_DRAWS = 100  # more would lower only an error that is already below the estimate's bias
_MOST_SIMULATED = 4  # each costs as much as dozens of sweeps
_DRAWS_A_SIMULATION = 6  # so that a short run spends no more on it than on its sweeps


def log_mass(
    spec: Specification, draws: Mixture, log_likelihoods: ArrayLike, rng: np.random.Generator
) -> float:
    """The draws must have the same labels."""
    n_draws = len(draws.weights)
    mixtures = list(each(take(draws, evenly(n_draws, _MOST_DRAWS))))
    if not spec.data.n_intervals:
        return log_evidence(spec, mixtures, float(np.mean(np.asarray(log_likelihoods))))
    # The likelihood of the intervals, in place of their latent values'.
    count = int(np.clip(n_draws // _DRAWS_A_SIMULATION, 1, _MOST_SIMULATED))
    law = RowLaw(spec.data.fitted, spec.structure.family.law)
    simulated = map(spec.structure.factors, each(take(draws, evenly(n_draws, count))))
    totals = [law.weigh(factors, rng)[0].sum() for factors in simulated]
    return log_evidence(spec, mixtures, float(np.mean(totals)))


def negligible_gap(spec: Specification) -> float:
    """How far below the best a `log_mass` must lie for its mode to be dropped. The
    estimate's error grows with the number of parameters, and of cells that are simulated.
    """
    return 5.0 + 0.5 * math.sqrt(spec.structure.n_parameters + spec.data.n_intervals)


def lost_to_overlap(spec: Specification, memberships: Floats) -> float:
    """Roughly how far `log_mass` understates a mode, since it takes the labels as known. Doubt
    about them takes a share of each parameter's information, which is about their Gini impurity.
    """
    impurity = 1 - (memberships**2).sum(axis=1).mean()
    return float(-spec.structure.n_parameters / 2 * np.log1p(-impurity))
