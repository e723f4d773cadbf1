"""Columns that satisfy linear equations, as sums do, or as products do on the log scale."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_smsn.tables.mixed.column import Column
from em_reference.arrays import Bools, Floats, Ints

ROUND_OFF = 1e-7  # relative; single precision passes


def rounding_error(X: Floats, steps: Floats, logged: bool) -> Floats:
    """How far each cell may lie from its exact value, on the equations' scale."""
    error = steps + ROUND_OFF * np.abs(X)
    return error / np.abs(X).clip(1e-300) if logged else error


def on_scale(X: Floats, logged: bool) -> Floats:
    return np.log(X.clip(1e-300)) if logged else X


@dataclass(frozen=True, eq=False)
class Equations:
    """coefficients @ x = constants, for x in `members`."""

    members: Ints
    coefficients: Floats
    constants: Floats
    steps: Floats
    """The members' precision if the equations hold only to rounding, and zeros if exactly."""
    spreads: Floats
    logged: bool

    def holds(self, X: Floats) -> Bools:
        x = X[..., self.members]
        miss = on_scale(x, self.logged) @ self.coefficients.T - self.constants
        slack = rounding_error(x, self.steps, self.logged) + ROUND_OFF * self.spreads
        return np.asarray(~(np.abs(miss) > slack @ np.abs(self.coefficients.T)).any(axis=-1))

    def _solutions(self, free: Bools) -> Iterator[tuple[int, Floats, float]]:
        """Gauss-Jordan elimination, widest term first: (member, weights of the rest, constant)."""
        system = np.column_stack([self.coefficients * self.spreads, self.constants])
        system /= np.abs(system[:, :-1]).max(axis=1, keepdims=True)
        pivots: dict[int, int] = {}
        for line in range(len(system)):
            sizes = np.abs(system[line, :-1]) * free
            if sizes.max() > 1e-4:
                pivots[line] = pivot = int(sizes.argmax())
                kept = system[line] / system[line, pivot]
                system -= np.outer(system[:, pivot], kept)
                system[line] = kept
        for line, pivot in pivots.items():
            weights = -np.where(np.abs(system[line, :-1]) > 1e-6, system[line, :-1], 0.0)
            weights[pivot], spread = 0.0, self.spreads[pivot]
            yield pivot, weights * spread / self.spreads, system[line, -1] * spread

    def solve(
        self, X: Floats, free: Bools, columns: list[Column], exact_only: bool = False
    ) -> Bools:
        """Set some `free` (n, p) cells of (..., n, p) from the rest, as nearly as their columns
        allow. Returns which were set. `exact_only` takes those that need no other free cell.
        """
        patterns, pattern_of = np.unique(free[:, self.members], axis=0, return_inverse=True)
        solved = np.zeros_like(free)
        for index, pattern in enumerate(patterns):
            rows = np.flatnonzero(pattern_of.ravel() == index)
            x = np.nan_to_num(on_scale(X[..., rows, :][..., self.members], self.logged))
            for member, weights, constant in self._solutions(pattern):
                if not (exact_only and weights[pattern].any()):
                    j, value = self.members[member], x @ weights + constant
                    value = np.exp(value.clip(-700, 700)) if self.logged else value
                    X[..., rows, j], solved[rows, j] = columns[j].nearest(value), True
        return solved
