"""Dispersed starts: short chains from the ECM's solutions, less those in negligible modes."""

import itertools

import numpy as np

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.gibbs.budget import default_budget
from bayes_smsn.sampling.gibbs.chain import Chain, PrecisionError, log_mass, negligible_gap
from bayes_smsn.sampling.relabel import ReferenceRows, best_order
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.starts import candidate_starts
from em_reference.arrays import Floats
from em_reference.ecm.result import ECMResult
from em_reference.parallel import thread_map

_SCOUTS_A_CHAIN = 4
_RECORDS = 40
_ROW_SWEEPS = 100_000  # for each scout, within the bounds below
_FEWEST_SWEEPS, _MOST_SWEEPS = 80, 400
_LONGER = 5
_DIFFERENT_VIEW = 0.08  # mean difference in membership


def _distance(first: Floats, second: Floats) -> float:
    return float(np.abs(first[:, best_order(first, second)] - second).mean())


def _survey(scout: Chain, sweeps: int) -> tuple[float, Floats] | None:
    """The log mass of the scout's mode and its mean memberships, or None if it broke down."""
    try:
        scout.advance(_RECORDS, sweeps // _RECORDS)
    except PrecisionError:
        return None
    late = scout.records[-_RECORDS // 2 :]
    return log_mass(scout, late), np.mean([record.memberships for record in late], axis=0)


def _contenders(scouts: list[Chain], sweeps: int) -> tuple[list[Chain], list[Floats]]:
    """The scouts whose mass is not negligible, best first, and their memberships."""
    surveys = thread_map(lambda scout: _survey(scout, sweeps), scouts)
    found = [(*survey, scout) for survey, scout in zip(surveys, scouts, strict=True) if survey]
    if not found:
        raise PrecisionError
    found.sort(key=lambda entry: -entry[0])
    kept = [entry for entry in found if entry[0] >= found[0][0] - negligible_gap(scouts[0].spec)]
    return [scout for _, _, scout in kept], [view for _, view, _ in kept]


def dispersed_chains(
    spec: Specification, ecm: ECMResult, settings: SamplerSettings, rng: np.random.Generator
) -> list[Chain]:
    """The best scout, then those most unlike the ones already chosen."""
    n_chains = settings.chains
    starts = candidate_starts(spec, ecm, _SCOUTS_A_CHAIN * n_chains, rng)
    reference_rows = ReferenceRows(spec, starts[0])
    streams = rng.spawn(len(starts))
    scouts = [Chain(spec, reference_rows, *pair) for pair in zip(starts, streams, strict=True)]
    sweeps = int(np.clip(_ROW_SWEEPS // len(spec.data.informative), _FEWEST_SWEEPS, _MOST_SWEEPS))
    if budget := settings.max_sweeps or (spec.data.n_intervals and default_budget(spec)):
        sweeps = min(sweeps, max(budget // 25, _RECORDS))  # a small one asks for a quick answer
    scouts, views = _contenders(scouts, sweeps)
    if max(_distance(view, views[0]) for view in views) > _DIFFERENT_VIEW:
        scouts, views = _contenders(scouts, _LONGER * sweeps)  # several modes: let each settle
    chosen = [0]
    while len(chosen) < min(n_chains, len(scouts)):
        rest = [index for index in range(len(scouts)) if index not in chosen]
        chosen.append(max(rest, key=lambda i: min(_distance(views[i], views[j]) for j in chosen)))

    places = zip(itertools.cycle(chosen), rng.spawn(n_chains))
    return [Chain(spec, reference_rows, scouts[index].mixture, stream) for index, stream in places]
