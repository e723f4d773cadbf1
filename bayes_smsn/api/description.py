"""The result of `Imputer.describe`."""

from typing import Any

import pandas as pd

from bayes_smsn.views.pages import render


class Description:
    """A paper's first table, from `Imputer.describe`. It displays as its `summary`.

    Examples
    --------
    >>> described = imputer.describe(by="arm", seed=0)
    >>> list(described.summary().columns)
    ['drug', 'placebo', 'all', 'gaps']
    """

    def __init__(self, table: pd.DataFrame, shown: dict[str, Any]) -> None:
        self._table = table
        self._shown = shown

    @property
    def table(self) -> pd.DataFrame:
        """The numbers, with a line for each statistic of each column in each group.

        Means and shares have a `std_error` and an interval by Rubin's rules. `rows` and `gaps` are
        counts, which are averaged if the groups themselves have gaps.
        """
        return self._table.copy()

    def summary(self) -> pd.DataFrame:
        """The table as text, with a column for each group and one for the count of gaps.

        Examples
        --------
        >>> imputer.describe(by="arm", seed=0).summary().to_csv("table1.csv")
        """
        return self._shown["table"].copy()

    def __repr__(self) -> str:
        return "\n".join([*self._shown["sentences"], self.summary().to_string()])

    def _repr_html_(self) -> str:
        return render("card.html", caption="", **self._shown)
