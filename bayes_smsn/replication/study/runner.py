"""Running the study, and resuming it."""

import json
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from bayes_smsn.files.writing import check_destination, staged, staged_file
from bayes_smsn.replication.study.design import MECHANISMS, PERCENTS, SIZES, scenarios
from bayes_smsn.replication.study.figures import FIGURE_FILES, write_figures
from bayes_smsn.replication.study.jobs import Job, run_job
from bayes_smsn.replication.study.summary import bayes_beside_ecm, summarise
from bayes_smsn.sampling.workers import run_jobs
from em_reference.checks import check_count
from em_reference.errors import InputError
from em_reference.families import FAMILIES, get_family

BAYES_PERCENT = 40  # the middle of the paper's range, since a posterior costs far more than the ECM
_REPLICATIONS_A_JOB = 10  # a few seconds' work, and all that an interruption loses
_FILES = ("summary.csv", "bayes.csv", *FIGURE_FILES)


@dataclass(frozen=True)
class Study:
    """The result of `run_study`.

    Attributes
    ----------
    runs : one line for each fit.
    summary : the ECM's measures for each scenario and fitted family, with Monte Carlo errors.
    bayes : the Bayesian fit beside the ECM on the tables that both fitted; empty if none.
    """

    runs: pd.DataFrame
    summary: pd.DataFrame
    bayes: pd.DataFrame


def _claim(folder: Path, settings: dict[str, object]) -> None:
    """Record the settings that shape a job's result, or check them against an earlier run's."""
    path = folder / "settings.json"
    if not path.exists():
        with staged_file(path) as partial:
            partial.write_text(json.dumps(settings))
    elif (earlier := json.loads(path.read_text())) != settings:
        raise InputError(
            f"{folder} holds a study with other settings, {earlier}. Use another folder."
        )


def run_study(
    out: str | os.PathLike[str],
    *,
    replications: int = 200,
    mechanism: str = "mcar",
    families: Iterable[str] = FAMILIES,
    sizes: Iterable[int] = SIZES,
    percents: Iterable[int] = PERCENTS,
    bayes: int = 0,
    max_sweeps: int | None = 10_000,
    aitken: float | None = None,
    seed: int = 0,
    progress: bool = True,
    cores: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Run the paper's simulation design, and write its tables and figures to `out`.

    Finished jobs are kept in `out/runs`, so the same call resumes a stopped study.

    Parameters
    ----------
    mechanism : "mcar" hides cells completely at random, and "mar" depending on the observed cell.
    families : those that generate the data, and are fitted to it.
    sizes, percents : the numbers of rows, and the percentages of them that are incomplete.
    bayes : replications to fit by Gibbs too, with the true family, at the smallest size and
        the percentage nearest 40.
    max_sweeps : the budget for each chain of those fits; None for that of `fit`.
    aitken : run Algorithm 1 alone, until Aitken's criterion is below this, as the paper does.
    cores, scheduler : as for `select`.

    Returns
    -------
    A `Study`, with a line for each fit in `runs` and their means in `summary`.

    Examples
    --------
    >>> design = {"families": ["skew-normal"], "sizes": [200], "percents": [20]}
    >>> study = bs.run_study("study", replications=1, progress=False, cores=1, **design)
    >>> sorted(study.runs["overlap"])
    ['close', 'separated']
    """
    names = tuple(dict.fromkeys(get_family(name).name for name in families))
    sizes = tuple(sorted({check_count("sizes", n, least=20) for n in sizes}))
    percents = tuple(sorted({check_count("percents", percent, least=0) for percent in percents}))
    if mechanism not in MECHANISMS or not (names and sizes and percents) or percents[-1] > 90:
        raise InputError("mechanism must be mcar or mar, percents at most 90, and no list empty.")
    if check_count("bayes", bayes, least=0) > check_count("replications", replications):
        raise InputError("bayes cannot exceed replications.")
    if aitken is not None and not 0 < aitken < math.inf:
        raise InputError(f"aitken must be a positive number, not {aitken!r}.")
    shared = (
        mechanism,
        check_count("seed", seed, least=0),
        None if max_sweeps is None else check_count("max_sweeps", max_sweeps, 25),
        aitken,
    )
    nearest = min(percents, key=lambda percent: abs(percent - BAYES_PERCENT))
    jobs = [
        Job(
            "ecm",
            scenario,
            range(replications)[first : first + _REPLICATIONS_A_JOB],
            names,
            *shared,
        )
        for first in range(0, replications, _REPLICATIONS_A_JOB)
        for scenario in scenarios(names, sizes, percents)
    ] + [
        Job("bayes", scenario, range(first, first + 1), (scenario.generating,), *shared)
        for first in range(bayes)
        for scenario in scenarios(names, sizes[:1], (nearest,))
    ]
    out = Path(out)
    folder = Path(out, "runs")
    check_destination(out, _FILES)
    settings = {"mechanism": mechanism, "seed": seed, "families": list(names)}
    _claim(folder, settings | {"max_sweeps": max_sweeps} | ({"aitken": aitken} if aitken else {}))

    waiting = [job for job in jobs if not (folder / job.file_name).exists()]
    finished = run_jobs(run_job, waiting, cores, scheduler)
    for index, lines in tqdm(
        finished, "Study", len(jobs), initial=len(jobs) - len(waiting), disable=not progress
    ):
        with staged_file(folder / waiting[index].file_name) as partial:
            lines.to_csv(partial, index=False)

    runs = pd.concat([pd.read_csv(folder / job.file_name) for job in jobs], ignore_index=True)
    summary = summarise(runs[runs["method"] == "ecm"].filter(regex="^(?!covered)"))
    study = Study(runs, summary, bayes_beside_ecm(runs) if bayes else pd.DataFrame())
    with staged(out, _FILES) as stage:
        summary.to_csv(stage / "summary.csv", index=False, float_format="%.4g")
        if bayes:
            study.bayes.to_csv(stage / "bayes.csv", index=False, float_format="%.4g")
        write_figures(summary, stage)
    return study
