"""Tables and marks that tests share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import em_reference as em
from validation.simulated import simulated

DATA = Path(__file__).parent / "data"
REAL_DATA = Path(os.environ.get("BAYES_SMSN_DATA", DATA.parents[2] / "shared" / "data"))

every_family = pytest.mark.parametrize("family", em.FAMILIES)
may_not_converge = pytest.mark.filterwarnings("ignore::em_reference.ConvergenceWarning")


def real_table(name):
    if not (REAL_DATA / name).exists():
        pytest.skip(f"{name} is absent")
    return REAL_DATA / name


def mixed_frame(n=120):
    X = simulated("skew-t", 3, n, apart=8.0)[0]
    X[5] = np.nan
    return pd.DataFrame(
        {
            "code": [f"{i:03d}" for i in range(n)],
            "length": X[:, 0],
            "country": np.resize(["NA", "ZA", "<b>é</b>"], n),
            "mass": np.exp(X[:, 1] / 4),
            "depth": X[:, 2],
        },
        index=pd.Index([f"r{i}" for i in range(n)], name="key"),
    )
