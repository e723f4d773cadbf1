"""The paper's findings as contrasts over a finished study: `study_findings STUDY_FOLDER`."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_smsn.replication.study.design import Scenario
from bayes_smsn.replication.study.summary import bayes_beside_ecm
from benchmarks.common import DOCS, markdown, publish

SHORT = {"skew-normal": "SN", "skew-t": "ST", "skew-slash": "SS", "skew-variance-gamma": "SVG"}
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


def main() -> None:
    folder = Path(sys.argv[1])
    runs = pd.concat(map(pd.read_csv, sorted((folder / "runs").glob("*.csv"))), ignore_index=True)
    runs[["generating", "fitted"]] = runs[["generating", "fitted"]].replace(SHORT)
    ecm = runs[runs["method"] == "ecm"]
    publish(
        "study.md",
        "status",
        markdown(pd.crosstab(ecm["fitted"], ecm["status"], margins=True).reset_index()),
    )
    publish(
        "study.md",
        "ari",
        markdown(
            pd.DataFrame(ari_contrasts(ecm), columns=["contrast", "mean ± Monte Carlo error"])
        ),
    )
    publish("study.md", "recovery", markdown(recovery(ecm)))
    if (runs["method"] == "bayes").any():
        publish("study.md", "bayes", markdown(bayes(runs)))
    (DOCS / "study").mkdir(exist_ok=True)
    for path in (*folder.glob("*.png"), *folder.glob("*.csv")):
        shutil.copy(path, DOCS / "study")


if __name__ == "__main__":
    main()
