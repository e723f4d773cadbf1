"""A fit as ArviZ data."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_smsn.blocks.variables import free_values
from bayes_smsn.clustering.row_draws import ROW_DRAW_BYTES, MixtureRows
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.arviz_data import from_groups, labelled, observed_group, with_labels
from bayes_smsn.sampling.draws import STOPPED_EARLY, Sample, evenly, in_data_units, take
from bayes_smsn.sampling.streams import Stream, stream


def parameter_groups(
    spec: Specification, sample: Sample, kept: Any = slice(None)
) -> dict[str, xr.Dataset]:
    posterior = labelled(spec, in_data_units(spec, take(sample.draws, (slice(None), kept))))
    posterior.attrs |= {"family": spec.structure.family.name, "sampler": sample.sampler}
    if sample.diagnostics.stopped_early:
        posterior.attrs["warning"] = STOPPED_EARLY
    total = "completed_log_likelihood" if spec.data.n_intervals else "total_log_likelihood"
    stats = {total: sample.log_likelihood + spec.data.log_jacobian, **sample.stats}
    return {
        "posterior": posterior,
        "sample_stats": labelled(spec, {name: values[:, kept] for name, values in stats.items()}),
    }


def inference_data(source: MixtureRows, sample: Sample, draws: int | None) -> Any:
    """With `draws` for each chain and every per-row variable; with None, every draw of
    the parameters, and of the log-likelihood if that alone is within the budget.
    """
    spec = source.spec
    data = source.data
    n_chains, length = sample.log_likelihood.shape
    kept = evenly(length, draws or length)
    groups = parameter_groups(spec, sample, kept)
    # Without its free variables, PyMC would redraw them from the prior when it predicts.
    rng = stream(source.seed, Stream.COMMON) if sample.sampler == "gibbs" else None
    free = free_values(spec, take(sample.draws, (slice(None), kept)), rng)
    groups["posterior"].update(labelled(spec, free))
    seen = np.flatnonzero(data.observations.is_informative)  # an empty row predicts nothing
    groups["observed_data"] = observed_group(data, seen, np.arange(len(data.points)))
    row_labels = np.array(data.row_labels)
    picks = (np.arange(n_chains)[:, None] * length + kept).ravel()
    shape = (n_chains, len(kept), -1)
    is_small = 8 * len(picks) * len(data.points) <= ROW_DRAW_BYTES
    if draws is not None or (is_small and len(picks) <= source.simulable_draws):
        densities = source.log_densities(picks, seen).reshape(shape)
        labels = {"chain": np.arange(n_chains), "draw": np.arange(len(kept)), "row": seen}
        pointwise = xr.Dataset({"x": (tuple(labels), densities)}, labels)
        groups["log_likelihood"] = with_labels(pointwise, "row", {"row_label": row_labels[seen]})
    if draws is None:
        groups["posterior"].attrs["per_row_variables"] = "over budget: use Fit.to_idata(draws)"
        return from_groups(groups)

    latents = source.all_latents if len(kept) == length else source.latents(picks)
    per_row: dict[str, np.ndarray] = {"z": latents.z, "t": latents.t}
    per_row["u"] = latents.precision**-spec.structure.family.kappa_power
    is_interval = data.observations.is_interval[data.hidden]
    cells = dict[str, Any]()
    for name, dim, own in (
        ("x_missing", "gap", ~is_interval),
        ("x_interval", "interval", is_interval),
    ):
        if own.any():
            per_row[name] = latents.gaps if own.all() else latents.gaps[:, own]
            rows = data.hidden[0][own]
            columns = np.array(data.names)[data.hidden[1][own]]
            cells[dim] = {f"{dim}_row": rows, f"{dim}_label": row_labels[rows]}
            cells[dim][f"{dim}_column"] = columns
    groups["posterior"].update(labelled(spec, {k: v.reshape(shape) for k, v in per_row.items()}))
    for dim, of_cells in (cells | {"row": {"row_label": row_labels}}).items():
        groups["posterior"] = with_labels(groups["posterior"], dim, of_cells)
    return from_groups(groups)
