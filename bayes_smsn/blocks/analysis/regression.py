"""Coefficients with a normal prior, for rows whose log-likelihood is concave in a linear predictor.

One update serves an outcome's fixed effects, each group's random effects and their multipliers.
"""

import math

import numpy as np
from numpy.random import Generator

from bayes_smsn.outcomes.law import EXPONENTIAL, LARGEST_EXPONENT, NORMAL, Response
from em_reference.arrays import Floats, Ints
from em_reference.kernels.jit import compiled, in_place, inlined, threaded
from em_reference.kernels.linalg import cholesky, dot

_PROPOSAL_DF = 8.0  # and one more for each coefficient
_MOST_STEPS = 100  # of Newton's method, which takes a handful unless the outcome is separated
_SETTLED = 1e-6  # a squared step in standard errors, which no proposal would notice


@inlined
def _cumulant(x: float, kind: int) -> tuple[float, float, float]:
    """With its two derivatives."""
    if kind == NORMAL:
        return 0.5 * x * x, x, 1.0
    if kind == EXPONENTIAL:
        value = math.exp(min(x, LARGEST_EXPONENT))
        return value, value, value
    small = math.exp(-abs(x))
    share = 1.0 / (1.0 + small)
    chance = share if x > 0 else small * share
    return max(x, 0.0) + math.log1p(small), chance, small * share * share


@in_place
def _log_density(
    at: Floats,
    lines: Floats,
    rows: Ints,
    rest: Floats,
    response: Response,
    prior: Floats,
    slope: Floats,
    curvature: Floats,
) -> float:
    """Write its gradient, and the lower half of minus its Hessian."""
    total = 0.0
    k = len(at)
    for a in range(k):
        slope[a] = -dot(prior[a], at)
        total += 0.5 * slope[a] * at[a]
        for b in range(k):
            curvature[a, b] = prior[a, b]
    for i in rows:
        eta = rest[i] + dot(lines[i], at)
        line = lines[i]
        c = 0.0
        first = 0.0
        second = 0.0
        for s in range(response.shifts.shape[1]):
            parts = _cumulant(eta - response.shifts[i, s], response.cumulant)
            c += parts[0]
            first += parts[1]
            second += parts[2]
        total += response.value[i] * eta - response.weight[i] * c
        for a in range(k):
            slope[a] += (response.value[i] - response.weight[i] * first) * line[a]
            factor = response.weight[i] * second * line[a]
            for b in range(a + 1):
                curvature[a, b] += factor * line[b]
    return total


@in_place
def solve_lower(root: Floats, x: Floats) -> None:
    for a in range(len(x)):
        x[a] = (x[a] - dot(root[a, :a], x)) / root[a, a]


@in_place
def solve_upper(root: Floats, x: Floats) -> None:
    """With the transpose of a lower `root`."""
    for a in range(len(x) - 1, -1, -1):
        for b in range(a + 1, len(x)):
            x[a] -= root[b, a] * x[b]
        x[a] /= root[a, a]


@compiled
def _draw(
    present: Floats,
    lines: Floats,
    rows: Ints,
    rest: Floats,
    response: Response,
    prior: Floats,
    rng: Generator,
) -> Floats:
    """A t about the conditional mode is proposed. Its tails let a chain leave any start."""
    k = len(present)
    is_normal = response.cumulant == NORMAL
    mode = present.copy()
    step = np.empty(k)
    slope = np.empty(k)
    root = np.empty((k, k))
    curvature = np.empty((k, k))
    height = before = _log_density(mode, lines, rows, rest, response, prior, slope, curvature)
    for _ in range(_MOST_STEPS):
        cholesky(curvature, k, root)
        for a in range(k):
            step[a] = slope[a]
        solve_lower(root, step)
        gain = dot(step, step)
        solve_upper(root, step)
        if is_normal or not gain > _SETTLED:
            mode += step
            break
        trial = mode + step
        found = _log_density(trial, lines, rows, rest, response, prior, slope, curvature)
        while not found >= height and dot(step, step) > 1e-24:
            step *= 0.5
            trial = mode + step
            found = _log_density(trial, lines, rows, rest, response, prior, slope, curvature)
        mode = trial
        height = found
    df = _PROPOSAL_DF + k
    scale = 1.0 if is_normal else math.sqrt(0.5 * df / rng.standard_gamma(0.5 * df))
    there = 0.0
    here = 0.0
    for a in range(k):
        step[a] = scale * rng.standard_normal()
        white = 0.0
        for b in range(a, k):
            white += root[b, a] * (present[b] - mode[b])
        there = there + step[a] ** 2
        here = here + white**2
    solve_upper(root, step)
    proposal = mode + step
    if is_normal:
        return proposal
    after = _log_density(proposal, lines, rows, rest, response, prior, slope, curvature)
    ratio = after - before + 0.5 * (df + k) * math.log((df + there) / (df + here))
    return proposal if -ratio < rng.standard_exponential() else present.copy()


@threaded
def draw_coefficients(
    present: Floats,
    lines: Floats,
    order: Ints,
    bounds: Ints,
    rest: Floats,
    response: Response,
    prior: Floats,
    rng: Generator,
) -> Floats:
    """(units, k). Unit u has the rows `order[bounds[u]:bounds[u + 1]]`, whose linear predictor is
    `rest` + `lines` times its coefficients. `prior` is their precision about zero.
    """
    out = np.empty(present.shape)
    for u in range(len(out)):
        rows = order[bounds[u] : bounds[u + 1]]
        drawn = _draw(present[u], lines, rows, rest, response, prior, rng)
        for a in range(len(drawn)):
            out[u, a] = drawn[a]
    return out


@threaded
def draw_effects(
    effects: Floats,
    chosen: Ints,
    terms: Floats,
    columns: Ints,
    information: Floats,
    pull: Floats,
    prior: float,
    rng: Generator,
) -> None:
    """The `chosen` lines of `effects` (terms, p), each for all its `columns` at once, since two of
    those may be tied exactly. `pull` follows.
    """
    n, p = pull.shape
    m = len(columns)
    total = np.empty(p * p)
    root = np.empty((m, m))
    step = np.empty(m)
    change = np.zeros(p)
    flat = information.reshape(n, p * p)
    for f in chosen:
        for a in range(p * p):
            total[a] = 0.0
        for a in range(m):
            step[a] = -prior * effects[f, columns[a]]
        for i in range(n):
            square = terms[i, f] ** 2
            line = flat[i]
            for a in range(p * p):
                total[a] += square * line[a]
            for a in range(m):
                step[a] += terms[i, f] * pull[i, columns[a]]
        for a in range(m):
            for b in range(a + 1):
                root[a, b] = total[columns[a] * p + columns[b]] + prior * (a == b)
        cholesky(root, m, root)
        solve_lower(root, step)
        for a in range(m):
            step[a] += rng.standard_normal()
        solve_upper(root, step)
        for a in range(m):
            effects[f, columns[a]] += step[a]
            change[columns[a]] = step[a]
        for i in range(n):
            for j in range(p):
                pull[i, j] -= terms[i, f] * dot(information[i, j], change)
