"""The names that a file of the current format uses, each beside the attribute that holds it.

docs/files.md describes them. After a rename in the code, change only the attribute.
"""

from typing import Any, NamedTuple

from bayes_smsn.encoding.formula_columns import Analysis
from bayes_smsn.encoding.links.curve import Curve
from bayes_smsn.encoding.links.cutoffs import Cutoffs
from bayes_smsn.encoding.links.direct import Direct
from bayes_smsn.encoding.links.questions import Questions
from bayes_smsn.encoding.links.units import Units
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.model.hyperpriors import Hyperpriors
from bayes_smsn.model.levels import Clock, LevelPriors
from bayes_smsn.model.terms import TermPriors, TermScales, Whitening
from bayes_smsn.rules.equations import Equations
from bayes_smsn.rules.orders import Order
from bayes_smsn.rules.recodes import Recode
from bayes_smsn.rules.rule_set import Relations
from bayes_smsn.rules.skips import Skip
from bayes_smsn.sampling.draws import Diagnostics
from bayes_smsn.storage.plain import from_plain, to_plain
from bayes_smsn.table.censoring import Censoring
from bayes_smsn.table.column import Column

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
            labelled="is_labelled",
            lower_bound="low",
            upper_bound="high",
            plain="is_plain",
            logged="is_logged",
        ),
    ),
    "censoring": Record(Censoring, _names("detection_limits", cell_limits="given")),
    "relations": Record(
        Relations,
        _names(
            "columns",
            "recodes",
            "equations",
            "modelled",
            "traits",
            "orders",
            "skips",
            "anchors",
            one_hot_sets="groups",
        ),
    ),
    "recode": Record(Recode, _names("source", "target", "starts", "ends", "values", "monotone")),
    "equations": Record(
        Equations,
        _names("members", "coefficients", "constants", "steps", "spreads", "logged", "round_offs"),
    ),
    "order": Record(
        Order,
        _names(
            "low",
            "high",
            "units",
            "difference",
            "allowance",
            declared="is_declared",
            ratio="is_ratio",
        ),
    ),
    "skip": Record(Skip, _names("follow_ups", "gates", "values", "holds_zero", "unanswered")),
    "curve": Record(
        Curve, _names("column", "power", "shift", "knots", "latent_knots", "end_slopes")
    ),
    "grouping": Record(Grouping, _names("group", "time", "traits", "detected", groups="known")),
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
    "analysis": Record(Analysis, _names("family", "outcome", "group", "added", formula="text")),
    "term_scales": Record(
        TermScales, _names("positions", "learned", "fixed", "random", "outcome", "slopes", "priors")
    ),
    "whitening": Record(Whitening, _names("centre", "weights")),
    "term_priors": Record(
        TermPriors, _names("effect_sd", "coefficient_sd", "intercept_sd", "dispersion_sd")
    ),
    "direct": Record(Direct, _names("column", "counts")),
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


def _as_record(value: Any) -> dict[str, Any] | None:
    for tag, (kind, names) in RECORDS.items():
        if isinstance(value, kind):
            return {"record": tag} | {k: encode(v) for k, v in written(value, names).items()}
    return None


def _from_record(record: dict[str, Any]) -> Any:
    kind, names = RECORDS[record["record"]]
    return kind(**{name: decode(value) for name, value in arguments(record, names).items()})


def encode(value: Any) -> Any:
    return to_plain(value, as_record=_as_record)


def decode(plain: Any) -> Any:
    return from_plain(plain, _from_record)
