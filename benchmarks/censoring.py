"""Censored cells and kinds of column in `fit`: simulations, and real tables from --data."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import chosen_parts, data_folder, markdown, publish, timed_fit
from em_reference.arrays import Floats

ROWS, TABLES, SWEEPS = 300, 12, 1250
WITH_LIMITS = ("vdeq_metals", "la_paloma", "kola_chorizon")
CLASSES = {"byar": "stage", "heart_cleveland": "disease", "dermatology": "class"}
TAILS = {"skew-t": [5, 8], "skew-slash": [2, 3], "skew-variance-gamma": [3, 4]}


def design(family: str) -> em.Parameters:
    """Of the logs of three concentrations."""
    sigma = 0.5 * np.eye(3) + 0.5
    mu, skew = [[0, 0, 0], [3, -1.5, 2]], [[1, 1, 0], [-1, 0, 1]]
    return em.Parameters(family, [0.5, 0.5], mu, [sigma, sigma], skew, TAILS.get(family))


def cluster_means(fit: bs.Fit) -> Floats:
    return np.median([em.moments(params)[0] for params in fit.parameter_draws(200)], axis=0)


def one_table(job: tuple[str, int]) -> dict[str, Any]:
    family, index = job
    warnings.simplefilter("ignore")
    truth = np.exp(em.simulate(design(family), ROWS, index)[0])
    limit = np.quantile(np.exp(em.simulate(design(family), 10**5, 99)[0]), 0.3, axis=0)
    below, means = truth < limit, em.moments(design(family))[0]
    options = {"log": True, "seed": index, "max_sweeps": SWEEPS, "progress": False}
    limits = None, np.broadcast_to(limit, truth.shape)
    fit = bs.fit(np.where(below, np.nan, truth), 2, family, limits=limits, **options)
    halved = bs.fit(
        np.where(below, limit / 2, truth),
        2,
        family,
        kinds=dict.fromkeys(range(3), "continuous"),
        **options,
    )
    cells = fit.intervals(0.9)
    return {
        "family": family,
        "cells": len(cells),
        "covered": ((cells["lower"] <= truth[below]) & (truth[below] <= cells["upper"])).sum(),
        "ours": cluster_means(fit) - means,
        "halved": cluster_means(halved) - means,
    }


def simulation() -> None:
    jobs = [(family, index) for family in bs.FAMILIES for index in range(TABLES)]
    lines = [
        {
            "family": family,
            "censored cells": part["cells"].sum(),
            "90% intervals cover": f"{part['covered'].sum() / part['cells'].sum():.1%}",
            "largest bias": f"{np.abs(np.mean(list(part['ours']), axis=0)).max():.2f}",
            "with half the limit": f"{np.abs(np.mean(list(part['halved']), axis=0)).max():.2f}",
        }
        for family, part in pd.DataFrame(dict(run_jobs(one_table, jobs)).values()).groupby("family")
    ]
    publish("accuracy.md", "simulation", markdown(pd.DataFrame(lines)))


def with_limits(folder: Path) -> None:
    lines = []
    for name in WITH_LIMITS:
        frame = bs.read_table(folder / f"{name}.csv")
        fit, seconds = timed_fit(frame, log=True, seed=1)
        text = frame[fit.columns].astype(str)
        limit = (
            text.where(text.map(lambda cell: cell[:1] == "<"))
            .replace("<", "", regex=True)
            .astype(float)
        )
        beyond = sum((table[fit.columns] > limit).sum().sum() for table in fit.imputations(100))
        lines.append(
            {
                "table": f"{name} ({len(frame)} × {len(fit.columns)})",
                "censored cells": limit.notna().sum().sum(),
                "clusters": fit.n_clusters,
                "converged": "yes" if fit.converged else f"no (R-hat {fit.diagnostics.r_hat:.2f})",
                "draws beyond a limit": beyond,
                "seconds": round(seconds),
            }
        )
    publish("accuracy.md", "limits", markdown(pd.DataFrame(lines)))


def cost() -> None:
    seconds = np.zeros(2)
    for index in range(4):  # the first compiles
        X = em.simulate(design("skew-t"), 500, index)[0]
        limit = np.broadcast_to(np.quantile(X, 0.2, axis=0), X.shape)
        given = np.where(limit > X, np.nan, X)
        both = [timed_fit(given, 2, limits=one, seed=index)[1] for one in ((None, limit), None)]
        seconds += np.array(both) * (index > 0)
    text = (
        f"Three default fits of 500 rows, a fifth of the cells censored, took {seconds[0]:.0f} s: "
        f"**{seconds[0] / seconds[1]:.1f}** times as long as with those cells missing."
    )
    publish("accuracy.md", "cost", text)


def mixed_fit(folder: Path, name: str) -> dict[str, Any]:
    frame = bs.read_table(folder / f"{name}.csv")
    classes = frame.pop(CLASSES[name])
    fit, seconds = timed_fit(frame, classes.nunique(), kinds="auto", seed=1)
    unsettled = f"no: {', '.join(fit.diagnostics.unsettled)} (R-hat {fit.diagnostics.r_hat:.2f})"
    return {
        "table": f"{name} ({len(frame)} × {len(fit.columns)})",
        "adjusted Rand index": f"{adjusted_rand_score(classes, fit.labels):.2f}",
        "converged": "yes" if fit.converged else unsettled,
        "seconds": round(seconds),
    }


def mixed(folder: Path) -> None:
    lines = [mixed_fit(folder, name) for name in CLASSES]
    publish("accuracy.md", "kinds", markdown(pd.DataFrame(lines)))


def main() -> None:
    folder = data_folder()
    parts = {"simulation": simulation, "cost": cost}
    parts |= {"limits": lambda: with_limits(folder), "kinds": lambda: mixed(folder)}
    warnings.simplefilter("ignore")
    for name in chosen_parts(parts):
        parts[name]()


if __name__ == "__main__":
    main()
