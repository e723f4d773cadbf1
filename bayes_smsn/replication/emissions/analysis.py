"""The paper's tables for one pollutant and year, and the posterior beside them."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
from matplotlib.figure import Figure

from bayes_smsn.api.clustering import fit
from bayes_smsn.api.fit import Fit
from bayes_smsn.api.selection import select
from bayes_smsn.replication.emissions import published, world
from bayes_smsn.replication.emissions.edgar import SECTORS, read_edgar
from bayes_smsn.sampling.streams import whole_seed
from bayes_smsn.views.canvas import shown
from em_reference.arrays import Seed
from em_reference.errors import InputError

CAVEAT = (
    "An absent sector may mean that the country has no such industry. That is not missing at "
    "random: its interval then says what the sector would emit if it existed, not what it emits."
)


@dataclass(frozen=True, eq=False)
class Emissions:
    """The result of `analyse_emissions`. For the paper's own table, the first three frames
    also have the published figures, in columns that end in `_published`.

    Attributes
    ----------
    statistics : each sector's missing share and summary statistics.
    ranking : the log-likelihood and BIC (larger is better) of four families and 1 to 3 clusters.
    estimates : the chosen model's locations and skewness, by the ECM and the posterior.
    membership : each country's cluster and probabilities.
    intervals : the median and 90% interval of each missing sector, in the table's unit.
    fit : the posterior of the chosen model, on the log scale.

    Examples
    --------
    >>> amounts = np.random.default_rng(0).lognormal(size=(40, 2))
    >>> table = pd.DataFrame(amounts, columns=["lime", "metal"])
    >>> table = table.assign(iso3=["NAM", *(f"C{k}" for k in range(39))], country="")
    >>> emissions = bs.analyse_emissions(table, n_clusters=1, seed=0, progress=False, cores=1)
    """

    statistics: pd.DataFrame
    ranking: pd.DataFrame
    estimates: pd.DataFrame
    membership: pd.DataFrame
    intervals: pd.DataFrame
    fit: Fit
    is_papers_table: bool

    def plot_map(self) -> Figure:
        """The clusters on a world map. Needs the `maps` extra.

        Examples
        --------
        >>> figure = emissions.plot_map()
        """
        return shown(world.draw_map, world.outlines(), self.membership.filter(like="probability"))


def _statistics(values: pd.DataFrame) -> pd.DataFrame:
    def line(column: pd.Series) -> list[float]:
        seen = column.dropna()
        shape = (
            scipy.stats.iqr(seen),
            scipy.stats.skew(seen),
            scipy.stats.kurtosis(seen, fisher=False),
        )
        return [100 * column.isna().mean(), seen.mean(), seen.std(), *shape]

    index = pd.Index(values.columns, name="sector")
    return pd.DataFrame([line(values[name]) for name in index], index, published.STATISTICS.columns)


def _estimates(result: Fit) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(
        [range(result.n_clusters), result.columns], names=["cluster", "sector"]
    )
    columns = {}
    summary = result.summary()
    for name in ("mu", "skew"):
        lines = summary.loc[[f"{name}[{g}, {sector}]" for g, sector in index]]
        columns[name] = np.ravel(getattr(result.ecm.params, name))
        columns |= {f"{name}_{part}": lines[part].to_numpy() for part in ("mean", "lower", "upper")}
    return pd.DataFrame(columns, index)


def _with_published(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    for name in theirs:
        ours.insert(
            ours.columns.get_loc(name) + 1, f"{name}_published", theirs[name].reindex(ours.index)
        )
    return ours


def analyse_emissions(
    data: Any,
    *,
    family: str | None = None,
    n_clusters: int | None = None,
    seed: Seed = None,
    progress: bool = True,
    max_sweeps: int | None = None,
    cores: int | None = None,
) -> Emissions:
    """Cluster countries by the logarithms of their sectors' emissions.

    `data` is a path or the frame of `read_edgar`. The posterior is of the model with the best
    BIC, among those with any `family` and `n_clusters` given. For the paper's own table the
    default is the paper's model.

    Returns
    -------
    An `Emissions`, with the paper's tables and the `Fit` in `fit`.

    Examples
    --------
    >>> amounts = np.random.default_rng(0).lognormal(size=(40, 2))
    >>> table = pd.DataFrame(amounts, columns=["lime", "metal"])
    >>> table = table.assign(iso3=[f"C{k}" for k in range(40)], country="")
    >>> bs.analyse_emissions(table, n_clusters=1, seed=0, progress=False, cores=1).fit.log
    ['lime', 'metal']
    """
    table = read_edgar(data) if isinstance(data, str | os.PathLike) else data
    if not (isinstance(table, pd.DataFrame) and {"iso3", "country"} <= set(table)):
        raise InputError("data must be a path, or a frame with the columns of read_edgar.")
    sectors = [name for name in SECTORS if name in table]
    table = table.set_index("iso3")
    settings: dict[str, Any] = {
        "columns": sectors,
        "log": True,
        "seed": whole_seed(seed),
        "cores": cores,
    }
    ranking = select(table, range(1, 4), progress=progress, **settings).table
    statistics = _statistics(table[sectors])
    is_paper = published.is_papers_table(len(table), statistics)
    if is_paper and family is None and n_clusters is None:
        family, n_clusters = published.BEST_MODEL
    eligible = ranking[(ranking["family"] == family) | (family is None)]
    eligible = eligible[(eligible["n_clusters"] == n_clusters) | (n_clusters is None)]
    best = (eligible if len(eligible) else ranking).iloc[0]
    model = (
        int(best["n_clusters"]) if n_clusters is None else n_clusters,
        family or best["family"],
    )
    result = fit(table, *model, progress=progress, max_sweeps=max_sweeps, **settings)

    ranking = ranking.set_index(["n_clusters", "family"])
    estimates = _estimates(result)
    if is_paper:
        statistics = _with_published(statistics, published.STATISTICS)
        ranking = _with_published(ranking, published.RANKING)
        if model[::-1] == published.BEST_MODEL:
            estimates = _with_published(estimates, published.ESTIMATES)
    membership = pd.concat(
        [table["country"], result.labels, result.membership.add_prefix("probability_")], axis=1
    )
    intervals = result.intervals().rename(columns={"row": "iso3", "column": "sector"})
    return Emissions(statistics, ranking, estimates, membership, intervals, result, is_paper)
