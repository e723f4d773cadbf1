"""Under a rule, gaps follow the mixture's law given that rule. They are not mended to fit it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_smsn as bs
from bayes_smsn.blocks.variables import mixture_in
from bayes_smsn.imputation.new_rows import draw_new_rows
from bayes_smsn.rules.skips import Skip, chance_unanswered
from tests.support import may_not_converge
from validation.monte_carlo import FALSE_ALARM, z_limit

pytestmark = may_not_converge
N_COMPLETE = N_HIDDEN = 1000  # so that a mean which is off by a quarter of an sd is caught


def ordered_pairs(n):
    rng = np.random.default_rng(0)
    pairs = np.sort(rng.normal(size=(n, 2)), axis=1)
    return pd.DataFrame(pairs, columns=["low", "high"]).assign(x=rng.normal(size=n))


def simulated_rows(spec, draw, count, rng):
    """From the hierarchy itself, with no sampler."""
    mixture = mixture_in(draw)
    z = rng.choice(len(mixture.weights), count, p=mixture.weights)
    tail, noise = mixture.tail[z, None], rng.normal(size=(count, 3, 1))
    skewed = mixture.delta[z] * np.abs(rng.normal(size=(count, 1)))
    skewed += (np.linalg.cholesky(mixture.omega)[z] @ noise)[..., 0]
    latent = mixture.mu[z] + skewed / np.sqrt(rng.gamma(tail / 2, 2 / tail))
    links = spec.data.encoding.links
    return np.column_stack([link.values(latent[:, [j]]) for j, link in enumerate(links)])


@pytest.mark.parametrize("high", [np.nan, -0.5])
def test_gaps_under_an_order_are_like_simulated_rows_that_keep_it(high):
    """With the parameters held: two joint gaps, and one gap below an observed cell."""
    options = {"seed": 0, "progress": False, "chains": 2, "max_sweeps": 25}
    fitted = bs.fit_imputer(ordered_pairs(40), order=[("low", "high")], **options)._fitted
    draw, rng = fitted.draws.for_new_rows().of_chain(0)[-1], np.random.default_rng(0)
    free = simulated_rows(fitted.spec, draw, 400_000, rng)
    free = free[~(np.abs(free[:, 1] - high) > 0.02)]
    kept = free[free[:, 0] <= free[:, 1]]
    new = pd.DataFrame({"low": np.full(8000, np.nan), "high": high, "x": np.nan})
    spec = fitted.spec.like(fitted.spec.data.settled.like(new))
    drawn = draw_new_rows(spec, [draw], 1, rng).reshape(len(new), -1)
    margins = (drawn[:, 1] if np.isnan(high) else high) - drawn[:, 0]
    theirs = kept[:, 1] - kept[:, 0]
    assert stats.ks_2samp(margins, theirs).pvalue > FALSE_ALARM
    assert stats.ks_2samp(drawn[:, 0], kept[:, 0]).pvalue > FALSE_ALARM
    assert len(kept) < 0.99 * len(free)
    assert margins.min() > 0  # mended rows would lie at zero


def drawn_where_hidden(truth, hidden):
    """The rows after the first `N_COMPLETE` lose these columns. Return one draw of those rows."""
    given = truth.copy()
    given.loc[N_COMPLETE:, hidden] = None
    imputer = bs.fit_imputer(given, group=False, seed=0, progress=False, chains=2, max_sweeps=50)
    return imputer.imputations(1, seed=0)[0][N_COMPLETE:]


def assert_means(scores):
    """Under the true law, each (rows,) score has the mean 0 and the variance 1. The law is learned
    from the complete rows, whose error counts twice: in the posterior's centre, and in its draw.
    """
    error = np.sqrt(1 / N_HIDDEN + 2 / N_COMPLETE)
    found = {name: np.mean(score) / error for name, score in scores.items()}
    assert max(map(abs, found.values())) < z_limit(len(found)), found


def standard_event(happened, chance):
    return (happened - chance) / np.sqrt(chance * (1 - chance))


@pytest.mark.parametrize(
    ("to_values", "to_terms"),
    [(np.positive, np.positive), (np.exp, np.log)],
    ids=["a sum", "a product"],
)
def test_two_gaps_share_their_total_as_the_true_law_does(to_values, to_terms):
    """Of two normal terms, each takes its share of the total's variance."""
    means, sds = np.array([3.0, 5.0]), np.array([0.3, 0.4])
    terms = np.random.default_rng(0).normal(means, sds, (N_COMPLETE + N_HIDDEN, 2))
    truth = pd.DataFrame(terms, columns=["a", "b"]).assign(total=terms.sum(axis=1))
    drawn = to_terms(drawn_where_hidden(to_values(truth), ["a", "b"]))
    assert_allclose(drawn["a"] + drawn["b"], drawn["total"], rtol=1e-6)

    total_sd = np.hypot(*sds)
    total = (drawn["total"] - means.sum()) / total_sd
    centre = means[0] + sds[0] ** 2 / total_sd * total
    rest = (drawn["a"] - centre) / (sds.prod() / total_sd)
    assert_means({"mean": rest, "slope": rest * total, "spread": (rest**2 - 1) / np.sqrt(2)})


def test_a_number_spreads_over_its_band_as_the_true_law_does():
    law, cuts = stats.norm(50, 10), np.array([-np.inf, 42, 55, np.inf])
    ages = law.rvs(N_COMPLETE + N_HIDDEN, np.random.default_rng(0))
    bands = np.digitize(ages, cuts[1:-1])
    truth = pd.DataFrame({"age": ages, "band": np.array(["young", "middle", "old"])[bands]})
    drawn = drawn_where_hidden(truth, ["age"])

    below, above = law.cdf([cuts[bands[N_COMPLETE:]], cuts[bands[N_COMPLETE:] + 1]])
    places = (law.cdf(drawn["age"]) - below) / (above - below)  # uniform under the true law
    tenths = np.digitize(places, [0.1, 0.5, 0.9])
    chances = [0.1, 0.4, 0.4, 0.1]
    assert_means({k: standard_event(tenths == k, chance) for k, chance in enumerate(chances)})


def test_a_town_takes_its_true_share_of_its_region():
    shares = pd.Series({"a": 0.3, "b": 0.15, "c": 0.05, "d": 0.1, "e": 0.4})
    regions = pd.Series({"a": "north", "b": "north", "c": "north", "d": "south", "e": "south"})
    towns = np.random.default_rng(0).choice(shares.index, N_COMPLETE + N_HIDDEN, p=shares)
    truth = pd.DataFrame({"town": towns, "region": regions[towns].to_numpy()})
    drawn = drawn_where_hidden(truth, ["town"])
    assert (drawn["town"].map(regions) == drawn["region"]).all()
    assert_means({town: standard_event(drawn["town"] == town, p) for town, p in shares.items()})


@pytest.mark.parametrize("lost_together", [False, True])
def test_how_often_a_row_without_its_gate_lacks_an_answer_is_learned(lost_together):
    rng, n = np.random.default_rng(0), 20_000
    smokes, lacks_gate, lacks_answer = rng.random((3, n)) < [[0.4], [0.2], [0.1]]
    has_answer = smokes & ~lacks_answer & ~(lacks_gate & lost_together)
    X = np.column_stack([np.where(lacks_gate, np.nan, smokes), np.where(has_answer, 5, np.nan)])
    chance = chance_unanswered(Skip((1,), (0,), (np.ones(1),)), X, np.zeros(X.shape, bool))
    error = np.sqrt(0.36 * 0.64 / lacks_gate.sum()) / 0.4  # of the share with an answer, rescaled
    assert chance == pytest.approx(1.0 if lost_together else 0.1, abs=4 * error)


@pytest.mark.parametrize(
    "options",
    [
        {"group": False},
        {"group": False, "analysis": "y ~ smoker"},
        {"group": False, "analysis": "smoker ~ y"},
        {"group": "person"},
        {"group": "person", "analysis": "y ~ smoker + (1 | person)"},
    ],
)
def test_empty_follow_ups_speak_for_a_closed_gate_whichever_block_draws_it(options):
    """Bayes's rule gives 0.09 for one empty row, and 0.01 for two. Without them it is 0.5."""
    rng, size = np.random.default_rng(0), 2 if options["group"] else 1
    person = np.arange(400) // size
    smokes, is_lost = (rng.random((2, 400)) < [[0.5], [0.3]])[:, person]
    frame = pd.DataFrame({"y": rng.normal(size=400), "smoker": np.where(smokes, "yes", "no")})
    frame["spent"] = np.where(smokes & (rng.random(400) > 0.1), rng.gamma(4, 5, 400), np.nan)
    frame = frame.assign(smoker=frame["smoker"].mask(is_lost))
    frame = frame.assign(person=person) if options["group"] else frame
    brief = {"seed": 0, "progress": False, "chains": 2, "max_sweeps": 200}
    imputer = bs.fit_imputer(frame, asked_if={"spent": {"smoker": "yes"}}, **options, **brief)
    is_blank = is_lost & frame["spent"].isna().groupby(person).transform("all")
    drawn = imputer.probabilities("smoker")["yes"][frame.index[is_blank]].mean()
    chance = imputer._fitted.settled.rules.of(Skip)[0].unanswered ** size
    share = (smokes[~is_lost]).mean()
    expected = share * chance / (share * chance + 1 - share)
    assert drawn == pytest.approx(expected, abs=z_limit() * np.sqrt(expected / is_blank.sum()))
    assert drawn < 0.25
