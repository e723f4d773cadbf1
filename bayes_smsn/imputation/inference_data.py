"""An imputer as ArviZ data."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_smsn.blocks.block import Draw, Values
from bayes_smsn.blocks.choice import blocks_of, offset_blocks
from bayes_smsn.blocks.variables import free_values, mixture_in
from bayes_smsn.imputation.fitted import FittedImputer
from bayes_smsn.imputation.new_rows import held_chain
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.arviz_data import from_groups, labelled, observed_group, with_labels
from bayes_smsn.sampling.draws import evenly, in_data_units
from bayes_smsn.sampling.row_law import RowLaw
from bayes_smsn.sampling.streams import Stream, stream
from em_reference.arrays import Floats, Ints
from em_reference.parallel import serial_blas, thread_map

_PROMPT_WORK = 3e6  # draws x components x (interval cells + a tenth of the rows): a few seconds


def _each_draw(parameters: Draw, chain: int) -> list[Draw]:
    length = parameters["weights"].shape[1]
    return [{name: one[chain, k] for name, one in parameters.items()} for k in range(length)]


def _row_variables(fitted: FittedImputer, parameters: Draw) -> Values:
    """Every free variable of the model, with those of the rows and groups drawn anew."""
    from bayes_smsn.pymc_models.building import model_of
    from bayes_smsn.pymc_models.points import values_of

    def run(chain: int) -> list[Values]:
        rng = stream(fitted.seed, Stream.LATENTS, chain)
        settled = held_chain(fitted.spec, _each_draw(parameters, chain), rng)
        return [{k: np.array(v) for k, v in values_of(one, rng).items()} for one, _ in settled]

    chains = thread_map(run, range(len(parameters["weights"])))
    names = [rv.name for rv in model_of(fitted.spec, marginal=False).free_RVs]
    return {name: np.array([[draw[name] for draw in one] for one in chains]) for name in names}


def _log_likelihood(fitted: FittedImputer, parameters: Draw, rows: Ints) -> xr.Dataset:
    """Of rows that are independent given the parameters, on the latent scale."""
    spec = fitted.spec
    law = RowLaw(spec.data.observations[rows], spec.structure.family.law)

    def run(chain: int) -> list[Floats]:
        rng = stream(fitted.seed, Stream.RECTANGLES, chain)
        mixtures = map(mixture_in, _each_draw(parameters, chain))
        return [law.weigh(spec.structure.factors(one), rng)[0] for one in mixtures]

    values = np.array(thread_map(run, range(len(parameters["weights"]))))
    labels = {"chain": np.arange(len(values)), "draw": np.arange(values.shape[1])}
    labels["row"] = fitted.rows[rows]
    return xr.Dataset({"x": (tuple(labels), values)}, labels)


def _is_prompt(spec: Specification, parameters: Draw) -> bool:
    work = parameters["weights"].size * (spec.data.n_intervals + len(spec.data.points) / 10)
    return bool(work < _PROMPT_WORK)


@serial_blas()
def inference_data(fitted: FittedImputer, draws: int | None = None) -> Any:
    """The chains of the first model, at the draws for which the parameters were kept. With a number
    of `draws` for each chain, it has every free variable of the PyMC model.
    """
    spec = fitted.spec
    data = spec.data
    stored = fitted.draws
    chains = slice(None, None, len(fitted.specs))
    kept = evenly(stored.n_parameter_draws, draws or stored.n_parameter_draws)
    parameters = {name: one[chains][:, kept] for name, one in stored.parameters.items()}
    are_rows_independent = not offset_blocks(spec)

    variables = in_data_units(spec, mixture_in(parameters))
    for block in blocks_of(spec):
        variables |= block.reported(parameters)
    if draws is not None:
        variables |= _row_variables(fitted, parameters)
    elif are_rows_independent and fitted.has_exact_hyperpriors:
        # Or else PyMC would redraw these from the prior when it predicts.
        variables |= free_values(spec, parameters)
    if stored.gaps.size:
        places = evenly(stored.gaps.shape[1], stored.n_parameter_draws)[kept]
        variables["x_missing"] = stored.gaps[chains, places]
    posterior = labelled(spec, variables)
    posterior.attrs |= {"family": spec.structure.family.name, "sampler": "gibbs"}
    if stored.gaps.size:
        rows, columns = data.gap_labels
        labels = np.array(data.row_labels)[rows]
        cells = {"gap_row": fitted.rows[rows], "gap_label": labels, "gap_column": np.array(columns)}
        posterior = with_labels(posterior, "gap", cells)

    groups = {"posterior": posterior}
    groups["observed_data"] = observed_group(data, np.arange(len(data.points)), fitted.rows)
    if are_rows_independent and (draws is not None or _is_prompt(spec, parameters)):
        informative = np.flatnonzero(data.observations.is_informative)
        groups["log_likelihood"] = _log_likelihood(fitted, parameters, informative)
    return from_groups(groups)
