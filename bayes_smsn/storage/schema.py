"""The names that a file of the current format uses, each beside the attribute that holds it.

docs/format.md describes them. After a rename in the code, change only the attribute.
"""

from typing import Any, NamedTuple

from bayes_smsn.encoding.links.curve import Curve
from bayes_smsn.encoding.links.cutoffs import Cutoffs
from bayes_smsn.encoding.links.direct import Direct
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.encoding.links.site import Site
from bayes_smsn.encoding.links.units import Units
from bayes_smsn.encoding.roles import Analysis
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.model.hyperpriors import Hyperpriors
from bayes_smsn.model.levels import Clock, LevelPriors
from bayes_smsn.model.terms import TermPriors, TermScales, Whitening
from bayes_smsn.rules.finding import KINDS
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.sampling.draws import Diagnostics
from bayes_smsn.storage.plain import from_plain, to_plain
from bayes_smsn.table.censoring import Censoring
from bayes_smsn.table.column import Column
from bayes_smsn.table.survey import Survey

Names = dict[str, str]


def _names(*same: str, **attributes: str) -> Names:
    return {name: name for name in same} | attributes


class Record(NamedTuple):
    kind: type
    names: Names


RECORDS = {
    "column": Record(
        Column,
        _names(
            "name",
            "kind",
            "levels",
            "observed_range",
            "open_ends",
            "decimals",
            "never_zero",
            "date_unit",
            "date_format",
            "zone",
            "positions",
            labelled="is_labelled",
            lower_bound="low",
            upper_bound="high",
            plain="is_plain",
            logged="is_logged",
        ),
    ),
    "censoring": Record(Censoring, _names("detection_limits", cell_limits="given")),
    "curve": Record(
        Curve, _names("column", "power", "shift", "knots", "latent_knots", "end_slopes")
    ),
    "grouping": Record(
        Grouping,
        _names(
            "group",
            "time",
            "traits",
            "detected",
            "outer",
            "heights",
            "paces",
            groups="known",
            outer_groups="known_outer",
        ),
    ),
    "clock": Record(Clock, _names("step", "span", "knots", "values")),
    "level_priors": Record(
        LevelPriors,
        _names(
            "covariance_df",
            "sd",
            "trait_sd",
            "ridge",
            "mean_sd",
            "step_df",
            "reversion_centre",
            "reversion_sd",
        ),
    ),
    "analysis": Record(
        Analysis, _names("outcome", "group", "added", "outer", family="family_name", formula="text")
    ),
    "survey": Record(Survey, _names("weights", "strata", "clusters", "fpc")),
    "term_scales": Record(
        TermScales, _names("learned", "fixed", "random", "outcome", "slopes", "priors")
    ),
    "whitening": Record(Whitening, _names("centre", "weights")),
    "term_priors": Record(
        TermPriors, _names("effect_sd", "coefficient_sd", "intercept_sd", "dispersion_sd")
    ),
    "direct": Record(Direct, _names("column", "counts")),
    "site": Record(Site, _names("column", "counts", "weights")),
    "cutoffs": Record(Cutoffs, _names("column", "cuts")),
    "questions": Record(Questions, _names("column", "answers", "cuts", "counts")),
    "units": Record(Units, _names("column", "power", "step", "pile", pile_width="room")),
    "hyperpriors": Record(
        Hyperpriors,
        _names(
            "df_centre", "df_sd", "psi_rate", "ridge", "mu_df", "mu_rate", "skew_shape", "skew_rate"
        ),
    ),
    "diagnostics": Record(
        Diagnostics,
        _names(
            "r_hat",
            "ess",
            "problems",
            "notes",
            "iterations",
            "divergences",
            "pareto_k",
            "unsettled",
        ),
    ),
}
_RULE_SET = _names("columns", "modelled", "one_hot_sets", "traits", "anchors", "heights")
PRIORS = _names(
    "concentration", "mu_mean", "mu_sd", "omega_df", "omega_scale", "skew_sd", "skew_df",
    "skew_weights", "on_covariance", "pooling", "tail_floor", "tail_shape", "tail_rate",
    "coefficient_sd", "tail",
)  # fmt: skip
FIXED_PRIORS = _names("concentration", "tail_floor", "tail_shape", "tail_rate")
SCALING = _names("centre", "spread", "covariate_centre", "covariate_root")
ECM_ARRAYS = _names("weights", "mu", "sigma", "skew", "tail", "coefficients")
ECM = _names(
    "log_likelihood",
    "converged",
    "at_bound",
    "penalised",
    "problems",
    "n_parameters",
    "n_iter",
    "n_failed_starts",
)
ORIGIN = _names("notes", "unreadable", "jumps", "gap_words", "gap_spellings")


def written(value: Any, names: Names) -> dict[str, Any]:
    """An object's attributes under the file's names."""
    return {name: getattr(value, attribute) for name, attribute in names.items()}


def arguments(record: dict[str, Any], names: Names) -> dict[str, Any]:
    """The way back. What the file lacks is left to its default."""
    return {attribute: record[name] for name, attribute in names.items() if name in record}


def _records() -> dict[str, Record]:
    """Each kind of rule names its own fields."""
    return RECORDS | {kind.record: Record(kind.rule, kind.fields) for kind in KINDS}


def _tagged(tag: str, fields: dict[str, Any]) -> dict[str, Any]:
    return {"record": tag} | {name: encode(value) for name, value in fields.items()}


def _as_record(value: Any) -> dict[str, Any] | None:
    if isinstance(value, Rules):
        lists = {kind.listed_as: value.of(kind.rule) for kind in KINDS}
        return _tagged("relations", written(value, _RULE_SET) | lists)
    for tag, (kind, names) in _records().items():
        if type(value) is kind:
            return _tagged(tag, written(value, names))
    return None


def _decoded(record: dict[str, Any], names: Names) -> dict[str, Any]:
    return {name: decode(value) for name, value in arguments(record, names).items()}


def _from_record(record: dict[str, Any]) -> Any:
    if record["record"] == "relations":
        by_kind = {kind.rule: decode(record.get(kind.listed_as, [])) for kind in KINDS}
        return Rules(by_kind=by_kind, **_decoded(record, _RULE_SET))
    kind, names = _records()[record["record"]]
    return kind(**_decoded(record, names))


def encode(value: Any) -> Any:
    return to_plain(value, as_record=_as_record)


def decode(plain: Any) -> Any:
    return from_plain(plain, _from_record)
