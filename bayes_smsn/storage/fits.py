"""A fit as settings and arrays."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_smsn.blocks.variables import dimensions, mixture_in, stored_dimensions
from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.clustering.inference_data import parameter_groups
from bayes_smsn.encoding.encoding import Encoding
from bayes_smsn.model.data import Data
from bayes_smsn.model.priors import Priors, ResolvedPriors
from bayes_smsn.model.specification import Specification
from bayes_smsn.model.standard_priors import for_kernels
from bayes_smsn.model.structure import Structure
from bayes_smsn.sampling.draws import PARAMETERS, Sample
from bayes_smsn.storage import schema
from bayes_smsn.storage.container import Arrays, write_file
from bayes_smsn.storage.tables import restore_table, store_table
from bayes_smsn.table.known import KnownClasses
from em_reference.ecm.result import ECMResult
from em_reference.families import get_family
from em_reference.kernels.mixture import no_coefficients
from em_reference.parameters import Parameters
from em_reference.scaling import Scaling

_SCALING_DIMS = {
    "centre": ("column",),
    "spread": ("column",),
    "covariate_centre": ("covariate",),
    "covariate_root": ("covariate", "other_covariate"),
}


def _written_priors(priors: Priors) -> dict[str, Any]:
    return schema.written(Priors(**priors.numbers()), schema.PRIORS)


def _settings(fitted: FittedModel) -> dict[str, Any]:
    spec = fitted.spec
    evidence = fitted.cluster_evidence
    known = spec.data.table.known
    return {
        "result": "fit",
        "seed": fitted.seed,
        "model": {
            "family": spec.structure.family.name,
            "scale": spec.structure.scale,
            "cluster_effects": spec.structure.cluster_effects,
            "cluster_names": spec.structure.given_names,
            "known": known and schema.encode([known.column, known.names]),
            "links": schema.encode(spec.data.encoding.links),
            "priors": _written_priors(spec.priors.filled),
            "requested_priors": _written_priors(spec.priors.requested),
            "pymc_priors": sorted(spec.priors.replaced),
        },
        "sampling": {
            "sampler": fitted.sample.sampler,
            "requested_sampler": fitted.requested_sampler,
            "max_sweeps": fitted.max_sweeps,
            "until": fitted.until,
            "diagnostics": schema.encode(fitted.sample.diagnostics),
        },
        "ecm": schema.written(fitted.unordered_ecm, schema.ECM),
        "cluster_evidence": None if evidence is None else evidence.to_dict("list"),
        "to_log": fitted.to_log,
        "share": fitted.share,
    }


def _state(fitted: FittedModel) -> xr.Dataset:
    spec = fitted.spec
    sample = fitted.sample
    ecm = fitted.unordered_ecm
    state: dict[str, Any] = {
        name: (("chain", "draw", *dims), getattr(sample.draws, name))
        for name, dims in stored_dimensions(spec).items()
    }
    state["log_likelihood"] = ("chain", "draw"), sample.log_likelihood
    state |= {f"stat_{name}": (("chain", "draw"), values) for name, values in sample.stats.items()}
    solutions = [schema.written(one, schema.ECM_ARRAYS) for one in (ecm.params, *ecm.alternatives)]
    for name, first in solutions[0].items():
        if first is not None:
            values = np.array([one[name] for one in solutions])
            state[f"ecm_{name}"] = ("solution", *dimensions(spec)[name]), values
    state["ecm_history"] = "iteration", ecm.history
    for name, values in schema.written(spec.data.scaling, schema.SCALING).items():
        if values.size:
            state[name] = _SCALING_DIMS[name], values
    if spec.data.single_imputation is not None:
        state["single_imputation"] = "interval", spec.data.single_imputation
    if known := spec.data.table.known:
        state["known"] = "row", known.codes
    return xr.Dataset(state)


def write_fit(fitted: FittedModel, path: str | os.PathLike[str]) -> None:
    settings = _settings(fitted)
    state = _state(fitted)
    settings["table"], stored = store_table(fitted.spec.data.settled)
    state["table"] = "byte", stored
    write_file(path, settings, state, parameter_groups(fitted.spec, fitted.sample))


def _read_priors(record: dict[str, Any]) -> Priors:
    given = schema.arguments(record, schema.PRIORS).items()
    return Priors(**{name: np.array(v) if isinstance(v, list) else v for name, v in given})  # type: ignore[arg-type]


def _read_specification(settings: dict[str, Any], state: Arrays) -> Specification:
    model = settings["model"]
    scaling = Scaling(**schema.arguments(state, schema.SCALING))
    known = None
    if model["known"]:
        column, names = schema.decode(model["known"])
        known = KnownClasses(column, names, state["known"])
    settled = restore_table(settings["table"], state["table"], known)
    encoding = Encoding(settled.roles, schema.decode(model["links"]), keeps_units=True)
    data = Data(settled, encoding, scaling, state.get("single_imputation"))
    filled = _read_priors(model["priors"])
    family = get_family(model["family"])
    n_clusters = state["weights"].shape[-1]
    structure = Structure.of(
        family, n_clusters, data, filled, model["cluster_effects"], model["scale"]
    )
    priors = ResolvedPriors(
        requested=_read_priors(model["requested_priors"]),
        filled=filled,
        standard=for_kernels(filled, scaling, structure),
        lost=tuple(model["pymc_priors"]),
    )
    return Specification(data, structure, priors).named(tuple(model["cluster_names"]))


def _read_ecm(record: dict[str, Any], state: Arrays, spec: Specification) -> ECMResult:
    own = {name.removeprefix("ecm_"): state[name] for name in state if name.startswith("ecm_")}
    arrays = schema.arguments(own, schema.ECM_ARRAYS)
    table = spec.data.table
    params, *others = (
        Parameters(spec.structure.family.name, **{name: one[k] for name, one in arrays.items()})
        for k in range(len(own["mu"]))
    )
    return ECMResult(
        params=params,
        alternatives=tuple(others),
        history=own["history"],
        X=spec.data.values,
        covariates=table.covariate_values if table.covariates else None,
        known=spec.data.observations.classes,
        **schema.arguments(record | {"problems": tuple(record["problems"])}, schema.ECM),
    )


def rebuild_fit(settings: dict[str, Any], state: Arrays) -> FittedModel:
    spec = _read_specification(settings, state)
    sampling = settings["sampling"]
    sample = Sample(
        sampling["sampler"],
        mixture_in({"coefficients": no_coefficients(state["mu"])} | state),
        state["log_likelihood"],
        schema.decode(sampling["diagnostics"]),
        {name.removeprefix("stat_"): state[name] for name in state if name.startswith("stat_")},
    )
    return FittedModel(
        spec,
        sample,
        _read_ecm(settings["ecm"], state, spec),
        settings["seed"],
        sampling["requested_sampler"],
        sampling["max_sweeps"],
        pd.DataFrame(lines) if (lines := settings["cluster_evidence"]) else None,
        sampling.get("until", PARAMETERS),
        tuple(settings["to_log"]),
        settings["share"],
    )
