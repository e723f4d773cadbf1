"""Algorithm 1 of Pillay, Tortora, Punzo and Bekker, to be read beside their paper.

It takes one row at a time, in plain NumPy and SciPy, and is far slower than `em_reference.step`,
which the tests hold to it. Names are the paper's symbols: `_o` and `_m` mark the observed and
missing parts, `_c` a conditional law, and `k` stands for 1/kappa in an expectation. "Correction
n" refers to the list in docs/model.md.

    from em_reference import paper

    for _ in range(10):
        params = paper.step(X, params)
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, linalg, optimize, special

from em_reference.arrays import Floats
from em_reference.checks import as_matrix
from em_reference.errors import InputError
from em_reference.families import get_family
from em_reference.parameters import Parameters

__all__ = ["Expectations", "cm_steps", "e_step", "logpdf", "step"]

# Section 2: the distributions.


def _power(matrix: Floats, exponent: float) -> Floats:
    """The symmetric power, such as the Sigma^(-1/2) of equation (1)."""
    values, vectors = linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def _delta(Sigma: Floats, lam: Floats) -> Floats:
    """Theorem 2.1: Delta from lambda."""
    return _power(Sigma, 0.5) @ lam / np.sqrt(1 + lam @ lam)


def _lambda(Sigma: Floats, Delta: Floats) -> Floats:
    """Theorem 2.1: lambda from Delta."""
    return _power(Sigma, -0.5) @ Delta / np.sqrt(1 - Delta @ np.linalg.solve(Sigma, Delta))


def _log_h(family: str, theta: float, log_kappa: Any) -> Any:
    """Table 1: the law of U, as the log density of log kappa."""
    if family == "skew-slash":
        return np.log(theta) - theta * log_kappa
    if family not in ("skew-t", "skew-variance-gamma"):
        raise InputError(f"The paper has no family {family!r}.")
    shape, log_u = (theta / 2, -log_kappa) if family == "skew-t" else (theta, log_kappa)
    return shape * (np.log(shape) + log_u - np.exp(log_u)) - special.gammaln(shape)


def _over_kappa(
    family: str, theta: float, p: int, d: float, A: float, functions: Callable[[float], Any]
) -> tuple[float, Floats]:
    """The integral of equation (3), log E[kappa^(-p/2) exp(-d / 2 kappa) Phi(A / sqrt(kappa))],
    and the mean of each of `functions` of kappa given the row.
    """
    if family == "skew-normal":
        return special.log_ndtr(A) - d / 2, np.asarray(functions(1.0))

    def log_integrand(s: Any) -> Any:  # s = log kappa
        skewing = special.log_ndtr(A * np.exp(-s / 2))
        return _log_h(family, theta, s) - p * s / 2 - d * np.exp(-s) / 2 + skewing

    grid = np.linspace(0 if family == "skew-slash" else -70, 90, 64001)
    heights = log_integrand(grid)
    top = heights.max()
    inside = np.flatnonzero(heights > top - 50)
    ends = grid[max(inside[0] - 1, 0)], grid[min(inside[-1] + 1, len(grid) - 1)]
    values = integrate.quad_vec(
        lambda s: np.exp(log_integrand(s) - top) * np.r_[1, functions(np.exp(s))],
        *ends,
        epsrel=1e-12,
        points=np.linspace(*ends, 6)[1:-1],
    )[0]
    return top + np.log(values[0]), values[1:] / values[0]


# Section 3.1: the law of a row's gaps.


def _W(a: Any) -> Any:
    """Definition 3.1: phi(a) / Phi(a)."""
    return np.sqrt(2 / np.pi) / special.erfcx(-a / np.sqrt(2))


def _conditional(x: Floats, mu: Floats, Delta: Floats, scale: Floats) -> tuple[Floats, ...]:
    """With Sigma for `scale`, Theorem 3.2's mu_c, Sigma_c and the bracket in lambda_c.
    With Omega, Theorem 3.3's m_c, Omega_c and psi_c.
    """
    o = ~np.isnan(x)
    m = np.isnan(x)
    regression = np.linalg.solve(scale[np.ix_(o, o)], scale[np.ix_(o, m)]).T
    return (
        mu[m] + regression @ (x[o] - mu[o]),
        scale[np.ix_(m, m)] - regression @ scale[np.ix_(o, m)],
        Delta[m] - regression @ Delta[o],
    )


def _law_of_t(r_o: Floats, Delta_o: Floats, Omega_oo: Floats) -> tuple[float, float]:
    """Theorem A.1: mu_T and sigma_T, where r_o = x_o - mu_o."""
    direction = np.linalg.solve(Omega_oo, Delta_o)
    variance = 1 / (1 + Delta_o @ direction)
    return variance * direction @ r_o, np.sqrt(variance)


# Section 3.2: the E-step.


@dataclass(frozen=True)
class Expectations:
    """Equations (18) and (19), each (n, G, ...). All but `z` are given the cluster too, so the
    paper's hatted z k t is `z * kt`.
    """

    z: Floats
    log_f: Floats
    """Equation (3) for the observed cells."""
    k: Floats
    kt: Floats
    ktt: Floats
    kx: Floats
    ktx: Floats
    kxx: Floats
    x: Floats
    """The row, with each gap at its mean: Theorem 3.4."""
    kappa: Floats
    log_kappa: Floats


def _expectations(x: Floats, params: Parameters, g: int) -> dict[str, Any]:
    """For one row and one cluster."""
    o = ~np.isnan(x)
    m = np.isnan(x)
    mu = params.mu[g]
    Sigma = params.sigma[g]
    theta = np.nan if params.tail is None else params.tail[g]
    Delta = _delta(Sigma, params.skew[g])
    Omega = Sigma - np.outer(Delta, Delta)  # Theorem 3.1
    r_o = x[o] - mu[o]
    Sigma_oo = Sigma[np.ix_(o, o)]
    mu_T, sigma_T = _law_of_t(r_o, Delta[o], Omega[np.ix_(o, o)])
    # Lemma A.3
    d = r_o @ np.linalg.solve(Sigma_oo, r_o)
    A = mu_T / sigma_T

    def functions(kappa: float) -> Any:  # Theorem 3.4's xi^(r/2), for r = -1 and 1
        W = _W(A / np.sqrt(kappa))
        return 1 / kappa, W / np.sqrt(kappa), W * np.sqrt(kappa), kappa, np.log(kappa)

    log_integral, means = _over_kappa(params.family, theta, len(r_o), d, A, functions)
    k, xi_minus, xi_plus, kappa, log_kappa = means
    log_f = np.log(2) - np.linalg.slogdet(2 * np.pi * Sigma_oo)[1] / 2 + log_integral

    mu_c, Sigma_c, bracket = _conditional(x, mu, Delta, Sigma)
    Delta_c = bracket / sigma_T  # Theorem 3.4, by Lemma A.2
    m_c, _, psi_c = _conditional(x, mu, Delta, Omega)

    # Equations (29) and (30), with correction 2.
    kt = k * mu_T + sigma_T * xi_minus
    ktt = k * mu_T**2 + mu_T * sigma_T * xi_minus + sigma_T**2
    # Theorem 3.4, with corrections 3 and 4.
    mean = x.copy()
    kx = k * x
    ktx = kt * x
    mean[m] = mu_c + xi_plus * Delta_c
    kx[m] = k * mu_c + xi_minus * Delta_c
    ktx[m] = kt * m_c + ktt * psi_c
    # Theorem 3.5. The first line is right wherever one factor is observed.
    kxx = np.outer(kx, kx) / k
    alpha = np.outer(mu_c, Delta_c) + np.outer(Delta_c, mu_c) - A * np.outer(Delta_c, Delta_c)
    kxx[np.ix_(m, m)] = Sigma_c + k * np.outer(mu_c, mu_c) + xi_minus * alpha
    return {
        "log_f": log_f, "k": k, "kt": kt, "ktt": ktt, "kx": kx, "ktx": ktx, "kxx": kxx,
        "x": mean, "kappa": kappa, "log_kappa": log_kappa,
    }  # fmt: skip


def e_step(X: ArrayLike, params: Parameters) -> Expectations:
    """Equations (18) and (19) for `X`, which is (n, p) with NaN for gaps."""
    rows = as_matrix(X, params.n_columns)
    if params.coefficients is not None:
        raise InputError("The paper's model has no covariates.")
    if not len(rows):
        raise InputError("The table has no rows.")
    cells = [[_expectations(x, params, g) for g in range(params.n_clusters)] for x in rows]
    e = {name: np.array([[cell[name] for cell in row] for row in cells]) for name in cells[0][0]}
    z = special.softmax(np.log(params.weights) + e["log_f"], axis=1)  # equation (28)
    return Expectations(z=z, **e)


def logpdf(X: ArrayLike, params: Parameters) -> Floats:
    """Equation (8): the (n,) log density of each row's observed cells."""
    return special.logsumexp(np.log(params.weights) + e_step(X, params).log_f, axis=1)


# Section 3.3: Algorithm 1.


def _best_theta(params: Parameters, e: Expectations, weights: Floats) -> float:
    """The theta that maximises Q, with correction 8, within the bounds of `em_reference.fit`."""
    k, kappa, log_kappa = (np.average(v, weights=weights) for v in (e.k, e.kappa, e.log_kappa))
    if params.family == "skew-slash":
        theta = 1 / log_kappa
    else:  # U ~ Gamma(a, rate a), and the slope of Q is log a + 1 - digamma(a) + E[log U - U]
        gap = -log_kappa - k if params.family == "skew-t" else log_kappa - kappa
        a = optimize.brentq(
            lambda a: np.log(a) + 1 - special.digamma(a) + gap, 1e-3, 1e7, xtol=1e-13
        )
        theta = 2 * a if params.family == "skew-t" else a
    tail: Any = get_family(params.family).tail
    return float(np.clip(theta, *tail.bounds(params.n_columns)))


def cm_steps(e: Expectations, params: Parameters, *, shared_tail: bool = False) -> Parameters:
    """Algorithm 1's M-step, with correction 5: mu, Delta and Omega each from the newest values."""
    outer = np.outer
    clusters = []
    for g, z in enumerate(e.z.T):
        # Sums over the rows of z times each expectation.
        s = Expectations(**{f.name: np.tensordot(z, vars(e)[f.name][:, g], 1) for f in fields(e)})
        pi = z.mean()
        mu = (s.kx - s.kt * _delta(params.sigma[g], params.skew[g])) / s.k
        Delta = (s.ktx - s.kt * mu) / s.ktt
        cross = s.kt * outer(mu, Delta) - outer(s.kx, mu) - outer(s.ktx, Delta)
        squares = s.kxx + s.k * outer(mu, mu) + s.ktt * outer(Delta, Delta)
        Omega = (squares + cross + cross.T) / z.sum()
        Sigma = Omega + outer(Delta, Delta)
        cluster = [pi, mu, Sigma, _lambda(Sigma, Delta)]
        if params.tail is not None:
            own = shared_tail | (np.arange(params.n_clusters) == g)
            cluster.append(_best_theta(params, e, e.z * own))
        clusters.append(cluster)
    return Parameters(params.family, *zip(*clusters, strict=True))


def step(X: ArrayLike, params: Parameters, *, shared_tail: bool = False) -> Parameters:
    """One iteration of Algorithm 1. `shared_tail` gives all the clusters one theta."""
    return cm_steps(e_step(X, params), params, shared_tail=shared_tail)
