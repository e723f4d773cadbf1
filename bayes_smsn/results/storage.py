"""A fit as one netCDF file, with no pickle. docs/files.md describes the format."""

import hashlib
import io
import json
import os
import warnings
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_smsn import __version__
from bayes_smsn.model.data import Data
from bayes_smsn.model.dimensions import DIMS
from bayes_smsn.model.priors import Priors, ResolvedPriors, for_kernels
from bayes_smsn.model.specification import Specification
from bayes_smsn.model.structure import Structure
from bayes_smsn.results.fitted_model import FittedModel
from bayes_smsn.results.inference_data import parameter_groups
from bayes_smsn.sampling.draws import Diagnostics, Sample
from bayes_smsn.tables.reading import TableWarning
from bayes_smsn.tables.table import Table
from bayes_smsn.tables.writing import staged_file
from em_reference.ecm.result import ECMResult
from em_reference.errors import InputError
from em_reference.families import get_family
from em_reference.kernels.mixture import Mixture
from em_reference.parameters import Parameters
from em_reference.scaling import Scaling

FORMAT_VERSION = 1
_DRAWN = ("weights", "mu", "delta", "omega", "tail")  # the file's names, whatever `Mixture` gains
_ECM_ARRAYS = ("weights", "mu", "sigma", "skew", "tail")
_ECM_ELSEWHERE = ("params", "alternatives", "history", "X")
_DAMAGE = (OSError, ValueError, KeyError, TypeError, RuntimeError, IndexError, AttributeError)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _checksum(settings: str, state: xr.Dataset) -> str:
    digest = hashlib.sha256(settings.encode())
    for name in sorted(map(str, state.data_vars)):
        values = state[name].to_numpy()
        digest.update(values.astype(values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _table_bytes(table: Table) -> bytes:
    buffer = io.BytesIO()
    if table.kind == "polars":
        table.polars.write_parquet(buffer)
        return buffer.getvalue()
    frame = table.frame.set_axis([str(j) for j in range(table.frame.shape[1])], axis=1)
    for name, label in zip(frame.columns, table.frame.columns, strict=True):
        if frame[name].dtype == object and pd.api.types.infer_dtype(frame[name]).startswith(
            ("mixed", "unknown")
        ):
            message = f"Column {label!r} mixes kinds of value, and is saved as text."
            warnings.warn(message, TableWarning, stacklevel=5)
            frame[name] = frame[name].map(str, na_action="ignore")
    frame.to_parquet(buffer)
    return buffer.getvalue()


def _settings(fitted: FittedModel) -> dict[str, Any]:
    spec, table, ecm = fitted.spec, fitted.spec.data.table, fitted.start
    names = list(table.frame.columns)
    return {
        "family": spec.structure.family.name,
        "seed": fitted.seed,
        "sampler": fitted.sample.sampler,
        "diagnostics": asdict(fitted.sample.diagnostics),
        "priors": spec.priors.filled.numbers(),
        "requested_priors": spec.priors.requested.numbers(),
        "pymc_priors": [*spec.priors.custom, *spec.priors.lost],
        "ecm": {f.name: getattr(ecm, f.name) for f in fields(ecm) if f.name not in _ECM_ELSEWHERE},
        "table": {
            "kind": table.kind,
            "names": names,
            "modelled": [names.index(name) for name in table.columns],
            "logged": table.is_logged,
            "left_out": [[names.index(name), why] for name, why in table.left_out.items()],
        },
    }


def _state(fitted: FittedModel) -> xr.Dataset:
    sample, ecm, scaling = fitted.sample, fitted.start, fitted.spec.data.scaling
    per_draw = {name: getattr(sample.draws, name) for name in _DRAWN}
    per_draw["log_likelihood"] = sample.log_likelihood
    per_draw |= {f"stat_{name}": values for name, values in sample.stats.items()}
    state: dict[str, Any] = {
        name: (("chain", "draw", *DIMS.get(name, ())), values) for name, values in per_draw.items()
    }
    for name in _ECM_ARRAYS:
        if getattr(ecm.params, name) is not None:
            values = [getattr(params, name) for params in (ecm.params, *ecm.alternatives)]
            state[f"ecm_{name}"] = ("solution", *DIMS[name]), np.array(values)
    state["ecm_history"] = "iteration", ecm.history
    state |= {"centre": ("column", scaling.centre), "spread": ("column", scaling.spread)}
    state["table"] = "byte", np.frombuffer(_table_bytes(fitted.spec.data.table), np.uint8)
    return xr.Dataset(state)


def write_fit(fitted: FittedModel, path: str | os.PathLike[str]) -> None:
    settings, state = json.dumps(_settings(fitted), default=_plain), _state(fitted)
    state.attrs = {"settings": settings, "sha256": _checksum(settings, state)}
    root = xr.Dataset(attrs={"bayes_smsn_format": FORMAT_VERSION, "written_by": __version__})
    groups = {"/": root, "state": state, **parameter_groups(fitted.spec, fitted.sample)}
    with staged_file(path) as partial:
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf")


def _read_table(settings: dict[str, Any], stored: bytes) -> Table:
    names = [tuple(name) if isinstance(name, list) else name for name in settings["names"]]
    original = None
    if settings["kind"] == "polars":
        import polars

        original = polars.read_parquet(io.BytesIO(stored))
        frame = original.to_pandas(use_pyarrow_extension_array=True)
    else:
        frame = pd.read_parquet(io.BytesIO(stored)).set_axis(pd.Index(names), axis=1)
    columns = [names[j] for j in settings["modelled"]]
    left_out = {names[j]: why for j, why in settings["left_out"]}
    return Table(frame, settings["kind"], columns, np.array(settings["logged"]), left_out, original)


def _read_priors(numbers: dict[str, Any]) -> Priors:
    given: dict[str, Any] = {
        k: np.array(v) if isinstance(v, list) else v for k, v in numbers.items()
    }
    return Priors(**given)


def _with_tuples(record: dict[str, Any]) -> dict[str, Any]:
    return {
        name: tuple(value) if isinstance(value, list) else value for name, value in record.items()
    }


def _rebuild(settings: dict[str, Any], state: dict[str, np.ndarray]) -> FittedModel:
    table, family = _read_table(settings["table"], state["table"].tobytes()), settings["family"]
    scaling, filled = Scaling(state["centre"], state["spread"]), _read_priors(settings["priors"])
    spec = Specification(
        Data(table, scaling),
        Structure.of(get_family(family), state["weights"].shape[-1], len(table.columns), filled),
        ResolvedPriors(
            requested=_read_priors(settings["requested_priors"]),
            filled=filled,
            standard=for_kernels(filled, scaling, get_family(family)),
            lost=tuple(settings["pymc_priors"]),
        ),
    )
    sample = Sample(
        settings["sampler"],
        Mixture(**{name: state[name] for name in _DRAWN}),
        state["log_likelihood"],
        Diagnostics(**_with_tuples(settings["diagnostics"])),
        {name.removeprefix("stat_"): state[name] for name in state if name.startswith("stat_")},
    )
    arrays = [state[f"ecm_{name}"] for name in _ECM_ARRAYS if f"ecm_{name}" in state]
    params, *others = (Parameters(family, *values) for values in zip(*arrays, strict=True))
    ecm = ECMResult(
        params=params,
        alternatives=tuple(others),
        history=state["ecm_history"],
        X=table.values,
        **_with_tuples(settings["ecm"]),
    )
    return FittedModel(spec, sample, ecm, settings["seed"])


def read_fit(path: str | os.PathLike[str]) -> FittedModel:
    if not os.path.isfile(path):
        raise InputError(f"Cannot read {path}: there is no such file.")
    try:
        with xr.open_dataset(path, engine="h5netcdf") as root:
            version = root.attrs.get("bayes_smsn_format")
        if version is None:
            raise InputError(f"{path} is not a fit saved by bayes-smsn.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than the {FORMAT_VERSION} that "
                f"bayes-smsn {__version__} reads. Upgrade bayes-smsn."
            )
        state = xr.load_dataset(path, group="state", engine="h5netcdf")
        if _checksum(state.attrs["settings"], state) != state.attrs["sha256"]:
            raise ValueError("its checksum does not match")
        arrays = {str(name): np.array(values, order="C") for name, values in state.items()}
        return _rebuild(json.loads(state.attrs["settings"]), arrays)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not a saved fit: {error}.") from error
