"""A fit as a paragraph for a paper, from what was run."""

import numpy as np

from bayes_smsn import __version__
from bayes_smsn.clustering.classification import entropy
from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.views import counts
from bayes_smsn.views.pooled_text import gap_sentences
from bayes_smsn.views.text import joined

_SCALES = {
    "partial": "whose covariances were partly pooled",
    "free": "each with a scale matrix of its own",
    "shared": "with one scale matrix for all",
    "diagonal": "each with a diagonal scale matrix of its own",
    "shared-diagonal": "with one diagonal scale matrix for all",
}


def _model(fitted: FittedModel) -> list[str]:
    structure = fitted.spec.structure
    table = fitted.spec.data.table
    family = structure.family.name
    titles = [f"log {one.name}" if one.is_logged else str(one.name) for one in table.columns]
    law = f"one multivariate {family} distribution"
    if structure.n_clusters > 1:
        law = f"a mixture of {structure.n_clusters} multivariate {family} distributions"
        law += f", {_SCALES[structure.scale]}"
    found = [f"We modelled {joined(titles)} as {law}."]
    if latent := [str(one.name) for one in table.columns if not one.is_plain]:
        found.append(f"Latent continuous variables stood behind {joined(latent)}.")
    if table.covariates:
        effects = "of each cluster's own" if structure.cluster_effects else "common to the clusters"
        covariates = joined(str(one.name) for one in table.covariates)
        found.append(f"The location depended linearly on {covariates}, with effects {effects}.")
    if known := table.known:
        found.append(
            f"The class of {known.counts.sum():,} rows was known, and they were held in it; the "
            "other rows' classes were taken to be missing at random."
        )
    if table.is_gap.any():
        found.append(
            "Missing values were taken to be missing at random, and were integrated out within "
            "the model, so that no incomplete row was dropped."
        )
    priors = fitted.spec.priors
    is_default = not priors.replaced and priors.requested.is_default
    whose = "the package's defaults, which follow the data's scale" if is_default else "partly ours"
    return [*found, f"The priors were {whose}."]


def _count(fitted: FittedModel) -> list[str]:
    if fitted.cluster_evidence is not None:
        return [counts.chosen_count(fitted.cluster_evidence)]
    return ["The number of clusters was fixed in advance."]


def _sampling(fitted: FittedModel) -> list[str]:
    sample = fitted.sample
    found = sample.diagnostics
    chains = len(sample.log_likelihood)
    if sample.sampler == "laplace":
        how = (
            f"a Laplace approximation, corrected by importance sampling of {found.iterations:,} "
            f"proposals (Pareto k {found.pareto_k:.2f})"
        )
    elif sample.sampler == "nuts":
        how = f"{chains} chains of {found.iterations:,} iterations of the No-U-Turn sampler"
    else:
        how = f"{chains} Gibbs chains of {found.iterations:,} sweeps"
    figures = (
        f"the largest R-hat was {found.r_hat:.3f} and the smallest effective sample size "
        f"{found.ess:,.0f}"
    )
    if found.problems:
        state = f"The fit did not converge. {found.problems[0]}"
    elif found.stopped_early:
        state = "It was stopped once the memberships had settled, before every parameter had."
    else:
        state = f"The fit converged: {figures}."
    return [f"The posterior was sampled by {how}.", state]


def _solutions(fitted: FittedModel) -> list[str]:
    share = fitted.likeliest.share
    if share == 1:
        return []
    weight = "an unknown share" if np.isnan(share) else f"{share:.0%}"
    if not fitted.solutions:
        return [f"We report one of several rival partitions, with {weight} of the posterior."]
    return [
        f"The posterior held {len(fitted.solutions)} rival partitions, and we report the "
        f"likeliest, which had {weight} of it."
    ]


def _classification(fitted: FittedModel) -> list[str]:
    if fitted.spec.structure.n_clusters == 1:
        return []
    membership = fitted.own.membership
    shares = joined(f"{share:.0%}" for share in fitted.own.likeliest.draws.weights.mean(axis=0))
    return [
        f"The clusters' shares were {shares}. The relative entropy was {entropy(membership):.2f}, "
        "and a row's probability of its likeliest cluster was "
        f"{membership.max(axis=1).mean():.2f} on average."
    ]


def fit_sentences(fitted: FittedModel) -> list[str]:
    return [
        gap_sentences(fitted.spec.data.settled),
        *_model(fitted),
        *_count(fitted),
        *_sampling(fitted),
        *_solutions(fitted),
        *_classification(fitted),
    ]


def methods(fitted: FittedModel) -> str:
    software = f"We used bayes-smsn {__version__}, with seed {fitted.seed}."
    return " ".join([*fit_sentences(fitted), software])
