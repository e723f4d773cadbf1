"""Simulated tables whose columns depend on each other in ways that a smooth model finds hard."""

import numpy as np
import pandas as pd

ROWS = 600


def nearly_exact(rng: np.random.Generator) -> pd.DataFrame:
    """A skewed total of skewed parts, and a product, each with noise of about 2%."""
    size = rng.normal(size=ROWS)
    rent, food, travel = (
        np.exp(level + 0.4 * size + 0.5 * rng.normal(size=ROWS)) for level in (6, 5.5, 5)
    )
    hours, wage = rng.gamma(12, 3, ROWS), np.exp(2.8 + 0.3 * size + 0.3 * rng.normal(size=ROWS))
    columns = {
        "age": 45 + 6 * size + 8 * rng.normal(size=ROWS),
        "rent": rent,
        "food": food,
        "travel": travel,
        "spending": rent + food + travel + 15 * rng.normal(size=ROWS),
        "hours": hours,
        "wage": wage,
        "pay": hours * wage * np.exp(0.02 * rng.normal(size=ROWS)),
    }
    return pd.DataFrame(columns).round(1)


def floors(rng: np.random.Generator) -> pd.DataFrame:
    """Linear in skewed columns with little noise, until they meet a floor or a ceiling."""
    size = rng.normal(size=ROWS)
    income = np.exp(3.5 + 0.5 * size + 0.3 * rng.normal(size=ROWS))
    limit = np.exp(8.2 + 0.4 * size + 0.2 * rng.normal(size=ROWS))
    is_student, skill = rng.random(ROWS) < 0.2, size + rng.normal(size=ROWS)
    debt = 0.3 * limit - 9 * income + 300 * is_student - 600 + 40 * rng.normal(size=ROWS)
    columns = {
        "age": 45 + 6 * size + 8 * rng.normal(size=ROWS),
        "income": income,
        "limit": limit,
        "student": np.where(is_student, "yes", "no"),
        "debt": np.maximum(debt, 0),
        "benefit": np.maximum(400 - 10 * income + 20 * rng.normal(size=ROWS), 0),
        "practice": 20 + 4 * skill,
        "score": np.minimum(85 + 12 * skill + 4 * rng.normal(size=ROWS), 100),
    }
    return pd.DataFrame(columns).round(1)


def steps(rng: np.random.Generator) -> pd.DataFrame:
    """Jumps at thresholds of other columns, which suit a tree."""
    age, weight = rng.uniform(18, 85, ROWS), rng.gamma(3, 4, ROWS)
    is_retired = (age > 65) ^ (rng.random(ROWS) < 0.03)
    columns = {
        "distance": (distance := rng.gamma(4, 50, ROWS)),
        "age": age,
        "retired": np.where(is_retired, "yes", "no"),
        "income": np.where(is_retired, 20, 25 + 0.5 * age) * np.exp(0.2 * rng.normal(size=ROWS)),
        "premium": 100 + 60 * (age < 25) + 40 * (age > 70) + 8 * rng.normal(size=ROWS),
        "weight": weight,
        "postage": 10
        + 6 * np.digitize(weight, [5, 10, 20])
        + distance / 100
        + rng.normal(size=ROWS),
    }
    return pd.DataFrame(columns).round(1)


SHAPES = {"nearly exact": nearly_exact, "floors": floors, "steps": steps}
