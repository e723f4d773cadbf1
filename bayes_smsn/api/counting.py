"""The number of clusters, when none is given."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_smsn.api.specify import specify
from bayes_smsn.clustering.counts import (
    HALF_BIC,
    USUAL_MOST,
    Count,
    described,
    evidence_table,
    most_clusters,
    weigh_counts,
)
from bayes_smsn.model.data import Data
from bayes_smsn.model.priors import Priors
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.streams import Stream, stream
from bayes_smsn.table.table import Table
from em_reference.errors import InputError

_SAMPLE_ROWS = 1500  # of a large table, so that weighing ten counts costs less than the fit


def count_of_classes(table: Table) -> int | None:
    """None if no class is known."""
    if not table.known:
        return None
    if len(table.known.names) == 1:
        raise InputError(
            f"Only the class {table.known.names[0]!r} is known. Give the number of clusters, such "
            "as 2 for that class and one other."
        )
    return len(table.known.names)


def _is_mostly_levels(table: Table) -> bool:
    return bool(table.has_levels.mean() >= 0.5)


def _by_latent_classes(data: Data, rng: np.random.Generator) -> Count:
    """They show the groups of grades and labels sooner than any chain."""
    lines = []
    for count in range(1, min(most_clusters(data), USUAL_MOST) + 1):
        classes = data.classes(count, rng)[0]
        line = {"n_clusters": count, "log_evidence": classes.bic / 2, "bic": classes.bic}
        lines.append(line | described(classes.memberships))
    return Count(evidence_table(pd.DataFrame(lines).assign(model="latent classes"), HALF_BIC))


def _by_chains(single: Specification, rng: np.random.Generator, progress: bool) -> Count:
    sample = single.data.sampled(1, rng, _SAMPLE_ROWS)

    def data_for(count: int) -> Data:
        if count > 1 and sample.is_levelled.any():
            return sample.with_single_imputation(single.data.classes(count, rng)[0].labels)
        return sample

    found = weigh_counts(single, data_for, rng, progress)
    # The standard units of latent columns change with the count, so their modes cannot be lent.
    return replace(found, leads=[]) if sample.is_levelled.any() else found


def count_clusters(
    table: Table,
    family: str,
    priors: Priors | None,
    cluster_effects: bool,
    scale: str,
    seed: int,
    progress: bool,
) -> Count:
    """Under the model's own priors, but for any that are PyMC distributions."""
    if isinstance(priors, Priors) and priors.has_own_locations:
        raise InputError("Priors that differ by cluster or are random need the number of clusters.")
    if isinstance(priors, Priors) and priors.custom:
        priors = Priors(**priors.numbers())
    single = specify(table, 1, family, priors, cluster_effects, scale)
    rng = stream(seed, Stream.COUNTS)
    if _is_mostly_levels(table):
        count = _by_latent_classes(single.data, rng)
    else:
        count = _by_chains(single, rng, progress)
    if progress:
        tried = count.evidence["n_clusters"].max()
        print(f"Of 1 to {tried} clusters, the data favour {count.best}.", file=sys.stderr)
    return count
