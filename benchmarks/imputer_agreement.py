"""The imputer's chains against NUTS on `imputer.model`, for every gap of a small table."""

import numpy as np
import pandas as pd
import pymc as pm

import bayes_smsn as bs
from benchmarks.common import markdown, publish
from validation.agreement import agreement_scores
from validation.monte_carlo import z_limit


def main() -> None:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(16, 1)) + rng.normal(size=(16, 2)), columns=["x", "y"])
    table.iloc[:3, 0] = table.iloc[2:6, 1] = np.nan
    imputer = bs.fit_imputer(table, seed=0, progress=False)
    with imputer.model:
        options = {"chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
        idata = pm.sample(1000, tune=500, compile_kwargs={"mode": "NUMBA"}, **options)
    scores = agreement_scores(
        *({"x_missing": one.posterior["x_missing"]} for one in (imputer.idata, idata))
    )
    line = {
        "comparisons": len(scores),
        "root mean square z": f"{np.sqrt(np.mean(scores**2)):.2f}",
        "largest z": f"{np.abs(scores).max():.2f}",
        "limit": f"{z_limit(len(scores)):.2f}",
        "NUTS's divergences in 2,000 draws": int(idata.sample_stats["diverging"].sum()),
    }
    publish("validation.md", "imputer and NUTS", markdown(pd.DataFrame([line])))


if __name__ == "__main__":
    main()
