"""The paper's measures over the replications, each with its Monte Carlo error."""

import numpy as np
import pandas as pd

from bayes_smsn.replication.study.design import Scenario

KEYS = [*Scenario._fields, "method", "fitted"]


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """One line for each scenario, method and fitted family. Means leave out failed fits."""
    groups = runs.groupby(KEYS)
    table = groups.size().to_frame("fits")
    for status in ("failed", "at bound", "not converged"):
        table[status.replace(" ", "_")] = groups["status"].agg(
            lambda seen, name=status: (seen == name).sum()
        )
    for name in runs.columns.drop([*KEYS, "replication", "status"]):
        mean = groups[name].mean()
        error = groups[name].sem()
        if name.startswith("squared"):
            mean, error = np.sqrt(mean), error / (2 * np.sqrt(mean))
        label = name.replace("squared", "rmse").replace("abs", "bias")
        table[label] = mean
        table[f"{label}_se"] = error
    return table.reset_index()


def bayes_beside_ecm(runs: pd.DataFrame) -> pd.DataFrame:
    """The summary of both methods on just the tables that both have fitted."""
    place = [*Scenario._fields, "fitted", "replication"]
    return summarise(runs.merge(runs.loc[runs["method"] == "bayes", place], on=place))
