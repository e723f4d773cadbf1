"""Work that is timed in a process of its own. Each prints two figures, and its peak GB.

The samplers draw the skew-t posterior of the paper's design. Their figures are the smallest bulk
ESS of weights, mu, sigma, skew and tail, and the seconds spent drawing.
"""

import sys
import time
import warnings
from pathlib import Path
from typing import Any

TABLE = Path(__file__).parents[1] / "tests" / "data" / "paper_skew-t_gaps.csv"
NAMES = ["weights", "mu", "sigma", "skew", "tail"]


def smallest_ess(idata: Any) -> float:
    import arviz as az

    ess = az.ess(idata, var_names=NAMES)
    return min(float(ess[name].min()) for name in NAMES)


def ours() -> tuple[float, float]:
    import bayes_smsn as bs

    return bs.fit(TABLE, 2, seed=0, progress=False).diagnostics.ess, 0.0


def warm() -> tuple[float, float]:
    """The median seconds and ESS of five seeds, after a first fit of the table given."""
    import numpy as np

    import bayes_smsn as bs

    runs = []
    for seed in range(6):
        began = time.perf_counter()
        fit = bs.fit(sys.argv[2], 2, seed=seed, progress=False)
        runs.append((time.perf_counter() - began, fit.diagnostics.ess))
        assert fit.converged, fit.diagnostics
    return tuple(np.median(runs[1:], axis=0))


def first() -> tuple[float, float]:
    """What a new user runs: `fit` or `fit_imputer`, and its intervals."""
    import bayes_smsn as bs

    if sys.argv[2] == "fit":
        bs.fit(TABLE, 2, seed=0, progress=False).intervals()
    else:
        from benchmarks.whole_tables.simulated import large_case

        bs.fit_imputer(large_case(100).given, seed=0, progress=False).intervals()
    return 0.0, 0.0


def hierarchy() -> tuple[float, float]:
    """Default `pm.sample`, started at the ECM's estimate."""
    import pandas as pd
    import pymc as pm

    import bayes_smsn as bs
    import em_reference as em

    with bs.build_model(TABLE, 2) as model:
        start = bs.initial_values(model, em.fit(pd.read_csv(TABLE), 2, seed=0).params, 0)
        length, began = int(sys.argv[2]), time.perf_counter()
        idata = pm.sample(
            length, tune=length, chains=2, cores=2, initvals=start, random_seed=0, progressbar=False
        )
    seconds = time.perf_counter() - began
    return smallest_ess(idata), idata.posterior.attrs.get("sampling_time", seconds)


def expert() -> tuple[float, float]:
    """The closed-form marginal in plain PyTensor, in centred coordinates, under nutpie."""
    import numpy as np
    import nutpie
    import pandas as pd
    import pymc as pm
    import pytensor.tensor as pt

    X = pd.read_csv(TABLE).to_numpy()
    seen, b = ~np.isnan(X), np.sqrt(2 / np.pi)
    x, k = np.nan_to_num(X)[:, None, :], seen.sum(axis=1)[:, None]
    with pm.Model() as model:
        weights = pm.Dirichlet("weights", [4.0, 4.0])
        mean = pm.Normal("mean", 0, 10, shape=(2, 2), initval=[[-4.5, 1], [0, 1]])
        sd = pm.LogNormal("sd", 0, 1, shape=(2, 2))
        rho = pm.Uniform("rho", -1, 1, shape=2)
        gamma = pm.Normal("gamma", 0, 2.4, shape=(2, 2), initval=[[1, 2], [2, 2]])
        nu = pm.Deterministic("tail", 2 + pm.Gamma("excess", 2, 0.1, shape=2, initval=[4, 4]))
        unit = gamma / pt.sqrt((1 - b**2) * (1 + (gamma**2).sum(axis=1, keepdims=True)))
        delta = sd * pt.stack(
            [unit[:, 0], rho * unit[:, 0] + pt.sqrt(1 - rho**2) * unit[:, 1]], axis=1
        )
        mu = pm.Deterministic("mu", mean - b * delta)
        variances = sd**2 + b**2 * delta**2
        covariance = rho * sd[:, 0] * sd[:, 1] + b**2 * delta[:, 0] * delta[:, 1]
        pm.Deterministic("sigma", pt.concatenate([variances, covariance[:, None]], axis=1))
        pm.Deterministic("skew", gamma)
        # A missing column is padded with unit variance and zeros, so 2 x 2 algebra serves all rows.
        mask = seen[:, None, :]
        r, e, v = (x - mu) * mask, delta * mask, pt.where(mask, variances, 1.0)
        c = covariance * (k == 2)
        det = v[..., 0] * v[..., 1] - c**2

        def form(s: Any, t: Any) -> Any:
            cross = s[..., 0] * t[..., 1] + s[..., 1] * t[..., 0]
            return (
                s[..., 0] * t[..., 0] * v[..., 1] + s[..., 1] * t[..., 1] * v[..., 0] - c * cross
            ) / det

        d, slant = form(r, r), form(e, r) / pt.sqrt(1 - form(e, e))
        radial = pt.gammaln((nu + k) / 2) - pt.gammaln(nu / 2) - (nu + k) / 2 * pt.log1p(d / nu)
        skewing = pm.logcdf(pm.StudentT.dist(nu + k), slant * pt.sqrt((nu + k) / (nu + d)))
        joint = pt.log(2 * weights) + radial - (k * pt.log(nu * np.pi) + pt.log(det)) / 2 + skewing
        pm.Potential("likelihood", pt.logsumexp(joint, axis=1).sum())
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())
    began = time.perf_counter()
    idata = nutpie.sample(
        compiled, draws=500, tune=300, chains=4, cores=2, seed=0, progress_bar=False
    )
    return smallest_ess(idata), (time.perf_counter() - began) * 500 / 800


def large() -> tuple[float, float]:
    """The ECM's seconds and the posterior's, on the rows given of "skewed" or "normal" clusters."""
    import bayes_smsn as bs
    import em_reference as em
    from benchmarks.timing import large_table

    skewed = sys.argv[3] == "skewed"
    X = large_table("skew-t" if skewed else "skew-normal", int(sys.argv[2]), 0.2, skewed=skewed)[0]
    bs.fit(X[:6000], 3, sampler="laplace", progress=False, seed=0).intervals()  # loads the kernels
    began = time.perf_counter()
    em.fit(X, 3, seed=0)
    middle = time.perf_counter()
    fit = bs.fit(X, 3, seed=0, progress=False)
    fit.intervals()
    assert fit.converged, fit.diagnostics
    print(fit.sampler, fit.diagnostics, file=sys.stderr)
    return middle - began, time.perf_counter() - middle


def imputer() -> tuple[float, float]:
    """Seconds and loss for five tables of the simulated survey, with the rows given."""
    import bayes_smsn as bs
    from benchmarks.whole_tables.scores import column_losses
    from benchmarks.whole_tables.simulated import large_case

    case = large_case(int(sys.argv[2]))
    bs.fit_imputer(case.given[:100], seed=0, progress=False).imputations(1, case.given[100:200])
    began = time.perf_counter()
    fitted = bs.fit_imputer(case.given, seed=0, progress=False)
    tables = fitted.imputations(5)
    seconds = time.perf_counter() - began
    assert fitted.converged, fitted.diagnostics
    return seconds, column_losses(case, tables).mean()


def iteration() -> tuple[float, float]:
    """Seconds for an iteration on the rows given, and the peak bytes allocated for a fit."""
    import tracemalloc

    import em_reference as em
    from benchmarks.timing import iteration_seconds, large_table

    X, params = large_table("skew-t", int(sys.argv[2]), 0.2)
    seconds = iteration_seconds(X, params)
    tracemalloc.start()
    em.fit(X, 3, init=params, max_iter=2)
    return seconds, tracemalloc.get_traced_memory()[1]


if __name__ == "__main__":
    import resource

    warnings.simplefilter("ignore")
    print(*globals()[sys.argv[1]](), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
