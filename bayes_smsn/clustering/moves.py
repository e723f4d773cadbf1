"""Starts that regroup the rows of a mixture."""

import numpy as np

from bayes_smsn.model.observations import Observations
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.row_law import RowLaw
from bayes_smsn.sampling.starts import from_partition
from em_reference.ecm.regrouping import Ranked, Regrouper, distinct
from em_reference.kernels.mixture import Mixture
from em_reference.known import agreeing


class Moves:
    """For `spec`, from a mixture with one cluster fewer, as many, or one more."""

    def __init__(self, spec: Specification, mixture: Mixture, rng: np.random.Generator) -> None:
        data = spec.data
        seen = Observations(data.informative, data.design, classes=data.known)
        law = RowLaw(seen, spec.structure.family.law, data.rows)
        drawn = law.once(spec.structure.factors(mixture), rng)
        completed = data.informative.copy()
        completed[np.isnan(completed)] = drawn.gaps[0]
        self._spec = spec
        self._tail = float(mixture.tail.mean())
        self._slopes = np.tensordot(mixture.weights, mixture.coefficients, 1)
        self._residuals = completed - data.design @ self._slopes
        self._labels = np.unique(drawn.z[0], return_inverse=True)[1]
        self._regrouper = Regrouper(self._residuals, spec.priors.standard.omega_scale, rng)

    def _starts(self, options: Ranked, count: int) -> list[Mixture]:
        n_clusters = self._spec.structure.n_clusters
        present = self._labels if self._labels.max() + 1 == n_clusters else None
        known = self._spec.data.known
        options = [(score, agreeing(labels, known, n_clusters)) for score, labels in options]
        return [
            from_partition(self._spec, self._residuals, labels, self._slopes, self._tail)
            for labels in distinct(options, present, n_clusters, count)
        ]

    def splits_and_merges(self, count: int) -> list[Mixture]:
        """The most promising ways to split a cluster, to merge two, or both."""
        labels = self._labels
        regrouper = self._regrouper
        n_clusters = self._spec.structure.n_clusters
        while (missing := n_clusters - 1 - labels.max()) > 1:  # some clusters were empty
            if not (splits := regrouper.splits(labels)):
                return []
            labels = splits[0][1]
        move = {1: regrouper.splits, 0: regrouper.exchanges, -1: regrouper.merges}[missing]
        return self._starts(move(labels), count)

    def transfers(self, count: int) -> list[Mixture]:
        """The most promising ways to move a well-separated block of rows to another cluster."""
        if self._labels.max() + 1 != self._spec.structure.n_clusters:
            return []
        return self._starts(self._regrouper.transfers(self._labels), count)

    def restart(self) -> list[Mixture]:
        """The same partition, with symmetric clusters."""
        if self._labels.max() + 1 != self._spec.structure.n_clusters:
            return []
        return [from_partition(self._spec, self._residuals, self._labels, self._slopes, self._tail)]
