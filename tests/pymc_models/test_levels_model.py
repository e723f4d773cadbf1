"""Each conditional of the levels against the PyMC model's density."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_smsn as bs
from bayes_smsn.blocks.levels.motion import Motion
from bayes_smsn.blocks.levels.offsets import Likelihood
from bayes_smsn.blocks.variables import draw_of, free_values
from bayes_smsn.pymc_models.building import model_of
from bayes_smsn.pymc_models.points import PointMap
from tests.clinics import clinic
from tests.support import assert_proportional, bartlett_jacobian, may_not_converge
from validation import levels_joint
from validation.agreement import agreement_scores
from validation.latent_joint import P
from validation.levels_joint import PRIORS, REGION, TOWN
from validation.monte_carlo import assert_mean, z_limit

pytestmark = [may_not_converge, pytest.mark.slow]


class Point:
    """A simulated state, with every row in the first component at U = 1 and T = 1."""

    def __init__(self):
        self.rng = rng = np.random.default_rng(0)
        self.truth = truth = levels_joint.simulate(4, True, rng)
        self.spec, self.draw = truth.spec, dict(truth.draw)
        self.town, self.block = truth.chain_at_the_truth(rng).blocks
        for name in [name for name in self.draw if name.endswith("covariance")]:
            self.draw[f"{name}_scales"] = rng.gamma(2, 0.3, len(self.draw[name]))
        self.model = model_of(self.spec, marginal=False)
        self._map = PointMap(self.model, self.model.free_RVs)
        # Term by term: with no compiler, PyTensor can add no more than 32.
        self._logp = self.model.compile_logp(jacobian=False, sum=False)
        self.motion = Motion(self.spec.panel, self.draw["reversion"])

    def logp(self, **changed):
        cells, X, n = self.spec.data.cells, self.truth.latent[:, :P], len(self.truth.latent)
        rows = {"z": np.zeros(n, int), "u": np.ones(n), "t": np.ones(n)}
        rows |= {"x_latent": X[cells.is_gap], "x_interval": X[cells.is_interval]}
        return sum(map(np.sum, self._logp(self._map.point(self.free(**changed) | rows))))

    def free(self, **changed):
        return free_values(self.spec, self.draw | changed)

    def rows(self):
        precision = np.linalg.inv(self.draw["omega"][0])
        error = self.truth.latent[:, :P] - self.truth.offsets
        error = error - self.draw["mu"][0] - self.draw["delta"][0]
        return Likelihood(np.tile(precision, (len(error), 1, 1)), error @ precision)

    def nodes(self):
        return self.rows().summed(self.block._nodes(self.draw), len(self.motion.carry))

    def assert_normal(self, changes, precision, linear):
        tried = self.rng.normal(size=(5, len(linear)))
        ours = [linear @ x - x @ precision @ x / 2 for x in tried]
        assert_proportional([self.logp(**changes(x)) for x in tried], ours, atol=1e-6)


@pytest.fixture(scope="module")
def point():
    return Point()


def test_the_models_values_lead_back_to_the_draw(point):
    for name, values in draw_of(point.spec, point.free()).items():
        assert_allclose(values, point.draw[name], atol=1e-9, err_msg=name)


def test_the_groups_mean(point):
    point.assert_normal(lambda x: {"group_mean": x}, *point.block.mean_conditional(point.draw))


def test_a_labels_effect(point):
    name, levels = f"label_{TOWN}_effects", point.rows().summed(point.town.codes(point.draw), 3)
    precision, linear = point.town.conditional(point.draw, levels)
    others = point.draw[name][1:]
    point.assert_normal(lambda x: {name: np.vstack([x, others])}, precision[0], linear[0])


def test_the_shared_curve(point):
    precision, linear = point.block.curve.given_rows(point.draw, point.nodes())
    point.assert_normal(
        lambda x: {"curve": point.draw["curve"] + np.r_[np.zeros(P), x].reshape(-1, P)},
        precision[P:, P:],
        linear[1:].ravel(),
    )


def test_a_missing_time(point):
    odds = point.block.time_odds(
        point.draw, point.rows(), point.block._levels(point.draw, point.motion)
    )
    assert_proportional([point.logp(time_missing=np.array([k])) for k in (0, 1)], odds[0, :2])


def test_the_rate_of_reversion(point):
    draw, theirs, ours = point.draw, [], []
    for rate in (0.1, 0.7, 3.0):
        motion = Motion(point.spec.panel, rate)
        change = point.block.offsets(draw | {"reversion": rate}) - point.block.offsets(draw)
        rows = point.rows().log_ratios(slice(None), change[:, None]).sum()
        ours.append(point.block.log_reversion_target(draw, rate, motion, draw["wander"]) + rows)
        jacobian = np.log(rate) - P * np.log(motion.spread).sum()
        theirs.append(point.logp(reversion=np.array(rate)) + jacobian)
    assert_proportional(theirs, ours)


@pytest.mark.parametrize("name", ["group", "shock", f"label_{REGION}"])
def test_a_covariance_and_its_scales(point, name):
    draw, block = point.draw, point.block
    covariance, vectors = {
        "group": (block.covariance, draw["group_vectors"] - block.means(draw)),
        "shock": (block.curve.covariance, block.curve._shocks(draw)),
        f"label_{REGION}": (block.labels[0].covariance, draw[f"label_{REGION}_effects"]),
    }[name]
    name, size = covariance.name, covariance.size
    matrix, scales = draw[name], draw[f"{name}_scales"]

    def logp(matrix, scales):
        changed = {name: matrix, f"{name}_scales": scales}
        jacobian = (size + 1) * (np.log(scales).sum() / 2 - np.linalg.slogdet(matrix)[1])
        return point.logp(**changed) + bartlett_jacobian(point.free(**changed), name) + jacobian

    law = stats.invwishart(*covariance.conditional(scales, vectors))
    tried = law.rvs(4, point.rng)
    assert_proportional([logp(one, scales) for one in tried], list(map(law.logpdf, tried)), 1e-6)
    shape, rates = covariance.scales_conditional(matrix)
    law = stats.gamma(shape, scale=1 / rates)
    tried = law.rvs((4, size), point.rng)
    assert_proportional([logp(matrix, one) for one in tried], law.logpdf(tried).sum(axis=1), 1e-6)


def test_the_smoother_draws_from_the_normal_law_that_the_model_implies(point):
    """Of the first group's start, change and path, with t steps as normal ones at unit weights.
    The model's slope is linear in them, so at a draw it has mean zero, and the curvature as its
    variance.
    """
    draw, motion, free, draws = point.draw, point.motion, [0, *range(2, 2 + 2 * P)], []
    steps = stats.multivariate_normal(cov=draw["step_covariance"])
    heavy = stats.multivariate_t(shape=draw["step_covariance"], df=PRIORS.step_df)

    def logp(x):
        vectors, wander = draw["group_vectors"].copy(), draw["wander"].copy()
        vectors[0, free], wander[1:4] = x[: len(free)], x[len(free) :].reshape(3, P)
        own = motion.steps_of(wander)
        swap = steps.logpdf(own).sum() - heavy.logpdf(own).sum()
        return point.logp(group_vectors=vectors, wander=wander) + swap

    limits = [np.array(side) for side in point.spec.panel.tiers[0].trait_cells]
    point.block._trait_limits = lambda _: limits
    for side in limits:  # the second trait is held, so that the law is normal
        side[0, 1] = draw["group_vectors"][0, 1]
    for _ in range(200):
        state = dict(draw)
        point.block.draw_paths(state, point.nodes(), motion, np.ones(len(motion.spread)), point.rng)
        draws.append(np.r_[state["group_vectors"][0, free], state["wander"][1:4].ravel()])
    direction = point.rng.normal(size=len(draws[0]))
    slopes = np.array([(logp(x + direction) - logp(x - direction)) / 2 for x in draws])
    assert_mean(slopes, 0)
    ratio = slopes.var() / (
        2 * logp(draws[0]) - logp(draws[0] + direction) - logp(draws[0] - direction)
    )
    assert abs(np.log(ratio)) < z_limit() * np.sqrt(2 / len(draws))


def test_the_step_method_agrees_with_the_chains_on_every_gap():
    given = clinic(14, 3)[1].drop(columns="marker")
    options = {"group": "patient_id", "time": "visit", "seed": 0, "progress": False}
    imputer = bs.fit_imputer(given, **options, chains=2, max_sweeps=625)
    with imputer.model as model:
        settings = {"chains": 2, "cores": 1, "tune": 50, "random_seed": 0, "progressbar": False}
        names = [rv.name for rv in model.free_RVs] + ["x_missing"]
        idata = pm.sample(300, step=bs.BlockedGibbs(), var_names=names, **settings)
    scores = agreement_scores(
        *({"x_missing": one.posterior["x_missing"]} for one in (imputer.idata, idata))
    )
    assert np.abs(scores).max() < z_limit(len(scores)), scores.round(1)
