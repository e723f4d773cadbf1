"""An imputer as settings and arrays."""

import os
from typing import Any

import numpy as np
import xarray as xr

from bayes_smsn.blocks.variables import stored_dimensions
from bayes_smsn.encoding.encoding import Encoding
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.imputation.fitted import ChainDraws, FittedImputer
from bayes_smsn.model.data import Data
from bayes_smsn.model.hyperpriors import starting_prior
from bayes_smsn.model.priors import ResolvedPriors
from bayes_smsn.model.specification import Specification
from bayes_smsn.model.structure import Structure
from bayes_smsn.sampling.budget import Budget
from bayes_smsn.storage import schema
from bayes_smsn.storage.container import Arrays, write_file
from bayes_smsn.storage.tables import restore_table, store_table
from em_reference.kernels.mixture import no_coefficients


def _written_model(spec: Specification) -> dict[str, Any]:
    return {
        "links": schema.encode(spec.data.encoding.links),
        "priors": schema.written(spec.priors.standard, schema.FIXED_PRIORS),
        "hyperpriors": schema.encode(spec.priors.hyperpriors),
        "level_priors": schema.encode(spec.priors.levels),
        "clock": schema.encode(spec.structure.clock),
        "term_scales": schema.encode(spec.data.term_scales),
    }


def write_imputer(fitted: FittedImputer, path: str | os.PathLike[str]) -> None:
    table, stored = store_table(fitted.settled)
    parameters = fitted.draws.parameters
    settings = {
        "result": "imputer",
        "seed": fitted.seed,
        "table": table,
        "models": list(map(_written_model, fitted.specs)),
        "exact_hyperpriors": fitted.has_exact_hyperpriors,
        "sampling": {
            "chains": fitted.budget.chains,
            "max_sweeps": fitted.budget.max_sweeps,
            "diagnostics": schema.encode(fitted.diagnostics),
        },
    }
    state = {
        name: (("chain", "draw", *dims), parameters[name])
        for name, dims in stored_dimensions(fitted.spec).items()
        if name in parameters
    }
    state["gaps"] = ("chain", "gap_draw", "gap"), fitted.draws.gaps
    state["fitted_rows"] = (("row",), fitted.rows)
    state["table"] = (("byte",), stored)
    write_file(path, settings, xr.Dataset(state))


def _read_model(model: dict[str, Any], settled: SettledTable, n_components: int) -> Specification:
    encoding = Encoding(settled.roles, schema.decode(model["links"]))
    data = Data(settled, encoding, term_scales=schema.decode(model.get("term_scales")))
    fixed = schema.arguments(model["priors"], schema.FIXED_PRIORS)
    start = starting_prior(np.eye(len(data.names)))._replace(**fixed)
    hyper, levels, clock = (
        schema.decode(model[name]) for name in ("hyperpriors", "level_priors", "clock")
    )
    structure = Structure.of_imputer(n_components, data, clock)
    return Specification(data, structure, ResolvedPriors.learned(start, hyper, levels))


def rebuild_imputer(settings: dict[str, Any], state: Arrays) -> FittedImputer:
    settled = restore_table(settings["table"], state["table"])
    rows = state["fitted_rows"]
    seen = settled.take(rows)
    sampling = settings["sampling"]
    specs = [_read_model(one, seen, state["weights"].shape[-1]) for one in settings["models"]]
    parameters = {name: state[name] for name in stored_dimensions(specs[0]) if name in state}
    return FittedImputer(
        settled,
        rows,
        specs,
        ChainDraws({"coefficients": no_coefficients(state["mu"])} | parameters, state["gaps"]),
        schema.decode(sampling["diagnostics"]),
        settings["seed"],
        Budget(sampling["chains"], sampling["max_sweeps"]),
        settings["exact_hyperpriors"],
    )
