"""How long to sample, and how to show it."""

from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from em_reference.checks import check_count


@dataclass(frozen=True)
class SamplerSettings:
    chains: int = 4
    draws: int = 1000
    max_sweeps: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        check_count("chains", self.chains, least=2)
        check_count("draws", self.draws, least=20)
        if self.max_sweeps is not None:
            check_count("max_sweeps", self.max_sweeps, least=25)

    def bar(self, description: str, total: int, unit: str) -> Any:
        return tqdm(
            desc=description, total=total, unit=unit, leave=False, disable=not self.progress
        )
