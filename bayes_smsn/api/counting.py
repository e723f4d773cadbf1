"""The number of clusters, when none is given."""

import sys
from dataclasses import replace

import pandas as pd

from bayes_smsn.api.specify import specify
from bayes_smsn.clustering.counts import (
    HALF_BIC,
    USUAL_MOST,
    evidence_table,
    most_clusters,
    weigh_counts,
)
from bayes_smsn.model.priors import Priors
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.streams import Stream, stream
from bayes_smsn.tables.table import Table

_SAMPLE_ROWS = 1500


def _is_mostly_levels(table: Table) -> bool:
    return bool(table.has_levels.mean() >= 0.5)


def best_count(evidence: pd.DataFrame) -> int:
    return int(evidence.loc[evidence["score"].idxmax(), "n_clusters"])


def cluster_evidence(
    table: Table,
    family: str,
    priors: Priors | None,
    cluster_effects: bool,
    scale: str,
    seed: int,
    progress: bool,
) -> pd.DataFrame:
    """Under the model's own priors, but for any that are PyMC distributions."""
    if isinstance(priors, Priors) and priors.custom:
        priors = Priors(**priors.numbers())
    single = specify(table, 1, family, priors, cluster_effects, scale)
    rng = stream(seed, Stream.COUNTS)
    if _is_mostly_levels(table):  # latent classes show their groups sooner than any chain
        counts = list(range(1, min(most_clusters(single.data), USUAL_MOST) + 1))
        halved = [single.data.classes(count, rng)[0].bic / 2 for count in counts]
        evidence = evidence_table(counts, halved, [0.0] * len(counts), HALF_BIC)
    else:
        data = single.data.sampled(1, rng, _SAMPLE_ROWS)

        def with_count(count: int) -> Specification:
            structure, own = replace(single.structure, n_clusters=count), data
            if count > 1 and data.is_levelled.any():
                own = data.with_single_imputation(single.data.classes(count, rng)[0].labels)
            return Specification.on(own, structure, single.priors.requested)

        evidence = weigh_counts(with_count, most_clusters(data), rng, progress)
    if progress:
        tried = evidence["n_clusters"].max()
        print(
            f"The evidence favours {best_count(evidence)} of 1 to {tried} clusters.",
            file=sys.stderr,
        )
    return evidence
