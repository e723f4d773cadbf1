"""How often a rule with a trait is found, in grouped tables where it is true and where it is not.

python -m benchmarks.rules.groups
"""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator

from bayes_smsn.api.table_to_impute import as_whole_table
from bayes_smsn.rules.finding import describe_rules

N_TABLES = 100
N_VISITS = 6
N_EXCEPTIONS = 3  # observed rows that break the rule, in a table where it is false
SHARE_HIDDEN = 0.12

Design = Callable[[np.ndarray, np.ndarray, Generator], dict[str, np.ndarray]]
"""From each row's patient, and the rows that are to break the rule: a trait and other columns."""


def _trait(values: np.ndarray, patient: np.ndarray) -> np.ndarray:
    return values[: patient.max() + 1][patient]


def zeros(patient: np.ndarray, odd: np.ndarray, rng: Generator) -> dict[str, np.ndarray]:
    arm = _trait(rng.integers(0, 2, len(patient)), patient)
    dose = rng.normal(50, 10, len(patient)).round(1)
    arm[np.isin(patient, patient[odd])] = 0
    return {"arm": arm, "dose": np.where((arm == 1) | odd, dose, 0)}


def order(patient: np.ndarray, odd: np.ndarray, rng: Generator) -> dict[str, np.ndarray]:
    offered = _trait(rng.uniform(20, 200, len(patient)).round(1), patient)
    share = np.where(odd, 1.1, rng.uniform(0.3, 1, len(patient)) ** 0.3)
    return {"offered": offered, "used": (offered * share).round(1)}


def change(patient: np.ndarray, odd: np.ndarray, rng: Generator) -> dict[str, np.ndarray]:
    base = _trait(rng.normal(25, 5, len(patient)).round(1), patient)
    score = (base + rng.normal(0, 4, len(patient))).round(1)
    return {"base": base, "score": score, "change": (score - base + 5 * odd).round(1)}


def unrelated(patient: np.ndarray, odd: np.ndarray, rng: Generator) -> dict[str, np.ndarray]:
    n_rows = len(patient)
    columns = {f"trait_{k}": _trait(rng.normal(k, 1, n_rows).round(1), patient) for k in range(3)}
    for k, share in enumerate([0.01, 0.1, 0.3]):
        columns[f"history_{k}"] = _trait(1.0 * (rng.random(n_rows) < share), patient)
        columns[f"event_{k}"] = 1.0 * (rng.random(n_rows) < share)
    return columns | {"count": rng.poisson(1, n_rows)}


def has_a_rule(design: Design, n_patients: int, n_exceptions: int, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    patient, week = np.divmod(np.arange(n_patients * N_VISITS), N_VISITS)
    odd = rng.permutation(len(patient)) < n_exceptions
    frame = pd.DataFrame(design(patient, odd, rng))
    frame = frame.mask((rng.random(frame.shape) < SHARE_HIDDEN) & ~odd[:, None])
    frame = frame.assign(patient=patient, week=week, noise=rng.normal(size=len(patient)))
    return bool(describe_rules(as_whole_table(frame, group="patient", time="week").rules))


def main() -> None:
    warnings.simplefilter("ignore")
    for design, n_patients in [(zeros, 120), (order, 120), (change, 12), (unrelated, 120)]:
        for n_exceptions in (0,) if design is unrelated else (0, N_EXCEPTIONS):
            count = sum(has_a_rule(design, n_patients, n_exceptions, k) for k in range(N_TABLES))
            print(f"{design.__name__}, {n_exceptions} exceptions: a rule in {count} of {N_TABLES}")


if __name__ == "__main__":
    main()
