"""NUTS on the marginal posterior, by nutpie, in centred coordinates whitened at a mode."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.diagnostics import diagnose
from bayes_smsn.sampling.draws import Sample, evenly, stack
from bayes_smsn.sampling.laplace import NormalApproximation
from bayes_smsn.sampling.relabel import ReferenceRows
from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.sampling.solutions import arrange
from bayes_smsn.sampling.warp import Warped
from em_reference.arrays import Floats
from em_reference.parallel import limit_cores, thread_map

_FEWEST_TUNING_STEPS = 150  # the whitening leaves little to tune
_MOST_TUNING_STEPS = 400
_TARGET_ACCEPT = (0.85, 0.95)  # the second after a divergence
_MOST_DOUBLINGS = 7  # or 127 leapfrog steps, which a whitened posterior seldom needs
_NEAR_NORMAL_DOUBLINGS = 3  # seven steps cross a standard normal
_WORK_BUDGET = 2e8  # iterations x rows x clusters x columns, for each chain
_FEWEST_DRAWS = 2000  # that the budget allows, however large the table
_STATS = ("diverging", "energy", "n_steps", "step_size")


@dataclass
class _Segment:
    """One run of one chain: its whitened positions, and the sampler's statistics."""

    white: Floats
    stats: dict[str, np.ndarray]


def _joined(first: _Segment, second: _Segment) -> _Segment:
    stats = {name: np.concatenate([first.stats[name], second.stats[name]]) for name in _STATS}
    return _Segment(np.concatenate([first.white, second.white]), stats)


def _run(
    chart: Warped,
    start: Floats,
    seed: int,
    options: dict[str, Any],
    stop: threading.Event,
    bar: Any,
) -> _Segment:
    def log_density(white: Floats) -> tuple[float, Floats]:
        if stop.is_set():
            raise KeyboardInterrupt
        with limit_cores(1):  # the chains already fill the cores
            return chart.slope(white)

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
        model, chains=1, cores=1, seed=seed, progress_bar=False, save_warmup=False, **options
    )
    stats = {name: trace.sample_stats[name].to_numpy()[0] for name in _STATS}
    return _Segment(trace.posterior["white"].to_numpy()[0], stats)


def _assess(
    spec: Specification,
    charts: list[Warped],
    segments: list[_Segment],
    reference_rows: ReferenceRows,
    settings: SamplerSettings,
) -> Sample:
    kept = evenly(len(segments[0].white), settings.draws)
    mixtures = [
        [chart.normal.coordinates.mixture(chart.point(white)) for white in segment.white[kept]]
        for chart, segment in zip(charts, segments, strict=True)
    ]
    seen = thread_map(
        lambda chain: [reference_rows.observe(mixture) for mixture in chain], mixtures
    )
    log_likelihood, memberships = (
        np.array([[s[i] for s in chain] for chain in seen]) for i in (0, 1)
    )
    draws = stack([stack(chain) for chain in mixtures])
    solutions = arrange(spec, draws, memberships, reference_rows.weights, log_likelihood)
    remedy = "a less extreme prior" if spec.priors.custom else "--sampler gibbs (sampler='gibbs')"
    advice = (
        f"The draws are kept. Try a larger max_sweeps (--max-sweeps), {remedy}, or fewer clusters."
    )
    found = diagnose(spec, draws, log_likelihood, advice)
    if divergences := int(sum(segment.stats["diverging"].sum() for segment in segments)):
        warning = (
            f"NUTS diverged in {divergences} iteration(s), so part of the posterior may be "
            f"missed. The draws are kept; compare them with those under {remedy}."
        )
        found = replace(found, problems=(warning, *found.problems), divergences=divergences)
    stats = {name: np.array([segment.stats[name][kept] for segment in segments]) for name in _STATS}
    return Sample("nuts", draws, log_likelihood, found, stats | solutions)


def sample_nuts(
    spec: Specification,
    normals: list[NormalApproximation],
    settings: SamplerSettings,
    judge: Callable[[Sample], Sample],
    rng: np.random.Generator,
    is_near_normal: bool = False,
) -> Sample:
    """One chain for each of `normals`. A run that falls short is doubled; one that
    diverged is repeated once, with smaller steps. Near a normal, short paths are tried first.
    """
    work = spec.data.informative.size * spec.structure.n_clusters
    budget = settings.max_sweeps or int(np.clip(_WORK_BUDGET / work, _FEWEST_DRAWS, 16_000))
    tune = int(np.clip(budget // 15, _FEWEST_TUNING_STEPS, _MOST_TUNING_STEPS))
    first = normals[0]
    earlier = None
    charts = [Warped.of(normal, not is_near_normal) for normal in normals]
    reference_rows = ReferenceRows(spec, first.coordinates.mixture(first.mean))
    starts = [0.5 * rng.standard_normal(len(first.mean)) for _ in normals]
    length = min(settings.draws, budget)
    spent = 0
    diverged = False
    stop = threading.Event()
    while True:
        options = {
            "draws": length,
            "tune": tune,
            "target_accept": _TARGET_ACCEPT[diverged],
            "maxdepth": _NEAR_NORMAL_DOUBLINGS if is_near_normal and not spent else _MOST_DOUBLINGS,
        }
        jobs = zip(charts, starts, rng.integers(2**31, size=len(normals)).tolist(), strict=True)
        with settings.bar("NUTS", (length + tune) * len(normals), " draws") as bar:
            try:
                segments = thread_map(lambda job: _run(*job, options, stop, bar), jobs)  # noqa: B023
            except BaseException:
                stop.set()  # or the other threads would sample on after Ctrl-C
                raise
        spent += length
        segments = segments if earlier is None else list(map(_joined, earlier, segments))
        sample = judge(_assess(spec, charts, segments, reference_rows, settings))
        found = sample.diagnostics
        diverged_before = diverged
        starts = [segment.white[-1] for segment in segments]
        diverged = diverged or found.divergences > 0
        if not found.problems or budget - spent < length or (diverged_before and found.divergences):
            return replace(sample, diagnostics=replace(found, iterations=spent))
        earlier = None if found.divergences else segments
        length = min(spent, budget - spent)
