import pytest

import bayes_smsn as bs
from tests.analysis.studies import trial


@pytest.fixture(scope="session")
def trial_imputer():
    return bs.fit_imputer(trial(), seed=0, progress=False)
