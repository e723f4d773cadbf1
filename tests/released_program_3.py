"""What the files of format 3 hold, as a program reads it."""

import json

import bayes_smsn as bs
from tests.support import DATA


def results():
    fit, imputer = (bs.load(DATA / f"{name}_format_3.nc") for name in ("fit", "imputer"))
    posterior = imputer.idata.posterior
    means = {name: posterior[name] for name in ("x_missing", "group_covariance", "curve")}
    means |= {name: fit.idata.posterior[name] for name in ("mu", "skew")}
    found = {
        name: one.mean(("chain", "draw")).round(6).to_numpy().tolist()
        for name, one in means.items()
    }
    analysed = bs.load(DATA / "imputer_with_analysis_format_3.nc")
    found["pooled"] = analysed.analyse(m=3, seed=0).table["estimate"].round(4).to_dict()
    return found | {"roles": [imputer.group, imputer.time], "filled": imputer.impute().to_csv()}


if __name__ == "__main__":
    print(json.dumps(results()))
