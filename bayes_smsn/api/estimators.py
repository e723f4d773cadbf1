"""The model as scikit-learn estimators."""

import warnings
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp
from sklearn.base import BaseEstimator, DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

import em_reference as em
from bayes_smsn.api.fitting import fit
from bayes_smsn.api.imputer import fit_imputer
from bayes_smsn.api.selection import choose_clusters
from bayes_smsn.api.specify import specify
from bayes_smsn.model.priors import Priors
from bayes_smsn.sampling.starts import run_ecm
from bayes_smsn.tables.choosing import as_table
from em_reference.arrays import Floats, Ints
from em_reference.errors import ConvergenceWarning, InputError

_DRAWS_AVERAGED = 100


class _SMSNEstimator(BaseEstimator):
    """
    Parameters
    ----------
    n_clusters : None chooses from 1 to 4 by the BIC.
    family : one of `FAMILIES`.
    method : "bayes", or "ecm" for the much quicker maximum-likelihood estimate alone.
    priors, max_sweeps : as for `fit`.
    random_state : as in scikit-learn.

    Attributes
    ----------
    n_clusters_ : the number used.
    ecm_ : the ECM's result.
    posterior_ : the `Fit`, for intervals and multiple imputations; None with method="ecm".
    converged_ : of whichever method was asked for.
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        family: str = "skew-t",
        method: str = "bayes",
        priors: Priors | None = None,
        max_sweeps: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.family = family
        self.method = method
        self.priors = priors
        self.max_sweeps = max_sweeps
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _checked(self, X: Any, **options: Any) -> Floats:
        return validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", **options)

    def _seed(self) -> int:
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _new_rows(self, X: Any) -> Floats:
        check_is_fitted(self)
        return self._checked(X, reset=False)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit every column of `X`, with NaN for gaps."""
        if self.method not in ("bayes", "ecm"):
            raise InputError(f"method must be 'bayes' or 'ecm', not {self.method!r}.")
        X = self._checked(X, ensure_min_samples=3)
        names = list(getattr(self, "feature_names_in_", range(X.shape[1])))
        table = as_table(dict(zip(names, X.T, strict=True)), names, piles="points")
        seed, n_clusters = self._seed(), self.n_clusters
        if n_clusters is None:
            n_clusters = choose_clusters(table, self.family, seed, progress=False)
        if self.method == "ecm":
            ecm, posterior = (
                run_ecm(specify(table, n_clusters, self.family, self.priors), seed),
                None,
            )
            if ecm.problems:
                warnings.warn(" ".join(ecm.problems), ConvergenceWarning, stacklevel=2)
            self._draws = [ecm.params]
        else:
            settings: dict[str, Any] = {"priors": self.priors, "max_sweeps": self.max_sweeps}
            posterior = fit(table, n_clusters, self.family, seed=seed, progress=False, **settings)
            ecm, self._draws = posterior.ecm, posterior.parameter_draws(_DRAWS_AVERAGED)
        self.n_clusters_, self.ecm_, self.posterior_ = n_clusters, ecm, posterior
        self.converged_ = (posterior or ecm).converged
        return self


class SMSNMixture(DensityMixin, _SMSNEstimator):
    __doc__ = f"Clusters rows that may have gaps, like `GaussianMixture`.\n{_SMSNEstimator.__doc__}"

    def predict_proba(self, X: Any) -> Floats:
        X = self._new_rows(X)
        return np.mean([em.responsibilities(X, params) for params in self._draws], axis=0)

    def predict(self, X: Any) -> Ints:
        return self.predict_proba(X).argmax(axis=1)

    def fit_predict(self, X: Any, y: Any = None) -> Ints:
        return self.fit(X).predict(X)

    def score_samples(self, X: Any) -> Floats:
        """The log predictive density of each row's observed cells."""
        X = self._new_rows(X)
        return logsumexp(
            [em.logpdf(X, params) for params in self._draws], axis=0, b=1 / len(self._draws)
        )

    def score(self, X: Any, y: Any = None) -> float:
        return float(self.score_samples(X).mean())


class SMSNImputer(OneToOneFeatureMixin, TransformerMixin, _SMSNEstimator):
    __doc__ = f"""Fills each gap with its predictive mean.

    With method="mixed" it runs `fit_imputer` instead, on a frame with columns of any kind, and
    fills in medians and likeliest levels. `imputer_` is then the `Imputer`, and of the other
    arguments only `random_state` applies.
    {_SMSNEstimator.__doc__}"""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = tags.input_tags.categorical = self.method == "mixed"
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit every column of `X`, with NaN for gaps."""
        if self.method != "mixed":
            return super().fit(X, y)
        if (self.n_clusters, self.family, self.priors, self.max_sweeps) != (
            None,
            "skew-t",
            None,
            None,
        ):
            raise InputError("method='mixed' takes no n_clusters, family, priors or max_sweeps.")
        validate_data(self, X, skip_check_array=True)
        self.imputer_ = fit_imputer(X, seed=self._seed(), progress=False)
        self.converged_ = self.imputer_.converged
        return self

    def fit_transform(self, X: Any, y: Any = None, **_: Any) -> Any:
        self.fit(X)
        return self.imputer_.impute() if self.method == "mixed" else self.transform(X)

    def transform(self, X: Any) -> Any:
        """The means are computed, not simulated, so a row's result does not depend on the rest.
        The medians of method="mixed" are simulated, and do within Monte Carlo error.
        """
        if self.method == "mixed":
            check_is_fitted(self)
            return self.imputer_.impute(validate_data(self, X, reset=False, skip_check_array=True))
        X = self._new_rows(X)
        means = sum(em.impute(X, params) for params in self._draws) / len(self._draws)
        return np.where(np.isnan(X), means, X)
