"""How much of the posterior lies in the mode that some draws are in."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bayes_smsn.model.evidence import log_evidence
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import each, evenly, take
from bayes_smsn.sampling.row_law import RowLaw
from em_reference.kernels.mixture import Mixture

_MOST_DRAWS = 100  # more would lower only an error that is already below the estimate's bias
_SIMULATED_DRAWS = 4  # each costs as much as several sweeps


def log_mass(
    spec: Specification, draws: Mixture, log_likelihoods: ArrayLike, rng: np.random.Generator
) -> float:
    """The draws must have the same labels."""
    n_draws = len(draws.weights)
    if not spec.data.n_intervals:
        mixtures = list(each(take(draws, evenly(n_draws, _MOST_DRAWS))))
        return log_evidence(spec, mixtures, float(np.mean(np.asarray(log_likelihoods))))
    # The likelihood of the intervals, in place of their latent values'.
    mixtures = list(each(take(draws, evenly(n_draws, _SIMULATED_DRAWS))))
    law = RowLaw(spec.data.fitted, spec.structure.family.law)
    totals = [law.weigh(spec.structure.factors(one), rng)[0].sum() for one in mixtures]
    return log_evidence(spec, mixtures, float(np.mean(totals)))


def negligible_gap(spec: Specification) -> float:
    """How far below the best a `log_mass` must lie for its mode to be dropped. The
    estimate's error grows with the number of parameters, and of cells that are simulated.
    """
    return 5.0 + 0.5 * math.sqrt(spec.structure.n_parameters + spec.data.n_intervals)
