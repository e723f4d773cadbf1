"""Names of `em_reference` that users of this package need too."""

from em_reference import FAMILIES, ConvergenceWarning, InputError

__all__ = ["FAMILIES", "ConvergenceWarning", "InputError"]
