"""The levels of a formula's column, at which its means or its curves are compared."""

from typing import Any, NamedTuple, Self

import numpy as np

from bayes_smsn.pooling.formula_model import FormulaModel
from bayes_smsn.table.cells import as_given
from em_reference.arrays import Floats
from em_reference.errors import InputError

_MOST_LEVELS = 40  # a column with more is a measurement


class Contrasted(NamedTuple):
    name: str
    values: Floats
    """With the formula's reference first."""
    labels: list[Any]

    @classmethod
    def of(cls, model: FormulaModel, given: Any) -> Self:
        name = str(given)
        formula = model.formula
        factors = [one for term in (*formula.fixed, formula.strata) for one in term]
        if name not in (known := formula.columns_of(factors)):
            shown = ", ".join(map(repr, known)) or "none"
            raise InputError(f"{given!r} is not among the columns of the formula's terms: {shown}.")
        x = model.observed[name]
        values = np.unique(x[~np.isnan(x)])
        if len(values) > _MOST_LEVELS:
            raise InputError(
                f"Column {name!r} has {len(values):,} values, which are too many to compare. For "
                "chosen values of it, use predict or contrast."
            )
        own = [one for one in factors if formula.factors[one].columns == [name]]
        first = max(model.design.reference_of(one, values) for one in own) if own else 0
        values = np.r_[values[first], np.delete(values, first)]
        return cls(name, values, as_given(model.columns[name], values))
