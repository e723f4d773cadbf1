"""The paper, transcribed slowly: one row at a time, with SciPy's integration and no kernel."""

import numpy as np
from scipy import integrate, linalg, optimize, special

import em_reference as em


def log_h(family, log_kappa, tail):
    """The log density of log kappa, from the law of U."""
    if family == "skew-slash":
        return np.log(tail) - tail * log_kappa
    shape, log_u = (tail / 2, -log_kappa) if family == "skew-t" else (tail, log_kappa)
    return shape * (np.log(shape) + log_u - np.exp(log_u)) - special.gammaln(shape)


def over_scale(family, tail, k, d, A, functions):
    """log E[kappa^(-k/2) exp(-d/2kappa) Phi(A/sqrt kappa)], and each E[f(kappa) | x]."""
    if family == "skew-normal":
        return special.log_ndtr(A) - d / 2, np.asarray(functions(1.0))

    def log_integrand(s):
        skewing = special.log_ndtr(A * np.exp(-s / 2))
        return log_h(family, s, tail) - k * s / 2 - d * np.exp(-s) / 2 + skewing

    grid = np.linspace(0 if family == "skew-slash" else -70, 90, 64001)
    heights = log_integrand(grid)
    inside = np.flatnonzero(heights > heights.max() - 50)
    ends = grid[max(inside[0] - 1, 0)], grid[min(inside[-1] + 1, len(grid) - 1)]
    values = integrate.quad_vec(
        lambda s: np.exp(log_integrand(s) - heights.max()) * np.r_[1, functions(np.exp(s))],
        *ends,
        epsrel=1e-12,
        points=np.linspace(*ends, 6)[1:-1],
    )[0]
    return heights.max() + np.log(values[0]), values[1:] / values[0]


def mills(a):
    return np.sqrt(2 / np.pi) / special.erfcx(-a / np.sqrt(2))


def power(matrix, exponent):
    values, vectors = linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def expectations(x, params, g):
    """The E-step for one row and cluster, given Z."""
    o, m = ~np.isnan(x), np.isnan(x)
    mu, sigma, skew = params.mu[g], params.sigma[g], params.skew[g]
    delta = power(sigma, 0.5) @ skew / np.sqrt(1 + skew @ skew)
    omega, r = sigma - np.outer(delta, delta), x[o] - mu[o]
    s_oo, s_mo, o_oo = sigma[np.ix_(o, o)], sigma[np.ix_(m, o)], omega[np.ix_(o, o)]
    t_variance = 1 / (1 + delta[o] @ np.linalg.solve(o_oo, delta[o]))
    mu_t, sigma_t = t_variance * delta[o] @ np.linalg.solve(o_oo, r), np.sqrt(t_variance)
    d, A = r @ np.linalg.solve(s_oo, r), mu_t / sigma_t

    def functions(kappa):
        w = mills(A / np.sqrt(kappa))
        return 1 / kappa, w / np.sqrt(kappa), w * np.sqrt(kappa), np.log(kappa), kappa

    tail = None if params.tail is None else params.tail[g]
    log_i, (k1, xi, xi_plus, log_kappa, kappa) = over_scale(
        params.family, tail, o.sum(), d, A, functions
    )
    log_f = np.log(2) - (o.sum() * np.log(2 * np.pi) + np.linalg.slogdet(s_oo)[1]) / 2 + log_i

    regression = np.linalg.solve(s_oo, s_mo.T).T
    mu_c, sigma_c = mu[m] + regression @ r, sigma[np.ix_(m, m)] - regression @ s_mo.T
    delta_c = (delta[m] - regression @ delta[o]) / sigma_t
    given_t = np.linalg.solve(o_oo, omega[np.ix_(o, m)]).T
    m_c, psi_c = mu[m] + given_t @ r, delta[m] - given_t @ delta[o]

    kt = k1 * mu_t + sigma_t * xi
    ktt = k1 * mu_t**2 + mu_t * sigma_t * xi + t_variance
    kx, ktx, mean = k1 * x, kt * x, x.copy()
    kx[m], ktx[m], mean[m] = (
        k1 * mu_c + xi * delta_c,
        kt * m_c + ktt * psi_c,
        mu_c + xi_plus * delta_c,
    )
    kxx = np.outer(kx, kx) / k1  # right wherever one factor is observed
    alpha = np.outer(mu_c, delta_c) + np.outer(delta_c, mu_c) - A * np.outer(delta_c, delta_c)
    kxx[np.ix_(m, m)] = sigma_c + k1 * np.outer(mu_c, mu_c) + xi * alpha
    return {
        "log_f": log_f, "k": k1, "kt": kt, "ktt": ktt, "kx": kx, "ktx": ktx, "kxx": kxx,
        "log_kappa": log_kappa, "kappa": kappa, "mean": mean, "delta": delta,
    }  # fmt: skip


def e_step(X, params):
    """Each expectation as (n, G, ...), with the responsibilities z and log densities."""
    cells = [[expectations(x, params, g) for g in range(params.n_clusters)] for x in X]
    e = {key: np.array([[cell[key] for cell in row] for row in cells]) for key in cells[0][0]}
    joint = np.log(params.weights) + e["log_f"]
    return e | {"z": special.softmax(joint, axis=1), "logpdf": special.logsumexp(joint, axis=1)}


def best_tail(family, p, mean):
    """The root of Q's derivative, within the bounds."""
    if family == "skew-slash":
        return np.clip(1 / mean["log_kappa"], 0.55, 100)
    if family == "skew-t":
        factor, gap, bounds = 0.5, -mean["log_kappa"] - mean["k"], (1.1, 200)
    else:
        factor, gap, bounds = (
            1,
            mean["log_kappa"] - mean["kappa"],
            ((p + 1) / 2 + 0.01, 200 + p / 2),
        )
    shape = optimize.brentq(
        lambda a: np.log(a) + 1 - special.digamma(a) + gap, 1e-3, 1e7, xtol=1e-13
    )
    return np.clip(shape / factor, *bounds)


def step(X, params, shared_tail=False):
    """Algorithm 1, with mu, Delta and Omega each from the newest values."""
    e, outer, clusters = e_step(X, params), np.outer, []
    for g in range(params.n_clusters):
        z = e["z"][:, g]
        s = {key: np.tensordot(z, e[key][:, g], 1) for key in e if key != "logpdf"}
        mu = (s["kx"] - s["kt"] * e["delta"][0, g]) / s["k"]
        delta = (s["ktx"] - s["kt"] * mu) / s["ktt"]
        cross = -outer(s["kx"], mu) - outer(s["ktx"], delta) + s["kt"] * outer(mu, delta)
        omega = s["kxx"] + cross + cross.T + s["k"] * outer(mu, mu) + s["ktt"] * outer(delta, delta)
        sigma = omega / z.sum() + outer(delta, delta)
        skew = power(sigma, -0.5) @ delta / np.sqrt(1 - delta @ np.linalg.solve(sigma, delta))
        cluster = [z.mean(), mu, sigma, skew]
        if params.tail is not None:
            used = e["z"] * (True if shared_tail else np.arange(params.n_clusters) == g)
            mean = {key: (used * e[key]).sum() / used.sum() for key in ("k", "kappa", "log_kappa")}
            cluster.append(best_tail(params.family, X.shape[1], mean))
        clusters.append(cluster)
    return em.Parameters(params.family, *zip(*clusters, strict=True))
