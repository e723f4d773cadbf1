"""Blocks that add to each row's location. The mixture then sees only what is left of a row."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from bayes_smsn.blocks.block import Block, Draw
from em_reference.arrays import Floats, Ints
from em_reference.kernels.jit import threaded
from em_reference.kernels.linalg import dot


@threaded
def _sum_by(index: Ints, lines: Floats, weights: Floats, count: int) -> Floats:
    out = np.zeros((count, lines.shape[1]))
    for i in range(len(index)):
        for j in range(lines.shape[1]):
            out[index[i], j] += weights[i] * lines[i, j]
    return out


@threaded
def _subtract_products(information: Floats, change: Floats, pull: Floats) -> None:
    for i in range(len(pull)):
        for j in range(pull.shape[1]):
            pull[i, j] -= dot(information[i, j], change[i])


@threaded
def _multiplier_terms(information: Floats, pull: Floats, parts: Floats) -> tuple[Floats, Floats]:
    n, p = pull.shape
    size = parts.shape[1]
    precision = np.zeros((size, size))
    linear = np.zeros(size)
    for i in range(n):
        for u in range(size):
            factor = parts[i, u]
            line = information[i, u % p]
            linear[u] += factor * pull[i, u % p]
            for first in range(0, size, p):
                for j in range(p):
                    precision[u, first + j] += factor * line[j] * parts[i, first + j]
    return precision, linear


@threaded
def _draw_multipliers(
    precision: Floats, linear: Floats, prior: Floats, rng: np.random.Generator
) -> Floats:
    """Each is proposed from the normal part of its conditional, and accepted by the rest."""
    changes = np.zeros(len(linear))
    for u in range(len(linear)):
        sharpness = precision[u, u] + prior[u, 0]
        change = (linear[u] - prior[u, 0] - dot(precision[u], changes)) / sharpness
        change += rng.standard_normal() / np.sqrt(sharpness)
        if 0.5 * prior[u, 1] * ((1 + change) ** -2 - 1) < rng.standard_exponential():
            changes[u] = change
    return 1.0 + changes


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of a change d in each unit's location: log L = pull'd - d' information d / 2. The units
    are rows, with their gaps integrated out, or sums of rows.
    """

    information: Floats  # (units, p, p)
    pull: Floats  # (units, p)

    def take(self, units: Ints) -> "Likelihood":
        return Likelihood(self.information[units], self.pull[units])

    def summed(self, index: Ints, count: int, weights: Floats | None = None) -> "Likelihood":
        """For `count` larger units, of which `index` names each one's."""
        n, p = self.pull.shape
        index = np.ascontiguousarray(index)
        weights = np.ones(n) if weights is None else weights
        information = _sum_by(index, self.information.reshape(n, -1), weights, count)
        pull = _sum_by(index, self.pull, weights, count)
        return Likelihood(information.reshape(count, p, p), pull)

    def move(self, change: Floats) -> None:
        """Take account of a change that has been made."""
        _subtract_products(self.information, np.ascontiguousarray(change), self.pull)

    def move_units(self, units: Ints, change: Floats) -> None:
        """The same for some distinct units alone."""
        whole = np.zeros(self.pull.shape)
        whole[units] = change
        self.move(whole)

    def log_ratios(self, units: Ints | slice, changes: Floats) -> Floats:
        """(units, options) for changes (units, options, p)."""
        slopes = self.pull[units, None] - 0.5 * changes @ self.information[units]
        return np.asarray(np.einsum("ijk,ijk->ij", slopes, changes))

    def draw_multipliers(self, parts: Floats, prior: Floats, rng: np.random.Generator) -> Floats:
        """For `parts` (units, k p) of the locations, k of them side by side: a factor m for each
        column, whose log prior is -(a m^2 + b / m^2) / 2 with that line (a, b) of `prior`.
        """
        terms = _multiplier_terms(self.information, self.pull, np.ascontiguousarray(parts))
        return _draw_multipliers(*terms, np.ascontiguousarray(prior), rng)


def draw_normal(precision: Floats, linear: Floats, rng: np.random.Generator) -> Floats:
    """From the density exp(linear'x - x' precision x / 2), under any leading axes."""
    noise = np.linalg.cholesky(precision) @ rng.standard_normal((*linear.shape, 1))
    return np.linalg.solve(precision, linear[..., None] + noise)[..., 0]


def choose(log_odds: Floats, rng: np.random.Generator) -> Ints:
    """One index from each line."""
    return (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)


class OffsetBlock(Block):
    """Its `state` holds its stored parameters and its latent variables, by name."""

    period = 1
    """The sweeps from one of its updates to the next, in a chain that may skip some."""

    @property
    def inner(self) -> list[Block]:
        """The blocks that it depends on, and that it starts and updates with itself."""
        return []

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Draw:
        """A first state."""

    @abstractmethod
    def offsets(self, state: Draw) -> Floats:
        """(rows, p) what it adds to each row's location."""

    @abstractmethod
    def update(
        self, state: Draw, rows: Likelihood, rng: np.random.Generator, holds_parameters: bool
    ) -> None:
        """Replace arrays of `state`, and change none in place. `rows` must be left as it is."""

    @abstractmethod
    def fill(self, state: Draw, latent: Floats) -> None:
        """Write the cells that it draws into the whole latent table."""


def update_in_turn(
    blocks: list[OffsetBlock],
    state: Draw,
    rows: Likelihood,
    rng: np.random.Generator,
    holds_parameters: bool,
) -> None:
    """Blocks that add to the same units. `rows` is used up."""
    for block in blocks[:-1]:
        before = block.offsets(state)
        block.update(state, rows, rng, holds_parameters)
        rows.move(block.offsets(state) - before)
    blocks[-1].update(state, rows, rng, holds_parameters)
