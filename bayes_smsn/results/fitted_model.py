"""Everything that a fit consists of."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from bayes_smsn.model.specification import Specification
from bayes_smsn.results import comparison
from bayes_smsn.results.prediction import Prediction
from bayes_smsn.sampling.choice import check_takes_intervals, draw_posterior
from bayes_smsn.sampling.draws import Sample, pooled
from bayes_smsn.sampling.relabel import best_order
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.starts import run_ecm
from bayes_smsn.sampling.streams import Stream, stream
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

    @classmethod
    def find(cls, spec: Specification, sampler: str, settings: SamplerSettings, seed: int) -> Self:
        if spec.priors.custom or sampler in ("nuts", "laplace"):
            check_takes_intervals(
                spec.data, "A PyMC prior" if spec.priors.custom else f"sampler={sampler!r}"
            )
        ecm = run_ecm(spec, stream(seed, Stream.ECM))
        sample = draw_posterior(spec, ecm, sampler, settings, stream(seed, Stream.SAMPLER))
        return cls(spec, sample, ecm, seed, sampler, settings.max_sweeps)

    @cached_property
    def own(self) -> Prediction:
        data, draws = self.spec.data, pooled(self.sample.draws)
        return Prediction(self.spec, draws, self.seed, data, len(data.informative))

    def predict(self, new: Any) -> Prediction:
        return self.own if new is None else self.own.like(new)

    @cached_property
    def ecm(self) -> ECMResult:
        return reordered(self.start, best_order(self.start.responsibilities, self.own.membership))

    def compare(self, prob: float) -> pd.DataFrame:
        return comparison.compare(self.spec, self.sample, self.ecm, self.own.membership, prob)
