"""A mixing family, a kind of rule and an outcome's family each need only their description."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.outcomes import FAMILIES
from bayes_smsn.outcomes.poisson import Poisson
from bayes_smsn.rules.finding import KINDS
from bayes_smsn.rules.findings import RuleKind
from bayes_smsn.rules.rule import Rule
from em_reference.families import REGISTRY
from em_reference.families.base import Family, Tail
from em_reference.kernels.mixing import WHOLE_LINE, Law
from tests.support import may_not_converge
from validation.monte_carlo import z_limit
from validation.simulated import with_gaps

INVERSE_GAUSSIAN = Family(
    "skew-nig",
    Law(WHOLE_LINE, b_slope=0.5, c_slope=0.5, a_offset=0.5),
    tail=Tail(
        symbol="phi",
        u_distribution="Wald",
        u_arguments=lambda phi: {"mu": 1.0, "lam": phi},
        draw_u=lambda rng, phi: rng.wald(1.0, phi),
        kappa_moment=lambda phi, r: np.array(
            [stats.invgauss(1 / x, scale=x).expect(lambda u: u**r) for x in phi]
        ),
        bounds=lambda p: (0.05, 100.0),
        start=1.0,
        prior_floor=lambda p: 0.0,
        prior_rate=0.5,
    ),
)


@may_not_converge
def test_a_fifth_family_works_once_registered(monkeypatch):
    monkeypatch.setitem(REGISTRY, "skew-nig", INVERSE_GAUSSIAN)
    symmetric, x = em.Parameters("skew-nig", [1], [[0]], [[[1]]], [[0]], [2]), np.array([0.1, 1, 9])
    assert em.logpdf(x, symmetric) == pytest.approx(
        stats.norminvgauss(2, 0, scale=2**0.5).logpdf(x), abs=1e-8
    )
    truth = em.Parameters("skew-nig", [1], [[0, 0]], [np.eye(2)], [[2, 0]], [1])
    fit = bs.fit(
        with_gaps(em.simulate(truth, 400, 0)[0]),
        1,
        "skew-nig",
        seed=0,
        progress=False,
        max_sweeps=600,
    )
    assert fit.ecm.log_likelihood > em.logpdf(fit.ecm.X, truth).sum()
    assert (
        fit.summary(0.999).loc["tail[0]", "lower"] < 1 < fit.summary(0.999).loc["tail[0]", "upper"]
    )


@dataclass(frozen=True, eq=False)
class Ceiling(Rule):
    """Two columns whose sum has a limit, as hours of work and of leisure have."""

    pair: list[int]
    limit: float

    @property
    def members(self):
        return self.pair

    def holds(self, X, free):
        return ~((X[..., self.pair].sum(axis=-1) > self.limit) & free[:, self.pair].any(axis=1))

    def narrowed(self, ranges):
        for j, other in (self.pair, self.pair[::-1]):
            yield j, np.full(len(ranges.lower), -np.inf), self.limit - ranges.lower[:, other]

    def meet(self, X, free, columns):
        is_set = np.zeros_like(free)
        for j, other in (self.pair, self.pair[::-1]):
            rows = is_set[:, j] = free[:, j] & ~self.holds(X, free)
            X[rows, j] = np.maximum(self.limit - X[rows, other] - 1e-9, columns[j].low)
        return is_set


def find_ceilings(found):
    """Where the largest sum is hardly more than the largest of either column."""
    rules = []
    for pair in map(list, combinations(found.searched, 2)):
        limit = np.nanmax(found.X[:, pair].sum(axis=1))
        if limit < 1.2 * np.nanmax(found.X[:, pair], axis=0).min():
            rules.append(Ceiling(pair, float(np.ceil(limit))))
    return found.adding(Ceiling, rules)


def describe_ceilings(rules):
    for rule in rules.of(Ceiling):
        yield f"{' + '.join(rules.columns[j].name for j in rule.pair)} is at most {rule.limit:g}"


CEILINGS = RuleKind(
    Ceiling,
    find_ceilings,
    describe_ceilings,
    record="ceiling",
    listed_as="ceilings",
    fields={"pair": "pair", "limit": "limit"},
)
BRIEF = {"seed": 0, "progress": False, "chains": 2, "max_sweeps": 60}


@pytest.fixture
def listed():
    """Adds to a registry for the length of a test."""
    added = []
    yield lambda registry, entry: (registry.append(entry), added.append((registry, entry)))
    for registry, entry in added:
        registry.remove(entry)


@may_not_converge
def test_a_kind_of_rule_works_once_listed(listed, tmp_path):
    hours = 24 * np.random.default_rng(0).dirichlet([1, 1, 1], 300)[:, :2]
    frame = pd.DataFrame(with_gaps(hours, 0.25), columns=["work", "leisure"])

    def longest_day(imputer, new=None):
        tables = [imputer.impute(new), *imputer.imputations(20, new, seed=0)]
        return max(table.sum(axis=1).max() for table in tables)

    assert longest_day(bs.fit_imputer(frame, **BRIEF)) > 24.5
    listed(KINDS, CEILINGS)
    bs.fit_imputer(frame, **BRIEF).save(tmp_path / "imputer.nc")
    imputer = bs.load(tmp_path / "imputer.nc")
    assert "work + leisure is at most 24." in imputer.verdict()
    assert longest_day(imputer) <= 24 + 1e-12
    assert longest_day(imputer, frame.assign(work=np.nan)) <= 24 + 1e-12


class Geometric(Poisson):
    """The failures before a first success, with the variance mean + mean^2 and a log link."""

    name = "geometric"
    title = "geometric"
    has_dispersion = False
    may_be_overdispersed = False

    def logistic_form(self, y, dispersion):
        return super().logistic_form(y, 1.0)

    def draw(self, eta, dispersion, shape, rng):
        return super().draw(eta, 1.0, shape, rng)

    def variable(self, pm, name, eta, dispersion, **options):
        return super().variable(pm, name, eta, 1.0, **options)

    def for_statsmodels(self, families):
        return families.NegativeBinomial(alpha=1.0)

    def variance(self, mean):
        return mean + mean**2

    def score(self, y, mean):
        return (y - mean) / (1 + mean)

    def information(self, mean):
        return mean / (1 + mean)

    def saturated(self, y):
        return stats.nbinom.logpmf(y, 1, 1 / (1 + y)).sum()

    def half_deviance(self, y, eta):
        return self.saturated(y) - stats.nbinom.logpmf(y, 1, 1 / (1 + np.exp(eta))).sum()


@may_not_converge
def test_an_outcomes_family_works_once_listed(listed, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    whole = pd.DataFrame({"x": x, "y": rng.geometric(1 / (1 + np.exp(1 + 0.8 * x))) - 1})
    given = whole.mask(rng.random(whole.shape) < 0.2)
    listed(FAMILIES, Geometric())
    options = BRIEF | {"analysis": "y ~ x", "analysis_family": "geometric", "max_sweeps": 150}
    bs.fit_imputer(given, **options).save(tmp_path / "imputer.nc")
    imputer = bs.load(tmp_path / "imputer.nc")
    pooled = imputer.analyse(m=10, seed=0)
    law = sm.families.NegativeBinomial(alpha=1.0)
    by_hand = bs.pool(
        [smf.glm("y ~ x", one, family=law).fit() for one in imputer.imputations(10, seed=0)]
    )
    columns = ["estimate", "std_error"]
    assert pooled.table[columns].to_numpy() == pytest.approx(by_hand[columns].to_numpy(), rel=1e-4)
    estimate, error = pooled.table.loc["x", columns]
    assert abs(estimate - 0.8) < z_limit() * error
    assert pooled.ratios().at["x", "ratio"] == pytest.approx(np.exp(estimate))
    assert "geometric regression" in pooled.methods()
    assert "dispersion" not in imputer.model.named_vars
