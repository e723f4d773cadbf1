"""Tables and marks that tests share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import em_reference as em
from bayes_smsn.table.completing import completed
from validation.monte_carlo import z_limit
from validation.simulated import simulated

DATA = Path(__file__).parent / "data"
REAL_DATA = Path(os.environ.get("BAYES_SMSN_DATA", DATA.parents[2] / "shared" / "data"))

every_family = pytest.mark.parametrize("family", em.FAMILIES)
may_not_converge = pytest.mark.filterwarnings("ignore::em_reference.ConvergenceWarning")


def real_table(name):
    if not (REAL_DATA / name).exists():
        pytest.skip(f"{name} is absent")
    return REAL_DATA / name


def mixed_frame(n=120):
    X = simulated("skew-t", 3, n, apart=8.0)[0]
    X[5] = np.nan
    return pd.DataFrame(
        {
            "code": [f"{i:03d}" for i in range(n)],
            "length": X[:, 0],
            "country": np.resize(["NA", "ZA", "<b>é</b>"], n),
            "mass": np.exp(X[:, 1] / 4),
            "depth": X[:, 2],
        },
        index=pd.Index([f"r{i}" for i in range(n)], name="key"),
    )


def assert_proportional(model_values, our_values, atol=1e-7):
    """Two log densities differ by a constant."""
    assert np.ptp(model_values) > 0.01
    assert np.ptp(np.subtract(model_values, our_values)) < atol


def bartlett_jacobian(free, name):
    """The log Jacobian of a Bartlett factor's free variables in the standard Wishart."""
    diagonal = free[f"{name}_diagonal"]
    return -(np.arange(diagonal.shape[-1]) * np.log(diagonal)).sum() / 2


def survey(n=150, share=0.15):
    """A frame with a column of every kind, and the same with gaps."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, 9))
    grades = ["low", "mid", "high"]
    truth = pd.DataFrame(
        {
            "height": (170 + 8 * z[:, 0]).round(1),
            "income": np.exp(7 + z[:, 1]).round(2),
            "cost": (50 * z[:, 2]).clip(0).round(2).astype(np.float32),
            "visits": pd.array(rng.poisson(np.exp(1.5 + 0.6 * z[:, 3])), "Int64"),
            "grade": pd.cut(z[:, 4], [-9, -0.5, 0.7, 9], labels=grades),
            "smoker": pd.array(z[:, 5] > 0.3, "boolean"),
            "region": np.array(["é", "NA", "south"])[np.argmax(z[:, 6:9] * [1, -1, 0.2], axis=1)],
            "seen": pd.Timestamp("2020-06-01") + pd.to_timedelta((90 * z[:, 8]).round(), "D"),
        },
        index=pd.Index([f"r{i}" for i in range(n)], name="key"),
    )
    given = truth.mask(rng.random(truth.shape) < share)
    notes = [f"note {i}" for i in range(n)]
    return truth.assign(note=notes), given.assign(note=notes)


def assert_share(events, expected):
    error = np.sqrt(expected * (1 - expected) / np.size(events))
    assert abs(np.mean(events) - expected) < z_limit() * error


def lab_results(n=150):
    """Concentrations that change with depth, and the same with a limit on each."""
    rng = np.random.default_rng(0)
    depth, z = (
        rng.uniform(0, 4, n).round(2),
        rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, 3)),
    )
    lead, zinc = np.exp([-0.5, 1.2] + 0.7 * z[:, :2] + depth[:, None] * [0.3, 0]).round(3).T
    colour = np.array(["blue", "green", "red"])[np.digitize(z[:, 2], [-0.5, 0.5])]
    truth = pd.DataFrame({"lead": lead, "zinc": zinc, "colour": colour, "depth": depth})
    return truth, truth.assign(
        lead=np.where(lead < 0.8, "<0.8", lead.astype(str)),
        zinc=np.where(zinc > 9, ">9", zinc.astype(str)),
        colour=truth["colour"].mask(rng.random(n) < 0.1),
    )


def with_gap_values(table, values):
    """The user's table, with these numbers in its gaps."""
    X = table.raw.copy()
    X[table.gaps] = values
    return completed(table, X)
