"""How long chains may run: what the user asked for, and otherwise what a sweep's cost allows."""

from dataclasses import dataclass
from typing import NamedTuple

from bayes_smsn.files.size_limits import MOST_CHAINS
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.diagnostics import LOWEST_ESS
from em_reference.checks import check_count

# In the units of `sweep_work`.
_WORK_OF_A_CHAIN = 4e8  # about half a minute
_WORK_OF_A_ROUND = 1.5e11  # a few minutes on two cores, since the imputer's sweeps do less

_FEWEST_SWEEPS = 2_500  # enough for two checks, however large the table
_EXTENSION = 6  # times the usual, for chains that are on course
_ROUNDS = ((8, 250), (8, 625), (16, 625), (16, 1560), (32, 1560))
"""The imputer's chains, and the sweeps that each has made by the end of a round."""
_GROWTH = 2.5  # of the sweeps from one round to the next, as above
KEPT_SHARE = 0.6
"""Of an imputer's sweeps. It is 1 - 1 / growth, so that the round before is the warm-up."""


def sweep_work(spec: Specification) -> float:
    """Roughly proportional to a sweep's time."""
    n_rows = len(spec.data.fitted_rows)
    p = spec.structure.n_columns
    n_clusters = spec.structure.n_clusters
    of_rows = n_rows * (6 + p + p * p / 20 + p * spec.structure.n_covariates / 4)
    work = n_clusters * (of_rows + p**3 / 2 + 1000) + spec.data.n_intervals * (4 + n_clusters)
    if spec.structure.clock:
        work += n_rows * (50 + p**3 / 4)
    return work


class Sweeps(NamedTuple):
    """For each chain: `usual`, or `most` for chains that prove to be on course."""

    usual: int
    most: int

    def allowed(self, spent: int, ess: float) -> int:
        """Given the effective sample size that `spent` sweeps have brought."""
        is_on_course = 2 * spent >= self.usual and ess * self.most >= LOWEST_ESS * spent
        return self.most if is_on_course else self.usual


@dataclass(frozen=True)
class Budget:
    """None lets the sampler choose."""

    chains: int | None = None
    max_sweeps: int | None = None

    def __post_init__(self) -> None:
        if self.chains is not None:
            check_count("chains", self.chains, least=2, most=MOST_CHAINS)
        if self.max_sweeps is not None:
            check_count("max_sweeps", self.max_sweeps, least=25)

    def sweeps(self, spec: Specification, n_chains: int | None = None) -> Sweeps:
        """For chains that run on until they agree. If more run than were asked for, they share the
        work.
        """
        if self.max_sweeps:
            return Sweeps(self.max_sweeps, self.max_sweeps)
        share = self.chains / n_chains if self.chains and n_chains else 1.0
        usual = int(max(share * _WORK_OF_A_CHAIN / sweep_work(spec), _FEWEST_SWEEPS))
        return Sweeps(usual, _EXTENSION * usual)

    def rounds(self, spec: Specification) -> list[tuple[int, int]]:
        """The chains and sweeps of each, for chains that grow in length and in number."""
        sizes = [(self.chains or n_chains, n_sweeps) for n_chains, n_sweeps in _ROUNDS]
        if self.max_sweeps is None:
            affordable = _WORK_OF_A_ROUND / sweep_work(spec)
            sizes[1:] = [size for size in sizes[1:] if size[0] * size[1] <= affordable]
            return list(dict.fromkeys(sizes))
        while sizes[-1][1] < self.max_sweeps:
            sizes.append((sizes[-1][0], int(_GROWTH * sizes[-1][1])))
        last = next(k for k, size in enumerate(sizes) if size[1] >= self.max_sweeps)
        sizes[last:] = [(sizes[last][0], self.max_sweeps)]
        if last and self.max_sweeps < sizes[last - 1][1] / (1 - KEPT_SHARE):
            too_near = sizes[last - 1][1]  # to the last round, for that to keep much
            sizes = [size for size in sizes if size[1] != too_near]
        return list(dict.fromkeys(sizes))
