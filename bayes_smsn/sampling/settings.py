"""How long to sample, and how to show it."""

import sys
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from bayes_smsn.files.size_limits import MOST_CHAINS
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
        check_count("chains", self.chains, least=2, most=MOST_CHAINS)
        check_count("draws", self.draws, least=20)
        if self.max_sweeps is not None:
            check_count("max_sweeps", self.max_sweeps, least=25)
        if not (isinstance(self.until, str) and self.until in (PARAMETERS, CLUSTERS)):
            raise InputError(f"until must be {PARAMETERS!r} or {CLUSTERS!r}, not {self.until!r}.")

    def say(self, sentence: str) -> None:
        if self.progress:
            tqdm.write(sentence, sys.stderr)

    def bar(self, description: str, total: int, unit: str) -> Any:
        return tqdm(
            desc=description, total=total, unit=unit, leave=False, disable=not self.progress
        )
