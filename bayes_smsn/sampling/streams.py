"""One seed, as independent streams of random numbers."""

import hashlib
from enum import IntEnum

import numpy as np
import pandas as pd
from pandas.util import hash_array

from em_reference.arrays import Floats, Seed
from em_reference.checks import check_count

COUNTED = 1
SEEDED = 2
Key = tuple[int, int]


class Stream(IntEnum):
    """Independent uses of a fit's seed. Saved fits rely on these numbers."""

    ECM = 0
    SAMPLER = 1
    LATENTS = 2
    QUANTILES = 3
    OUTLIERS = 4
    CHECKS = 5
    STACKING = 6
    TABLES = 8
    RECTANGLES = 9
    COMMON = 10
    COUNTS = 11
    SAMPLE = 12
    SHIFTS = 13
    ANALYSES = 14


def whole_seed(seed: Seed) -> int:
    """One integer that stands for `seed`, and can be stored."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**32))
    return check_count("seed", seed, least=0)


def stream(seed: int | list[int], *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def fingerprint(values: Floats, index: pd.Index) -> int:
    """Other rows get other noise, so that tables imputed in batches vary as they should."""
    labels = hash_array(index.to_flat_index().astype(str).to_numpy(object))
    content = np.nan_to_num(values, nan=-1.5).tobytes() + labels.tobytes()
    return int.from_bytes(hashlib.sha256(content).digest()[:8])


class CallCounter:
    """Keys for the streams of repeated calls, so that each differs and a program is repeatable."""

    def __init__(self) -> None:
        self._count = 0

    def key(self, seed: Seed) -> Key:
        if seed is not None:
            return SEEDED, whole_seed(seed)
        self._count += 1
        return COUNTED, self._count
