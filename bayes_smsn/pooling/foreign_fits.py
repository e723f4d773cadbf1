"""What can be told of a model that a user's function fitted."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np
from statsmodels.discrete.discrete_model import BinaryModel, CountModel, MultinomialModel
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import RegressionModel

from bayes_smsn.pooling.misfit import is_separated
from bayes_smsn.regression.conditioning import first_dependent

_SURVIVAL_PACKAGES = ("statsmodels.duration", "lifelines", "sksurv")
_ON_THE_LOG_SCALE = {
    "Logit",
    "Log",
    "MNLogit",
    "Poisson",
    "GeneralizedPoisson",
    "NegativeBinomial",
    "NegativeBinomialP",
    "ConditionalLogit",
    "ConditionalPoisson",
    "PHReg",
}
_PSEUDO_INVERSE_LIMIT = 1e14  # of the condition number: statsmodels drops what lies beyond 1e15


@contextmanager
def survival_calls() -> Iterator[set[str]]:
    """The modules for survival that this thread calls meanwhile. A function that returns bare
    estimates shows its model in no other way.
    """
    called: set[str] = set()

    def note(frame: FrameType, event: str, _: Any) -> None:
        if event == "call":
            module = str(frame.f_globals.get("__name__"))
            if module.startswith(_SURVIVAL_PACKAGES) and "fit" in frame.f_code.co_name:
                called.add(module)

    if sys.getprofile() is not None:  # a profiler is at work, and keeps its place
        yield called
        return
    sys.setprofile(note)
    try:
        yield called
    finally:
        sys.setprofile(None)


def is_survival(result: Any) -> bool:
    return type(getattr(result, "model", result)).__module__.startswith(_SURVIVAL_PACKAGES)


def has_diverged(result: Any) -> bool:
    """Whether it is a model of shares or counts whose outcomes are separated."""
    model: Any = getattr(result, "model", None)
    law = getattr(model, "family", None)
    is_share = isinstance(model, BinaryModel) or isinstance(law, families.Binomial)
    is_count = isinstance(model, CountModel) or isinstance(
        law, families.Poisson | families.NegativeBinomial
    )
    is_penalised = hasattr(result, "trimmed")
    if not (is_share or is_count) or is_penalised or isinstance(model, MultinomialModel):
        return False
    if not hasattr(result, "predict") or np.shape(fitted := result.predict()) != model.endog.shape:
        return False
    return is_separated(model.exog, model.endog, np.asarray(fitted), 1.0 if is_share else np.inf)


def scaling_doubts(result: Any) -> list[str]:
    model: Any = getattr(result, "model", None)
    if not isinstance(model, RegressionModel | GLM) or model.exog is None:
        return []
    if np.linalg.cond(model.exog) < _PSEUDO_INVERSE_LIMIT:
        return []
    if len(model.exog) <= model.exog.shape[1] or first_dependent(model.exog) is not None:
        return [
            "Some of the model's terms follow from the others, at least but for rounding, so "
            "statsmodels gave them arbitrary estimates. Drop a term, or centre its column."
        ]
    return [
        "The model's terms differ so much in size that statsmodels drops the smaller ones, and "
        "every estimate may be wrong. Rescale the large columns, or give analyse the formula."
    ]


def count_of_ratios(result: Any, n_terms: int) -> int:
    """How many of the first estimates are logs of ratios. A dispersion or a threshold is not. A
    bare pair does not show its scale, so it is taken at the user's word.
    """
    if isinstance(result, tuple):
        return n_terms
    model: Any = getattr(result, "model", None)
    link = getattr(getattr(model, "family", None), "link", model)
    is_ordered_logit = getattr(getattr(model, "distr", None), "name", None) == "logistic"
    if not (is_ordered_logit or type(link).__name__ in _ON_THE_LOG_SCALE):
        return 0
    return n_terms - int(getattr(model, "k_extra", 0))
