"""The paper's findings as contrasts over four studies, which are run or resumed in a folder."""

import argparse
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.replication.study.design import Scenario
from bayes_smsn.replication.study.runner import run_study
from bayes_smsn.replication.study.summary import bayes_beside_ecm
from benchmarks.common import DOCS, markdown, publish

SHORT = {"skew-normal": "SN", "skew-t": "ST", "skew-slash": "SS", "skew-variance-gamma": "SVG"}
VARIANT_REPLICATIONS, BAYES_REPLICATIONS, AITKEN = 50, 5, 1e-3
FALL = {0: 1, 80: -1}


def contrast(runs: pd.DataFrame, measure: str, **weights: dict[object, float]) -> str:
    """A weighted difference of means, averaged over the other factors, with its error.

    Replications are independent, so the contrast is formed within each, and they give the error.
    """
    others = [name for name in (*Scenario._fields, "fitted") if name not in weights]
    signs = np.prod([runs[name].map(values) for name, values in weights.items()], axis=0)
    terms = (runs[measure] * signs)[~np.isnan(signs)]
    parts = terms.groupby([runs[name] for name in ("replication", *others)])
    size = np.prod([len(values) for values in weights.values()])
    means = parts.sum(min_count=size).groupby("replication").mean()
    return f"{means.mean():+.3f} ± {means.sem():.3f}"


def ari_contrasts(runs: pd.DataFrame) -> Iterator[tuple[str, str]]:
    apart = {"separated": 1, "close": -1}
    yield "ARI at 0% incomplete, less at 80%", contrast(runs, "ari", percent=FALL)
    yield "ARI separated, less close", contrast(runs, "ari", overlap=apart)
    yield (
        "The fall when separated, less when close",
        contrast(runs, "ari", percent=FALL, overlap=apart),
    )
    yield (
        "n = 200: ARI at 40%, less the mean of 0% and 80%",
        contrast(runs.query("rows == 200"), "ari", percent={0: -0.5, 40: 1, 80: -0.5}),
    )
    heavy, light = (
        runs.query("rows == 500 and generating in ('ST', 'SVG')"),
        {"SN": 0.5, "SS": 0.5, "ST": -0.5, "SVG": -0.5},
    )
    yield (
        "n = 500, ST and SVG data: the fall of SN and SS fits, less of ST and SVG",
        contrast(heavy, "ari", percent=FALL, fitted=light),
    )
    for data, first, second in [
        ("SN", "ST", "SN"),
        ("SN", "SS", "SN"),
        ("SN", "SVG", "SN"),
        ("SS", "ST", "SS"),
        ("SS", "SVG", "SS"),
        ("ST", "SVG", "ST"),
        ("ST", "ST", "SN"),
    ]:
        yield (
            f"{data} data: ARI of the {first} fit, less of {second}",
            contrast(runs[runs["generating"] == data], "ari", fitted={first: 1, second: -1}),
        )
    on_t, gain = runs.query("generating == 'ST'"), {"ST": 1, "SN": -1}
    yield (
        "That last gap when separated, less when close",
        contrast(on_t, "ari", fitted=gain, overlap=apart),
    )
    yield "That last gap at 0%, less at 80%", contrast(on_t, "ari", fitted=gain, percent=FALL)


def recovery(runs: pd.DataFrame) -> pd.DataFrame:
    own = runs[runs["fitted"] == runs["generating"]].assign(fitted="own")
    lines = []
    for name in ("weight", "mu", "trace", "antitrace", "skew"):
        own["total"] = own[f"abs_{name}_1"] + own[f"abs_{name}_2"]
        line = {"parameter": name} | {
            f: contrast(own, "total", generating={f: 1})[1:] for f in ("SVG", "SN", "ST", "SS")
        }
        line["80% less 0%"] = contrast(own, "total", percent={80: 1, 0: -1})
        lines.append(
            line
            | {
                "close less separated": contrast(
                    own, "total", overlap={"close": 1, "separated": -1}
                )
            }
        )
    return pd.DataFrame(lines)


def bayes(runs: pd.DataFrame) -> pd.DataFrame:
    table = bayes_beside_ecm(
        runs.assign(generating="all", fitted=runs["fitted"], family=runs["generating"]).pipe(
            _pool_families
        )
    )
    shown = table[["overlap", "method", "fits", "not_converged"]].copy()
    for name in (
        "ari",
        "rmse_weight_1",
        "rmse_mu_1",
        "rmse_skew_1",
        "covered_weight",
        "covered_mu",
        "covered_skew",
        "covered_trace",
        "covered_cells",
    ):
        pairs = zip(table[name], table[f"{name}_se"], strict=True)
        shown[name] = [
            "" if np.isnan(mean) else f"{mean:.2f} ± {error:.2f}" for mean, error in pairs
        ]
    return (
        shown.set_index(["overlap", "method"])
        .T.pipe(lambda t: t.set_axis([", ".join(c) for c in t.columns], axis=1))
        .reset_index(names="")
    )


def _pool_families(runs: pd.DataFrame) -> pd.DataFrame:
    """Each family's own fits, as replications of one scenario."""
    own = runs[runs["fitted"] == runs["family"]]
    return own.assign(
        replication=own["family"] + own["replication"].astype(str), fitted="own"
    ).drop(columns="family")


def study(folder: Path, **options: Any) -> pd.DataFrame:
    runs = run_study(folder, **options).runs
    runs[["generating", "fitted"]] = runs[["generating", "fitted"]].replace(SHORT)
    return runs


def main_study(folder: Path) -> None:
    runs = study(folder / "main")
    counts = pd.crosstab(runs["fitted"], runs["status"], margins=True).reset_index()
    publish("study.md", "status", markdown(counts))
    contrasts = pd.DataFrame(ari_contrasts(runs), columns=["contrast", "mean ± Monte Carlo error"])
    publish("study.md", "ari", markdown(contrasts))
    publish("study.md", "recovery", markdown(recovery(runs)))
    for path in (*folder.glob("main/*.png"), folder / "main/summary.csv"):
        shutil.copy(path, DOCS / "study")


def dependent_gaps(folder: Path) -> None:
    runs = study(folder / "mar", replications=VARIANT_REPLICATIONS, mechanism="mar")
    contrasts = pd.DataFrame(ari_contrasts(runs), columns=["contrast", "mean ± Monte Carlo error"])
    publish("study.md", "mar", f"{markdown(contrasts)}\n\n{markdown(recovery(runs))}")


def algorithm_alone(folder: Path) -> None:
    options = {"replications": VARIANT_REPLICATIONS, "aitken": AITKEN, "sizes": [200]}
    runs = pd.concat(
        [study(folder / "plain" / name, families=[name], **options) for name in SHORT],
        ignore_index=True,
    )
    close = runs.query("overlap == 'close'").groupby("percent")
    first = pd.DataFrame(
        {
            "RMSE": close["squared_skew_1"].mean() ** 0.5,
            "median error": close["squared_skew_1"].median() ** 0.5,
        }
    )
    counts = ", ".join(f"{count:,} {name}" for name, count in runs["status"].value_counts().items())
    by_percent = first.round(1).T.add_suffix("%").reset_index(names="λ of the first close cluster")
    text = f"Fits: {counts}.\n\n{markdown(recovery(runs))}\n\n{markdown(by_percent)}"
    publish("study.md", "alone", text)


def bayesian(folder: Path) -> None:
    sizes: dict[str, Any] = dict.fromkeys(("replications", "bayes"), BAYES_REPLICATIONS)
    runs = study(folder / "bayes", sizes=[200], percents=[40], max_sweeps=None, **sizes)
    publish("study.md", "bayes", markdown(bayes(runs)))
    shutil.copy(folder / "bayes/bayes.csv", DOCS / "study")


def main() -> None:
    parts = {"main": main_study, "mar": dependent_gaps, "alone": algorithm_alone, "bayes": bayesian}
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.folder)


if __name__ == "__main__":
    main()
