"""Functions that learn constants from a column, such as a spline's knots.

They learn from the observed values alone, so a coefficient means the same in every completed table.
"""

import math
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from bayes_smsn.formulas.limits import MOST_COEFFICIENTS, check_size
from em_reference.arrays import Floats
from em_reference.errors import InputError


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, int) or not least <= value <= 50:
        raise InputError(f"{name} must be a whole number from {least} to 50, not {value!r}.")
    return value


def _knots(name: str, seen: Floats, options: dict[str, Any], without_knots: int) -> Floats:
    """With the two ends. `without_knots` is the df of a spline that has no inner one."""
    if "knots" in options:
        knots = np.r_[seen.min(), np.sort(np.ravel(options["knots"])), seen.max()]
    else:
        df = _whole(f"The df of {name}()", options.get("df", without_knots), without_knots)
        knots = np.quantile(seen, np.linspace(0, 1, df - without_knots + 2))
    if knots.dtype.kind != "f" or not (np.diff(knots) > 0).all():
        raise InputError(
            f"The knots of {name}() must differ, and lie inside the column's range. Give a lower "
            "df, or other knots."
        )
    return np.asarray(knots)


def _powers(standard: Floats, degree: int) -> Floats:
    return np.vander(standard, degree + 1, increasing=True)


def learn(name: str, seen: Floats, options: dict[str, Any]) -> Floats:
    if len(np.unique(seen)) < 2:
        raise InputError(f"{name}() needs a column whose observed values vary.")
    if name in ("center", "scale"):
        return np.array([seen.mean(), seen.std() if name == "scale" else 1.0])
    if name == "poly":
        degree = _whole("The degree of poly()", options.get("degree", 1), 1)
        if len(np.unique(seen)) <= degree:
            raise InputError("The degree of poly() must be below the number of distinct values.")
        root = np.linalg.qr(_powers((seen - seen.mean()) / seen.std(), degree)).R
        weights = np.linalg.inv(root) * np.sign(root.diagonal())
        return np.r_[seen.mean(), seen.std(), weights[:, 1:].ravel()]
    if name == "bs":
        return _knots(
            name, seen, options, _whole("The degree of bs()", options.get("degree", 3), 1)
        )
    # patsy's cr counts the intercept among its df, unless it is centred.
    return _knots(name, seen, options, 1 + (name == "cr" and "constraints" not in options))


def expand(name: str, x: Floats, options: dict[str, Any], learned: Floats) -> Floats:
    """(n,) or (n, k). No basis holds the intercept."""
    if name in ("center", "scale"):
        return np.asarray((x - learned[0]) / learned[1])
    if name == "poly":
        weights = learned[2:].reshape(-1, degree := options.get("degree", 1))
        return _powers((x - learned[0]) / learned[1], degree) @ weights
    if name == "bs":
        knots = np.pad(learned, degree := options.get("degree", 3), "edge")
        return np.asarray(BSpline(knots, np.eye(len(knots) - degree - 1)[:, 1:], degree)(x))
    # Each column is one at a knot and zero at the others, and is straight beyond the ends.
    spline = CubicSpline(learned, np.eye(len(learned))[:, 1:], bc_type="natural")
    inside = x.clip(learned[0], learned[-1])
    return np.asarray(spline(inside) + (x - inside)[:, None] * spline(inside, 1))


def products(polynomials: list[Floats]) -> Floats:
    """Of several columns' (n, degree) polynomials, up to that total degree and in R's order."""
    n, degree = polynomials[0].shape
    check_size(math.comb(len(polynomials) + degree, degree), MOST_COEFFICIENTS, "coefficients")
    found = [(0, np.ones(n))]
    for one in polynomials:
        found += [
            (total + power, line * one[:, power - 1])
            for power in range(1, degree + 1)
            for total, line in found
            if total + power <= degree
        ]
    return np.column_stack([line for _, line in found[1:]])
