"""The PyMC model of nested groups and a site, against SciPy and the chain's conditionals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayes_smsn.blocks.levels.offsets import Likelihood
from bayes_smsn.blocks.variables import draw_of, free_values
from bayes_smsn.pymc_models.building import model_of
from bayes_smsn.pymc_models.points import PointMap
from tests.support import assert_proportional
from validation import nested_joint
from validation.latent_joint import HYPER, P
from validation.nested_joint import NEST, PREFIXES, REGION, SITE

pytestmark = pytest.mark.slow
SITES = f"label_{SITE}_effects"


class Point:
    """A simulated state, with every row in the first component at U = 1 and T = 1."""

    def __init__(self):
        self.rng = rng = np.random.default_rng(0)
        self.truth = truth = nested_joint.simulate(False, rng)
        self.draw = truth.draw
        self.site, self.pupils = truth.chain_at_the_truth(rng).blocks
        model = model_of(truth.spec, marginal=False)
        self._map = PointMap(model, model.free_RVs)
        self._logp = model.compile_logp(jacobian=False, sum=False)

    def logp(self, draw):
        cells, X, n = self.truth.spec.data.cells, self.truth.latent[:, :P], len(NEST)
        rows = {"z": np.zeros(n, int), "u": np.ones(n), "t": np.ones(n)}
        rows |= {"x_latent": X[cells.is_gap], "x_interval": X[cells.is_interval]}
        free = free_values(self.truth.spec, draw, np.random.default_rng(0))
        return sum(map(np.sum, self._logp(self._map.point(free | rows))))

    def errors(self, draw):
        sites = self.site.codes(draw)
        offsets = draw["group_vectors"][NEST[:, 0], 2:] + nested_joint.site_shifts(draw)[sites]
        return self.truth.latent[:, :P] - offsets - draw["mu"][0] - draw["delta"][0]

    def by_scipy(self, draw):
        logpdf = stats.multivariate_normal.logpdf
        regions = self.pupils.outer.labels[0].codes(draw)
        total = logpdf(self.errors(draw), cov=draw["omega"][0]).sum()
        total += logpdf(draw[SITES], cov=draw[f"label_{SITE}_covariance"] * HYPER.covariance).sum()
        total += logpdf(
            draw[f"label_{REGION}_effects"], cov=draw[f"label_{REGION}_covariance"]
        ).sum()
        for height, prefix in enumerate(PREFIXES):
            deviations = draw[f"{prefix}group_vectors"] - nested_joint.means_of(
                draw, height, regions
            )
            total += logpdf(deviations, cov=draw[f"{prefix}group_covariance"]).sum()
        return total


@pytest.fixture(scope="module")
def point():
    return Point()


def test_the_models_density_is_that_of_the_law(point):
    draws = [point.draw]
    for name in (SITES, f"label_{REGION}_effects", *(f"{one}group_vectors" for one in PREFIXES)):
        values = point.draw[name].copy()
        values[:, -P:] += point.rng.normal(size=(len(values), P))
        draws.append(point.draw | {name: values})
    assert_proportional(list(map(point.logp, draws)), list(map(point.by_scipy, draws)), 1e-6)
    for name, values in draw_of(
        point.truth.spec, free_values(point.truth.spec, draws[-1], point.rng)
    ).items():
        assert_allclose(values, draws[-1][name], atol=1e-9, err_msg=name)


def test_a_sites_effect(point):
    precision = np.linalg.inv(point.draw["omega"][0])
    rows = Likelihood(np.tile(precision, (len(NEST), 1, 1)), point.errors(point.draw) @ precision)
    levels = rows.summed(point.site.codes(point.draw), 3)
    precision, linear = point.site.level_conditional(point.draw, levels, 1)
    tried = point.rng.normal(size=(5, P))
    changed = [point.draw | {SITES: point.draw[SITES] + np.outer([0, 1, 0], x)} for x in tried]
    ours = [linear @ x - x @ precision @ x / 2 for x in tried]
    assert_proportional(list(map(point.logp, changed)), ours, 1e-6)
