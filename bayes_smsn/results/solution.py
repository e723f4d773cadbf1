"""Everything that a fit consists of."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from bayes_smsn.model.setup import Setup
from bayes_smsn.results import comparison
from bayes_smsn.results.prediction import Prediction, Stream, stream
from bayes_smsn.sampling.choice import draw_posterior
from bayes_smsn.sampling.control import Control
from bayes_smsn.sampling.draws import Sample, pooled
from bayes_smsn.sampling.relabel import best_order
from em_reference.ecm.result import ECMResult, reordered


@dataclass(frozen=True, eq=False)
class Solution:
    setup: Setup
    sample: Sample
    start: ECMResult
    """The ECM's result in its own labels."""
    seed: int

    @classmethod
    def find(cls, setup: Setup, sampler: str, control: Control, seed: int) -> Self:
        ecm = setup.run_ecm(stream(seed, Stream.ECM))
        sample = draw_posterior(setup, ecm, sampler, control, stream(seed, Stream.SAMPLER))
        return cls(setup, sample, ecm, seed)

    @cached_property
    def own(self) -> Prediction:
        return Prediction(self.setup, pooled(self.sample.draws), self.seed, self.setup.table)

    def predict(self, new: Any) -> Prediction:
        if new is None:
            return self.own
        return Prediction(self.setup, self.own.draws, self.seed, self.setup.table.like(new))

    @cached_property
    def ecm(self) -> ECMResult:
        return reordered(self.start, best_order(self.start.responsibilities, self.own.membership))

    def compare(self, prob: float) -> pd.DataFrame:
        return comparison.compare(self.setup, self.sample, self.ecm, self.own.membership, prob)
