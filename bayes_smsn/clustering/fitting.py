"""From a specification to its posterior."""

from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.clustering.samplers import draw_posterior
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.starts import run_ecm
from bayes_smsn.sampling.streams import Stream, stream
from bayes_smsn.tables.table import Table


def find_posterior(
    spec: Specification, sampler: str, settings: SamplerSettings, seed: int
) -> FittedModel:
    if spec.priors.custom:
        spec.data.refuse_intervals("A PyMC prior")
    if sampler in ("nuts", "laplace"):
        spec.data.refuse_intervals(f"sampler={sampler!r}")
    ecm = run_ecm(spec, stream(seed, Stream.ECM))
    sample = draw_posterior(spec, ecm, sampler, settings, stream(seed, Stream.SAMPLER))
    return FittedModel(spec, sample, ecm, seed, sampler, settings.max_sweeps, until=settings.until)


def refit_posterior(fitted: FittedModel, table: Table, progress: bool) -> FittedModel:
    """The same model and settings on another table. Priors that followed the data do so again."""
    structure, priors = fitted.spec.structure, fitted.spec.priors
    priors.require_whole()
    spec = Specification.of(
        table,
        structure.n_clusters,
        structure.family.name,
        priors.requested,
        priors.evaluator,
        structure.cluster_effects,
        structure.scale,
    )
    chains, draws = fitted.sample.log_likelihood.shape
    settings = SamplerSettings(chains, draws, fitted.max_sweeps, progress, fitted.until)
    return find_posterior(spec, fitted.requested_sampler, settings, fitted.seed)
