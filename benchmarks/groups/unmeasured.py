"""A column that one site, wave or age group never measured."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayes_smsn as bs
from bayes_smsn.sampling.workers import run_jobs
from benchmarks.common import markdown
from benchmarks.whole_tables.peers import mice_on_many
from benchmarks.whole_tables.scores import column_losses
from benchmarks.whole_tables.tables import SEED, UNSEEN, Case, load

M, OUR_DRAWS, SEEDS = 20, 200, range(1, 6)


def at_two_sites(name: str) -> Case:
    """A coin sets the site, and one of them lacks the column with the most distinct numbers."""
    truth = load(name).truth
    column = truth.select_dtypes("number").nunique().idxmax()
    truth = truth.assign(where=np.random.default_rng(SEED).choice(["north", "south"], len(truth)))
    given = truth.assign(**{column: truth[column].mask(truth["where"] == "south")})
    return Case(f"{name}, {column}", truth, given)


def losses(name: str) -> dict[str, object]:
    case = at_two_sites(name)
    line: dict[str, object] = {"table, column": case.name}
    for title, exclude in (("ours", []), ("without the site", ["where"])):
        imputer = bs.fit_imputer(case.given, exclude=exclude, seed=SEED, progress=False, cores=1)
        line[title] = column_losses(case, imputer.imputations(OUR_DRAWS)).mean()
    return line | {"mice": column_losses(case, mice_on_many([case.given], M)[0]).mean()}


def in_nhanes(job: tuple[Path, int]) -> float:
    adults = pd.read_csv(job[0] / "nhanes.csv").query("Age >= 20").sample(1000, random_state=1)
    imputer = bs.fit_imputer(adults, seed=job[1], progress=False, cores=1)
    tables = pd.concat(imputer.imputations(OUR_DRAWS)).query("SurveyYr == '2009_10'")
    return float(tables.groupby("Gender")["Testosterone"].mean().diff().iloc[1])


def in_boys(job: tuple[Path, int]) -> float:
    imputer = bs.fit_imputer(job[0] / "boys.csv", seed=job[1], progress=False, cores=1)
    return float(
        (pd.concat(imputer.imputations(M)).query("age < 8")["testicular_volume"] <= 5).mean()
    )


def compare(folder: Path) -> str:
    found = dict(run_jobs(losses, list(UNSEEN)))
    results = pd.DataFrame([found[k] for k in sorted(found)])
    results["ours / without"] = results["ours"] / results["without the site"]
    over_mice = np.exp(np.log(results["ours"] / results["mice"]).mean())
    jobs = [(folder, seed) for seed in SEEDS]
    sexes, small = (sorted(dict(run_jobs(one, jobs)).values()) for one in (in_nhanes, in_boys))
    adults = pd.read_csv(folder / "nhanes.csv").query("Age >= 20").sample(1000, random_state=1)
    by_sex = adults.groupby("Gender")["Testosterone"]
    measured, error = by_sex.mean().diff().iloc[1], np.linalg.norm(by_sex.sem())
    lines = [
        f"- Geometric mean loss over default mice's: **{over_mice:.2f}**.",
        f"- In 1,000 adults of NHANES, men have {measured:.0f} ng/dl more testosterone than women "
        f"in the wave that measured it (standard error {error:.0f}). In the other wave, five seeds "
        f"impute a difference of **{sexes[0]:.0f} to {sexes[-1]:.0f}**.",
        f"- In `boys`, **{small[0]:.0%} to {small[-1]:.0%}** of the testicular volumes that five "
        "seeds draw under the age of eight are at most 5 ml. None was measured there.",
    ]
    return markdown(results.round(3)) + "\n\n" + "\n".join(lines)
