"""What a paper reports of its clusters: profiles, outcomes, predictors, and known classes.

StepMix is a peer, and no dependency: `pip install stepmix`.
"""

import itertools
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from sklearn.ensemble import HistGradientBoostingClassifier

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.replication.study.design import true_parameters
from bayes_smsn.sampling.relabel import best_order
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import (
    HERE,
    chosen_parts,
    data_folder,
    iteratively_imputed,
    markdown,
    publish,
)
from benchmarks.real_tables import Labelled, hide, real_tables
from em_reference.arrays import Floats, Ints
from validation import cluster_studies as studies

PAGE = "accuracy.md"
TABLES = 100
ROWS = 1000
APART = {0.6: 2.8, 0.8: 3.75}  # for each entropy
PROFILE_MODEL: dict[str, Any] = {"family": "normal", "scale": "shared-diagonal"}
SHORT: dict[str, Any] = {"chains": 2, "draws": 500, "max_sweeps": 1000, "progress": False}
THIRD = "cluster[T.2]"
# The formula, the term that compares the third cluster with the first, and its true value.
ANALYSES = {
    "a normal outcome": ("score ~ cluster", THIRD, 2.0),
    "a skewed outcome": ("cost ~ cluster", THIRD, 2.0),
    "a yes/no outcome": ("event ~ cluster", THIRD, 1.5),
    "an overdispersed count": ("visits ~ cluster", THIRD, 1.0),
    "an adjusted outcome, with gaps": ("adjusted_part ~ cluster + age_part", THIRD, 2.0),
    "a predictor": ("cluster ~ age", "cluster[2]:age", 1.0),
    "a predictor with gaps": ("cluster ~ age_part", "cluster[2]:age_part", 1.0),
}
LABELLED = "ais banknote bdims crabs Diabetes Hawks olive penguins pima wdbc"
KNOWN_SHARE = 0.25
LEAST_CHANCE = 1e-3  # for every method's log loss, or one sure mistake would decide it


def _truths_order(membership: Any, clusters: Ints) -> Ints:
    return best_order(np.asarray(membership), np.eye(clusters.max() + 1)[clusters])


def _covered(fit: bs.Fit, clusters: Ints, means: Floats) -> float:
    lines = fit.profiles()
    order = _truths_order(fit.membership, clusters)
    lower, upper = (lines[end].to_numpy().reshape(means.shape)[order] for end in ("lower", "upper"))
    return float(((lower < means) & (means < upper)).mean())


def profile_coverage(job: tuple[str, int]) -> float:
    warnings.simplefilter("ignore")
    design, seed = job
    rng = np.random.default_rng([seed, 31])
    if design.startswith("the paper's"):
        truth = true_parameters("skew-t", design.split()[2])
        X, clusters = em.simulate(truth, 500, rng)
        X[rng.random(X.shape) < 0.2] = np.nan
        return _covered(bs.fit(X, 2, seed=seed, **SHORT), clusters, em.moments(truth)[0])
    frame, clusters = studies.study(600, 3.0, rng)
    model = PROFILE_MODEL if design.endswith("as such") else {}
    fit = bs.fit(frame[studies.CLUSTERED], 3, seed=seed, **model, **SHORT)
    return _covered(fit, clusters, studies.cluster_means(3.0))


def profiles() -> None:
    counts = {
        "the paper's separated design": 100,
        "the paper's close design": 100,
        "normal profiles, fitted as such": 50,
        "normal profiles, fitted as skew-t": 50,
    }
    jobs = [(design, seed) for design, count in counts.items() for seed in range(count)]
    results = pd.DataFrame(jobs, columns=["design", "seed"])
    results["covered"] = pd.Series(dict(run_jobs(profile_coverage, jobs)))
    lines = [
        (design, len(own), f"{own.mean():.1%} ± {own.sem():.1%}")
        for design, own in results.groupby("design", sort=False)["covered"]
    ]
    table = pd.DataFrame(lines, columns=["design", "tables", "90% intervals cover"])
    publish(PAGE, "profiles", markdown(table))


def _by_labels(frame: pd.DataFrame, formula: str) -> tuple[float, float]:
    """On the complete rows, as if the likeliest cluster were the true one."""
    if formula.startswith("cluster"):
        found = smf.mnlogit(formula, frame).fit(disp=False)
        return found.params.iloc[1, 1], found.bse.iloc[1, 1]
    model = {"event": smf.logit, "visits": smf.poisson}.get(formula.split()[0], smf.ols)
    found = model(formula.replace("cluster", "C(cluster)"), frame).fit(cov_type="HC1", disp=False)
    return found.params["C(cluster)[T.2]"], found.bse["C(cluster)[T.2]"]


def _by_stepmix(frame: pd.DataFrame, clusters: Ints, seed: int) -> dict[str, float]:
    """Three steps with its BCH correction for outcomes, and two steps for the predictor."""
    from stepmix.stepmix import StepMix

    common = {"measurement": "gaussian_diag_nan", "random_state": seed, "verbose": 0}
    common |= {"n_components": 3, "progress_bar": 0}
    X = frame[studies.CLUSTERED].to_numpy()
    steps = {"n_steps": 3, "correction": "BCH", "assignment": "soft"}
    outcomes = StepMix(structural="gaussian_diag", **steps, **common)
    outcomes.fit(X, frame[["score", "cost"]].to_numpy())
    first, _, third = _truths_order(outcomes.predict_proba(X), clusters)
    means = outcomes.get_parameters()["structural"]["means"]
    solver = {"method": "newton-raphson", "lr": 1.0, "max_iter": 1}
    predictor = StepMix(structural="covariate", n_steps=2, structural_params=solver, **common)
    predictor.fit(X, frame[["age"]].to_numpy())
    low, _, high = _truths_order(predictor.predict_proba(X), clusters)
    slopes = predictor.get_parameters()["structural"]["beta"][:, 1]
    found = *(means[third] - means[first]), slopes[high] - slopes[low]
    return dict(zip(["a normal outcome", "a skewed outcome", "a predictor"], found, strict=True))


def one_study(job: tuple[float, int, bool]) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    entropy, seed, is_default = job
    frame, clusters = studies.study(ROWS, APART[entropy], np.random.default_rng([seed, 32]))
    model = {} if is_default else PROFILE_MODEL
    fit = bs.fit(frame, 3, columns=studies.CLUSTERED, seed=seed, **model, **SHORT)
    fit = fit.named(np.argsort(_truths_order(fit.membership, clusters)).tolist())
    labelled = frame.assign(cluster=fit.labels)
    peer = {} if is_default else _by_stepmix(frame, clusters, seed)
    lines = []
    for name, (formula, term, truth) in ANALYSES.items():
        reference = "C(cluster, Treatment(0))"
        pooled = fit.analyse(formula.replace("cluster", reference), m=30, progress=False)
        own = pooled.table.loc[term.replace("cluster[T", f"{reference}[T")]
        naive, error = _by_labels(labelled, formula)
        line = {"analysis": name, "entropy": fit.entropy, "ours": own["estimate"] / truth}
        line["ours cover"] = own["lower"] < truth < own["upper"]
        line |= {"labels": naive / truth, "labels cover": abs(naive - truth) < 1.96 * error}
        line |= {"StepMix": peer.get(name, np.nan) / truth, "alarm": "still goes" in repr(pooled)}
        lines.append(line)
    return lines


def _study_table(results: pd.DataFrame) -> str:
    lines = []
    for name, own in results.groupby("analysis", sort=False):
        line = {"analysis": name, "ours": f"{own['ours'].mean():.3f} ± {own['ours'].sem():.3f}"}
        line["covered"] = f"{own['ours cover'].mean():.0%}"
        line["by labels"] = f"{own['labels'].mean():.2f}, covering {own['labels cover'].mean():.0%}"
        if own["StepMix"].notna().any():
            line["StepMix"] = f"{own['StepMix'].mean():.3f} ± {own['StepMix'].sem():.3f}"
        lines.append(line)
    return (
        f"At a mean entropy of {results['entropy'].mean():.2f}, where the test of independence "
        f"warned in {results['alarm'].sum()} of the {len(results)} analyses:\n\n"
        f"{markdown(pd.DataFrame(lines).fillna(''))}"
    )


def outcomes(is_default: bool, count: int) -> None:
    tables = []
    for entropy in APART:
        jobs = [(entropy, seed, is_default) for seed in range(count)]
        found = dict(run_jobs(one_study, jobs)).values()
        tables.append(_study_table(pd.DataFrame(itertools.chain(*found))))
    publish(PAGE, "skew-t outcomes" if is_default else "outcomes", "\n\n".join(tables))


def _by_mclust(X: Floats, known: Ints) -> Floats:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in.csv")
        result = Path(folder, "out.csv")
        frame = pd.DataFrame(iteratively_imputed(X)).add_prefix("x").assign(known=known)
        frame.to_csv(source, index=False)
        command = ["Rscript", HERE / "mclust_known.R", source, result]
        subprocess.run(list(map(str, command)), capture_output=True, check=True)
        return pd.read_csv(result).to_numpy()


def classified(table: Labelled) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    X = hide(table.X, 0.15, seed=1)
    share = pd.Series(table.classes).groupby(table.classes).sample(frac=KNOWN_SHARE, random_state=1)
    known = share.reindex(range(len(X)))
    is_known = known.notna().to_numpy()
    fit = bs.fit(X, known=known, seed=1, progress=False, until="clusters")
    trees = HistGradientBoostingClassifier(random_state=1).fit(X[is_known], known[is_known])
    chances = {
        "ours": fit.membership,
        "MclustSSC": _by_mclust(X, known.fillna(-1).to_numpy(int)),
        "boosting": trees.predict_proba(X),
    }
    truth = table.classes[~is_known]
    line: dict[str, Any] = {"table": f"{table.name} ({X.shape[0]} × {X.shape[1]})"}
    for method, own in chances.items():
        line[f"error: {method}"] = np.mean(own[~is_known].argmax(axis=1) != truth)
    for method, own in chances.items():
        right = own[~is_known][np.arange(len(truth)), truth]
        line[f"log loss: {method}"] = -np.log(right.clip(LEAST_CHANCE)).mean()
    return line


def known_classes() -> None:
    tables = list(real_tables(LABELLED.split(), data_folder()))
    results = pd.DataFrame(dict(run_jobs(classified, tables))).T.sort_index().set_index("table")
    results.loc["**mean**"] = results.mean()
    publish(PAGE, "known", markdown(results.map("{:.3f}".format).reset_index()))


def timing() -> None:
    warnings.simplefilter("ignore")
    frame = studies.study(ROWS, APART[0.6], np.random.default_rng(0))[0]
    for _ in range(2):  # the first loads the compiled code and the libraries
        fit = bs.fit(frame, 3, columns=studies.CLUSTERED, seed=0, **SHORT)
        fit = fit.named(["a", "b", "c"])  # which has computed nothing yet
        began = time.perf_counter()
        fit.profiles()
        fit.classification()
        pooled = fit.analyse(ANALYSES["an adjusted outcome, with gaps"][0], progress=False)
        seconds = time.perf_counter() - began
    text = f"They took **{seconds:.1f} s** together, with {pooled.m} posterior draws."
    publish(PAGE, "time", text)


def main() -> None:
    parts = {
        "profiles": profiles,
        "outcomes": lambda: outcomes(False, TABLES),
        "skew-t-outcomes": lambda: outcomes(True, 40),
        "known": known_classes,
        "time": timing,
    }
    for name in chosen_parts(parts):
        parts[name]()


if __name__ == "__main__":
    main()
