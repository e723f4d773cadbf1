"""A fit as settings and arrays."""

import io
import os
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_smsn.model.data import Data
from bayes_smsn.model.dimensions import DIMS, dims_of
from bayes_smsn.model.links.readable import readable_coding
from bayes_smsn.model.priors import Priors, ResolvedPriors
from bayes_smsn.model.specification import Specification
from bayes_smsn.model.standard_priors import for_kernels
from bayes_smsn.model.structure import Structure
from bayes_smsn.results.fitted_model import FittedModel
from bayes_smsn.results.inference_data import parameter_groups
from bayes_smsn.results.storage.container import Arrays, with_tuples, write_file
from bayes_smsn.results.storage.frames import restore_frame, store_frame
from bayes_smsn.results.storage.records import restore_records, store_records
from bayes_smsn.sampling.draws import Diagnostics, Sample
from bayes_smsn.tables.table import Table
from em_reference.ecm.result import ECMResult
from em_reference.families import get_family
from em_reference.kernels.mixture import Mixture, no_coefficients
from em_reference.parameters import Parameters
from em_reference.scaling import Scaling

DRAWN = ("weights", "mu", "delta", "omega", "tail")  # the file's names, whatever `Mixture` gains
_ECM_ARRAYS = ("weights", "mu", "sigma", "skew", "tail", "coefficients")
_ECM_ELSEWHERE = ("params", "alternatives", "history", "X", "covariates")


def _settings(fitted: FittedModel) -> dict[str, Any]:
    spec, table, ecm = fitted.spec, fitted.spec.data.table, fitted.start
    names, evidence = list(table.frame.columns), fitted.cluster_evidence
    return {
        "result": "fit",
        "family": spec.structure.family.name,
        "seed": fitted.seed,
        "sampler": fitted.sample.sampler,
        "requested_sampler": fitted.requested_sampler,
        "max_sweeps": fitted.max_sweeps,
        "cluster_effects": spec.structure.cluster_effects,
        "scale": spec.structure.scale,
        "cluster_evidence": None if evidence is None else evidence.to_dict("list"),
        "coding": store_records(spec.data.coding),
        "diagnostics": asdict(fitted.sample.diagnostics),
        "priors": spec.priors.filled.numbers(),
        "requested_priors": spec.priors.requested.numbers(),
        "pymc_priors": [*spec.priors.custom, *spec.priors.lost],
        "ecm": {f.name: getattr(ecm, f.name) for f in fields(ecm) if f.name not in _ECM_ELSEWHERE},
        "table": {
            "kind": table.kind,
            "modelled": [names.index(name) for name in table.columns],
            "logged": table.is_logged,
            "left_out": [[names.index(name), why] for name, why in table.left_out.items()],
            "cells": store_records([table.described, table.censoring, table.covariates]),
        },
    }


def _state(fitted: FittedModel) -> xr.Dataset:
    sample, ecm, scaling = fitted.sample, fitted.start, fitted.spec.data.scaling
    per_draw = {name: getattr(sample.draws, name) for name in DRAWN}
    if sample.draws.coefficients.size:
        per_draw["coefficients"] = sample.draws.coefficients
    per_draw["log_likelihood"] = sample.log_likelihood
    per_draw |= {f"stat_{name}": values for name, values in sample.stats.items()}
    state: dict[str, Any] = {
        name: (("chain", "draw", *DIMS.get(name, ())), values) for name, values in per_draw.items()
    }
    for name in _ECM_ARRAYS:
        if getattr(ecm.params, name) is not None:
            values = [getattr(params, name) for params in (ecm.params, *ecm.alternatives)]
            state[f"ecm_{name}"] = ("solution", *dims_of(fitted.spec, name)), np.array(values)
    state["ecm_history"] = "iteration", ecm.history
    state |= {"centre": ("column", scaling.centre), "spread": ("column", scaling.spread)}
    if len(scaling.covariate_centre):
        state["covariate_centre"] = "covariate", scaling.covariate_centre
        state["covariate_root"] = ("covariate", "other_covariate"), scaling.covariate_root
    if fitted.spec.data.stand_ins is not None:
        state["stand_ins"] = "interval", fitted.spec.data.stand_ins
    return xr.Dataset(state)


def write_fit(fitted: FittedModel, path: str | os.PathLike[str]) -> None:
    table, settings, state = fitted.spec.data.table, _settings(fitted), _state(fitted)
    settings["table"]["frame"], stored = store_frame(table.frame, table.polars)
    state["table"] = "byte", stored
    write_file(path, settings, state, parameter_groups(fitted.spec, fitted.sample))


def _frame_of_format_1(settings: dict[str, Any], stored: np.ndarray) -> tuple[pd.DataFrame, Any]:
    if settings["kind"] == "polars":
        return restore_frame({"polars": True}, stored)
    names = [tuple(name) if isinstance(name, list) else name for name in settings["names"]]
    return pd.read_parquet(io.BytesIO(stored.tobytes())).set_axis(pd.Index(names), axis=1), None


def _read_table(version: int, settings: dict[str, Any], stored: np.ndarray) -> Table:
    frame, polars = (
        _frame_of_format_1(settings, stored)
        if version == 1
        else restore_frame(settings["frame"], stored)
    )
    names = list(frame.columns)
    columns = [names[j] for j in settings["modelled"]]
    left_out = {names[j]: why for j, why in settings["left_out"]}
    cells = restore_records(settings["cells"]) if version > 1 else ()
    logged = np.array(settings["logged"])
    return Table(frame, settings["kind"], columns, logged, left_out, polars, *cells)


def _read_priors(numbers: dict[str, Any]) -> Priors:
    given: dict[str, Any] = {
        k: np.array(v) if isinstance(v, list) else v for k, v in numbers.items()
    }
    return Priors(**{"on_covariance": False} | given)  # where a file does not say


def stored_draws(state: Arrays) -> Mixture:
    coefficients = state.get("coefficients", no_coefficients(state["mu"]))
    return Mixture(**{name: state[name] for name in DRAWN}, coefficients=coefficients)


def rebuild_fit(version: int, settings: dict[str, Any], state: Arrays) -> FittedModel:
    table, family = _read_table(version, settings["table"], state["table"]), settings["family"]
    scaling = Scaling(**{one.name: state[one.name] for one in fields(Scaling) if one.name in state})
    coding = restore_records(settings["coding"]) if version > 1 else readable_coding(table)
    data, filled = (
        Data(table, scaling, coding, state.get("stand_ins")),
        _read_priors(settings["priors"]),
    )
    choices = settings.get("cluster_effects", False), settings.get("scale", "free")
    structure = Structure.of(get_family(family), state["weights"].shape[-1], data, filled, *choices)
    spec = Specification(
        data,
        structure,
        ResolvedPriors(
            requested=_read_priors(settings["requested_priors"]),
            filled=filled,
            standard=for_kernels(filled, scaling, structure),
            lost=tuple(settings["pymc_priors"]),
        ),
    )
    sample = Sample(
        settings["sampler"],
        stored_draws(state),
        state["log_likelihood"],
        Diagnostics(**with_tuples(settings["diagnostics"])),
        {name.removeprefix("stat_"): state[name] for name in state if name.startswith("stat_")},
    )
    arrays = {name: state[f"ecm_{name}"] for name in _ECM_ARRAYS if f"ecm_{name}" in state}
    params, *others = (
        Parameters(family, **{name: values[k] for name, values in arrays.items()})
        for k in range(len(arrays["mu"]))
    )
    ecm = ECMResult(
        params=params,
        alternatives=tuple(others),
        history=state["ecm_history"],
        X=data.values,
        covariates=table.covariate_values if table.covariates else None,
        **with_tuples(settings["ecm"]),
    )
    return FittedModel(
        spec,
        sample,
        ecm,
        settings["seed"],
        settings.get("requested_sampler", "auto"),
        settings.get("max_sweeps"),
        pd.DataFrame(lines) if (lines := settings.get("cluster_evidence")) else None,
    )
