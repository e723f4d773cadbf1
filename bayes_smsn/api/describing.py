"""The methods of a fit that describe its clusters, and relate them to other columns."""

import warnings
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_smsn.api.result import Result
from bayes_smsn.clustering.classification import classification, entropy
from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.clustering.profiles import profile_table
from bayes_smsn.files.size_limits import MOST_TABLES
from bayes_smsn.sampling.draws import warn_if_stopped_early, warn_of_problems
from bayes_smsn.sampling.streams import Stream, stream, whole_seed
from em_reference.arrays import Seed
from em_reference.checks import check_count, check_probability

if TYPE_CHECKING:
    from bayes_smsn.api.pooled import Pooled


class Describing(Result):
    _fitted: FittedModel

    def profiles(self, prob: float = 0.9) -> pd.DataFrame:
        """Each cluster's mean in each column, with its central interval, in the data's units.

        The columns are cluster, column, level, estimate, lower and upper. A logged column gets its
        median, since heavy tails leave it no mean. A grade or label gets a line for each `level`,
        with its share. `attrs["statistic"]` says which each column has. With covariates, the
        figures are over their values in the table.

        Examples
        --------
        >>> fit.profiles().query("column == 'flipper_length_mm'")["estimate"].round(-1).tolist()
        [190.0, 220.0]
        """
        prob = check_probability("prob", prob)
        warn_if_stopped_early(self._fitted.likeliest.sample.diagnostics)
        return profile_table(self._fitted.profiles, self._fitted.spec.structure.names, prob)

    def classification(self, prob: float = 0.9) -> pd.DataFrame:
        """A line for each cluster: its `share` of the population with the ends of its interval, the
        `rows` that are likeliest to be in it, and their `mean_probability` of being so.

        Examples
        --------
        >>> fit.classification()["share"].round(1).tolist()
        [0.6, 0.4]
        """
        own = self._fitted.own
        names = self._fitted.spec.structure.names
        prob = check_probability("prob", prob)
        return classification(own.membership, own.likeliest.draws.weights, names, prob)

    @property
    def entropy(self) -> float:
        """The relative entropy of the memberships, from 0 to 1 for a sure classification."""
        return entropy(self._fitted.own.membership)

    def methods(self) -> str:
        """A paragraph for a paper: the gaps, the model, the count, convergence and the entropy.

        Examples
        --------
        >>> "relative entropy" in fit.methods()
        True
        """
        from bayes_smsn.views.fit_text import methods

        return methods(self._fitted)

    def analyse(
        self,
        formula: str,
        m: int | None = None,
        seed: Seed = None,
        family: Any = None,
        *,
        prob: float = 0.95,
        progress: bool = True,
    ) -> "Pooled":
        """Relate the clusters to columns of the table that did not form them.

        The estimates are corrected for misclassification, their intervals carry the doubt about
        the clusters, and the clusters stay as they are. Gaps in the formula's columns are imputed.

        Parameters
        ----------
        formula : "y ~ cluster + age" compares an outcome between the clusters.
            "cluster ~ age + sex" is a multinomial regression of membership. The reference is the
            first cluster, unless it is written as in C(cluster, Treatment("high")).
        m : the number of posterior draws. By default von Hippel's rule chooses it, from 20 to 201.
        family : of an outcome: "gaussian", "binomial" or "poisson". By default it follows from the
            values. The standard errors assume nothing of the outcome's law.
        prob : the level of the intervals.
        progress : show a progress bar, if the fits take long.

        An `AnalysisWarning` tells of a column that formed the clusters, and of one that still goes
        with a clustered column within the clusters, which the correction does not allow for.

        Examples
        --------
        >>> pooled = fit.analyse("year ~ cluster", seed=0)
        >>> pooled.table.index.tolist()
        ['Intercept', 'cluster[T.1]']
        """
        from bayes_smsn.api.pooled import Pooled
        from bayes_smsn.pooling.clusters.models import model_of
        from bayes_smsn.pooling.clusters.study import Clusters, ClusterStudy
        from bayes_smsn.pooling.estimates import AnalysisWarning
        from bayes_smsn.views.cluster_account import ClusterAccount

        fitted = self._fitted
        spec = fitted.spec
        prob = check_probability("prob", prob)
        if m is not None:
            m = check_count("m", m, least=2, most=MOST_TABLES)
        if seed is None:  # other draws on every call, and the same in every run of a program
            seed = stream(fitted.seed, Stream.ANALYSES, *self._calls.key(None))
        model = model_of(spec.data.table, formula, family, spec.structure.names)
        warn_of_problems(fitted.likeliest.sample.diagnostics, "The fit")

        own = fitted.own.likeliest
        affordable = len(own.picks(own.n_draws))
        clusters = Clusters(spec.data, fitted.own.membership, own.random_membership, affordable)
        study = ClusterStudy.of(model, clusters, m, whole_seed(seed), prob, progress)
        account = ClusterAccount(study, fitted)
        for doubt in account.doubts:
            warnings.warn(doubt, AnalysisWarning, stacklevel=2)
        return Pooled(account)
