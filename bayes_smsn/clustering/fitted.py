"""Everything that a fit consists of."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_smsn.clustering.comparison import Comparison
from bayes_smsn.clustering.profiles import Profile, profiles_of
from bayes_smsn.clustering.row_draws import ClusterPrediction, MixtureRows
from bayes_smsn.clustering.settling import judged
from bayes_smsn.model.specification import Specification
from bayes_smsn.prediction.prediction import Prediction
from bayes_smsn.sampling.diagnostics import diagnose
from bayes_smsn.sampling.draws import PARAMETERS, Sample, joined, take
from bayes_smsn.sampling.relabel import best_order, by_first_column
from bayes_smsn.sampling.solutions import SOLUTION, shares_of, solution_samples
from bayes_smsn.sampling.starts import ecm_from, run_ecm
from bayes_smsn.sampling.streams import Stream, stream
from bayes_smsn.table.cluster_names import ClusterNames, default_names, renamed, with_names
from em_reference.ecm.result import ECMResult, reordered
from em_reference.errors import CollapseError

_ADVICE = "This solution has {:,} of the draws. For more, raise draws and max_sweeps."


@dataclass(frozen=True, eq=False)
class FittedModel:
    spec: Specification
    sample: Sample
    start: ECMResult | None
    """The ECM's result in its own labels, if the sampler needed it."""
    seed: int
    requested_sampler: str = "auto"
    max_sweeps: int | None = None
    cluster_evidence: pd.DataFrame | None = None
    until: str = PARAMETERS
    to_log: tuple[str, ...] = ()
    """The columns that the count found to be better logged."""
    share: float = 1.0
    """Of the posterior, if this is one of several solutions."""

    @cached_property
    def solutions(self) -> list["FittedModel"]:
        """The likeliest first. Without rivals it is empty."""
        if SOLUTION not in self.sample.stats:
            return []
        samples = solution_samples(self.sample)
        for rival in samples[1:]:
            by_first_column(rival.draws, self.spec.structure.n_fixed)
        shares = shares_of(self.sample.stats[SOLUTION])
        specs = [self.spec] + [self.spec.named(self._names_of_rivals)] * (len(samples) - 1)
        return list(map(self._solution, specs, samples, shares.tolist()))

    @property
    def _names_of_rivals(self) -> ClusterNames:
        """Their clusters are other groups of rows, so only the known classes keep their names."""
        structure = self.spec.structure
        if not structure.n_classes:
            return ()
        usual = default_names(self.spec.data.table.known, structure.n_clusters)
        return renamed(
            usual, [*structure.names[: structure.n_classes], *usual[structure.n_classes :]]
        )

    def _solution(self, spec: Specification, sample: Sample, share: float) -> "FittedModel":
        advice = _ADVICE.format(sample.log_likelihood.size)
        found = diagnose(spec, sample.draws, sample.log_likelihood, advice)
        if divergences := int(np.sum(sample.stats.get("diverging", 0))):
            problems = (f"NUTS diverged in {divergences} of its draws.", *found.problems)
            found = replace(found, problems=problems, divergences=divergences)
        found = replace(found, iterations=self.sample.diagnostics.iterations)
        sample = judged(spec, replace(sample, diagnostics=found), self.until)
        return replace(self, spec=spec, sample=sample, start=None, share=share)

    @property
    def likeliest(self) -> "FittedModel":
        return self.solutions[0] if self.solutions else self

    @cached_property
    def own(self) -> MixtureRows:
        data = self.spec.data
        of_clusters = None
        if SOLUTION in self.sample.stats:
            of_clusters = joined(solution_samples(self.sample)[0].draws)
        draws = joined(self.sample.draws)
        n_fitted = len(data.informative)
        return MixtureRows(self.spec, draws, self.seed, data, n_fitted, of_clusters)

    @cached_property
    def prediction(self) -> ClusterPrediction:
        return Prediction(self.own)

    @cached_property
    def profiles(self) -> list[Profile]:
        return profiles_of(self.spec, self.own.likeliest.draws)

    def named(self, names: ClusterNames) -> "FittedModel":
        found = self.sample.diagnostics
        old = self.spec.structure.names
        problems = tuple(with_names(sentence, old, names) for sentence in found.problems)
        sample = replace(self.sample, diagnostics=replace(found, problems=problems))
        return replace(self, spec=self.spec.named(names), sample=sample)

    def in_own_names(self, sentences: Iterable[str]) -> list[str]:
        """For sentences of the ECM, which knows the clusters by their numbers."""
        names = self.spec.structure.names
        return [with_names(one, tuple(range(len(names))), names) for one in sentences]

    @cached_property
    def unordered_ecm(self) -> ECMResult:
        """From its own starts. For one of several solutions, it is the maximum nearest to that."""
        if self.start is not None:
            return self.start
        heights = self.sample.log_likelihood
        best = take(self.sample.draws, np.unravel_index(heights.argmax(), heights.shape))
        if self.share == 1:
            try:
                return run_ecm(self.spec, stream(self.seed, Stream.ECM))
            except CollapseError:
                pass
        return ecm_from(self.spec, best)

    @cached_property
    def ecm(self) -> ECMResult:
        found = self.unordered_ecm
        order = best_order(
            found.responsibilities, self.own.membership, self.spec.structure.n_classes
        )
        return reordered(found, order)

    @cached_property
    def comparison(self) -> Comparison:
        own = self.likeliest
        return Comparison(own.sample, own.ecm, own.own)
