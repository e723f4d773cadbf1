"""The largest formulas accepted. Each is checked before anything is expanded."""

from em_reference.errors import InputError

MOST_CHARACTERS = 20_000  # far more than any typed formula has
MOST_TERMS = 1_000  # after expansion, which a few stars can make huge
MOST_COEFFICIENTS = 5_000  # their covariance then takes 200 MB
# These three keep the readers within Python's limit on recursion.
MOST_TYPED_TERMS = 300
MOST_BRACKETS = 50
MOST_DEPTH = 300


def check_size(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"The formula has more than {most:,} {what}, which is the limit.")
