"""The methods of an imputer that analyse its tables."""

import warnings
from numbers import Real
from typing import TYPE_CHECKING, Any

from bayes_smsn.api.result import Result
from bayes_smsn.files.size_limits import MOST_TABLES
from bayes_smsn.imputation.row_draws import ChainPrediction
from bayes_smsn.imputation.shifts import Shift, checked_shifts
from bayes_smsn.pooling.estimates import AnalysisWarning
from bayes_smsn.sampling.draws import warn_of_problems
from bayes_smsn.sampling.streams import Stream, stream, whole_seed
from bayes_smsn.table.subsets import Where
from em_reference.arrays import Seed
from em_reference.checks import check_count, check_probability
from em_reference.errors import InputError

if TYPE_CHECKING:
    from bayes_smsn.api.pooled import Pooled, TippingPoint
    from bayes_smsn.pooling.study import Plan

_TIPPING_TABLES = 100  # a shift moves an estimate little, so its Monte Carlo error is magnified


def _checked_m(m: int | None) -> int | None:
    return m if m is None else check_count("m", m, least=2, most=MOST_TABLES)


def _checked_df(df: Any) -> float | None:
    if df is None:
        return None
    if isinstance(df, bool) or not (isinstance(df, Real) and float(df) > 0):
        raise InputError(f"df_complete must be a positive number, not {df!r}.")
    return float(df)


def _warn_of(doubts: list[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, AnalysisWarning, stacklevel=3)


class PoolingMethods(Result):
    _own: ChainPrediction

    def _plan(
        self,
        formula: Any,
        family: Any,
        subset: Where,
        seed: Seed,
        prob: float,
        progress: bool,
        shift: Any,
        df_complete: float | None,
    ) -> "Plan":
        from bayes_smsn.pooling.study import Plan

        own = self._own
        if seed is None:  # other tables on every call, and the same in every run of a program
            seed = stream(own.source.fitted.seed, Stream.ANALYSES, *self._calls.key(None))
        shifts = tuple(checked_shifts(shift, own.source.settled))
        prob = check_probability("prob", prob)
        seed = whole_seed(seed)
        df_complete = _checked_df(df_complete)
        plan = Plan.of(own, formula, family, subset, seed, prob, progress, shifts, df_complete)
        warn_of_problems(own.source.fitted.diagnostics, "The imputer", depth=2)
        return plan

    def analyse(
        self,
        formula: Any = None,
        m: int | None = None,
        seed: Seed = None,
        family: Any = None,
        shift: Shift | list[Shift] | None = None,
        *,
        subset: Where = None,
        prob: float = 0.95,
        progress: bool = True,
        df_complete: float | None = None,
    ) -> "Pooled":
        """Fit a model to each table of `imputations(m, seed=seed, shift=shift)`, and pool them.

        Parameters
        ----------
        formula : such as "y ~ x * w + (1 | ward)", by default the imputer's `analysis`. Or a
            function from a table to a statsmodels result, or to estimates and their covariance.
        m : the number of tables. By default von Hippel's rule chooses it, from 20 to 201.
        family : "gaussian", "binomial" or "poisson". By default a yes/no outcome is binomial, and a
            count is Poisson, with quasi-Poisson errors if it varies more than that allows.
        shift : moves imputed values, as if they were not missing at random.
        subset : maps columns to a value or a list of values. Only rows that match all are analysed.
        prob : the level of the intervals.
        progress : show a progress bar, if the fits take long.
        df_complete : the degrees of freedom that the analysis would have without gaps, such as a
            survey's sampling units less its strata. By default they are read from the fit.

        An `AnalysisWarning` names a term that the imputer did not know of, and any fit that failed.
        """
        from bayes_smsn.api.pooled import Pooled
        from bayes_smsn.views.accounts import ImputerAccount

        plan = self._plan(formula, family, subset, seed, prob, progress, shift, df_complete)
        study = plan.run(_checked_m(m))
        _warn_of(study.doubts)
        return Pooled(ImputerAccount(study))

    def tipping_point(
        self,
        formula: Any,
        term: str,
        column: Any,
        where: Where = None,
        *,
        m: int | None = None,
        seed: Seed = None,
        family: Any = None,
        subset: Where = None,
        prob: float = 0.95,
        progress: bool = True,
        df_complete: float | None = None,
    ) -> "TippingPoint":
        """Find the least `Shift(column, by, where)` at which the interval of `term` reaches zero.

        The other arguments are those of `analyse`. By default there are at least 100 tables, and
        each is fitted about twenty times.
        """
        from bayes_smsn.api.pooled import TippingPoint
        from bayes_smsn.pooling.terms import places_of
        from bayes_smsn.pooling.tipping import find_tipping

        (shift,) = checked_shifts(Shift(column, 0.0, where), self._own.source.settled)
        plan = self._plan(formula, family, subset, seed, prob, progress, None, df_complete)
        study = plan.run(_checked_m(m), _TIPPING_TABLES)
        names = list(map(str, study.run.table.index[: study.run.n_fixed]))
        if len(places := places_of(term, names)) > 1:
            choices = ", ".join(names[k] for k in places)
            raise InputError(f"The term {term!r} has several coefficients. Name one of {choices}.")
        found = find_tipping(study, places[0], shift)
        _warn_of(study.doubts + found.failures[:1])
        return TippingPoint(found)
