"""How long to sample, and how to show it."""

import sys
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from bayes_smsn.sampling.budget import Budget
from bayes_smsn.sampling.draws import CLUSTERS, PARAMETERS
from em_reference.checks import check_count
from em_reference.errors import InputError


@dataclass(frozen=True)
class SamplerSettings:
    chains: int = 4
    draws: int = 1000
    max_sweeps: int | None = None
    progress: bool = False
    until: str = PARAMETERS

    def __post_init__(self) -> None:
        Budget(check_count("chains", self.chains, least=2), self.max_sweeps)  # which checks them
        check_count("draws", self.draws, least=20)
        if not (isinstance(self.until, str) and self.until in (PARAMETERS, CLUSTERS)):
            raise InputError(f"until must be {PARAMETERS!r} or {CLUSTERS!r}, not {self.until!r}.")

    @property
    def budget(self) -> Budget:
        return Budget(self.chains, self.max_sweeps)

    def say(self, sentence: str) -> None:
        if self.progress:
            tqdm.write(sentence, sys.stderr)

    def bar(self, description: str, total: int, unit: str) -> Any:
        return tqdm(
            desc=description, total=total, unit=unit, leave=False, disable=not self.progress
        )
