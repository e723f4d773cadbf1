"""What the families of ordered grades and of unordered labels share."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayes_smsn.outcomes.base import Observed, OutcomeFamily
from bayes_smsn.outcomes.law import Law, OutcomeRows
from em_reference.arrays import Floats
from em_reference.errors import InputError

_MOST_LEVELS = 40  # an outcome with more is a measurement or an identifier


class LevelledFamily(OutcomeFamily):
    """Its y is the position of a level."""

    ratio = "odds ratio"
    has_levels = True
    has_own_law = True
    has_own_likelihood = True

    def check(self, outcome: Observed) -> None:
        if len(outcome.distinct) > _MOST_LEVELS:
            raise InputError(
                f"The outcome {outcome.name!r} has {len(outcome.distinct):,} values, and the "
                f"{self.name} family takes at most {_MOST_LEVELS}."
            )

    def mean(self, eta: Any) -> Any:
        return expit(eta)

    def link(self, mean: Floats) -> Floats:
        return logit(mean)


class LevelledLaw(Law):
    def __init__(self, rows: OutcomeRows, learned: dict[str, Floats]) -> None:
        is_gap = np.isnan(rows.values)
        self._levels = learned.setdefault("outcome levels", np.unique(rows.values[~is_gap]))
        self.n_levels = len(self._levels)
        self.given = np.where(is_gap, np.nan, self.coded(rows.values))

    @property
    def axes(self) -> dict[str, int]:
        return {"outcome_level": self.n_levels}

    def coded(self, values: Floats) -> Floats:
        """Each value takes the nearest level."""
        return 1.0 * np.searchsorted((self._levels[1:] + self._levels[:-1]) / 2, values)

    def decoded(self, y: Any, module: Any = np) -> Any:
        return module.take(self._levels, y.astype("int64"))


def draw_levels(chances: Floats, count: int, rng: np.random.Generator) -> Floats:
    """(rows, count) from (rows, levels)."""
    luck = rng.random((len(chances), count, 1))
    return np.asarray((luck > chances.cumsum(axis=1)[:, None, :-1]).sum(axis=2), float)
