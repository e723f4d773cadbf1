"""Geweke's test of the sweep with an analysis. Each run starts from a draw of the joint law."""

import functools

import numpy as np
import pytest

from bayes_smsn.blocks.analysis import block
from bayes_smsn.blocks.analysis.gaps import PredictorGaps
from bayes_smsn.blocks.analysis.outcome import Outcome
from bayes_smsn.blocks.analysis.random_effects import RandomEffects
from bayes_smsn.blocks.analysis.traits import TraitGaps
from bayes_smsn.blocks.levels import groups
from bayes_smsn.outcomes.general import GeneralLaw
from bayes_smsn.sampling.predictor_jumps import PredictorJumps
from validation import analysis_joint, geweke
from validation.analysis_joint import PAIRS, A
from validation.latent_joint import P
from validation.monte_carlo import z_limit
from validation.outcome_laws import LAWS

pytestmark = pytest.mark.slow
N_RUNS, N_SWEEPS = 250, 6
FEW_RUNS = 20  # enough for each Metropolis step to be accepted in some


def log_distance(vectors, covariance):
    return np.log((vectors @ np.linalg.inv(covariance) * vectors).sum(axis=1)).mean()


def features(state, family):
    """Bounded or logged, so that every one has a variance."""
    draw = state.draw
    latent = state.latent
    values = np.column_stack(
        [latent[:, :2] + 0.5, 1 + (latent[:, 2] > -0.6) + (latent[:, 2] > 0.5), latent[:, 3:] + 0.5]
    )
    values = np.delete(values, 4, axis=1)
    values[:, 3] = (latent[:, 3] < 0.3) & (latent[:, 4] > 0)
    fixed, random = analysis_joint.terms_of(values)
    trait, levels, effects = analysis_joint.of_rows(draw)
    own = (random * effects).sum(axis=1)
    error = latent[:, :P] - levels - draw["weights"] @ draw["mu"]
    moved = fixed @ draw["term_effects"][:3, A]
    deviations = draw["group_vectors"] - draw["group_mean"]
    if (outer := draw.get("outer_1_group_vectors")) is not None:
        deviations = deviations - outer[PAIRS, 1:]
    found = {
        "x": np.log1p(error[0, 0] ** 2),
        "predictors": np.log1p(error[:, [0, 2, 3, 4]] ** 2).mean(),
        "moved column": np.log1p((error[:, A] - moved) ** 2).mean(),
        "and its terms": np.tanh((error[:, A] - moved) * moved).mean(),
        "and its random effects": np.log1p((error[:, A] - moved - own) ** 2).mean(),
        "effects": (draw["term_effects"] ** 2).sum(),
        "trait": np.log1p((trait[0] - draw.get("outer_1_group_mean", draw["group_mean"])[0]) ** 2),
        "groups": log_distance(deviations, draw["group_covariance"]),
        "omega": np.linalg.slogdet(draw["omega"])[1].mean(),
    }
    if "random_effects" in draw:
        found["random effects"] = log_distance(draw["random_effects"], draw["random_covariance"])
        found["their covariance"] = np.linalg.slogdet(draw["random_covariance"])[1]
    if outer is not None:
        between = draw["outer_1_random_effects"]
        found |= {
            "pairs": log_distance(
                outer - draw["outer_1_group_mean"], draw["outer_1_group_covariance"]
            ),
            "their effects": log_distance(between, draw["outer_1_random_covariance"]),
            "and the groups'": np.tanh(between[PAIRS] * draw["random_effects"]).mean(),
        }
    if law := LAWS.get(family):
        columns = latent[:, P + 1 :]
        rows = analysis_joint.rows_of(values, draw)
        found["coefficients"] = (draw["outcome_coefficients"] ** 2).sum()
        found["outcome"] = np.log1p(columns[0, 0])
        found["fit"] = np.arcsinh(law.log_likelihood(draw, rows, columns))
        found["further parameters"] = law.summary(draw)
    return found


@functools.cache
def tables(family, is_nested=False):
    rng = np.random.default_rng(0)
    return [analysis_joint.simulate(family, rng, is_nested) for _ in range(N_RUNS)]


@pytest.mark.parametrize(
    "design",
    [("gaussian",), *((family,) for family in LAWS), ("gaussian", True), ("binomial", True)],
    ids=str,
)
def test_the_sweep_keeps_the_joint_distribution_and_moves_every_part(design):
    runs = geweke.run_from(tables(*design), N_SWEEPS)
    scores = geweke.scores(runs, functools.partial(features, family=design[0]))
    assert max(map(abs, scores.values())) < z_limit(len(scores)), scores
    assert not geweke.frozen(runs)
    assert not geweke.frozen(runs[:FEW_RUNS])


def test_a_broken_update_is_caught():
    with analysis_joint.with_the_outcome_counted_twice():
        runs = geweke.run_from(tables("poisson"), N_SWEEPS)
    scores = geweke.scores(runs, functools.partial(features, family="poisson"))
    assert max(map(abs, scores.values())) > z_limit(len(scores)), scores


@pytest.mark.parametrize(
    ("owner", "name", "part"),
    [
        (block, "draw_effects", "term_effects"),
        (GeneralLaw, "draw_parameters", "dispersion"),
        (Outcome, "draw_gaps", "outcome_missing"),
        (RandomEffects, "update", "random_effects"),
        (TraitGaps, "step", f"column {P}'s gaps"),
        (groups, "draw_groups", "group_vectors"),
    ],
)
def test_an_update_that_never_runs_is_caught(owner, name, part, monkeypatch):
    monkeypatch.setattr(owner, name, lambda *_: {})
    assert part in geweke.frozen(geweke.run_from(tables("poisson")[:FEW_RUNS], N_SWEEPS))


@pytest.mark.parametrize(("owner", "name"), [(PredictorGaps, "step"), (PredictorJumps, "move")])
def test_each_of_the_two_moves_of_predictors_works_alone(owner, name, monkeypatch):
    """Either would hide that the other never runs."""
    monkeypatch.setattr(owner, name, lambda *_: None)
    runs = geweke.run_from(tables("gaussian")[:FEW_RUNS], N_SWEEPS)
    assert "predictor_gaps" not in geweke.frozen(runs)
