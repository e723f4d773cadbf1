"""The law of an analysis's outcome given its terms. A new family is a module, listed here."""

from bayes_smsn.outcomes.base import OutcomeFamily
from bayes_smsn.outcomes.binomial import Binomial
from bayes_smsn.outcomes.cox import Cox
from bayes_smsn.outcomes.gaussian import Gaussian
from bayes_smsn.outcomes.multinomial import Multinomial
from bayes_smsn.outcomes.negative_binomial import NegativeBinomial
from bayes_smsn.outcomes.ordinal import Ordinal
from bayes_smsn.outcomes.poisson import Poisson
from bayes_smsn.outcomes.trials import Trials

FAMILIES: list[OutcomeFamily] = [
    Cox(),
    Trials(),
    Binomial(),
    Ordinal(),
    Multinomial(),
    Poisson(),
    NegativeBinomial(),
    Gaussian(),
]
"""An outcome takes the first that `suits` it, unless one is asked for."""
