"""A survey's design, and the variance of a total under it."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayes_smsn.files.origin import Origin
from bayes_smsn.table.frame_columns import listed, numbers_in
from bayes_smsn.table.labels import labels_in
from em_reference.arrays import Bools, Floats, Ints
from em_reference.errors import InputError


@dataclass(frozen=True)
class Survey:
    """The columns that hold a survey's design. Any of them may be left out, but not all.

    Parameters
    ----------
    weights : each row's sampling weight.
    strata : each row's stratum.
    clusters : each row's primary sampling unit. Their labels may restart in each stratum. By
        default each row is a unit.
    fpc : for the finite-population correction, the number of units in the population of each row's
        stratum, or else the share of them that was sampled.

    Examples
    --------
    >>> design = bs.Survey(weights="weight", strata="region", clusters="village")
    >>> print(design)
    weights weight, strata region and sampling units village
    """

    weights: Any = None
    strata: Any = None
    clusters: Any = None
    fpc: Any = None

    def __post_init__(self) -> None:
        if not self._given():
            raise InputError("A Survey needs weights, strata or clusters.")
        for role, name in self._given().items():
            if pd.api.types.is_list_like(name) and not isinstance(name, tuple):
                hint = " Of several stages, give the first." if role == "clusters" else ""
                raise InputError(f"A survey's {role} must be the name of one column.{hint}")

    def _given(self) -> dict[str, Any]:
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        return {role: name for role, name in values.items() if name is not None}

    def __str__(self) -> str:
        words = {"clusters": "sampling units", "fpc": "finite-population correction"}
        *most, last = (f"{words.get(role, role)} {name}" for role, name in self._given().items())
        return f"{', '.join(most)} and {last}" if most else last


def _refuse(frame: pd.DataFrame, name: Any, role: str, is_faulty: Bools, fault: str) -> None:
    for row in np.flatnonzero(is_faulty)[:1]:
        place = Origin.of(frame).place(frame.index[row])
        raise InputError(f"Column {name!r} holds the survey's {role}, but {place} has {fault}.")


def _positive_numbers(frame: pd.DataFrame, name: Any, role: str) -> Floats:
    values = numbers_in(frame, name)
    _refuse(frame, name, role, ~np.isfinite(values), "no number")
    _refuse(frame, name, role, values <= 0, "zero or less. Drop the rows outside the sample")
    return values


def _codes(frame: pd.DataFrame, name: Any, role: str) -> Ints:
    codes = pd.factorize(labels_in(frame, name).to_numpy())[0]
    _refuse(frame, name, role, codes < 0, "a gap")
    return np.asarray(codes)


def _sampled_shares(frame: pd.DataFrame, name: Any, strata: Ints, counts: Ints) -> Floats:
    role = "population sizes"
    sizes = _positive_numbers(frame, name, role)
    by_stratum = np.zeros(len(counts))
    by_stratum[strata] = sizes
    _refuse(frame, name, role, sizes != by_stratum[strata], "another than the rest of its stratum")
    if sizes.max() <= 1:
        return by_stratum
    _refuse(frame, name, role, sizes < counts[strata], "fewer units than were sampled")
    return counts / by_stratum


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """The units of the first stage are taken to be drawn independently within their strata."""

    weights: Floats
    units: Ints
    """Of each row."""
    strata: Ints
    """Of each unit."""
    sampled_shares: Floats
    """Of each stratum, or zero for no correction."""

    @classmethod
    def simple(cls, units: Ints) -> Self:
        """With equal weights and one stratum."""
        distinct, codes = np.unique(units, return_inverse=True)
        return cls(np.ones(len(units)), codes, np.zeros(len(distinct), np.int64), np.zeros(1))

    @classmethod
    def of(cls, frame: pd.DataFrame, survey: Any) -> Self:
        if not isinstance(survey, Survey):
            raise InputError(f"survey must be a Survey, not {survey!r}.")
        for role, name in survey._given().items():
            listed([name], list(frame.columns), f"The survey's {role}")
        strata = np.zeros(len(frame), np.int64)
        units = np.arange(len(frame))
        if survey.strata is not None:
            strata = _codes(frame, survey.strata, "strata")
        if survey.clusters is not None:
            units = _codes(frame, survey.clusters, "sampling units")
        pairs, units = np.unique(np.column_stack([strata, units]), axis=0, return_inverse=True)
        counts = np.bincount(pairs[:, 0])
        shares: Floats = np.zeros(len(counts))
        weights: Floats = np.ones(len(frame))
        if survey.fpc is not None:
            shares = _sampled_shares(frame, survey.fpc, strata, counts)
            weights = 1 / shares[strata]
        if survey.weights is not None:
            weights = _positive_numbers(frame, survey.weights, "weights")
        for lonely in np.flatnonzero((counts == 1) & (shares < 1))[:1]:
            if survey.strata is None:
                raise InputError("The survey has one sampling unit, so it has no variance.")
            label = labels_in(frame, survey.strata).iloc[int((strata == lonely).argmax())]
            raise InputError(
                f"The stratum {label!r} of {survey.strata!r} has one sampling unit, so its "
                "variance cannot be estimated. Merge it with a similar stratum. To analyse a part "
                "of a survey, keep all its rows and give subset=."
            )
        return cls(weights, units.ravel(), pairs[:, 0], shares)

    def df(self, rows: Bools) -> int:
        """The units that hold any of these rows, less their strata, but at least one."""
        units = np.unique(self.units[rows])
        return max(len(units) - len(np.unique(self.strata[units])), 1)

    def spans_units(self, rows: Bools) -> bool:
        """Within one unit, a mean has no variance that could be estimated."""
        return len(np.unique(self.units[rows])) > 1

    def deviations(self, values: Floats, rows: Bools) -> Floats:
        """(units, k), whose cross-product is the covariance of the totals of (rows, k) values. The
        other rows count as zero, since the size of a subset is random too.
        """
        members = np.ones(len(values)), (self.units[rows], np.arange(len(values)))
        totals = csr_array(members, (len(self.strata), len(values))) @ values
        counts = np.bincount(self.strata)
        means = np.zeros((len(counts), values.shape[1]))
        np.add.at(means, self.strata, totals / counts[self.strata, None])
        factors = np.sqrt((1 - self.sampled_shares) * counts / np.maximum(counts - 1, 1))
        return np.asarray((totals - means[self.strata]) * factors[self.strata, None])

    def covariance_root(self, values: Floats, rows: Bools) -> Floats:
        """(k, k) for the same covariance."""
        k = values.shape[1]
        padded = np.vstack([self.deviations(values, rows), np.zeros((k, k))])
        return np.asarray(np.linalg.qr(padded, mode="r")).T
