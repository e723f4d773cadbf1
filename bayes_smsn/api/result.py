"""What a fit and an imputer both answer, for their own rows or for new ones."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from bayes_smsn.api.lazy import LazyRows
from bayes_smsn.files.size_limits import MOST_TABLES
from bayes_smsn.prediction.prediction import Prediction
from bayes_smsn.sampling.streams import CallCounter
from bayes_smsn.table.frames import is_dask_frame
from em_reference.arrays import Seed
from em_reference.checks import check_count, check_probability


class Result:
    _own: Prediction[Any]

    def __init__(self) -> None:
        self._calls = CallCounter()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "model"}

    @property
    def left_out(self) -> dict[Any, str]:
        """The columns that pass through, each with the reason."""
        return dict(self._own.table.left_out)

    def impute(self, new: Any = None) -> Any:
        """The table with each gap at its posterior median, or at its likeliest level if those have
        no order. For inference use `imputations`.

        Examples
        --------
        >>> filled = result.impute()
        >>> filled.shape == penguins.shape
        True
        >>> len(result.impute(penguins.head(4)))
        4
        """
        if is_dask_frame(new):
            return self._lazy(new).tables(self._for_partitions(lambda one: [one.medians()]), 1)[0]
        return self._own.of(new).medians()

    def intervals(self, prob: float = 0.9, new: Any = None) -> pd.DataFrame:
        """One line for each gap in numbers or dates: row, column, median, and the central
        interval's ends.

        Examples
        --------
        >>> result.intervals(0.95).columns.tolist()
        ['row', 'column', 'median', 'lower', 'upper']
        """
        answer = partial(Prediction.intervals, prob=check_probability("prob", prob))
        if is_dask_frame(new):
            return self._lazy(new).intervals(self._for_partitions(answer))
        return answer(self._own.of(new))

    def imputations(self, m: int, new: Any = None, *, seed: Seed = None) -> list[Any]:
        """`m` completed tables, each a joint draw from the posterior. Analyse each, then `pool`.

        Every call gives new tables, unless `seed` repeats one. For `new` rows, table k has the
        same parameters in every call with the same `m` and `seed`, so batches can be joined.

        Examples
        --------
        >>> len(result.imputations(5, seed=0))
        5
        """
        return self._tables(Prediction.tables, m, new, seed)

    def _tables(self, draw: Callable[..., list[Any]], m: int, new: Any, seed: Seed) -> list[Any]:
        m = check_count("m", m, most=MOST_TABLES)
        prediction = None if is_dask_frame(new) else self._own.of(new)
        self._before_imputations(prediction)
        answer = partial(draw, m=m, key=self._calls.key(seed))
        if prediction is None:
            return self._lazy(new).tables(self._for_partitions(answer), m)
        return answer(prediction)

    def _before_imputations(self, prediction: Prediction[Any] | None) -> None:
        """The place for a warning about tables of these rows, which are None if they are lazy."""

    def _lazy(self, new: Any) -> LazyRows:
        return LazyRows(new, self._own.source.settled)

    def _for_partitions(self, answer: Callable[[Any], Any]) -> Callable[[Any], Any]:
        model = self._own.without_rows()
        return lambda part: answer(model.like(part))
