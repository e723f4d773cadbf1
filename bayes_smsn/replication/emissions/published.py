"""The figures that Pillay, Tortora, Punzo and Bekker report, for fossil CO in 2022, in kt."""

import numpy as np
import pandas as pd

from bayes_smsn.replication.emissions.edgar import SECTORS
from em_reference.families import FAMILIES

N_COUNTRIES = 208  # in the paper's table
BEST_MODEL = ("skew-variance-gamma", 2)

STATISTICS = pd.DataFrame(
    {
        "missing_percent": [0.48, 0.48, 0.0, 0.48, 60.1, 55.3, 66.3],
        "mean": [75.9487, 214.6219, 211.5783, 78.1599, 10.4714, 0.0088, 785.3800],
        "sd": [400.6935, 1965.7815, 867.9373, 599.2809, 25.5350, 0.0624, 4590.0476],
        "iqr": [26.6228, 16.0866, 116.1740, 8.6795, 6.7581, 0.0022, 174.1204],
        "skewness": [10.6411, 13.0019, 10.7015, 12.9579, 3.8640, 9.3799, 8.0314],
        "kurtosis": [128.4535, 177.5671, 134.5023, 178.5300, 18.7721, 89.6343, 66.2949],
    },
    pd.Index(SECTORS, name="sector"),
)

RANKING = pd.DataFrame(
    [
        *[
            (-2140.416, -4505.009),
            (-2101.591, -4432.696),
            (-2101.246, -4432.006),
            (-2108.206, -4445.925),
        ],
        *[
            (-1998.665, -4451.020),
            (-1979.074, -4422.514),
            (-1982.555, -4429.476),
            (-1959.650, -4383.66),
        ],
        *[
            (-1908.094, -4499.392),
            (-1888.842, -4476.902),
            (-1889.803, -4478.824),
            (-1885.642, -4470.502),
        ],
    ],
    pd.MultiIndex.from_product([(1, 2, 3), FAMILIES], names=["n_clusters", "family"]),
    ["log_likelihood", "bic"],
)

# The paper's second cluster, the lower one, comes first, as it does in a fit.
ESTIMATES = pd.DataFrame(
    {
        "mu": [
            *(-0.3223242, -4.9014091, 0.9744648, -4.5575255, -1.0565692, -10.475639, -1.0090757),
            *(4.3169083, 2.9419383, 4.3446167, 1.2437384, 0.7496323, -7.198602, 2.6864210),
        ],
        "skew": [
            *(7.1959850, 13.2571581, -0.6551722, 21.2454136, -8.1857921, 2.2166617, 16.7984869),
            *(-2.5790454, -0.5034683, 1.0385812, 0.4218148, -1.8228591, -1.2365834, 0.2186186),
        ],
    },
    pd.MultiIndex.from_product([(0, 1), SECTORS], names=["cluster", "sector"]),
)


def is_papers_table(n_countries: int, statistics: pd.DataFrame) -> bool:
    """Whether its size, gaps and means are the published ones, to their rounding."""
    if n_countries != N_COUNTRIES or list(statistics.index) != list(SECTORS):
        return False
    same_gaps = np.allclose(statistics["missing_percent"], STATISTICS["missing_percent"], atol=0.06)
    return same_gaps and np.allclose(statistics["mean"], STATISTICS["mean"], rtol=1e-3, atol=1e-4)
