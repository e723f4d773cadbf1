"""The model as scikit-learn estimators."""

import math
import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from scipy.special import logsumexp
from sklearn.base import BaseEstimator, DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

import em_reference as em
from bayes_smsn.api.clustering import fit
from bayes_smsn.api.ecm import fit_ecm
from bayes_smsn.api.imputer import fit_imputer
from bayes_smsn.api.table_to_cluster import as_table
from bayes_smsn.model.priors import Priors
from bayes_smsn.table.cluster_names import default_names
from bayes_smsn.table.constants import constants_of, with_constants
from bayes_smsn.table.kinds import CONSTANT
from bayes_smsn.table.table import Table
from em_reference.arrays import Floats, Ints
from em_reference.checks import check_count
from em_reference.errors import InputError
from em_reference.kernels.row_weights import UNKNOWN

_DRAWS_AVERAGED = 100  # for a Monte Carlo error of a tenth of a posterior standard deviation


def _with_gaps_for_unknown(known: Any) -> Any:
    """scikit-learn marks a row without a label by -1."""
    if np.ndim(known) != 1:
        raise InputError("known must hold a class, or a gap, for each row.")
    classes = pd.Series(known if hasattr(known, "dtype") else list(known)).reset_index(drop=True)
    return classes.mask(classes.isin([UNKNOWN]))


class _SMSNEstimator(BaseEstimator):
    """
    Parameters
    ----------
    n_clusters : None chooses as `fit` does, or for the ECM from 1 to 4 by the BIC.
    family : one of `FAMILIES`, or "normal" or "t".
    method : "bayes", or "ecm" for the much quicker maximum-likelihood estimate alone.
    scale : as for `fit`. None is "partial", or "free" for the ECM.
    priors, max_sweeps : as for `fit`.
    random_state : as in scikit-learn.

    Attributes
    ----------
    n_clusters_ : the number used.
    ecm_ : the ECM's result.
    posterior_ : the `Fit`, for intervals and multiple imputations; None with method="ecm".
    converged_, n_iter_ : of whichever method was asked for.
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        family: str = "skew-t",
        method: str = "bayes",
        scale: str | None = None,
        priors: Priors | None = None,
        max_sweeps: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.family = family
        self.method = method
        self.scale = scale
        self.priors = priors
        self.max_sweeps = max_sweeps
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _checked(self, X: Any, **options: Any) -> Floats:
        return validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", **options)

    def _choose_columns(self, X: Floats) -> list[int]:
        return list(range(X.shape[1]))

    def _seed(self) -> int:
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _new_rows(self, X: Any) -> Floats:
        check_is_fitted(self)
        return self._checked(X, reset=False)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit every column of `X`, with NaN for gaps."""
        self._fit_table(X, None)
        return self

    def _fit_table(self, X: Any, known: Any) -> Table:
        if self.method not in ("bayes", "ecm"):
            raise InputError(f"method must be 'bayes' or 'ecm', not {self.method!r}.")
        X = self._checked(X, ensure_min_samples=3)
        names = list(getattr(self, "feature_names_in_", range(X.shape[1])))
        self._modelled = self._choose_columns(X)
        modelled = [names[j] for j in self._modelled]
        table = as_table(dict(zip(names, X.T, strict=True)), modelled, known=known, piles="points")
        seed = self._seed()
        n_clusters = self.n_clusters
        if self.method == "ecm":
            ecm = fit_ecm(
                table, n_clusters, self.family, (seed, seed), self.scale, priors=self.priors
            )
            posterior = None
            self._draws = self._cluster_draws = [ecm.params]
        else:
            settings: dict[str, Any] = {"priors": self.priors, "max_sweeps": self.max_sweeps}
            settings["scale"] = self.scale or "partial"
            posterior = fit(table, n_clusters, self.family, seed=seed, progress=False, **settings)
            ecm = posterior.ecm
            self._draws = posterior.parameter_draws(_DRAWS_AVERAGED)
            self._cluster_draws = posterior.solutions[0].parameter_draws(_DRAWS_AVERAGED)
        self.n_clusters_ = len(ecm.params.weights)
        self.ecm_ = ecm
        self.posterior_ = posterior
        self.converged_ = (posterior or ecm).converged
        self.n_iter_ = posterior.diagnostics.iterations if posterior else ecm.n_iter
        return table


class SMSNMixture(DensityMixin, _SMSNEstimator):
    __doc__ = f"""Clusters rows that may have gaps, like `GaussianMixture`.

    `weights_`, `means_` and `covariances_` are the clusters' own moments, not mu and Sigma. They
    are NaN where a tail is too heavy for them to exist.
    {_SMSNEstimator.__doc__}

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[0], [9]], 50, axis=0)
    >>> X[0, 1] = np.nan
    >>> model = bs.SMSNMixture(2, family="normal", method="ecm", random_state=0).fit(X)
    """

    _names: Any = None  # of the clusters, if any class is known

    def fit(self, X: Any, y: Any = None, *, known: Any = None) -> Self:
        """Fit every column of `X`, with NaN for gaps. `known` holds each row's class, with None,
        NaN or -1 where it is unknown. `predict` then gives the classes, which `classes_` lists.

        Examples
        --------
        >>> known = ["low"] * 5 + [None] * 90 + ["high"] * 5
        >>> bs.SMSNMixture(family="normal", method="ecm").fit(X, known=known).classes_.tolist()
        ['high', 'low']
        """
        table = self._fit_table(X, None if known is None else _with_gaps_for_unknown(known))
        self._names = None
        if table.known:
            self._names = np.array(default_names(table.known, self.n_clusters_))
        draws = self._cluster_draws
        self.weights_ = np.mean([params.weights for params in draws], axis=0)
        moments = zip(*map(em.moments, draws), strict=True)
        self.means_, self.covariances_ = (np.mean(part, axis=0) for part in moments)
        return self

    @property
    def classes_(self) -> Any:
        """The clusters' names, in the order of `predict_proba`, after a fit with `known`."""
        if self._names is None:
            raise AttributeError("classes_ exists only after a fit with known classes.")
        return self._names

    def _named(self, labels: Ints) -> Any:
        return labels if self._names is None else self._names[labels]

    def _deviance(self, X: Any) -> tuple[float, int]:
        X = self._new_rows(X)
        return -2 * float(em.logpdf(X, self.ecm_.params).sum()), int(
            (~np.isnan(X)).any(axis=1).sum()
        )

    def bic(self, X: Any) -> float:
        """At the ECM's estimate. As in scikit-learn, and unlike `ecm_.bic`, lower is better.

        Examples
        --------
        >>> bool(model.bic(X) > model.aic(X))
        True
        """
        deviance, n = self._deviance(X)
        return deviance + self.ecm_.n_parameters * math.log(n)

    def aic(self, X: Any) -> float:
        """Likewise.

        Examples
        --------
        >>> bool(model.aic(X) < model.aic(X + 4))
        True
        """
        return self._deviance(X)[0] + 2 * self.ecm_.n_parameters

    def sample(self, n_samples: int = 1) -> tuple[Floats, Any]:
        """Rows from the predictive distribution, and their clusters.

        Examples
        --------
        >>> rows, labels = model.sample(5)
        >>> rows.shape
        (5, 2)
        """
        check_is_fitted(self)
        rng = np.random.default_rng(self._seed())
        count = len(self._cluster_draws)
        sizes = rng.multinomial(check_count("n_samples", n_samples), np.full(count, 1 / count))
        parts = [
            em.simulate(params, size, rng)
            for params, size in zip(self._cluster_draws, sizes, strict=True)
        ]
        X, labels = map(np.concatenate, zip(*parts, strict=True))
        return X, self._named(labels)

    def predict_proba(self, X: Any) -> Floats:
        """(n, G) each row's probability of each cluster.

        Examples
        --------
        >>> model.predict_proba([[9, 9]]).round().tolist()
        [[0.0, 1.0]]
        """
        X = self._new_rows(X)
        return np.mean([em.responsibilities(X, params) for params in self._cluster_draws], axis=0)

    def predict(self, X: Any) -> Any:
        """Each row's likeliest cluster, or its class if any was known.

        Examples
        --------
        >>> model.predict([[0, np.nan], [9, 9]]).tolist()
        [0, 1]
        """
        return self._named(self.predict_proba(X).argmax(axis=1))

    def fit_predict(self, X: Any, y: Any = None, *, known: Any = None) -> Any:
        """Rows of `known` class get that class.

        Examples
        --------
        >>> np.bincount(model.fit_predict(X)).tolist()
        [50, 50]
        """
        labels = self.fit(X, known=known).predict_proba(X).argmax(axis=1)
        if (codes := self.ecm_.known) is not None:
            labels = np.where(codes == UNKNOWN, labels, codes)
        return self._named(labels)

    def score_samples(self, X: Any) -> Floats:
        """The log predictive density of each row's observed cells.

        Examples
        --------
        >>> model.score_samples(X).shape
        (100,)
        """
        X = self._new_rows(X)
        return logsumexp(
            [em.logpdf(X, params) for params in self._draws], axis=0, b=1 / len(self._draws)
        )

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of `score_samples`.

        Examples
        --------
        >>> bool(model.score(X) > model.score(X + 4))
        True
        """
        return float(self.score_samples(X).mean())


class SMSNImputer(OneToOneFeatureMixin, TransformerMixin, _SMSNEstimator):
    __doc__ = f"""Fills each gap with its predictive mean.

    With method="mixed" it runs `fit_imputer` instead, on a frame with columns of any kind, and
    fills in medians and likeliest levels, and a constant column's one value. `imputer_` is then
    the `Imputer`, and of the other arguments only `max_sweeps` and `random_state` apply. `group`,
    `time`, `asked_if` and `order` are passed on to it.
    {_SMSNEstimator.__doc__}

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[0], [9]], 50, axis=0)
    >>> X[0, 1] = np.nan
    >>> imputer = bs.SMSNImputer(2, family="normal", method="ecm", random_state=0).fit(X)
    """

    group: Any = None  # for estimators that were pickled without them
    time: Any = None
    asked_if: Any = None
    order: Any = None
    _constants: Mapping[int, Any] = MappingProxyType({})

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        family: str = "skew-t",
        method: str = "bayes",
        scale: str | None = None,
        priors: Priors | None = None,
        max_sweeps: int | None = None,
        random_state: Any = None,
        group: Any = None,
        time: Any = None,
        asked_if: Any = None,
        order: Any = None,
        traits: Any = None,
    ) -> None:
        super().__init__(
            n_clusters,
            family=family,
            method=method,
            scale=scale,
            priors=priors,
            max_sweeps=max_sweeps,
            random_state=random_state,
        )
        self.group = group
        self.time = time
        self.asked_if = asked_if
        self.order = order
        self.traits = traits

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = tags.input_tags.categorical = self.method == "mixed"
        return tags

    def _checked_mixed(self, X: Any, **options: Any) -> Any:
        """Arrays get scikit-learn's checks. Frames keep their types, and masked arrays a mask."""
        is_array = hasattr(X, "__array__") or isinstance(X, list | tuple) or issparse(X)
        is_labelled = hasattr(X, "columns") or hasattr(X, "to_frame")
        if is_labelled or np.ma.isMaskedArray(X) or not is_array:
            return validate_data(self, X, skip_check_array=True, **options)
        try:
            return self._checked(X, **options)
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from error

    def _choose_columns(self, X: Floats) -> list[int]:
        """All but constant ones, and complete ones that earlier complete ones determine, such as
        the last of a one-hot group. Their own gaps in new rows follow from that relation.
        """
        basis = np.ones((len(X), 1))
        kept = list[int]()
        fitted = {}
        for j, x in enumerate(X.T):
            seen = x[~np.isnan(x)]
            if len(seen) and not np.ptp(seen):
                fitted[j] = seen[:1]
            elif len(seen) == len(x):
                weights = np.linalg.lstsq(basis, x)[0]
                if len(x) > basis.shape[1] + 1 and np.abs(
                    x - basis @ weights
                ).max() < 1e-9 * np.ptp(x):
                    fitted[j] = weights
                else:
                    basis = np.column_stack([basis, x])
                    kept = [*kept, j]
        relation = np.zeros((basis.shape[1], len(fitted)))
        for place, weights in enumerate(fitted.values()):
            relation[: len(weights), place] = weights
        self._redundancy = kept, relation
        if len(fitted) == X.shape[1]:
            raise InputError("Every column is constant, so there is nothing to model.")
        return [j for j in range(X.shape[1]) if j not in fitted]

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit every column of `X`, with NaN for gaps.

        Examples
        --------
        >>> imputer.fit(X).n_clusters_
        2
        """
        roles = {"group": self.group, "time": self.time, "traits": self.traits}
        rules = {"asked_if": self.asked_if, "order": self.order}
        if self.method != "mixed":
            if any(name is not None and name is not False for name in roles.values()):
                raise InputError("traits, group and time need method='mixed'.")
            if any(rules.values()):
                raise InputError("asked_if and order need method='mixed'.")
            return super().fit(X, y)
        if self.family != "skew-t" or self.scale is not None or self.priors is not None:
            raise InputError("method='mixed' takes no family, scale or priors.")
        if self.n_clusters is not None:  # no error, as scikit-learn's checks set it on any method
            warnings.warn("method='mixed' ignores n_clusters. Leave it as None.", stacklevel=2)
        X = self._checked_mixed(X, ensure_min_samples=3)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f".* keeps its .*: it is {CONSTANT}")
            self.imputer_ = fit_imputer(
                X, seed=self._seed(), progress=False, max_sweeps=self.max_sweeps, **roles, **rules
            )
        self._constants = constants_of(X, self.imputer_.left_out)
        self.converged_ = self.imputer_.converged
        return self

    def fit_transform(self, X: Any, y: Any = None, **_: Any) -> Any:
        """Fit, and fill the same rows.

        Examples
        --------
        >>> bool(np.isnan(imputer.fit_transform(X)).any())
        False
        """
        self.fit(X)
        if self.method == "mixed":
            return with_constants(self.imputer_.impute(), self._constants)
        return self.transform(X)

    def transform(self, X: Any) -> Any:
        """The means are computed, not simulated, so a row's result does not depend on the rest.
        The medians of method="mixed" are simulated, and do within Monte Carlo error.

        Examples
        --------
        >>> imputer.transform([[9, np.nan]]).round().tolist()
        [[9.0, 9.0]]
        """
        if self.method == "mixed":
            check_is_fitted(self)
            new = self._checked_mixed(X, reset=False)
            return with_constants(self.imputer_.impute(new), self._constants)
        X = self._new_rows(X)
        own = X[:, self._modelled]
        kept, relation = self._redundancy
        means = np.empty_like(X)
        means[:, self._modelled] = sum(em.impute(own, one) for one in self._draws) / len(
            self._draws
        )
        others = np.setdiff1d(np.arange(X.shape[1]), self._modelled)
        means[:, others] = relation[0] + means[:, kept] @ relation[1:]
        return np.where(np.isnan(X), means, X)
