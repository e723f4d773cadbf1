"""Opening a saved result."""

import os
from typing import Any

from bayes_smsn.api.fit import Fit
from bayes_smsn.api.imputer import Imputer
from bayes_smsn.results.storage.container import Arrays, read_file
from bayes_smsn.results.storage.fits import rebuild_fit
from bayes_smsn.results.storage.imputers import rebuild_imputer


def _rebuild(version: int, settings: dict[str, Any], state: Arrays) -> Fit | Imputer:
    if settings.get("result") == "imputer":
        return Imputer(rebuild_imputer(settings, state))
    return Fit(rebuild_fit(version, settings, state))


def load(path: str | os.PathLike[str]) -> Any:
    """Open the `Fit` or `Imputer` that `save` wrote. It runs no code from the file."""
    return read_file(path, _rebuild)
