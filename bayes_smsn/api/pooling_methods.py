"""The methods of an imputer that analyse its tables."""

import warnings
from numbers import Real
from typing import TYPE_CHECKING, Any

from bayes_smsn.api.result import Result
from bayes_smsn.files.size_limits import MOST_TABLES
from bayes_smsn.imputation.row_draws import ChainPrediction
from bayes_smsn.imputation.shifts import Departure, Shift, checked_shifts
from bayes_smsn.pooling.estimates import AnalysisWarning
from bayes_smsn.sampling.draws import warn_of_problems
from bayes_smsn.sampling.streams import SEEDED, Stream, stream, whole_seed
from bayes_smsn.table.frame_columns import Names
from bayes_smsn.table.subsets import Where
from bayes_smsn.table.survey import Survey
from em_reference.arrays import Seed
from em_reference.checks import check_count, check_probability
from em_reference.errors import InputError

if TYPE_CHECKING:
    from bayes_smsn.api.description import Description
    from bayes_smsn.api.pooled import Pooled, TippingPoint
    from bayes_smsn.pooling.formula_model import Options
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

    def _survey(self, survey: Any) -> Survey | None:
        if survey is False:
            return None
        return self._own.source.settled.roles.survey if survey is None else survey

    def _whole_seed(self, seed: Seed) -> int:
        if seed is None:  # other tables on every call, and the same in every run of a program
            seed = stream(self._own.source.fitted.seed, Stream.ANALYSES, *self._calls.key(None))
        return whole_seed(seed)

    def _plan(
        self,
        formula: Any,
        options: "Options",
        seed: Seed,
        prob: float,
        progress: bool,
        shift: Any,
        df_complete: float | None,
    ) -> "Plan":
        from bayes_smsn.pooling.study import Plan

        own = self._own
        seed = self._whole_seed(seed)
        shifts = tuple(checked_shifts(shift, own.source.settled))
        prob = check_probability("prob", prob)
        df_complete = _checked_df(df_complete)
        is_left_to_a_function = callable(formula) and options.survey is None
        survey = None if is_left_to_a_function else self._survey(options.survey)
        options = options._replace(survey=survey)
        plan = Plan.of(own, formula, options, seed, prob, progress, shifts, df_complete)
        warn_of_problems(own.source.fitted.diagnostics, "The imputer", depth=2)
        return plan

    def describe(
        self,
        by: Any = None,
        *,
        columns: Names | None = None,
        subset: Where = None,
        survey: Survey | bool | None = None,
        m: int = 20,
        seed: Seed = None,
        prob: float = 0.95,
    ) -> "Description":
        """A paper's first table: pooled means, medians and shares, with the count of gaps.

        Parameters
        ----------
        by : a column with a few levels, such as the arm. Each level gets a column of the table.
        columns : those to describe. By default all modelled ones are, but for dates, labels with
            over 40 levels, and a survey's design.
        subset, survey, m, seed, prob : as in `analyse`.

        Examples
        --------
        >>> lines = imputer.describe(by="species", seed=0).table
        >>> lines.query("statistic == 'mean'")["estimate"].round(-2).tolist()
        [3700.0, 3700.0, 5100.0, 4200.0]
        """
        from bayes_smsn.api.description import Description
        from bayes_smsn.pooling.description import Describer
        from bayes_smsn.views.description import section

        source = self._own.source
        describer = Describer(source.settled, by, columns, subset, self._survey(survey))
        m = check_count("m", m, least=2, most=MOST_TABLES)
        prob = check_probability("prob", prob)
        warn_of_problems(source.fitted.diagnostics, "The imputer")
        draws = source.gap_draws(m, (SEEDED, self._whole_seed(seed)))
        table = describer.pooled(map(self._own.filled, draws), prob)
        has_converged = not source.fitted.diagnostics.problems
        return Description(table, section(describer, table, m, has_converged))

    def analyse(
        self,
        formula: Any = None,
        m: int | None = None,
        seed: Seed = None,
        family: Any = None,
        shift: Departure | list[Departure] | None = None,
        *,
        subset: Where = None,
        prob: float = 0.95,
        progress: bool = True,
        df_complete: float | None = None,
        survey: Survey | bool | None = None,
        residuals: str | None = None,
    ) -> "Pooled":
        """Fit a model to each table of `imputations(m, seed=seed, shift=shift)`, and pool them.

        Parameters
        ----------
        formula : such as "y ~ x * w + (1 | ward)", by default the imputer's `analysis`. Or a
            function from a table to a statsmodels result, or to estimates and their covariance.
        m : the number of tables. By default von Hippel's rule chooses it, from 20 to 201.
        family : "gaussian", "binomial", "poisson", "negative-binomial", "ordinal" or "multinomial".
            By default a yes/no outcome is binomial, labels are ordinal if they have an order and
            otherwise multinomial, and a count is Poisson, with quasi-Poisson errors if it varies
            more than that allows. `Surv(time, event)` on the left is a Cox model, and
            `cbind(successes, failures)` a binomial one.
        shift : a `Shift`, a `Reference` or a list of them, for gaps that are not at random.
        subset : maps columns to a value or a list of values. Only rows that match all are analysed.
        prob : the level of the intervals.
        progress : show a progress bar, if the fits take long.
        df_complete : the degrees of freedom that the analysis would have without gaps. By default
            they are read from the fit, or from the survey's design.
        survey : a `Survey`, for design-based estimates. By default it is the imputer's, and False
            takes none. A function must allow for a design itself.
        residuals : "unstructured" gives a linear model any covariance between a subject's visits,
            which are the imputer's `time` within its `group`.

        An `AnalysisWarning` names a term that the imputer did not know of, and any fit that failed.

        Examples
        --------
        >>> imputer.analyse().table.index.tolist()
        ['Intercept', 'species[T.Chinstrap]', 'species[T.Gentoo]', 'sex[T.male]']
        >>> gentoo = imputer.analyse("body_mass_g ~ sex", subset={"species": "Gentoo"})
        """
        from bayes_smsn.api.pooled import Pooled
        from bayes_smsn.pooling.formula_model import Options
        from bayes_smsn.views.accounts import ImputerAccount

        options = Options(family, subset, survey, residuals)
        plan = self._plan(formula, options, seed, prob, progress, shift, df_complete)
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
        shift: Departure | list[Departure] | None = None,
        survey: Survey | bool | None = None,
        residuals: str | None = None,
    ) -> "TippingPoint":
        """Find the least `Shift(column, by, where)` at which the interval of `term` reaches zero.

        The other arguments are those of `analyse`, and the shift that is sought comes on top of any
        in `shift`. By default there are at least 100 tables, and each is fitted about twenty times.

        Examples
        --------
        >>> tipping = imputer.tipping_point("body_mass_g ~ sex", "sex", "sex", m=2, progress=False)
        >>> bool(np.isnan(tipping.shift))  # no shift of so few gaps removes the difference
        True
        """
        from bayes_smsn.api.pooled import TippingPoint
        from bayes_smsn.pooling.formula_model import Options
        from bayes_smsn.pooling.terms import places_of
        from bayes_smsn.pooling.tipping import find_tipping

        sought = Shift(column, 0.0, where)
        checked_shifts(sought, self._own.source.settled)
        options = Options(family, subset, survey, residuals)
        plan = self._plan(formula, options, seed, prob, progress, shift, df_complete)
        study = plan.run(_checked_m(m), _TIPPING_TABLES)
        names = list(map(str, study.run.table.index[: study.run.n_fixed]))
        places = plan.model.places_of(term, names) if plan.model else places_of(term, names)
        if len(places) > 1:
            choices = ", ".join(names[k] for k in places)
            raise InputError(f"The term {term!r} has several coefficients. Name one of {choices}.")
        found = find_tipping(study, places[0], sought)
        _warn_of(study.doubts + found.failures[:1])
        return TippingPoint(found)
