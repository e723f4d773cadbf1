"""What each cluster is like in each column, in the data's units: draws of a mean, a median or the
shares of the levels.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import qmc

from bayes_smsn.encoding.links.units import Units
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import evenly, take
from bayes_smsn.table.column import Column
from em_reference.arrays import Floats
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.special import HALF_NORMAL_MEAN
from em_reference.parallel import thread_map

MEAN = "mean"
MEDIAN = "median"
SHARES = "share"
_POINTS = 2048  # of Sobol's sequence, whose error is then about a thousandth of a column's spread
_SIMULATED_CELLS = 2e7  # about a second's work
_FEWEST_DRAWS = 200  # with which an end of a 90% interval errs by 0.15 posterior sds
_MOST_DRAWS = 1000  # enough for the ends of a 90% interval


@dataclass(frozen=True, eq=False)
class Profile:
    """Of one column."""

    column: Column
    statistic: str
    draws: Floats
    """(draws, G, k) where k counts the levels, or is one."""
    weights: Floats
    spread: float
    """The column's standard deviation, after any log."""

    @cached_property
    def estimates(self) -> Floats:
        return np.asarray(self.draws.mean(axis=0))

    def interval(self, prob: float) -> Floats:
        """(2, G, k)."""
        return np.asarray(np.quantile(self.draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0))

    @property
    def levels(self) -> list[Any]:
        if self.statistic != SHARES:
            return [None]
        return [_whole(level) for level in self.column.levels]

    @cached_property
    def deviations(self) -> Floats:
        """(draws, G, k) from the whole table's figure, in the column's standard deviations."""
        values = self.draws
        if self.column.is_logged:
            values = np.log(values.clip(np.finfo(float).tiny))
        overall = np.einsum("g,dgk->dk", self.weights, values)[:, None]
        if self.statistic != SHARES:
            return np.asarray((values - overall) / self.spread)
        shares = self.weights @ self.estimates
        return np.asarray((values - overall) / np.sqrt(shares * (1 - shares) + 1e-12))

    @property
    def separation(self) -> float:
        """The share of the column's variance that lies between the clusters."""
        return float((self.weights @ self.deviations.mean(axis=0) ** 2).max())


def _whole(level: Any) -> Any:
    return int(level) if isinstance(level, float) and level.is_integer() else level


class _Simulator:
    """Rows of every cluster under some of the draws. All draws use the same points, so that the
    simulation hardly widens an interval.
    """

    def __init__(self, spec: Specification, draws: Mixture, widest: int) -> None:
        rng = np.random.default_rng(0)
        points = qmc.Sobol(3 + widest, seed=rng).random(_POINTS).clip(1e-12, 1 - 1e-12)
        self._spec = spec
        self._draws = draws
        self._t = ndtri((1 + points[:, 0]) / 2)
        self._noise = ndtri(points[:, 3:])
        design = spec.data.design
        self._design = design[(points[:, 2] * len(design)).astype(int)]
        self._scales = np.ones((*draws.tail.shape, 1))
        family = spec.structure.family
        if family.tail is not None:  # sorted draws of U stand in for its quantiles
            tails = np.broadcast_to(draws.tail[..., None], (*draws.tail.shape, _POINTS))
            u = np.sort(family.tail.draw_u(rng, tails), axis=-1)
            self._scales = u[..., points[:, 1].argsort().argsort()] ** (family.kappa_power / 2)

    def latent(self, span: slice, g: int) -> Floats:
        """(draws, points, latent columns) in the data's units after any log."""
        own = take(self._draws, (slice(None), g))
        root = np.linalg.cholesky(own.omega[:, span, span])
        rows = self._noise[:, : root.shape[-1]] @ root.mT
        rows += self._t[:, None] * own.delta[:, None, span]
        rows *= self._scales[:, g, :, None]
        rows += own.mu[:, None, span]
        if self._design.size:
            rows += self._design @ own.coefficients[:, :, span]
        scaling = self._spec.data.scaling
        return np.asarray(scaling.centre[span] + scaling.spread[span] * rows)

    def summaries(self, j: int, statistic: str) -> Floats:
        """(draws, G, k) of column j."""
        clusters = range(self._spec.structure.n_clusters)
        return np.stack([self._summary(j, statistic, g) for g in clusters], axis=1)

    def _summary(self, j: int, statistic: str, g: int) -> Floats:
        variable = self._spec.data.encoding.by_source[j]
        link = variable.link
        latent = self.latent(variable.span, g)
        if statistic == MEDIAN:
            latent = np.median(latent, axis=1, keepdims=True)
        with np.errstate(over="ignore"):
            values = variable.decode(latent, np.random.default_rng(j))
        if statistic == SHARES:
            return np.column_stack([(values == one).mean(axis=1) for one in link.column.support])
        if statistic == MEAN and isinstance(link, Units) and link.power == 0:
            # A count that is modelled as its log would have no mean under heavy tails.
            values = values.clip(max=link.column.observed_range[1])
        return np.asarray(values.mean(axis=1, keepdims=True))


def mean_shift(spec: Specification, draws: Mixture) -> Floats:
    """From each cluster's location to its mean, in standard units; NaN where none exists."""
    tail = spec.structure.family.tail
    scale = np.ones(draws.tail.shape) if tail is None else tail.kappa_moment(draws.tail, 0.5)
    return HALF_NORMAL_MEAN * np.where(np.isfinite(scale), scale, np.nan)[..., None] * draws.delta


def cluster_means(spec: Specification, draws: Mixture) -> Floats:
    """(..., G, latent columns) in the data's units after any log, over the covariates' values."""
    means = draws.mu + mean_shift(spec, draws) + spec.data.design.mean(axis=0) @ draws.coefficients
    return np.asarray(spec.data.scaling.centre + spec.data.scaling.spread * means)


def _statistic(column: Column, usual: str) -> str:
    if column.levels:
        return SHARES
    return MEDIAN if column.is_logged else usual


def profiles_of(spec: Specification, draws: Mixture) -> list[Profile]:
    """A profile for each modelled column, from joined draws that have the same labels."""
    data = spec.data
    columns = data.table.columns
    means = cluster_means(spec, draws)
    usual = MEAN if np.isfinite(means).all() else MEDIAN
    statistics = [_statistic(column, usual) for column in columns]
    found = {
        j: means[..., data.encoding.by_source[j].span]
        for j, column in enumerate(columns)
        if column.is_plain and statistics[j] == MEAN
    }
    if simulated := [j for j in range(len(columns)) if j not in found]:
        widths = [data.encoding.by_source[j].link.width for j in simulated]
        affordable = _SIMULATED_CELLS / (_POINTS * spec.structure.n_clusters * sum(widths))
        picks = evenly(len(draws.weights), int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS)))
        simulator = _Simulator(spec, take(draws, picks), max(widths))
        summaries = thread_map(lambda j: simulator.summaries(j, statistics[j]), simulated)
        found |= zip(simulated, summaries, strict=True)
    weights = draws.weights.mean(axis=0)
    return [
        Profile(column, statistics[j], found[j], weights, _spread(spec, j))
        for j, column in enumerate(columns)
    ]


def _spread(spec: Specification, j: int) -> float:
    """The model's own is used where censoring has left the observed values too few or too alike."""
    data = spec.data
    values = data.table.values[:, j]
    if data.table.limits.is_censored[:, j].any():
        return float(data.scaling.spread[data.encoding.by_source[j].span.start])
    return float(np.nanstd(values))


def by_separation(profiles: list[Profile]) -> list[Profile]:
    return sorted(profiles, key=lambda profile: -profile.separation)


def profile_table(profiles: list[Profile], names: tuple[Any, ...], prob: float) -> pd.DataFrame:
    intervals = [profile.interval(prob) for profile in profiles]
    lines = []
    for g, name in enumerate(names):
        for profile, interval in zip(profiles, intervals, strict=True):
            for k, level in enumerate(profile.levels):
                figures = profile.estimates[g, k], *interval[:, g, k]
                lines.append((name, profile.column.name, level, *figures))
    headings = ["cluster", "column", "level", "estimate", "lower", "upper"]
    table = pd.DataFrame(lines, columns=headings)
    table["level"] = pd.Series([line[2] for line in lines], dtype=object)
    table.attrs["statistic"] = {profile.column.name: profile.statistic for profile in profiles}
    return table
