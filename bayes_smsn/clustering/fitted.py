"""Everything that a fit consists of."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayes_smsn.clustering import comparison
from bayes_smsn.clustering.prediction import ClusterPrediction
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import PARAMETERS, Sample, joined
from bayes_smsn.sampling.relabel import best_order
from em_reference.ecm.result import ECMResult, reordered


@dataclass(frozen=True, eq=False)
class FittedModel:
    spec: Specification
    sample: Sample
    start: ECMResult
    """The ECM's result in its own labels."""
    seed: int
    requested_sampler: str = "auto"
    max_sweeps: int | None = None
    cluster_evidence: pd.DataFrame | None = None
    until: str = PARAMETERS

    @cached_property
    def own(self) -> ClusterPrediction:
        data, draws = self.spec.data, joined(self.sample.draws)
        return ClusterPrediction(self.spec, draws, self.seed, data, len(data.informative))

    @cached_property
    def ecm(self) -> ECMResult:
        return reordered(self.start, best_order(self.start.responsibilities, self.own.membership))

    def compare(self, prob: float) -> pd.DataFrame:
        return comparison.compare(self.spec, self.sample, self.ecm, self.own.membership, prob)
