import functools
import os

import matplotlib
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import bayes_smsn as bs
from tests.support import DATA, mixed_frame, survey

# Most graphs here run a few times, so compiling them would take longer than running them.
# The tests of nutpie compile regardless.
os.environ.setdefault("PYTENSOR_FLAGS", "mode=FAST_COMPILE,cxx=")
matplotlib.use("Agg")
settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _one_core_for_each_worker():
    from em_reference.parallel import limit_cores

    with limit_cores(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


@pytest.fixture(scope="session")
def paper_fit():
    """The default fit of the paper's design for a family, made once."""

    @functools.cache
    def fit(family):
        table = pd.read_csv(DATA / f"paper_{family}_gaps.csv")
        return bs.fit(table, 2, family, seed=0, progress=False)

    return fit


@pytest.fixture(scope="session")
def frame_fit():
    """A fit of a frame with text, a logged column and an empty row."""
    return bs.fit(mixed_frame(), 2, log="mass", seed=0, progress=False)


@pytest.fixture(scope="session")
def survey_imputer():
    return bs.fit_imputer(survey()[1], seed=0, progress=False)
