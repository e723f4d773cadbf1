"""From a specification to its posterior."""

from collections.abc import Sequence

from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.clustering.samplers import draw_posterior, is_searched_on_a_sample
from bayes_smsn.model.cluster_model import specify_clusters
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.starts import run_ecm
from bayes_smsn.sampling.streams import Stream, stream
from bayes_smsn.table.table import Table
from em_reference.kernels.mixture import Mixture


def find_posterior(
    spec: Specification,
    sampler: str,
    settings: SamplerSettings,
    seed: int,
    leads: Sequence[Mixture] = (),
) -> FittedModel:
    """The search begins at the `leads`, if the count left any, and otherwise at the ECM."""
    if spec.priors.custom:
        spec.data.refuse_intervals("A PyMC prior")
    if sampler in ("nuts", "laplace"):
        spec.data.refuse_intervals(f"sampler={sampler!r}")
    ecm = None
    if not leads or is_searched_on_a_sample(spec, sampler):
        ecm = run_ecm(spec, stream(seed, Stream.ECM))
    sample = draw_posterior(spec, ecm, leads, sampler, settings, stream(seed, Stream.SAMPLER))
    return FittedModel(spec, sample, ecm, seed, sampler, settings.max_sweeps, until=settings.until)


def refit_posterior(fitted: FittedModel, table: Table, progress: bool) -> FittedModel:
    """The same model and settings on another table. Priors that followed the data do so again."""
    structure = fitted.spec.structure
    priors = fitted.spec.priors
    priors.require_whole()
    spec = specify_clusters(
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
