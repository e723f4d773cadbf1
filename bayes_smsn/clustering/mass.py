"""How much of the posterior lies in the mode that a chain is in."""

import math

import numpy as np

from bayes_smsn.clustering.records import Record, RecordingChain
from bayes_smsn.model.evidence import log_evidence
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import evenly

_SIMULATED_RECORDS = 4


def log_mass(chain: RecordingChain, records: list[Record]) -> float:
    spec = chain.spec
    if not spec.data.n_intervals:
        likelihood = np.mean([record.log_likelihood for record in records])
        return log_evidence(spec, [record.mixture for record in records], float(likelihood))
    # The likelihood of the intervals, in place of their latent values'.
    mixtures = [records[index].mixture for index in evenly(len(records), _SIMULATED_RECORDS)]
    factors, law = map(spec.structure.factors, mixtures), chain.given_limits
    likelihood = np.mean([law.weigh(one, chain.rng)[0].sum() for one in factors])
    return log_evidence(spec, mixtures, float(likelihood))


def negligible_gap(spec: Specification) -> float:
    """How far below the best a `log_mass` must lie for its mode to be dropped. The
    estimate's error grows with the number of parameters, and of cells that are simulated.
    """
    return 5.0 + 0.5 * math.sqrt(spec.structure.n_parameters + spec.data.n_intervals)
