"""Groups whose levels move in time. model/levels.py states the law, and motion.py the steps."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_smsn.blocks.block import Block, Dims, Draw, Tensors, Values
from bayes_smsn.blocks.levels.covariance import Covariance
from bayes_smsn.blocks.levels.curve import SharedCurve, Term, normal_of
from bayes_smsn.blocks.levels.groups import GroupLevels
from bayes_smsn.blocks.levels.motion import Motion
from bayes_smsn.blocks.levels.offsets import Likelihood, choose
from bayes_smsn.blocks.levels.smoother import Steps
from em_reference.arrays import Floats, Ints

if TYPE_CHECKING:
    from bayes_smsn.model.specification import Specification


class TimedLevels(GroupLevels):
    """A step's t law is a normal with a gamma weight, which each update draws afresh."""

    parts = ("level", "change")
    period = 4  # an update costs as much as five sweeps, and goes about as far as four of them

    def __init__(self, spec: "Specification") -> None:
        super().__init__(spec)
        self.step_covariance = Covariance("step_covariance", "column", self.p, self.priors)
        self.curve = SharedCurve(spec) if len(self.panel.knots[0]) else None

    @property
    def inner(self) -> list[Block]:
        return super().inner + ([self.curve] if self.curve else [])

    @property
    def stored(self) -> Dims:
        return super().stored | self.step_covariance.stored | {"reversion": ()}

    @property
    def dims(self) -> Dims:
        return super().dims | self.step_covariance.dims

    def start(self, rng: np.random.Generator) -> Draw:
        panel = self.panel
        assert panel.clock
        own = {
            "wander": np.zeros((len(panel.node_groups), self.p)),
            "step_covariance": 0.3 / math.sqrt(panel.clock.span) * np.eye(self.p),
            "reversion": np.array(math.exp(self.priors.reversion_centre)),
            "time_missing": choose(np.where(panel.options >= 0, 0.0, -np.inf), rng),
        }
        return super().start(rng) | own | (self.curve.start() if self.curve else {})

    def _nodes(self, state: Draw) -> Ints:
        panel = self.panel
        nodes = self.panel.nodes.copy()
        nodes[panel.untimed] = panel.options[np.arange(len(panel.untimed)), state["time_missing"]]
        return nodes

    def _changes(self, vectors: Any) -> Any:
        return vectors[:, self.q + self.p :].take(self.panel.node_groups, axis=0)

    def trends(self, vectors: Any, motion: Motion) -> Any:
        """(nodes, p) the groups' own levels, but for their wander."""
        return self.starts(vectors) + motion.reach[:, None] * self._changes(vectors)

    def _levels(self, state: Draw, motion: Motion) -> Floats:
        shared = self.panel.basis @ self.curve.at_knots(state) if self.curve else 0.0
        return np.asarray(self.trends(state["group_vectors"], motion) + state["wander"] + shared)

    def offsets(self, state: Draw) -> Floats:
        levels = self._levels(state, Motion(self.panel, state["reversion"]))
        return levels.take(self._nodes(state), axis=0)

    @property
    def _time_column(self) -> int:
        time = self.spec.data.encoding.time
        assert time
        return time.span.start

    def fill(self, state: Draw, latent: Floats) -> None:
        super().fill(state, latent)
        chosen = self.panel.option_values[np.arange(len(self.panel.untimed)), state["time_missing"]]
        latent[self.panel.untimed, self._time_column] = chosen

    def time_odds(self, state: Draw, rows: Likelihood, levels: Floats) -> Floats:
        """(untimed, options) on the log scale."""
        panel = self.panel
        changes = levels[panel.options] - levels[self._nodes(state)[panel.untimed], None]
        return np.where(panel.options >= 0, rows.log_ratios(panel.untimed, changes), -np.inf)

    def _place_untimed(
        self, state: Draw, rows: Likelihood, motion: Motion, rng: np.random.Generator
    ) -> Likelihood:
        if not len(self.panel.untimed):
            return rows
        levels = self._levels(state, motion)
        before = self._nodes(state)
        state["time_missing"] = choose(self.time_odds(state, rows, levels), rng)
        rows = Likelihood(rows.information, rows.pull.copy())
        rows.move(levels[self._nodes(state)] - levels[before])
        return rows

    def _distances(self, state: Draw, motion: Motion, wander: Floats) -> Floats:
        steps = motion.steps_of(wander)
        precision = np.linalg.inv(state["step_covariance"])
        return np.asarray(np.einsum("ij,ij->i", steps @ precision, steps))

    def draw_weights(self, state: Draw, motion: Motion, rng: np.random.Generator) -> Floats:
        df = self.priors.step_df
        distances = self._distances(state, motion, state["wander"])
        return np.asarray(
            rng.standard_gamma((df + self.p) / 2, len(distances)) * 2 / (df + distances)
        )

    def draw_paths(
        self,
        state: Draw,
        nodes: Likelihood,
        motion: Motion,
        weights: Floats,
        rng: np.random.Generator,
    ) -> None:
        by_node = np.zeros(len(motion.carry))
        precision = np.linalg.inv(state["step_covariance"])
        by_node[self.panel.has_step] = weights / motion.spread**2
        steps = Steps(
            self.panel.first_nodes,
            motion.carry,
            motion.gain,
            by_node,
            float(motion.pull_in),
            precision,
        )
        levels = self.trends(state["group_vectors"], motion) + state["wander"]
        levels = self.draw_levels(state, nodes, steps, levels, rng)
        state["wander"] = levels - self.trends(state["group_vectors"], motion)

    def log_reversion_target(
        self, state: Draw, reversion: float, motion: Motion, wander: Floats
    ) -> float:
        """The log density of log(reversion) and the wander, with the weights integrated out."""
        df = self.priors.step_df
        priors = self.priors
        steps = (df + self.p) * np.log1p(self._distances(state, motion, wander) / df).sum()
        prior = ((math.log(reversion) - priors.reversion_centre) / priors.reversion_sd) ** 2
        return float(-0.5 * (steps + prior) - self.p * np.log(motion.spread).sum())

    def _update_reversion(
        self, state: Draw, nodes: Likelihood, motion: Motion, rng: np.random.Generator
    ) -> Motion:
        """A Metropolis step, which holds either the levels or the wander."""
        old = float(state["reversion"])
        new = old * math.exp(2.0 * 0.02 ** rng.random() * rng.standard_normal())
        moved = Motion(self.panel, new)
        change = (moved.reach - motion.reach)[:, None] * self._changes(state["group_vectors"])
        wander, change = (
            (state["wander"] - change, 0 * change)
            if rng.random() < 0.5
            else (state["wander"], change)
        )
        gain = self.log_reversion_target(state, new, moved, wander)
        gain += nodes.log_ratios(slice(None), change[:, None]).sum()
        if (
            not gain - self.log_reversion_target(state, old, motion, state["wander"])
            > -rng.standard_exponential()
        ):
            return motion
        nodes.move(change)
        state["reversion"] = np.array(new)
        state["wander"] = wander
        return moved

    def _update_covariances(
        self,
        state: Draw,
        nodes: Likelihood,
        motion: Motion,
        weights: Floats,
        rng: np.random.Generator,
    ) -> None:
        deviations, prior = self.update_population(state, rng)
        steps = motion.steps_of(wander := state["wander"]) * np.sqrt(weights)[:, None]
        prior = np.r_[prior, self.step_covariance.update(state, steps, rng)]
        starts, changes = np.hsplit(deviations.take(self.panel.node_groups, axis=0), 2)
        parts = np.hstack([starts, changes * motion.reach[:, None], wander])
        multipliers = nodes.draw_multipliers(parts, prior, rng)
        nodes.move(parts @ (np.tile(np.eye(self.p), (3, 1)) * (multipliers - 1)[:, None]))
        self.rescale(state, multipliers[: -self.p])
        self.step_covariance.rescale(state, multipliers[-self.p :])
        state["wander"] = wander * multipliers[-self.p :]

    def _trade_with_curve(
        self,
        state: Draw,
        motion: Motion,
        weights: Floats,
        is_free: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Shift the curve, and the groups' mean start and change, so that no row's level moves."""
        assert self.curve
        panel = self.panel
        p = self.p
        q = self.q
        basis = self.panel.basis
        at_first = basis[panel.first_nodes[:-1]]
        count = basis.shape[1]
        by_wander = np.column_stack(
            [at_first[panel.node_groups] - basis, 0 * motion.reach, -motion.reach]
        )
        by_start = np.column_stack([-at_first, np.tile([-1.0, 0.0], (len(at_first), 1))])
        roots = np.sqrt(weights)[:, None]
        means = state["group_mean"][q:].reshape(2, p)
        of_steps, of_vectors = (
            np.linalg.inv(state[f"{name}_covariance"]) for name in ("step", "group")
        )
        slopes = (self.means(state) - state["group_vectors"]) @ of_vectors[:, q : q + p]
        terms = [
            self.curve.prior_term(state, 2),
            Term(
                roots * motion.steps_of(by_wander),
                of_steps,
                -roots * motion.steps_of(state["wander"]) @ of_steps,
            ),
            Term(by_start, of_vectors[q : q + p, q : q + p], slopes),
            Term(
                np.eye(2, count + 2, count),
                np.eye(p) / self.priors.mean_sd**2,
                -means / self.priors.mean_sd**2,
            ),
        ]
        shift = self.curve.shift(state, normal_of(terms), is_free, rng)
        moves = np.zeros_like(state["group_vectors"])
        moves[:, q : q + p] = -at_first @ shift[:count]
        moves[:, q + p :] = shift[-1]
        state["group_vectors"] = state["group_vectors"] + moves
        state["wander"] = state["wander"] + by_wander @ shift
        state["group_mean"] = state["group_mean"] + np.r_[np.zeros(q), shift[count:].ravel()]

    def update(
        self, state: Draw, rows: Likelihood, rng: np.random.Generator, holds_parameters: bool
    ) -> None:
        motion = Motion(self.panel, state["reversion"])
        learns = not holds_parameters
        rows = self._place_untimed(state, rows, motion, rng)
        nodes = rows.summed(self._nodes(state), len(motion.carry))
        motion = self._update_reversion(state, nodes, motion, rng) if learns else motion
        weights = self.draw_weights(state, motion, rng)
        self.draw_paths(state, nodes, motion, weights, rng)
        loadings = np.column_stack([np.ones(len(motion.reach)), motion.reach])
        self.update_above(state, nodes, loadings, rng, holds_parameters)
        if learns:
            self._update_covariances(state, nodes, motion, weights, rng)
        if self.curve and (is_free := self.curve.is_free(holds_parameters)).any():
            self.curve.shift(state, self.curve.given_rows(state, nodes), is_free, rng)
            self._trade_with_curve(state, motion, weights, np.r_[is_free, learns, learns], rng)
            if learns:
                self.curve.update_covariance(state, rng)

    def add_variables(self, earlier: Tensors, marginal: bool) -> Tensors:
        import pymc as pm
        import pytensor.tensor as pt

        panel = self.panel
        priors = self.priors
        vectors, latent = self.add_vectors(earlier)
        reversion = pm.LogNormal(
            "reversion", np.array(priors.reversion_centre), np.array(priors.reversion_sd)
        )
        motion = Motion(panel, reversion, pt)
        root = self.step_covariance.add_variable()
        levels = self.trends(vectors, motion)
        nodes = pt.as_tensor(panel.nodes)
        if count := int(panel.has_step.sum()):
            law = {"nu": np.array(priors.step_df), "mu": np.zeros(self.p), "chol": root}
            levels += motion.wander_of(pm.MvStudentT("steps", **law, shape=(count, self.p)))
        if self.curve:
            levels += panel.basis @ earlier["curve"]
        if len(panel.untimed):
            is_option = panel.options >= 0
            chosen = pm.Categorical(
                "time_missing", is_option / is_option.sum(axis=1, keepdims=True)
            )
            at = np.arange(len(is_option)), chosen
            nodes = nodes[panel.untimed].set(pt.as_tensor(panel.options)[at])
            latent = latent[panel.untimed, self._time_column].set(
                pt.as_tensor(panel.option_values)[at]
            )
        return {"offsets": earlier.get("offsets", 0.0) + levels[nodes], "latent": latent}

    def free_values(self, draw: Draw, rng: np.random.Generator | None) -> Values:
        own = {name: draw[name] for name in ("reversion", "time_missing")}
        own["steps"] = Motion(self.panel, draw["reversion"]).steps_of(draw["wander"])
        return super().free_values(draw, rng) | own | self.step_covariance.free_values(draw, rng)

    def read(self, values: Values) -> Draw:
        steps = values.get("steps", np.zeros((0, self.p)))
        own = {
            "reversion": values["reversion"],
            "wander": Motion(self.panel, values["reversion"]).wander_of(steps),
            "time_missing": values.get("time_missing", np.zeros(0, np.int64)),
        }
        return super().read(values) | own | self.step_covariance.read(values)
