"""The errors and warnings that both packages raise."""


class InputError(ValueError):
    """The data or an argument cannot be used as given."""


class CollapseError(ValueError):
    """Every start of the ECM collapsed or failed, so there is no estimate to report."""


class ConvergenceWarning(UserWarning):
    """A result is returned, but should not be trusted before reading the message."""
