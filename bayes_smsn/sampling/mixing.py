"""Rank-normalised R-hat and bulk ESS (Vehtari et al. 2021), for many quantities at once.

The figures are ArviZ's. It takes one quantity at a time, which is eight times slower, and a wide
table has thousands.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from em_reference.arrays import Floats
from em_reference.parallel import thread_map

_CELLS_AT_ONCE = 100_000  # so that the work arrays stay in the processor's cache


def _normal_scores(values: Floats) -> Floats:
    """Of each quantity's ranks. Ties share their mean rank."""
    flat = values.reshape(len(values), -1)
    order = flat.argsort(axis=1)
    size = flat.shape[1]
    is_tied = np.diff(np.take_along_axis(flat, order, 1)) == 0
    first, last = (np.tile(np.arange(size, dtype=np.int32), (len(flat), 1)) for _ in range(2))
    first[:, 1:][is_tied] = 0
    last[:, :-1][is_tied] = size
    doubled = np.maximum.accumulate(first, 1) + np.minimum.accumulate(last[:, ::-1], 1)[:, ::-1]
    table = ndtri((np.arange(2 * size - 1) / 2 + 0.625) / (size + 0.25))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, table[doubled], 1)
    return scores.reshape(values.shape)


def _variances(scores: Floats) -> tuple[Floats, Floats]:
    """Within the chains, and in all."""
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / scores.shape[2]) + scores.mean(axis=2).var(axis=1, ddof=1)


def _ess(scores: Floats, within: Floats, total: Floats) -> Floats:
    """By Geyer's initial monotone sequence."""
    length = scores.shape[2]
    size = scores[0].size
    padded = fft.next_fast_len(2 * length)
    waves = fft.rfft(scores - scores.mean(axis=2, keepdims=True), padded)
    covariances = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), padded) / length
    rho = 1 - (within[:, None] - covariances[:, : max((length - 1) // 2, 1) * 2]) / total[:, None]
    rho[:, 0] = 1.0
    pairs = rho[:, ::2] + rho[:, 1::2]
    is_kept = np.logical_and.accumulate(pairs > 0, axis=1)
    is_kept[:, -1] = False
    after = np.arange(len(rho)), is_kept.sum(axis=1)
    following = rho[:, ::2][after].clip(np.where(pairs[after] < 0, 0.0, -np.inf))
    time = 2 * (np.minimum.accumulate(pairs, 1) * is_kept).sum(axis=1) + following - 1
    return np.asarray(size / np.maximum(time, 1 / np.log10(size)))


@np.errstate(divide="ignore", invalid="ignore")
def _r_hat_and_ess(values: Floats) -> Floats:
    half = values.shape[2] // 2
    split = np.concatenate([values[..., :half], values[..., -half:]], axis=1, dtype=np.float64)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    within, total = _variances(bulk := _normal_scores(split))
    tails = _variances(folded)
    found = np.sqrt(np.fmax(total / within, tails[1] / tails[0])), _ess(bulk, within, total)
    return np.where(np.isnan(split).any(axis=(1, 2)), np.nan, found)


def mixing(values: Floats) -> tuple[Floats, Floats]:
    """R-hat and bulk ESS for (quantities, chain, draw). A constant has nothing to mix."""
    r_hat = np.ones(len(values))
    ess = np.full(len(values), float(values[0].size))
    if len(varying := np.flatnonzero(np.ptp(values, axis=(1, 2)) != 0)):
        count = min(len(varying) * values[0].size // _CELLS_AT_ONCE + 1, len(varying))
        found = thread_map(lambda own: _r_hat_and_ess(values[own]), np.array_split(varying, count))
        r_hat[varying], ess[varying] = np.concatenate(found, axis=1)
    return np.nan_to_num(r_hat, nan=np.inf), np.nan_to_num(ess, nan=0.0)
