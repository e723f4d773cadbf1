"""Opening a saved fit."""

import os

from bayes_smsn.api.fit import Fit
from bayes_smsn.results.storage import read_fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a file written by `Fit.save`. It runs no code from the file."""
    return Fit(read_fit(path))
