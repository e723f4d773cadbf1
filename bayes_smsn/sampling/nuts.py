"""NUTS on the marginal posterior, by nutpie, in centred coordinates whitened at a mode."""

import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_smsn.model.setup import Setup
from bayes_smsn.sampling.control import Control
from bayes_smsn.sampling.diagnostics import diagnose
from bayes_smsn.sampling.draws import Sample, evenly, stack
from bayes_smsn.sampling.laplace import Normal
from bayes_smsn.sampling.relabel import Witnesses, relabel
from em_reference.arrays import Floats
from em_reference.parallel import limit_cores, thread_map

_FEWEST_TUNING_STEPS, _MOST_TUNING_STEPS = 150, 400  # the whitening leaves little to tune
_TARGET_ACCEPT = (0.85, 0.95)  # the second after a divergence
_MOST_DOUBLINGS = 7
_WORK_BUDGET = 2e8  # iterations x rows x clusters x columns, for each chain
_STATS = ("diverging", "energy", "n_steps", "step_size")


@dataclass
class _Leg:
    """One run of one chain: its whitened positions, and the sampler's statistics."""

    white: Floats
    stats: dict[str, np.ndarray]


def _joined(first: _Leg, second: _Leg) -> _Leg:
    stats = {name: np.concatenate([first.stats[name], second.stats[name]]) for name in _STATS}
    return _Leg(np.concatenate([first.white, second.white]), stats)


def _run(
    normal: Normal,
    start: Floats,
    seed: int,
    settings: dict[str, Any],
    stop: threading.Event,
    bar: Any,
) -> _Leg:
    def log_density(white: Floats) -> tuple[float, Floats]:
        if stop.is_set():
            raise KeyboardInterrupt
        with limit_cores(1):  # the chains already fill the cores
            value, slope = normal.posterior.centred_slope(normal.coordinates, normal.point(white))
        return value, np.einsum("ij,i->j", normal.root, slope)

    def record(white: Floats) -> dict[str, Floats]:
        bar.update()
        return {"white": white.copy()}

    model = from_pyfunc(
        len(start),
        lambda: log_density,
        lambda *_: record,
        [np.dtype("float64")],
        [(len(start),)],
        ["white"],
        make_initial_point_fn=lambda _: start.copy(),
    )
    trace = nutpie.sample(
        model, chains=1, cores=1, seed=seed, progress_bar=False, save_warmup=False, **settings
    )
    stats = {name: trace.sample_stats[name].to_numpy()[0] for name in _STATS}
    return _Leg(trace.posterior["white"].to_numpy()[0], stats)


def _assess(
    setup: Setup, normals: list[Normal], legs: list[_Leg], witnesses: Witnesses, control: Control
) -> Sample:
    kept = evenly(len(legs[0].white), control.draws)
    mixtures = [
        [normal.coordinates.mixture(normal.point(white)) for white in leg.white[kept]]
        for normal, leg in zip(normals, legs, strict=True)
    ]
    seen = thread_map(lambda chain: [witnesses.observe(mixture) for mixture in chain], mixtures)
    log_likelihood, memberships = (
        np.array([[s[i] for s in chain] for chain in seen]) for i in (0, 1)
    )
    draws = relabel(stack([stack(chain) for chain in mixtures]), memberships, log_likelihood)
    advice = "The draws are kept. Try a larger max_sweeps, sampler='gibbs', or fewer clusters."
    found = diagnose(setup, draws, log_likelihood, advice)
    if divergences := int(sum(leg.stats["diverging"].sum() for leg in legs)):
        warning = (
            f"NUTS diverged in {divergences} iteration(s), so part of the posterior may be "
            "missed. The draws are kept; compare them with sampler='gibbs'."
        )
        found = replace(found, problems=(warning, *found.problems), divergences=divergences)
    stats = {name: np.array([leg.stats[name][kept] for leg in legs]) for name in _STATS}
    return Sample("nuts", draws, log_likelihood, found, stats)


def sample_nuts(
    setup: Setup, normals: list[Normal], control: Control, rng: np.random.Generator
) -> Sample:
    """One chain for each of `normals`. A run that falls short is doubled; one that
    diverged is repeated once, with smaller steps.
    """
    work = setup.informative.size * setup.n_clusters
    budget = control.max_sweeps or int(np.clip(_WORK_BUDGET / work, 600, 16_000))
    tune = int(np.clip(budget // 5, _FEWEST_TUNING_STEPS, _MOST_TUNING_STEPS))
    first, earlier = normals[0], None
    witnesses = Witnesses(setup, first.coordinates.mixture(first.mean))
    starts = [0.5 * rng.standard_normal(len(first.mean)) for _ in normals]
    length, spent, diverged, stop = min(control.draws, budget), 0, False, threading.Event()
    while True:
        settings = {
            "draws": length,
            "tune": tune,
            "target_accept": _TARGET_ACCEPT[diverged],
            "maxdepth": _MOST_DOUBLINGS,
        }
        jobs = zip(normals, starts, rng.integers(2**31, size=len(normals)).tolist(), strict=True)
        with control.bar("NUTS", (length + tune) * len(normals), " draws") as bar:
            try:
                legs = thread_map(lambda job: _run(*job, settings, stop, bar), jobs)  # noqa: B023
            except BaseException:
                stop.set()  # or the other threads would sample on after Ctrl-C
                raise
        spent += length
        legs = legs if earlier is None else list(map(_joined, earlier, legs))
        sample = _assess(setup, normals, legs, witnesses, control)
        found = sample.diagnostics
        diverged_before, starts = diverged, [leg.white[-1] for leg in legs]
        diverged = diverged or found.divergences > 0
        if not found.problems or budget - spent < length or (diverged_before and found.divergences):
            return replace(sample, diagnostics=replace(found, iterations=spent))
        earlier, length = None if found.divergences else legs, min(spent, budget - spent)
