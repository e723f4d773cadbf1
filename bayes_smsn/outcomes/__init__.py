"""The law of an analysis's outcome given its terms. A new family is a module, listed here."""

from bayes_smsn.outcomes.base import OutcomeFamily
from bayes_smsn.outcomes.binomial import Binomial
from bayes_smsn.outcomes.gaussian import Gaussian
from bayes_smsn.outcomes.poisson import Poisson

FAMILIES: list[OutcomeFamily] = [Binomial(), Poisson(), Gaussian()]
"""An outcome takes the first that `suits` it, unless one is asked for."""
