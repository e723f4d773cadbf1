"""Whether more sweeps would help chains that have not converged."""

from dataclasses import dataclass, replace

from bayes_smsn.clustering.settling import judged
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.budget import Budget, Sweeps
from bayes_smsn.sampling.diagnostics import LOWEST_ESS, diagnose
from bayes_smsn.sampling.draws import CLUSTERS, Sample
from bayes_smsn.sampling.solutions import SOLUTION, mixing_of_shares, solution_samples

APART = 1.1  # an R-hat that suggests different modes
_FEWEST_SWEEPS = 1500  # by which jumps have been fitted to a whole set of draws, and tried
_PATIENCE = 0.25  # of the usual budget, in which refitted jumps may yet free a stuck parameter


@dataclass(frozen=True)
class Outlook:
    spec: Specification
    until: str
    spent: int

    @property
    def budget(self) -> Sweeps:
        """The default one. If only a user's max_sweeps is too small, more sweeps would help."""
        return Budget().sweeps(self.spec)

    def _is_finished(self, sample: Sample) -> bool:
        """Whether a single solution has settled as far as it is going to."""
        found = sample.diagnostics
        if not found.problems:
            return True
        is_stuck = found.r_hat > APART and self.spent >= _PATIENCE * self.budget.usual
        is_stuck &= found.ess * self.budget.most < LOWEST_ESS * self.spent
        if not (is_stuck or self.until == CLUSTERS):
            return False
        return not judged(self.spec, sample, CLUSTERS, glance=True).diagnostics.problems

    def is_hopeless(self, sample: Sample) -> bool:
        """Whether each solution has settled, and the chains would not come to agree in time."""
        if self.spent < _FEWEST_SWEEPS:
            return False
        if SOLUTION not in sample.stats:
            return self.until != CLUSTERS and self._is_finished(sample)
        solution = sample.stats[SOLUTION]
        if mixing_of_shares(solution) * self.budget.usual >= LOWEST_ESS * self.spent:
            return False
        late = solution[:, solution.shape[1] // 2 :]
        if len(set(late.flat)) <= solution.max():  # the chains are leaving one, so its share falls
            return False
        for own in solution_samples(sample):
            found = diagnose(self.spec, own.draws, own.log_likelihood, "", glance=True)
            if not self._is_finished(replace(own, diagnostics=found)):
                return False
        return True
