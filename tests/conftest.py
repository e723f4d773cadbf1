import functools
import os

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import bayes_smsn as bs
from tests.studies import trial
from tests.support import DATA, mixed_frame, survey
from validation import cluster_studies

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


@pytest.fixture(scope="session")
def trial_imputer():
    return bs.fit_imputer(trial(), seed=0, progress=False)


@pytest.fixture(scope="session")
def study():
    """A frame with outcomes, its true clusters, and a fit whose clusters are named after them."""
    frame, clusters = cluster_studies.study(1500, 3.0, np.random.default_rng(0))
    options = {"scale": "shared-diagonal", "seed": 0, "progress": False}
    fit = bs.fit(frame, 3, "normal", columns=cluster_studies.CLUSTERED, **options)
    names = ["abc"[np.bincount(clusters[fit.labels == g]).argmax()] for g in range(3)]
    return frame, clusters, fit.named(names)
