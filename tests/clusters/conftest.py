import numpy as np
import pytest

import bayes_smsn as bs
from validation import cluster_studies as studies


@pytest.fixture(scope="session")
def study():
    """A frame with outcomes, its true clusters, and a fit whose clusters are named after them."""
    frame, clusters = studies.study(1500, 3.0, np.random.default_rng(0))
    options = {"scale": "shared-diagonal", "seed": 0, "progress": False}
    fit = bs.fit(frame, 3, "normal", columns=studies.CLUSTERED, **options)
    names = ["abc"[np.bincount(clusters[fit.labels == g]).argmax()] for g in range(3)]
    return frame, clusters, fit.named(names)
