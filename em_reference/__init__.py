"""Mixtures of scale mixtures of skew-normals with values missing at random, fitted by ECM.

The names in `__all__` are the public interface; other submodules are internal.
"""

from em_reference import paper
from em_reference.distribution import impute, logpdf, moments, responsibilities, simulate
from em_reference.ecm.fitting import fit, step
from em_reference.ecm.result import ECMResult
from em_reference.errors import CollapseError, ConvergenceWarning, InputError
from em_reference.families import FAMILIES
from em_reference.gap_law import ExtendedSkewNormal, conditional
from em_reference.parameters import Parameters
from em_reference.skewness import delta_to_skew, skew_to_delta

__all__ = [
    "FAMILIES",
    "CollapseError",
    "ConvergenceWarning",
    "ECMResult",
    "ExtendedSkewNormal",
    "InputError",
    "Parameters",
    "conditional",
    "delta_to_skew",
    "fit",
    "impute",
    "logpdf",
    "moments",
    "paper",
    "responsibilities",
    "simulate",
    "skew_to_delta",
    "step",
]
