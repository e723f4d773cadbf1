"""The file that every saved result shares: a version, settings as JSON, arrays and a checksum."""

import hashlib
import json
import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bayes_smsn import __version__
from bayes_smsn.files.writing import staged_file
from em_reference.errors import InputError

FORMAT_VERSION = 4
Result = TypeVar("Result")
Arrays = dict[str, np.ndarray]
_DAMAGE = (OSError, ValueError, KeyError, TypeError, RuntimeError, IndexError, AttributeError)


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _checksum(settings: str, state: xr.Dataset) -> str:
    digest = hashlib.sha256(settings.encode())
    for name in sorted(map(str, state.data_vars)):
        values = state[name].to_numpy()
        digest.update(values.astype(values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def write_file(
    path: str | os.PathLike[str],
    settings: dict[str, Any],
    state: xr.Dataset,
    for_arviz: dict[str, xr.Dataset] | None = None,
) -> None:
    text = json.dumps(settings, default=_listed)
    state.attrs = {"settings": text, "sha256": _checksum(text, state)}
    root = xr.Dataset(attrs={"bayes_smsn_format": FORMAT_VERSION, "written_by": __version__})
    groups = {"/": root, "state": state, **(for_arviz or {})}
    with staged_file(path) as partial:
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf")


def read_file(
    path: str | os.PathLike[str], rebuild: Callable[[int, dict[str, Any], Arrays], Result]
) -> Result:
    """`rebuild` takes the format's version, the settings and the arrays."""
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
        return rebuild(int(version), json.loads(state.attrs["settings"]), arrays)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not a saved fit: {error}.") from error
