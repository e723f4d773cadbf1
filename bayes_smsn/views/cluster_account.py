"""An analysis of a fit's clusters in words, from what was run."""

from bayes_smsn import __version__
from bayes_smsn.clustering.fitted import FittedModel
from bayes_smsn.pooling.clusters.matching import CYCLES, DONORS
from bayes_smsn.pooling.clusters.models import MembershipModel
from bayes_smsn.pooling.clusters.study import ClusterStudy
from bayes_smsn.views import pooled_text
from bayes_smsn.views.accounts import Account, Simpler
from bayes_smsn.views.fit_text import fit_sentences
from bayes_smsn.views.text import capitalised, joined


class ClusterAccount(Account):
    has_likelihood = False

    def __init__(self, study: ClusterStudy, fitted: FittedModel) -> None:
        self._study = study
        self._fitted = fitted
        self.run = study.run
        self.seed = study.seed
        self.model = study.model
        self.is_sound = not (self.doubts or fitted.likeliest.sample.diagnostics.problems)

    @property
    def doubts(self) -> list[str]:
        if not self._fitted.solutions:
            return self._study.doubts
        rivals = (
            f"These are the clusters of the likeliest of {len(self._fitted.solutions)} rival "
            "solutions, and the intervals leave out the doubt between those. Analyse the others in "
            "fit.solutions too."
        )
        return [rivals, *self._study.doubts]

    def _what_was_fitted(self) -> str:
        model = self._study.model
        text = f"the {model.title} {model.formula.text}"
        if isinstance(model, MembershipModel):
            return f"{text}, against cluster {model.clusters[model.reference]!r}"
        if model.family.has_event:
            return f"{text} for {model.formula.outcome} = {model.event}"
        return text

    def sentences(self) -> list[str]:
        found = [
            f"{capitalised(self._what_was_fitted())}, corrected for misclassification and pooled "
            f"over {len(self.run.results)} posterior draws."
        ]
        if gaps := self._study.gap_counts:
            found.append(f"Gaps in {joined(gaps)} were imputed under each draw.")
        if self._fitted.likeliest.sample.diagnostics.problems:
            found.append("The fit did NOT converge, so treat this as provisional.")
        return found + self.doubts

    def _gaps(self) -> list[str]:
        gaps = self._study.gap_counts
        if not gaps:
            return ["No value was missing in the variables of this analysis."]
        n = len(self._study.clusters.memberships)
        counts = joined(f"{title} ({count:,}, {count / n:.1%})" for title, count in gaps.items())
        chained = f", in {CYCLES} cycles of chained equations" if len(gaps) > 1 else ""
        return [
            f"Values were missing in {counts}. Taking them to be missing at random, we imputed "
            f"them under each draw by predictive mean matching with {DONORS} donors{chained}, from "
            "the cluster probabilities and the other variables of the analysis."
        ]

    def _caveats(self) -> list[str]:
        found = []
        if self.run.failures:
            found.append(f"{self.run.failure_sentence} Those were left out.")
        if circular := self._study.circular:
            found.append(f"The clusters were formed from {joined(circular)}, so this is circular.")
        if dependence := self._study.dependence:
            found.append(
                f"That assumption failed a test: within the clusters, {dependence.column} and "
                f"{dependence.clustered} had a rank correlation of {dependence.correlation:.2f}."
            )
        return found

    def methods(self) -> str:
        sentences = [
            *fit_sentences(self._fitted),
            f"Leaving the clusters as they were, we fitted {self._what_was_fitted()}.",
            "We corrected for misclassification by the weights of Bolck, Croon and Hagenaars "
            "(2004), with proportional assignment and sandwich standard errors. This assumes that "
            "within a cluster the variables of the analysis are independent of the clustered ones.",
            *self._caveats(),
            f"The classification table was computed under each of {len(self.run.attempts)} "
            "posterior draws, to carry the uncertainty about the clusters.",
            *self._gaps(),
            pooled_text.pooling_sentences(self.run),
            f"We used bayes-smsn {__version__}, with seed {self._fitted.seed} for the chains and "
            f"{self.seed} for the analysis.",
        ]
        return " ".join(sentences)

    def simpler(self) -> Simpler:
        rows = ", complete rows" if self._study.gap_counts else ""
        return Simpler(
            self._study.uncorrected,
            f"by the likeliest cluster{rows}",
            "corrected for misclassification",
            "Taking each row to be in its likeliest cluster shrinks the differences.",
        )
