"""The posterior predictive law of any rows. Per-row draws are made when asked for."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import each, evenly, take
from bayes_smsn.sampling.latents import Latents, LatentSampler
from bayes_smsn.sampling.streams import Stream, stream
from bayes_smsn.tables.table import Table
from em_reference.arrays import Floats, Ints
from em_reference.kernels.mixture import Factors, Mixture
from em_reference.kernels.rows import group_rows
from em_reference.parallel import thread_map
from em_reference.passes import weigh_rows

ROW_DRAW_BYTES = 256_000_000
"""The most that per-row draws may take. Beyond it they are summarised a piece at a time."""

_DRAWS_A_TASK = 50
_PIECE_CELLS = 16_000
_QUANTILE_DRAWS = 1000
_EVALUATIONS = 4_000_000  # rows x parameter draws, for a summary of a large table
_FEWEST_DRAWS = 50


class Prediction:
    """For the rows of `table`, under pooled `draws` of the parameters."""

    def __init__(self, spec: Specification, draws: Mixture, seed: int, table: Table) -> None:
        self.spec, self.draws, self.seed, self.table = spec, draws, seed, table
        self.standard = spec.data.scaling.standardise(table.values)
        self.n_draws = len(draws.weights)
        self._quantiles: dict[float, Floats] = {}

    @property
    def affordable_draws(self) -> int:
        """For how many draws z, u, t, the gaps and the log-likelihood fit the budget."""
        return ROW_DRAW_BYTES // (8 * (4 * len(self.standard) + len(self.table.gaps[0])) + 1)

    def factors(self, picks: Ints) -> Iterator[Factors]:
        return map(self.spec.structure.factors, each(take(self.draws, picks)))

    def latents(self, picks: Ints, key: int = 0) -> Latents:
        """One draw of every latent for each of `picks`, with the gaps in the data's units."""
        sampler = LatentSampler(self.standard, self.spec.structure.family.law)
        out = sampler.allocate(len(picks))

        def run(first: int) -> None:
            span, rng = (
                slice(first, first + _DRAWS_A_TASK),
                stream(self.seed, Stream.LATENTS, key, first),
            )
            sampler.fill(
                self.factors(picks[span]), 1, rng, Latents._make(part[span] for part in out)
            )

        thread_map(run, range(0, len(picks), _DRAWS_A_TASK))
        return out._replace(gaps=self._restored(out.gaps))

    @cached_property
    def all_latents(self) -> Latents:
        return self.latents(np.arange(self.n_draws))

    def gap_draws(self, m: int, key: int = 0) -> Floats:
        """(m, gaps) joint draws, each under its own parameters while those last."""
        return self.latents(np.resize(evenly(self.n_draws, m), m), key).gaps

    def _restored(self, gap_values: Floats) -> Floats:
        columns, scaling = self.table.gaps[1], self.spec.data.scaling
        gap_values *= scaling.spread[columns]
        gap_values += scaling.centre[columns]
        return gap_values

    def quantiles(self, prob: float) -> Floats:
        """(3, gaps): each gap's median, and the ends of its central interval."""
        if prob not in self._quantiles:
            levels = [0.5, (1 - prob) / 2, (1 + prob) / 2]
            if not len(self.table.gaps[0]):
                return np.empty((3, 0))
            if self.n_draws <= self.affordable_draws:
                self._quantiles[prob] = _sorted_quantiles(self.all_latents.gaps, levels)
            else:
                self._quantiles[prob] = self._piecewise_quantiles(levels)
        return self._quantiles[prob]

    def _picks_for(self, n_rows: int) -> Ints:
        count = np.clip(_EVALUATIONS // max(n_rows, 1), _FEWEST_DRAWS, _QUANTILE_DRAWS)
        return evenly(self.n_draws, int(count))

    def _piecewise_quantiles(self, levels: list[float]) -> Floats:
        missing = np.isnan(self.standard)
        order = group_rows(self.standard).order
        order = order[missing[order].any(axis=1)]
        factors = list(self.factors(self._picks_for(len(order))))
        repeats = -(-_QUANTILE_DRAWS // len(factors))
        place = np.cumsum(missing).reshape(missing.shape) - 1
        out = np.empty((3, len(self.table.gaps[0])))
        size = max(_PIECE_CELLS // (3 + missing.shape[1]), 1)

        def run(first: int) -> None:
            rows, rng = order[first : first + size], stream(self.seed, Stream.QUANTILES, first)
            sampler = LatentSampler(self.standard[rows], self.spec.structure.family.law)
            drawn = sampler.fill(factors, repeats, rng, sampler.allocate(repeats * len(factors)))
            out[:, place[rows][missing[rows]]] = _sorted_quantiles(drawn.gaps, levels)

        thread_map(run, range(0, len(order), size))
        return self._restored(out)

    def weighed(self, picks: Ints) -> Iterator[tuple[Floats, Floats]]:
        """Under each of `picks`: log densities in standard units, and responsibilities."""
        rows = group_rows(self.standard)
        return (
            weigh_rows(rows, factors, self.spec.structure.family.law)
            for factors in self.factors(picks)
        )

    @cached_property
    def membership(self) -> Floats:
        picks = self._picks_for(len(self.standard))
        total = np.zeros((len(self.standard), self.spec.structure.n_clusters))
        for _, shares in self.weighed(picks):
            total += shares
        total[np.isnan(self.standard).all(axis=1)] = len(picks) * self.draws.weights.mean(axis=0)
        return total / len(picks)

    def log_densities(self, picks: Ints) -> Floats:
        """(picks, n) each row's observed-data log density, in the data's units."""
        out = np.empty((len(picks), len(self.standard)))

        def run(first: int) -> None:
            for line, weighed in enumerate(
                self.weighed(picks[first : first + _DRAWS_A_TASK]), first
            ):
                out[line] = weighed[0]

        thread_map(run, range(0, len(picks), _DRAWS_A_TASK))
        out += self.spec.data.scaling.log_jacobian(self.standard)
        out[:, np.isnan(self.standard).all(axis=1)] = 0.0
        return out


def _sorted_quantiles(draws: Floats, levels: list[float]) -> Floats:
    """`np.quantile` along axis 0. A full sort of contiguous lines is several times quicker."""
    ordered = draws.T.copy()
    ordered.sort(axis=1)
    below, share = np.divmod(np.array(levels) * (len(draws) - 1), 1)
    low = ordered[:, below.astype(int)]
    high = ordered[:, np.minimum(below.astype(int) + 1, len(draws) - 1)]
    return (low + share * (high - low)).T
