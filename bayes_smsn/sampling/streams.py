"""One seed, as independent streams of random numbers."""

from enum import IntEnum

import numpy as np

from em_reference.arrays import Seed
from em_reference.checks import check_count


class Stream(IntEnum):
    """Independent uses of a fit's seed. Saved fits rely on these numbers."""

    ECM = 0
    SAMPLER = 1
    LATENTS = 2
    QUANTILES = 3
    OUTLIERS = 4
    CHECKS = 5
    STACKING = 6


def whole_seed(seed: Seed) -> int:
    """One integer that stands for `seed`, and can be stored."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**32))
    return check_count("seed", seed, least=0)


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
