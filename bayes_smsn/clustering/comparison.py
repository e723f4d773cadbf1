"""The posterior in a table, alone or beside the ECM and the MAP."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_smsn.blocks.variables import dimensions
from bayes_smsn.clustering.profiles import cluster_means, mean_shift
from bayes_smsn.clustering.row_draws import MixtureRows
from bayes_smsn.clustering.standard_errors import Quantities, parameters, standard_errors
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import Sample, each, flattened, take
from bayes_smsn.sampling.mixing import mixing
from bayes_smsn.sampling.mode import MAPResult, best_mode, likelihood_problem
from bayes_smsn.sampling.relabel import best_order
from bayes_smsn.sampling.starts import feasible_start, inside_support
from em_reference.arrays import Floats
from em_reference.distribution import impute, responsibilities
from em_reference.ecm.result import ECMResult, skew_at_bound, tail_at_bound
from em_reference.errors import InputError
from em_reference.kernels.mixture import Mixture

PARAMETERS = "parameters"
MEANS = "means"
COVARIANCES = "covariances"
GAPS = "gaps"
_FAINT_SKEW = 1.0  # a |lambda| below which the information is nearly singular
_DRAWS_FOR_MEANS = 200  # of the gaps' conditional means, which vary far less than the gaps
_DRAWS_FOR_GAPS = 1000  # as for their intervals


def _renamed(found: tuple[list[str], Floats], old: str, new: str) -> tuple[list[str], Floats]:
    return [new + label.removeprefix(old) for label in found[0]], found[1]


def _means(spec: Specification, draws: Mixture) -> tuple[list[str], Floats]:
    return _renamed(flattened(spec, {"mu": cluster_means(spec, draws)}), "mu", "mean")


def _covariances(spec: Specification, draws: Mixture) -> tuple[list[str], Floats]:
    """Given any covariates. They are not finite under a tail that is too heavy."""
    tail = spec.structure.family.tail
    scale = np.ones(draws.tail.shape) if tail is None else tail.kappa_moment(draws.tail, 1.0)
    shift = mean_shift(spec, draws)
    sigma = draws.omega + draws.delta[..., :, None] * draws.delta[..., None, :]
    with np.errstate(invalid="ignore"):
        standard = scale[..., None, None] * sigma - shift[..., :, None] * shift[..., None, :]
    spread = spec.data.scaling.spread
    values = np.where(np.isfinite(standard), standard, np.nan) * np.outer(spread, spread)
    return _renamed(flattened(spec, {"sigma": values}), "sigma", "covariance")


_QUANTITIES: dict[str, Quantities] = {
    PARAMETERS: parameters,
    MEANS: _means,
    COVARIANCES: _covariances,
}


def _described(values: Floats, prob: float) -> dict[str, Floats]:
    """Of (quantities, draws)."""
    lower, upper = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=1)
    moments = {"mean": values.mean(axis=1), "sd": values.std(axis=1, ddof=1)}
    return moments | {"lower": lower, "upper": upper}


def summary(spec: Specification, sample: Sample, prob: float) -> pd.DataFrame:
    labels, values = parameters(spec, sample.draws)
    r_hat, ess = mixing(values)
    columns = _described(values.reshape(len(labels), -1), prob) | {"ess_bulk": ess, "r_hat": r_hat}
    return pd.DataFrame(columns, index=pd.Index(labels, name="parameter"))


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of one solution, with the clusters of all three in the same order."""

    sample: Sample
    ecm: ECMResult
    source: MixtureRows

    @property
    def spec(self) -> Specification:
        return self.source.spec

    @cached_property
    def estimate(self) -> Mixture:
        return self.spec.mixture(self.ecm.params)

    @cached_property
    def mode(self) -> MAPResult:
        heights = self.sample.log_likelihood
        best = take(self.sample.draws, np.unravel_index(heights.argmax(), heights.shape))
        from_ecm = feasible_start(self.spec, inside_support(self.spec, self.estimate))
        return best_mode(self.spec, [best, from_ecm])

    @cached_property
    def map_memberships(self) -> Floats:
        """In the mode's own order."""
        ecm = self.ecm
        return responsibilities(ecm.X, self.mode.params, covariates=ecm.covariates, known=ecm.known)

    @cached_property
    def _map(self) -> Mixture:
        n_fixed = self.spec.structure.n_fixed
        order = best_order(self.map_memberships, self.source.membership, n_fixed)
        return take(self.spec.mixture(self.mode.params), order)

    def _flags(self, quantities: Quantities, errors: Floats) -> list[str]:
        spec = self.spec
        runaway = skew_at_bound(self.estimate)
        pinned = tail_at_bound(self.estimate, likelihood_problem(spec))
        faint = np.linalg.norm(self.ecm.params.skew, axis=1) < _FAINT_SKEW
        faint &= spec.structure.family.is_skewed
        axes_of = dimensions(spec)

        def flag(label: str, error: float) -> str:
            name, place = label.split("[", 1)
            has_cluster = "cluster" in axes_of.get(name, ("cluster",))
            g = int(place.split(",")[0].rstrip("]")) if has_cluster else slice(None)
            is_fixed = name == "tail" and spec.priors.standard.fixed_tail
            reasons = {
                "fixed": is_fixed or (name == "weights" and spec.structure.n_clusters == 1),
                "interval cells drawn once": spec.data.n_intervals > 0,
                "penalised": self.ecm.penalised,
                "skewness at its bound": runaway[g].any(),
                "tail at its bound": pinned[g].any() and name in ("tail", "sigma"),
                "skewness near zero": faint[g].any() and name in ("mu", "sigma", "skew"),
                "ECM not at an interior maximum": not self.ecm.converged or np.isnan(error),
            }
            return next((reason for reason, holds in reasons.items() if holds), "")

        return list(map(flag, quantities(spec.named(()), self.estimate)[0], errors))

    def _of_clusters(self, of: str, prob: float) -> pd.DataFrame:
        spec = self.spec
        quantities = _QUANTITIES[of]
        labels, values = quantities(spec, self.sample.draws)
        errors = standard_errors(spec, self.estimate, quantities)
        numbered = quantities(spec.named(()), self.estimate)[0]
        for g in np.flatnonzero(skew_at_bound(self.estimate)):  # its length has no estimate
            errors[[label.startswith(f"skew[{g},") for label in numbered]] = np.nan
        columns = {"ecm": quantities(spec, self.estimate)[1], "ecm_se": errors}
        columns["map"] = quantities(spec, self._map)[1]
        columns |= _described(values.reshape(len(labels), -1), prob)
        table = _with_distance(pd.DataFrame(columns, pd.Index(labels, name="parameter")))
        return table.assign(ecm_se_flag=self._flags(quantities, errors))

    def _of_gaps(self, prob: float) -> pd.DataFrame:
        own = self.source
        data = own.data
        data.refuse_intervals("The ECM's imputation")
        if not len(data.hidden[0]):
            raise InputError("The modelled columns have no gaps to compare.")

        def conditional_means(mixture: Mixture) -> Floats:
            given = {"covariates": self.ecm.covariates, "known": self.ecm.known}
            return impute(self.ecm.X, self.spec.parameters(mixture), **given)[data.hidden]

        picks = own.picks(int(np.clip(own.affordable_draws, _DRAWS_FOR_MEANS, _DRAWS_FOR_GAPS)))
        columns = {"ecm": conditional_means(self.estimate), "map": conditional_means(self._map)}
        columns |= _described(own.latents(picks).gaps.T, prob)
        some = take(own.draws, own.picks(_DRAWS_FOR_MEANS))
        columns["mean"] = np.asarray(sum(map(conditional_means, each(some)))) / len(some.weights)
        index = pd.Index(data.cell_names(np.isnan(data.points)), name="gap")
        return _with_distance(pd.DataFrame(columns, index))

    def table(self, of: str, prob: float) -> pd.DataFrame:
        if of == GAPS:
            return self._of_gaps(prob)
        if not isinstance(of, str) or of not in _QUANTITIES:
            choices = ", ".join(map(repr, [*_QUANTITIES, GAPS]))
            raise InputError(f"of must be one of {choices}, not {of!r}.")
        return self._of_clusters(of, prob)


def _with_distance(table: pd.DataFrame) -> pd.DataFrame:
    sd = table["sd"].where(table["sd"] > 0)
    return table.assign(distance=(table["mean"] - table["ecm"]) / sd)
