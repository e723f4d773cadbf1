"""Short chains that settle in a mode and weigh it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayes_smsn.clustering.records import RecordingChain
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.chain import PrecisionError
from bayes_smsn.sampling.draws import copied, stack
from bayes_smsn.sampling.mass import log_mass
from bayes_smsn.sampling.relabel import ReferenceRows
from em_reference.arrays import Floats, Ints
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import thread_map

SWEEPS = 100  # in which most starts settle; a mode's mass is taken from the last half
HEAT = 30  # sweeps, after which a run that lags far behind is given up
_SWEEPS_A_RECORD = 3  # closer draws tell little more of the mass


@dataclass(frozen=True, eq=False)
class ShortRun:
    mixture: Mixture
    """Where it ended."""
    log_mass: float
    memberships: Floats
    """The mean, for every fitted row."""
    origin: int = 0
    """The place of its start among those that were run together."""

    @property
    def labels(self) -> Ints:
        return self.memberships.argmax(axis=1)


class _Trial:
    def __init__(
        self, spec: Specification, origin: int, start: Mixture, rng: np.random.Generator
    ) -> None:
        self._arguments = spec, ReferenceRows(spec), start, rng
        self._origin = origin
        self._chain: RecordingChain | None = None
        self.result: ShortRun | None = None

    def run_on(self, sweeps: int, n_weighed: int) -> None:
        """The last `n_weighed` sweeps give the result, which is None if the chain broke down."""
        n_records = max(n_weighed // _SWEEPS_A_RECORD, 1)
        self.result = None
        try:
            chain = self._chain = self._chain or RecordingChain(*self._arguments)
            chain.sweep(sweeps - n_records * _SWEEPS_A_RECORD, chain.new_state())
            chain.advance(n_records, _SWEEPS_A_RECORD)
            records = chain.records[-n_records:]
            draws = stack([record.mixture for record in records])
            mass = log_mass(chain.spec, draws, [one.log_likelihood for one in records], chain.rng)
        except (PrecisionError, np.linalg.LinAlgError):
            return
        if math.isfinite(mass):
            memberships = np.mean([record.memberships for record in records], axis=0)
            self.result = ShortRun(copied(chain.mixture), mass, memberships, self._origin)

    @property
    def log_mass(self) -> float:
        return self.result.log_mass if self.result else -math.inf


def run_briefly(
    spec: Specification,
    starts: Iterable[Mixture],
    sweeps: int,
    rng: np.random.Generator,
    keep: int | None = None,
    floor: float = -math.inf,
) -> list[ShortRun]:
    """One from each start, but for any that breaks down. Only the best `keep` runs go on after the
    heat, and only those whose log mass is then above `floor`.
    """
    starts = list(starts)
    streams = rng.spawn(len(starts))
    trials = [_Trial(spec, k, start, streams[k]) for k, start in enumerate(starts)]
    is_race = (keep is not None and keep < len(trials)) or floor > -math.inf
    left = sweeps
    if is_race and sweeps > 2 * HEAT:
        thread_map(lambda trial: trial.run_on(HEAT, HEAT // 2), trials)
        ranked = sorted(trials, key=lambda trial: -trial.log_mass)
        trials = [trial for trial in ranked[:keep] if trial.log_mass > floor]
        left -= HEAT
    thread_map(lambda trial: trial.run_on(left, sweeps // 2), trials)
    return [trial.result for trial in trials if trial.result]
