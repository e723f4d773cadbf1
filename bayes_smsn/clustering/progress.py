"""The progress bar of Gibbs chains. A long run also says how long it will take."""

import time
from typing import Any

from bayes_smsn.sampling.draws import PARAMETERS, Diagnostics
from bayes_smsn.sampling.settings import SamplerSettings

_LONG = 15.0  # seconds, from which a user would want to know the time
_ENOUGH_TO_TIME = 2.0  # seconds of sweeps, from which their pace can be told
_SOONER = " until='clusters' (--until clusters) stops once the clusters and the gaps have settled."


def _spoken(seconds: float) -> str:
    return f"{max(round(seconds, -1), 10):.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


class Progress:
    def __init__(self, settings: SamplerSettings, bar: Any, fewest: int, most: int) -> None:
        """The chains will run between `fewest` and `most` sweeps."""
        self._settings = settings
        self._bar = bar
        self._fewest = fewest
        self._most = most
        self._began = time.monotonic()
        self._done = 0
        self._is_long = False

    def expect(self, sweeps: int) -> None:
        self._bar.total = self._done + sweeps

    def add(self, sweeps: int) -> None:
        self._bar.update(sweeps)
        self._done += sweeps
        elapsed = time.monotonic() - self._began
        each = elapsed / self._done
        next_check = max(self._fewest, self._bar.total or 0)
        if not self._is_long and elapsed > _ENOUGH_TO_TIME and each * next_check > _LONG:
            self._is_long = True
            self._settings.say(
                f"Sampling will take at least {_spoken(each * next_check)}, and up to about "
                f"{_spoken(each * max(self._most, next_check))} if the chains are slow to agree."
                f"{self._hint(_SOONER)}"
            )

    def _hint(self, text: str) -> str:
        return text if self._is_long and self._settings.until == PARAMETERS else ""

    def checked(self, found: Diagnostics) -> None:
        hint = self._hint("; until='clusters' is quicker")
        self._bar.set_postfix_str(f"R-hat {found.r_hat:.3f}, ESS {found.ess:.0f}{hint}")
