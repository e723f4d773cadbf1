"""A count that varies more than a Poisson's. The imputer takes every count as such."""

from bayes_smsn.outcomes.base import Observed
from bayes_smsn.outcomes.poisson import Poisson
from bayes_smsn.regression.likelihood import Likelihood, Sample
from bayes_smsn.regression.negative_binomial import NegativeBinomialLikelihood


class NegativeBinomial(Poisson):
    name = "negative-binomial"
    aliases = ("negative_binomial", "negative binomial", "negbin")
    title = "negative binomial"
    has_own_likelihood = True
    may_be_overdispersed = False

    def suits(self, outcome: Observed) -> bool:
        return False

    def likelihood(self, sample: Sample, n_levels: int) -> Likelihood:
        return NegativeBinomialLikelihood(sample)
