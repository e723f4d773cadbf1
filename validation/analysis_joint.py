"""The joint law of a grouped table with an analysis, drawn with SciPy alone.

It has the predictors x, grade and colour, a trait w, and the outcome y. Beside an outcome with its
own law, it has a column a that is outside the formula. If it is nested, its groups lie in pairs
within outer ones, to which the trait belongs.
"""

from dataclasses import dataclass
from unittest import mock

import numpy as np

from bayes_smsn.blocks.analysis.outcome import ScalarOutcome
from bayes_smsn.blocks.components.learned import learned_in
from bayes_smsn.blocks.variables import mixture_in
from bayes_smsn.encoding.links.direct import Direct
from bayes_smsn.encoding.roles import Analysis
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.model.priors import ResolvedPriors
from bayes_smsn.model.specification import Specification
from bayes_smsn.model.structure import Structure
from bayes_smsn.model.terms import TermScales, Whitening
from bayes_smsn.sampling.chain import Chain
from bayes_smsn.table.column import Column
from validation import latent_joint, levels_joint
from validation.latent_joint import P, straight
from validation.outcome_laws import LAWS, PRIORS, Rows

TERMS = "I(sin(x) * w) + I(x * (grade > 1)) + I(1 * (colour == 'b')) + (0 + sin(x) | id)"
K = 3
OUTCOME_WEIGHT = 0.3  # of each term by which the outcome moves the column a
GROUPS, N_CLUSTERS = np.repeat(np.arange(4), 3), 2
PAIRS = np.array([0, 0, 1, 1])
X, A, GRADE, COLOUR, W, Y = range(6)  # a continuous outcome takes the place of a


def _links(family):
    x, a, w = (
        straight(Column(name, "continuous"))
        for name in ("x", "a" if family != "gaussian" else "y", "w")
    )
    outcome = [Direct(one, np.zeros(0)) for one in LAWS[family].columns] if family in LAWS else []
    return [x, a, *latent_joint.ENCODING.links[2:], w, *outcome]


def terms_of(values):
    """The fixed ones, and the random ones."""
    x, grade, colour, w = values[:, [X, GRADE, COLOUR, W]].T
    fixed = np.column_stack([np.sin(x) * w, x * (grade > 1), colour == 1]) * [0.5, 0.3, 1]
    return fixed, np.column_stack([np.ones(len(x)), np.sin(x)])


def _specification(values, family, is_nested):
    links = _links(family)
    law = LAWS.get(family)
    n_own = law.n_terms if law else 0
    formula = f"{law.left} ~ {TERMS}{law.right}" if law else f"y ~ {TERMS}"
    outer, heights = (("pair",), {W: 1}) if is_nested else ((), {})
    analysis = Analysis(formula, family, Y if n_own else A, "id", outer=outer)
    grouping = Grouping("id", (), None, (W,), outer=outer, heights=heights)
    encoding = latent_joint.encoding_of(links, grouping, analysis)
    scales = TermScales(
        law.learned() if law else {},
        Whitening(np.zeros(1 + K), np.diag([0, 0.5, 0.3, 1])[:, 1:]),
        Whitening(np.zeros(1), np.eye(1)),
        Whitening(np.zeros(n_own), OUTCOME_WEIGHT * np.eye(n_own)),
        np.full((P, K), 0.1),
        PRIORS,
    )
    priors = ResolvedPriors.learned(latent_joint.FIXED, latent_joint.HYPER, levels_joint.PRIORS)
    nest = np.column_stack([GROUPS, PAIRS[GROUPS]]) if is_nested else GROUPS
    data = latent_joint.data_of(values, encoding, nest, scales)
    return Specification(data, Structure.of_imputer(N_CLUSTERS, data, None), priors)


@dataclass
class Simulated:
    spec: Specification
    draw: dict
    kappa: np.ndarray
    latent: np.ndarray

    def chain_at_the_truth(self, rng, integrate_every=2):
        seen = self.spec.data.observations
        chain = Chain(
            self.spec, seen, mixture_in(self.draw), rng, self.latent[:, :P], integrate_every
        )
        chain.draw, chain.precision[:] = self.draw, 1 / self.kappa[chain.rows.order]
        return chain


def _draw_tier(prefix, count, n_traits, rng):
    mean = rng.normal(0, levels_joint.PRIORS.mean_sd, n_traits + P)
    covariance = levels_joint.draw_covariance(n_traits + P, rng, n_traits, is_outer=bool(prefix))
    draw = {"group_mean": mean, "group_covariance": covariance}
    draw["group_vectors"] = mean + levels_joint.draw_normal(covariance, count, rng)
    draw["random_covariance"] = levels_joint.draw_covariance(2, rng)
    draw["random_effects"] = levels_joint.draw_normal(draw["random_covariance"], count, rng)
    return {prefix + name: value for name, value in draw.items()}


def of_rows(draw):
    """Each row's trait, its level and its random effects."""
    levels = draw["group_vectors"][GROUPS, -P:]
    effects = draw.get("random_effects", np.zeros((4, 2)))[GROUPS]
    if "outer_1_group_vectors" not in draw:
        return draw["group_vectors"][GROUPS, 0], levels, effects
    effects = effects + draw["outer_1_random_effects"][PAIRS[GROUPS]]
    return draw["outer_1_group_vectors"][PAIRS[GROUPS], 0], levels, effects


def rows_of(values, draw):
    """What the outcome's law needs."""
    fixed, random = terms_of(values)
    return Rows(fixed, (random * of_rows(draw)[2]).sum(axis=1), values[:, GRADE].astype(int) - 1)


def simulate(family, rng, is_nested=False):
    """The first group lacks its trait, and the first row its x."""
    n, encoding = len(GROUPS), latent_joint.encoding_of(_links("gaussian"))
    prior, mixture, _, kappa, cells = latent_joint.draw_everything(n, N_CLUSTERS, rng)
    draw = mixture._asdict() | learned_in(prior) | _draw_tier("", 4, 1 - is_nested, rng)
    if is_nested:
        draw |= _draw_tier("outer_1_", 2, 1, rng)
        draw["group_vectors"] += draw["outer_1_group_vectors"][PAIRS, 1:]
    if family == "multinomial":
        del draw["random_effects"], draw["random_covariance"]
    trait, levels, _ = of_rows(draw)
    latent = np.column_stack([cells + levels, trait])
    rows = rows_of(latent_joint.observe(latent, rng, encoding), draw)
    fixed, own = rows.terms, rows.random_part
    if law := LAWS.get(family):
        draw |= law.draw_parameters(K, rng)
        columns = law.draw(draw, rows, rng)
        fixed, own = np.hstack([fixed, OUTCOME_WEIGHT * law.terms(columns)]), 0.0
        latent = np.column_stack([latent, columns])
    draw["term_effects"] = np.zeros((fixed.shape[1], P))
    draw["term_effects"][:, A] = rng.normal(0, PRIORS.effect_sd, fixed.shape[1])
    latent[:, A] += fixed @ draw["term_effects"][:, A] + own
    values = latent_joint.observe(latent, rng, latent_joint.encoding_of(_links(family)))
    hidden = rng.random(values.shape) < 0.25
    hidden[0, [X, Y if law else A]] = True
    hidden[:, W] = (rng.random(4) < 0.25)[GROUPS] | (GROUPS == 0)
    hidden[:, Y + 1 :] = False
    if law and not law.may_have_gaps:
        hidden[:, [GRADE, Y]] = False
    if is_nested:
        hidden[:, W] = PAIRS[GROUPS] == 0
    draw["predictor_gaps"] = latent[:, [0, 2, 3, 4]][hidden[:, [X, GRADE, COLOUR, COLOUR]]]
    if law:
        draw["outcome_missing"] = values[hidden[:, Y], Y]
    spec = _specification(np.where(hidden, np.nan, values), family, is_nested)
    return Simulated(spec, draw, kappa, latent)


def with_the_outcome_counted_twice(response=ScalarOutcome.response):
    """A fault for the checks to find."""

    def doubled(outcome, state):
        found = response(outcome, state)
        return found._replace(value=2 * found.value, weight=2 * found.weight)

    return mock.patch.object(ScalarOutcome, "response", doubled)
