"""The errors and warnings that both packages raise."""


class InputError(ValueError):
    """The data or an argument cannot be used as given."""


class ColumnError(InputError):
    """A fault that leaving out a column would mend."""


class CollapseError(ValueError):
    """Every start of the ECM collapsed or failed, so there is no estimate to report."""


class ConvergenceWarning(UserWarning):
    """A result is returned, but should not be trusted before reading the message."""
