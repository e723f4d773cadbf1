"""How long chains may run, by the cost of a sweep."""

from dataclasses import dataclass
from typing import Self

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.diagnostics import LOWEST_ESS

_WORK_BUDGET = 4e8  # for each chain, in the units of `sweep_work`: about half a minute
_FEWEST_SWEEPS = 2_500
_EXTENSION = 6


def sweep_work(spec: Specification) -> float:
    (n, p), n_clusters = spec.data.informative.shape, spec.structure.n_clusters
    rows = n * (6 + p + p * p / 20 + p * spec.structure.n_covariates / 4)
    return n_clusters * (rows + p**3 / 2 + 1000) + spec.data.n_intervals * (4 + n_clusters)


@dataclass(frozen=True)
class Budget:
    """Sweeps for each chain: `usual`, or `most` for chains that prove to be on course."""

    usual: int
    most: int

    @classmethod
    def of(cls, spec: Specification, max_sweeps: int | None, share: float = 1.0) -> Self:
        """Where more chains run than were asked for, each gets a `share` of the work."""
        usual = int(max(share * _WORK_BUDGET / sweep_work(spec), _FEWEST_SWEEPS))
        return cls(max_sweeps or usual, max_sweeps or _EXTENSION * usual)

    def allowed(self, spent: int, ess: float) -> int:
        """Given the effective sample size that `spent` sweeps have brought."""
        is_on_course = 2 * spent >= self.usual and ess * self.most >= LOWEST_ESS * spent
        return self.most if is_on_course else self.usual
