"""A fifth family needs only its description."""

import numpy as np
import pytest
from scipy import stats

import bayes_smsn as bs
import em_reference as em
from em_reference.families import REGISTRY
from em_reference.families.base import Family, Tail
from em_reference.kernels.mixing import WHOLE_LINE, Law
from tests.support import may_not_converge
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
