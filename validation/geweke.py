"""Geweke's test from exact starts: each run begins at a draw of the joint law, and must end in one.

An update that never runs keeps that law too. So the test has two halves: `scores` shows that the
law is kept, and `frozen` that every part of the state is drawn anew.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from bayes_smsn.blocks.block import Draw
from bayes_smsn.model.data import Data
from bayes_smsn.model.tiers import Tier
from em_reference.arrays import Floats

# Metropolis steps, random scans and discrete variables may stay put in a short run.
_MAY_STAY = (
    "tail",
    "omega_df",
    "reversion",
    "dispersion",
    "outcome_shares",
    "outcome_coefficients",
    "term_effects",
    "random_effects",
    "_missing",
    "gaps",
    "intervals",
)
_ROUND_OFF = 1e-11  # of a cell that is split into an offset and the rest, and added up again
_FEWEST_LINES = 3  # any two lines are alike, up to a shift and a scale


class Snapshot(NamedTuple):
    draw: Draw
    kappa: Floats
    latent: Floats
    offsets: Floats | None


class Run(NamedTuple):
    data: Data
    before: Snapshot
    after: Snapshot


def run_from(truths: Iterable[Any], n_sweeps: int, holds_parameters: bool = False) -> list[Run]:
    """A short chain from each simulated table's own parameters and latent variables."""
    rng = np.random.default_rng(1)
    runs = []
    for truth in truths:
        chain = truth.chain_at_the_truth(rng)
        chain.holds_parameters = holds_parameters
        next(chain.sweeps([n_sweeps]))
        kappa = np.empty(len(truth.kappa))
        kappa[chain.rows.order] = 1 / chain.precision
        before = Snapshot(truth.draw, truth.kappa, truth.latent, getattr(truth, "offsets", None))
        after = Snapshot(chain.draw, kappa, chain.latent(), chain.offsets)
        runs.append(Run(truth.spec.data, before, after))
    return runs


def scores(runs: list[Run], features: Callable[[Snapshot], dict[str, Any]]) -> dict[str, float]:
    """Each feature's mean change, in Monte Carlo errors."""
    changes: dict[str, list[float]] = {}
    for run in runs:
        before = features(run.before)
        for name, after in features(run.after).items():
            changes.setdefault(name, []).append(float(after) - float(before[name]))
    return {
        name: np.mean(values) / (np.std(values) / np.sqrt(len(values)) + _ROUND_OFF)
        for name, values in changes.items()
    }


def _squared_correlations(matrix: Floats) -> Floats:
    squares = matrix**2 / np.outer(matrix.diagonal(), matrix.diagonal())
    return squares[np.triu_indices(len(matrix), 1)]


def _pattern(lines: Floats) -> Floats:
    """What no shift or scaling of a column changes."""
    if len(lines) < _FEWEST_LINES:
        return np.zeros(0)
    squares = (lines - lines.mean(axis=0)) ** 2
    return squares / squares.sum(axis=0)


def _parts(data: Data, state: Snapshot) -> dict[str, Floats]:
    """The state, in terms that only each part's own update moves. Other moves rescale a covariance
    with its vectors, or shift a group's vectors with a missing trait.
    """
    cells = data.all_cells
    lacks_trait = cells.is_gap[:, data.encoding.trait_columns].any(axis=1)
    by_tier = {}
    for tier in Tier.all_of(data):
        whole_groups = np.unique(tier.groups[~lacks_trait])
        by_tier[tier.named("group_vectors")] = whole_groups, slice(len(tier.trait_columns), None)
        by_tier[tier.named("random_effects")] = whole_groups, slice(None)
    parts = {"kappa": state.kappa}
    for name, value in state.draw.items():
        if name.endswith(("_covariance", "omega_scale")):
            parts[name] = _squared_correlations(value)
        elif name in by_tier:
            parts[name] = _pattern(value[by_tier[name]])
        elif name.startswith("label_") and name.endswith("_effects"):
            parts[name] = _pattern(value)
        else:
            parts[name] = np.asarray(value)
    for j, column in enumerate(state.latent.T):
        parts[f"column {j}'s gaps"] = column[cells.is_gap[:, j]]
        parts[f"column {j}'s intervals"] = column[cells.is_interval[:, j]]
    return parts


def frozen(runs: list[Run]) -> set[str]:
    """The parts of the state that were not drawn anew. An exact draw must move every entry in
    every run, and any other update must move some entry in some run.
    """
    stayed: dict[str, list[bool]] = {}
    for run in runs:
        after = _parts(run.data, run.after)
        for name, before in _parts(run.data, run.before).items():
            is_same = np.isclose(after[name], before, rtol=_ROUND_OFF, atol=_ROUND_OFF)
            # The model fixes some real entries at zero, as the curve's first.
            is_free = (before != 0) | np.issubdtype(before.dtype, np.integer)
            stayed.setdefault(name, []).extend(is_same[is_free])
    return {
        name
        for name, entries in stayed.items()
        if any(entries) and (all(entries) or not name.endswith(_MAY_STAY))
    }
