"""Opening a saved result."""

import os
from typing import Any

from bayes_smsn.api.fit import Fit
from bayes_smsn.api.imputer import Imputer
from bayes_smsn.storage.container import Arrays, read_file
from bayes_smsn.storage.fits import rebuild_fit
from bayes_smsn.storage.imputers import rebuild_imputer
from bayes_smsn.storage.migrations import from_format_1, from_format_2, from_format_3

_MIGRATIONS = from_format_1.migrate, from_format_2.migrate, from_format_3.migrate


def _rebuild(version: int, settings: dict[str, Any], state: Arrays) -> Fit | Imputer:
    for migrate in _MIGRATIONS[version - 1 :]:
        settings, state = migrate(settings, state)
    if settings["result"] == "imputer":
        return Imputer(rebuild_imputer(settings, state))
    return Fit(rebuild_fit(settings, state))


def load(path: str | os.PathLike[str]) -> Any:
    """Open the `Fit` or `Imputer` that `save` wrote. It runs no code from the file.

    Returns
    -------
    The `Fit` or `Imputer`, which answers as it did before it was saved.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[0], [9]], 50, axis=0)
    >>> X[0, 1] = np.nan
    >>> bs.fit_imputer(X, seed=7, progress=False).save("imputer.nc")
    >>> bs.load("imputer.nc").seed
    7
    """
    return read_file(path, _rebuild)
