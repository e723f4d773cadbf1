"""The probability of a row with interval cells, and its draws, against integration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import em_reference as em
from bayes_smsn.encoding.cells import Cells
from bayes_smsn.model.observations import Observations
from bayes_smsn.sampling.normal_intervals import log_mass, mass_and_quantile
from bayes_smsn.sampling.row_law import RowLaw
from em_reference.families import get_family
from em_reference.parameters import to_factors
from tests.support import every_family
from validation.monte_carlo import assert_mean
from validation.simulated import random_parameters

INF = np.inf
ROWS = [  # each cell's limits
    [(-INF, 0.5), (1.0, 1.0), (0.3, 0.3)],
    [(-INF, -0.5), (1.5, INF), (2.0, 2.0)],
    [(0.0, 1.0), (-INF, INF), (-INF, 1.0)],
    [(2.0, 2.0), (7.0, INF), (-INF, INF)],
]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(120)


def integration_grid(row):
    """Points of the row, and their log weights. An open end is mapped to a finite one."""
    axes, share = [], (NODES + 1) / 2
    for low, high in row:
        if low == high or np.isinf([low, high]).all():
            axes.append(([low if low == high else np.nan], [1.0]))
        elif np.isfinite(high - low):
            axes.append((low + (high - low) * share, (high - low) * WEIGHTS / 2))
        else:
            reach = 2 * share / (1 - share)
            axes.append(
                (high - reach if np.isinf(low) else low + reach, WEIGHTS / (1 - share) ** 2)
            )
    points, weights = (
        np.reshape(np.meshgrid(*part), (len(row), -1)).T for part in zip(*axes, strict=True)
    )
    return points, np.log(weights).sum(axis=1)


@every_family
def test_a_censored_row_matches_integration(family):
    params = random_parameters(family, 3)
    params = em.Parameters(**vars(params) | {"coefficients": [[0.5, -0.3, 0.2]]})
    cells, design = Cells(*np.moveaxis(ROWS, 2, 0)), np.linspace(-1, 1, len(ROWS))[:, None]
    points = np.where(cells.lower == cells.upper, cells.lower, np.nan)
    law, rng = (
        RowLaw(Observations(points, design, cells), get_family(family).law),
        np.random.default_rng(0),
    )
    found = [law.weigh(to_factors(params), rng) for _ in range(400)]
    log_densities, shares = (np.array(part) for part in zip(*found, strict=True))
    drawn = law.fill([to_factors(params)] * 2000, 1, rng, law.allocate(2000))
    first_hidden = np.cumsum([0, *np.isnan(points).sum(axis=1)])
    for i, row in enumerate(ROWS):
        grid, log_weights = integration_grid(row)
        covariates = np.tile(design[i], (len(grid), 1))
        heights = em.logpdf(grid, params, covariates=covariates) + log_weights
        errors, mass = log_densities[:, i] - special.logsumexp(heights), special.softmax(heights)
        assert errors.std() < (0.03 if i < 3 else 0.2)  # as docs/censoring.md states
        assert_mean(np.exp(errors), 1.0)
        share = mass @ em.responsibilities(grid, params, covariates=covariates)[:, 0]
        assert shares[:, i, 0].mean() == pytest.approx(share, abs=errors.std() + 1e-4)
        assert_mean(
            np.tanh(drawn.gaps[:, first_hidden[i]] / 9),
            mass @ np.tanh(grid[:, np.isnan(points[i]).argmax()] / 9),
        )
    assert (
        (cells.lower[np.isnan(points)] <= drawn.gaps + 1e-12)
        & (drawn.gaps - 1e-12 <= cells.upper[np.isnan(points)])
    ).all()


@given(
    st.floats(-30, 30), st.sampled_from([1e-3, 0.5, 4, INF]), st.floats(0.001, 0.999), st.booleans()
)
def test_the_truncated_normal_matches_scipy(start, width, share, mirrored):
    lower, upper = (-start - width, -start) if mirrored else (start, start + width)
    law, middle = stats.truncnorm(lower, upper), np.clip(0, lower, upper)
    mass, quantile = mass_and_quantile(float(lower), float(upper), share)
    assert_allclose(
        [mass, log_mass(lower, upper)], stats.norm.logpdf(middle) - law.logpdf(middle), atol=1e-8
    )
    assert quantile == pytest.approx(law.ppf(share), abs=1e-5)
