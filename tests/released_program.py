"""A program against the interface of commit 02cea9f, with results that no seed decides.

`python -m tests.released_program` prints them, to record a release.
"""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.cli.main import main

DATA = Path(__file__).parent / "data"


def _written_by_fit():
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        flags = "--clusters 2 --columns x1 x2 --family skew-normal --max-sweeps 30 --imputations 2"
        source = Path(out, "in.csv")
        pd.read_csv(DATA / "paper_skew-t_gaps.csv").set_axis(["x1", "x2"], axis=1).to_csv(
            source, index=False
        )
        main(["fit", str(source), "--out", f"{out}/fit", *flags.split()])
        return {
            path.name: list(pd.read_csv(path)) if path.suffix == ".csv" else []
            for path in Path(out, "fit").iterdir()
        }


def results():
    """Numbers, and the names in each table."""
    X = pd.read_csv(DATA / "paper_skew-t_gaps.csv").to_numpy()
    ecm, fit = em.fit(X, 2, "skew-t", seed=0, shared_tail=True), bs.load(DATA / "fit_format_1.nc")
    priors = bs.Priors(
        concentration=2, mu_mean=0, mu_sd=[5, 6], omega_df=5, omega_scale=2, skew_sd=3, tail=4
    )
    mode = bs.find_map(X, 2, priors=priors, init=ecm.params)
    pooled = bs.pool([1.0, 1.4, 0.9], [0.2, 0.3, 0.25], df_complete=20, prob=0.9)
    numbers = {
        "ecm": [ecm.log_likelihood, ecm.bic, ecm.icl, *ecm.params.mu.flat, *ecm.params.skew.flat],
        "imputed": ecm.imputed[np.isnan(X)][:5],
        "map": [mode.log_likelihood, *mode.params.weights, *mode.params.sigma.flat],
        "pool": pooled.iloc[0],
        "membership": fit.membership.iloc[:8, 0],
        "summary": fit.summary(0.8)[["mean", "lower"]].to_numpy().ravel(),
        "priors": [*fit.priors.omega_scale.flat, fit.priors.skew_sd],
    }
    frames = {
        "pool": pooled,
        "intervals": fit.intervals(),
        "summary": fit.summary(),
        "compare": fit.compare(),
        "predictive_check": fit.predictive_check(5),
        "select": bs.select(X, 1, "skew-t", progress=False, cores=1).table,
        "posterior": fit.idata.posterior.data_vars,
        "model": fit.model.named_vars,
    }
    return {
        "numbers": {name: list(map(float, values)) for name, values in numbers.items()},
        "names": {name: list(frame) for name, frame in frames.items()} | _written_by_fit(),
    }


if __name__ == "__main__":
    print(json.dumps(results()))
