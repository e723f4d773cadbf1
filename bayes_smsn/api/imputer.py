"""Filling a whole table."""

import os
import sys
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_smsn.api.lazy import LazyRows
from bayes_smsn.results import gap_tables
from bayes_smsn.results.fitted_imputer import FittedImputer
from bayes_smsn.sampling.draws import Diagnostics, warn_of_problems
from bayes_smsn.sampling.streams import CallCounter, whole_seed
from bayes_smsn.tables.columns import Names, listed
from bayes_smsn.tables.frames import is_dask_frame
from bayes_smsn.tables.mixed.detection import Kinds
from bayes_smsn.tables.mixed.table import as_mixed_table
from bayes_smsn.views import imputer_verdict
from em_reference.arrays import Seed
from em_reference.checks import check_count, check_probability
from em_reference.errors import InputError
from em_reference.parallel import limit_cores

if TYPE_CHECKING:
    from bayes_smsn.views.imputer_plots import ImputerPlots


class Imputer:
    """A model of a whole table, from `fit_imputer` or `load`.

    Tables come back in the type that went in, with their index, dtypes and observed cells.
    Where a method takes `new`, it answers for those rows instead, without refitting: a frame
    is matched by column name, and an array by position. A Dask DataFrame gets lazy answers.
    """

    def __init__(self, fitted: FittedImputer) -> None:
        self._fitted, self._calls = fitted, CallCounter()

    @property
    def kinds(self) -> dict[Any, str]:
        """The kind of each modelled column."""
        return {column.name: column.kind for column in self._fitted.table.columns}

    @property
    def left_out(self) -> dict[Any, str]:
        """The columns that pass through, each with the reason."""
        return dict(self._fitted.table.left_out)

    @property
    def seed(self) -> int:
        """The seed given, or the one drawn in its place."""
        return self._fitted.seed

    @property
    def diagnostics(self) -> Diagnostics:
        return self._fitted.sample.diagnostics

    @property
    def converged(self) -> bool:
        """Whether a typical gap of every column rests on at least 25 effective draws."""
        return not self.diagnostics.problems

    def verdict(self) -> str:
        """Plain lines: convergence, what was filled, and what passed through."""
        return "\n".join(imputer_verdict.sentences(self._fitted))

    def impute(self, new: Any = None) -> Any:
        """The table with each gap at its median, or at its likeliest level if those have no
        order. For inference use `imputations`.
        """
        if is_dask_frame(new):
            fitted = self._fitted.without_rows()
            return self._lazy(new).tables(lambda part: [Imputer(fitted).impute(part)], 1)[0]
        prediction = self._fitted.predict(new)
        return prediction.table.completed(prediction.summary(0.9)[0])

    def intervals(self, prob: float = 0.9, new: Any = None) -> pd.DataFrame:
        """One line for each gap in numbers or dates: row, column, median, and the central
        interval's ends. Labels have `probabilities` instead.
        """
        prob = check_probability("prob", prob)
        if is_dask_frame(new):
            fitted = self._fitted.without_rows()
            return self._lazy(new).intervals(lambda part: Imputer(fitted).intervals(prob, part))
        return gap_tables.interval_lines(self._fitted.predict(new), prob)

    def probabilities(self, column: Any, new: Any = None) -> pd.DataFrame:
        """For an ordinal or nominal column: a line for each gap, and a column for each level."""
        table = self._fitted.table
        j = table.names.index(*listed([column], table.names, "column"))
        if not table.columns[j].levels:
            raise InputError(
                f"Column {column!r} has no levels: it is {table.columns[j].kind}. Use intervals."
            )
        if is_dask_frame(new):
            answer = partial(Imputer(self._fitted.without_rows()).probabilities, column)
            return self._lazy(new).by_row(answer, answer(table.frame.iloc[:1]))
        return gap_tables.level_tables(self._fitted.predict(new), [j])[j]

    def imputations(self, m: int, new: Any = None, *, seed: Seed = None) -> list[Any]:
        """`m` completed tables, each a joint draw from the posterior. Analyse each, then `pool`.

        Every call gives new tables, unless `seed` repeats one. For `new` rows, table k has the
        same parameters in every call, so batches can be joined.
        """
        m = check_count("m", m)
        if is_dask_frame(new):
            fitted, key = self._fitted.without_rows(), self._calls.key(seed)
            return self._lazy(new).tables(lambda part: fitted.predict(part).tables(m, key), m)
        return self._fitted.predict(new).tables(m, self._calls.key(seed))

    def _lazy(self, new: Any) -> LazyRows:
        return LazyRows(new, self._fitted.table.modelled)

    def holdout_check(
        self, share: float = 0.1, prob: float = 0.9, progress: bool = False
    ) -> pd.DataFrame:
        """Hide a `share` of the observed cells, refit, and report how well they come back.

        For each column: the intervals' `coverage` and `width`, the mean `error` of `impute`,
        and the `baseline_error` of the column's median or commonest level. Sizes are in standard
        deviations of the column. For a nominal one, errors are the share of wrong levels.
        """
        from bayes_smsn.results.imputer_checks import holdout_check

        share, prob = check_probability("share", share), check_probability("prob", prob)
        scores, refit = holdout_check(self._fitted, share, prob, progress)
        warn_of_problems(refit.sample.diagnostics, "The refit")
        return scores

    @property
    def plot(self) -> "ImputerPlots":
        """Matplotlib figures, such as `imputer.plot.distributions()`."""
        from bayes_smsn.views.imputer_plots import ImputerPlots

        return ImputerPlots(self._fitted.own)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that needs no network."""
        from bayes_smsn.views.imputer_report import write_report

        write_report(self._fitted, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` opens. It holds the table as well."""
        from bayes_smsn.results.storage.imputers import write_imputer

        write_imputer(self._fitted, path)

    def __repr__(self) -> str:
        table, state = self._fitted.table, "converged" if self.converged else "NOT converged"
        n, p = table.values.shape
        return f"<Imputer: {n:,} rows, {p} column(s), {len(table.gaps[0]):,} gaps; {state}>"

    def _repr_html_(self) -> str:
        from bayes_smsn.views.imputer_report import notebook_card

        return notebook_card(self._fitted)


def fit_imputer(
    data: Any,
    *,
    columns: Names | None = None,
    exclude: Names | None = None,
    kinds: Kinds = "auto",
    bounds: Mapping[Any, tuple[float | None, float | None]] | None = None,
    limits: Any = None,
    seed: Seed = None,
    progress: bool = True,
    cores: int | None = None,
    scheduler: str | None = None,
) -> Imputer:
    """Model every column of a table, to fill its gaps. They are taken to be missing at random.

        imputer = bs.fit_imputer("survey.csv")
        tables = imputer.imputations(20)

    Parameters
    ----------
    data : a pandas or polars frame, an array with NaN for gaps, or a file's path.
    columns, exclude : those to model, and those not to. By default all are, but for
        identifiers, free text and columns that do not vary.
    kinds : maps a column to "continuous", "count", "ordinal", "nominal", "date" or a list of
        its levels in order. The kinds of the others are detected.
    bounds : maps a column to (low, high), with None for an open end.
    limits : of censored cells, as in `fit`. Text such as "<0.5" needs none.
    seed : fixes the result, whatever the number of cores.
    progress : say what is modelled, and show a progress bar.
    cores : the most threads to use.
    scheduler : the address of a Dask scheduler, to run the chains on.

    Chains run longer, and in greater number, until `Imputer.converged` holds or the budget is
    spent. Then a `ConvergenceWarning` says which columns fall short.
    """
    seed, table = whole_seed(seed), as_mixed_table(data, columns, exclude, kinds, bounds, limits)
    if progress:
        print(*table.describe(), sep="\n", file=sys.stderr)
    with limit_cores(cores if cores is None else check_count("cores", cores)):
        fitted = FittedImputer.find(table, seed, progress, scheduler)
    warn_of_problems(fitted.sample.diagnostics, "The imputer")
    return Imputer(fitted)
