"""One Markov chain on a specification. It serves clusters, imputers, new rows and PyMC alike."""

from collections.abc import Iterable, Iterator
from functools import cached_property, reduce

import numpy as np

from bayes_smsn.blocks.analysis.block import AnalysisTerms
from bayes_smsn.blocks.block import Draw
from bayes_smsn.blocks.choice import offset_blocks
from bayes_smsn.blocks.components.learned import learned_in, with_learned
from bayes_smsn.blocks.levels.offsets import Likelihood, OffsetBlock, update_in_turn
from bayes_smsn.blocks.state import State, new_state
from bayes_smsn.encoding.cells import Cells
from bayes_smsn.model.observations import Observations
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.draws import copied
from bayes_smsn.sampling.joint_gaps import JointGapStep
from bayes_smsn.sampling.latent_table import LatentTable
from bayes_smsn.sampling.latents import draw_precisions
from bayes_smsn.sampling.predictor_jumps import PredictorJumps
from bayes_smsn.sampling.row_law import RowLaw
from bayes_smsn.sampling.rows.locations import redraw_gaps, shift_rows, weigh_locations
from bayes_smsn.sampling.sweep import Plan, sweep
from em_reference.arrays import Floats
from em_reference.errors import InputError
from em_reference.kernels.mixture import FREE, Mixture

_MOSTLY_INTERVALS = 0.3  # the share of a column's cells from which a stretch is worth its cost
_COLLAPSE_EVERY = 2  # sweeps, since the step is dear
_JOINT_EVERY = 4  # sweeps; joint gaps hold their groups' levels still until they move
_FEWEST_COLUMNS = 16  # in fewer, plain sweeps move rows freely


class PrecisionError(InputError):
    def __str__(self) -> str:
        return (
            "The sampler lost precision: a cluster became singular. Look for extreme values, such "
            "as a code for a gap, or collinear columns. In fit, a larger Priors(omega_scale=...) "
            "may help."
        )


def _pivots(seen: Observations, limits: Cells) -> Floats:
    pivots = np.full(seen.points.shape[1], np.nan)
    for j in np.flatnonzero(seen.is_interval.mean(axis=0) >= _MOSTLY_INTERVALS):
        ends = np.array([side[seen.is_interval[:, j], j] for side in limits])
        pivots[j] = np.median(ends[np.isfinite(ends)])
    return pivots


def _plan(spec: Specification, seen: Observations, table: LatentTable | None) -> Plan:
    """With the extra moves that parameters need when they are to be read, and not only used."""
    law = spec.structure.family.law
    n, p = seen.points.shape
    n_clusters = spec.structure.n_clusters
    if table and seen.limits:
        intervals = table.intervals._replace(columns=np.flatnonzero(seen.is_interval.any(axis=0)))
        # Points come first, so that they guide the proposals.
        order = np.argsort(np.isnan(seen.points).sum(axis=0), kind="stable")
        order = order if seen.is_interval.sum() >= n else order[:0].copy()
        return Plan(law, intervals, _pivots(seen, seen.limits), order)
    # In a wide table, a row's own share in Omega raises its log density by more than about two.
    is_wide = p >= _FEWEST_COLUMNS and n_clusters * p * p > 4 * n and n_clusters > 1
    may_collapse = spec.priors.standard.form == FREE and not seen.design.size
    return Plan(law, collapse_every=_COLLAPSE_EVERY if is_wide and may_collapse else None)


class Chain:
    """The state of the parameters, and of the rows `seen`, in standard units.

    Given `latent` values of every cell, the chain keeps a value in each gap too, and integrates
    the gaps out only in one sweep of `integrate_every`. That is several times quicker when most
    rows have their own pattern.
    """

    def __init__(
        self,
        spec: Specification,
        seen: Observations,
        start: Mixture,
        rng: np.random.Generator,
        latent: Floats | None = None,
        integrate_every: int = 1,
    ) -> None:
        self.spec = spec
        self.seen = seen
        self.rng = rng
        self._integrate_every = integrate_every
        self.mixture = copied(start)
        self.prior = spec.priors.standard
        self.precision = np.ones(len(seen))
        self.n_sweeps = 0
        self.holds_parameters = False
        self.blocks = offset_blocks(spec)
        self.offsets: Floats | None = np.zeros(seen.points.shape) if self.blocks else None
        """What those blocks add to the rows. The table holds what is left of them."""
        self.further: Draw = {k: v for block in self.blocks for k, v in block.start(rng).items()}
        law = spec.structure.family.law
        self._joint = JointGapStep(spec.data, law) if spec.data.joint_gaps else None
        self.is_held = seen.is_interval | self._joint.is_held if self._joint else seen.is_interval
        """The hidden cells that a sweep never integrates out: intervals, and joint gaps."""
        if latent is None and (self.blocks or self._joint):
            latent = seen.cells.standard_draws(rng)
        if latent is not None:
            latent = (
                np.where(np.isnan(seen.points), latent, seen.points) if spec.data.terms else latent
            )
            cells = seen.cells
            if self._joint:
                cells = Cells(*(np.where(self._joint.is_held, latent, side) for side in cells))
            self.table = LatentTable(cells, latent, seen.design, seen.classes)
            self.plan = Plan(law, self.table.intervals)
        elif seen.limits:
            inside = np.where(seen.limits.is_gap, 0.0, np.clip(0.0, *seen.limits))
            self.table = LatentTable(seen.limits, inside, seen.design, seen.classes)
            self.plan = _plan(spec, seen, self.table)
        else:
            self.plan = _plan(spec, seen, None)
        if not spec.priors.hyperpriors:
            self.plan = self.plan._replace(turns=np.ones(spec.structure.n_clusters, np.int64))
        if not self.mixture.coefficients.size:
            self.plan = self.plan._replace(has_covariates=None)
        self.rows = seen.rows if self.plan.intervals is None else self.table.by_pattern
        self._follow_offsets()

    def new_state(self) -> State:
        """Work space for sweeps, which is too large for an idle chain to keep."""
        return new_state(self.mixture, self.precision)

    def sweep(self, count: int, state: State) -> None:
        """The mixture's blocks in compiled code, and then each of the others that is due."""
        every = self._integrate_every
        hyper = None if self.holds_parameters else self.spec.priors.hyperpriors
        periods = [1 if self.holds_parameters else min(b.period, every) for b in self.blocks]
        joint_every = min(every, _JOINT_EVERY) if self.blocks else every
        while count:
            rows = self.rows
            run = count if every == 1 and not self._joint else 1
            if self._joint and not self.n_sweeps % joint_every:
                factors = self.spec.structure.factors(self.mixture)
                self._joint.move(self.table, self.latent(), factors, self.precision, self.rng)
            if phase := self.n_sweeps % every:
                rows = self.table.completed
                run = min(every - phase, count)
            elif self._jumps:
                self._jumps.move(self.further, self.table, self.mixture, self.precision, self.rng)
                self._follow_offsets()
            if self._joint:
                run = min(run, joint_every - self.n_sweeps % joint_every)
            run = min(
                [run, *(period - (self.n_sweeps + period // 2) % period for period in periods)]
            )
            prior = None if self.holds_parameters else self.prior
            self.prior = sweep(rows, self.plan, prior, hyper, run, self.rng, state) or self.prior
            self.n_sweeps = self.n_sweeps + run
            count = count - run
            pairs = zip(self.blocks, periods, strict=True)
            if due := [one for one, period in pairs if not (self.n_sweeps + period // 2) % period]:
                self._update_offsets(due, state)

    def _update_offsets(self, blocks: list[OffsetBlock], state: State) -> None:
        limits = self.table.intervals
        rows = Likelihood(*weigh_locations(self.rows, limits, self.rows.order, self.rng, state))
        update_in_turn(blocks, self.further, rows, self.rng, self.holds_parameters)
        self._follow_offsets()
        redraw_gaps(self.rows, limits, self.rng, state)

    @property
    def analysis(self) -> AnalysisTerms | None:
        return next((one for one in self.blocks if isinstance(one, AnalysisTerms)), None)

    @cached_property
    def _jumps(self) -> PredictorJumps | None:
        if not (self.analysis and len(self.analysis.gaps.rows)):
            return None
        return PredictorJumps(self.analysis.gaps, self.seen.cells, self.plan.law)

    def _follow_offsets(self) -> None:
        if self.offsets is not None:
            offsets = reduce(np.add, (block.offsets(self.further) for block in self.blocks))
            shift_rows(offsets - self.offsets, self.rows.order, self.rows, self.table.intervals)
            self.offsets = offsets

    def latent(self) -> Floats:
        """(n, latent columns) the value of every cell."""
        data = self.spec.data
        own = self.table.matrix()
        if self.offsets is not None:
            own = own + self.offsets
        elif own.shape[1] == len(data.encoding.names):
            return own
        latent = np.nan_to_num(data.all_cells.lower, neginf=0.0)
        latent[:, data.encoding.mixture_columns] = own[:, : len(data.encoding.mixture_columns)]
        for block in self.blocks:
            block.fill(self.further, latent)
        return latent

    def latent_gaps(self) -> Floats:
        """Those of `Data.open_gaps`."""
        if self.offsets is None:
            return self.table.take(self._gap_addresses)
        return self.latent()[self.spec.data.open_gaps.is_latent]

    @cached_property
    def _gap_addresses(self) -> np.ndarray:
        return self.table.addresses(*np.nonzero(self.spec.data.open_gaps.is_latent))

    def sweeps(self, counts: Iterable[int]) -> Iterator[None]:
        """Yield after each of these numbers of sweeps."""
        state = self.new_state()
        for count in counts:
            try:
                self.sweep(count, state)
            except np.linalg.LinAlgError as error:
                raise PrecisionError from error
            if not np.isfinite(self.mixture.mu.sum() + self.mixture.omega.sum()):
                raise PrecisionError
            yield

    @property
    def draw(self) -> Draw:
        """The parameters, and the offset blocks' latent variables. Later sweeps leave it alone."""
        learned = learned_in(self.prior) if self.spec.priors.hyperpriors else {}
        return copied(self.mixture)._asdict() | learned | self.further

    @draw.setter
    def draw(self, draw: Draw) -> None:
        for name, own in self.mixture._asdict().items():
            own[...] = draw.get(name, own)
        self.prior = with_learned(self.prior, draw)
        self.further |= {name: draw[name] for name in self.further if name in draw}
        self._follow_offsets()

    @cached_property
    def _held_addresses(self) -> np.ndarray:
        return self.table.addresses(*np.nonzero(self.is_held))

    @property
    def held_cells(self) -> Floats:
        """Their latent values, row by row."""
        return self.table.take(self._held_addresses) if self.is_held.any() else np.zeros(0)

    @held_cells.setter
    def held_cells(self, values: Floats) -> None:
        if self.is_held.any():
            self.table.put(self._held_addresses, values)

    @cached_property
    def given_limits(self) -> RowLaw:
        return RowLaw(self.seen, self.plan.law)

    @cached_property
    def given_cells(self) -> RowLaw:
        """The rows' law given the latent values that the held cells have now."""
        points = np.where(self.is_held, 0.0, self.seen.points)
        return RowLaw(Observations(points, self.seen.design), self.plan.law, self.rows)

    def move_to(self, mixture: Mixture) -> None:
        """Take these parameters, and draw U afresh to go with them."""
        self.draw = mixture._asdict()
        factors = self.spec.structure.factors(self.mixture)
        draw_precisions(self.rows, factors, self.plan.law, self.rng, self.precision)

    def restart(self, mixture: Mixture) -> None:
        """The same for parameters far away, which need other values in the interval cells."""
        if self.seen.limits and not self.blocks:
            drawn = self.given_limits.once(self.spec.structure.factors(mixture), self.rng)
            self.held_cells = drawn.gaps[0, self.is_held[np.isnan(self.seen.points)]]
        self.move_to(mixture)
