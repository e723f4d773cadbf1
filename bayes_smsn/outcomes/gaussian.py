"""A measurement, whose mean is linear in the terms."""

from bayes_smsn.outcomes.base import Observed, OutcomeFamily


class Gaussian(OutcomeFamily):
    name = "gaussian"
    aliases = ("linear", "normal")
    title = "linear"

    def suits(self, outcome: Observed) -> bool:
        return True
