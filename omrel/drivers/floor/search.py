"""The floor's loop over designs. It needs no fit and no design point, so it can begin anywhere.

Each cycle reads the sample at the design, takes new slopes if it has left the old ones behind, and
steps. The sample grows as the steps shorten, until it reaches the cov that was asked for.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from omrel.arrays import TINY, Array, Mask
from omrel.drivers.calibration.calibration import Calibration, Sampled
from omrel.drivers.calibration.constants import FAR
from omrel.drivers.calibration.learning import cov_needed
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.constants import BINDING, NEAR, NEGLIGIBLE, SLIGHT
from omrel.drivers.first_order.approximation import Approximation
from omrel.drivers.floor import constants as const
from omrel.drivers.floor.indices import LocalIndices, indices_of, is_lost
from omrel.drivers.floor.sample import Reading, SignSample
from omrel.drivers.floor.scatter import SampledScatter
from omrel.drivers.floor.subproblem import Candidate, Subproblem
from omrel.drivers.statement import Statement
from omrel.drivers.trust_region import RESTING_RADIUS, Box, TrustRegion
from omrel.drivers.verification.verdict import describe
from omrel.errors import ConvergenceError, ModelError
from omrel.log import purpose
from omrel.probability.normal import beta_of, pf_of


class Infeasible(Exception):
    """The search has come to rest at the least violation."""


class Floor:
    """It keeps the `best` design so far, for a study that ends by an error or by its budget."""

    _region: TrustRegion
    _model: LocalIndices | None
    _problem: Subproblem

    def __init__(
        self,
        given: Calibration,
        start: Array,
        statement: Statement,
        approximation: Approximation,
        scatter: SampledScatter,
        on_cycle: Callable[[Candidate, dict[str, Any]], None],
    ) -> None:
        """Of the `approximation` it takes only the sizes of the design variables."""
        self._given, self._statement, self._scatter = given, statement, scatter
        self._approximation, self._on_cycle = approximation, on_cycle
        self._goals = given.goals(np.full(given.asked.floors.size, -np.inf))
        self._targets = beta_of([goal.most for goal in self._goals])
        self._costs = np.array([goal.cost for goal in self._goals])
        self._sample = SignSample(given, self._goals)
        self.best = Candidate(np.inf, np.inf, start)

    def usual_runs(self, beta: Array | None) -> int:
        """Say what it will take, if the goals bind that the modes' rough `beta` suggests."""
        near = len(self._goals if beta is None else self._given.goals(beta))
        slopes = 2 * const.USUAL_ROUNDS * const.BLOCK * (self.best.design.size + 1)
        runs = max(near, 1) * (slopes + const.USUAL_VARIANCE / self._given.cov**2)
        return int(float(f"{runs:.1g}"))

    @purpose("plain sampling")
    def solve(self, most_cycles: int, stock: Stock | None = None) -> dict[str, Any]:
        """Give the result's fields at the optimum. With a `stock`, round the last one to that."""
        space, design = self._statement.model.space, self.best.design
        bounds = Box(space.lower, space.upper, self._sizes(design))
        if stock:
            bounds = self._problem.rounded(bounds, stock)
            design = self._problem.solve(bounds).design
        self._region = TrustRegion.about(design, bounds, RESTING_RADIUS)
        self._steps, self._blocks = const.FIRST_STEP * bounds.size, 0
        self.best = Candidate(np.inf, np.inf, design)
        self._explore(design, True)
        for _ in range(most_cycles):
            if (following := self._cycle(design)) is None:
                return self._findings()
            design = following
        raise ConvergenceError(f"Plain sampling has not converged in {most_cycles} cycles.")

    def failures(self) -> Array:
        """Give points that fail at the last design, or any if none does."""
        return self._reading.failures(const.BLOCK, self._sample.generator).points

    def _sizes(self, design: Array) -> Array:
        approximation = self._approximation
        return approximation.sizes.at(design, approximation.memory, approximation.nominal)

    def _findings(self) -> dict[str, Any]:
        """Give the result's fields, at the design where it has come to rest."""
        reading, nominal = self._reading, self._statement.nominal
        widths = np.exp(2 * np.minimum(reading.cov, 1))
        sampled = {
            goal.mode: Sampled.of(pf, (pf / width, min(pf * width, 1.0)))
            for at, (goal, pf, width) in enumerate(
                zip(self._goals, reading.pf, widths, strict=True)
            )
            if at in self._sample.kernels
        }
        own = float(nominal.values(self._statement.model.at(reading.design))[0])
        added = self._costs @ reading.pf + self._scatter.precise(reading.design)
        return self._given.findings(sampled) | {
            "objective": nominal.objective_sign * (own + added),
            "nominal_objective": nominal.objective_sign * own,
        }

    def _cycle(self, design: Array) -> Array | None:
        """Give the next design, or None if this one is the optimum."""
        region, model = self._region, self._model
        try:
            reading = self._read(design)
        except ModelError:
            if model is None or region.shrunk(design).is_exhausted:
                raise
            reading = None
        if reading is None or self._has_overshot(reading):
            self._region = region.shrunk(design)
            return np.asarray((design + region.centre) / 2)
        if (is_poor := self._is_poor(reading)).any() and not np.array_equal(design, self._fitted):
            self._explore(design, is_poor & (reading.worth < const.POOR * const.BLOCK))
            reading = self._read(design)
        reading = self._followed(reading)
        here, there, is_idle = self._proposed(reading)
        gain = (here.objective - there.objective) / self._problem.scale / const.LEAST_GAIN
        is_stuck = here.violation > 0 and there.violation > (1 - BINDING) * here.violation
        is_sharp = self._is_sharp(reading)
        if is_stuck and (here.violation > NEAR or is_sharp):
            raise self._failure(reading)
        if is_sharp and not here.violation and gain < 1:
            self.best = here
            return None
        assert self._model is not None
        shift = np.abs(self._expected(there.design) - self._expected(design)).max(initial=0.0)
        is_near = self._model.holds_at(there.design) and shift < const.SHIFT
        if not (is_stuck or (is_near and is_idle)):  # A large sample would be lost on the way.
            wanted = self._blocks or is_near
            self._blocks = self._for_each(const.SLOPE_BLOCKS) if wanted else 0
        elif not is_sharp:
            return self._sharpened(reading, there.design, shift < const.SHIFT / 2)
        return there.design

    def _explore(self, design: Array, is_due: Mask | bool) -> None:
        self._sample.explore(design, np.broadcast_to(is_due, len(self._goals)))
        self._fitted, self._model = design, None
        if np.all(is_due):
            self._explored = design

    def _read(self, design: Array) -> Reading:
        self._statement.nominal.values(self._statement.model.at(design))
        return self._sample.carried(design, max(self._blocks, self._for_each(const.PILOT_BLOCKS)))

    def _for_each(self, blocks: int) -> int:
        return blocks * max(len(self._sample.kernels), 1)

    def _has_overshot(self, reading: Reading) -> bool:
        """A step can pass from one sign to the other, and leave nothing to take a slope from."""
        if self._model is None or np.all(
            np.abs(reading.design - self._region.centre) <= const.LEVEL * self._steps
        ):
            return False
        is_expected = self._model.beta(reading.design) < self._targets[self._model.goals] + FAR
        is_expected |= self._costs[self._model.goals] > 0
        has_vanished = is_expected & (reading.pf[self._model.goals] == 0)
        return bool(has_vanished.any() or (is_lost(reading) & ~is_lost(self._reading)).any())

    def _is_poor(self, reading: Reading) -> Mask:
        counts = reading.pf > SLIGHT * pf_of(self._targets) * (self._costs == 0)
        is_new = ~np.isin(np.arange(counts.size), list(self._sample.kernels))
        most = max(self._for_each(const.SLOPE_BLOCKS), const.FEWEST_BLOCKS - 1)
        is_small = len(reading.points) <= most * const.BLOCK
        return np.asarray(
            counts & (is_new | is_small & (reading.worth < const.POOR * self._share(reading)))
        )

    def _share(self, reading: Reading) -> float:
        return len(reading.points) / max(len(self._sample.kernels), 1)

    def _followed(self, reading: Reading) -> Reading:
        """Resize the region by how well the step was predicted, and renew slopes that are stale."""
        design, model, error = reading.design, self._model, 0.0
        if model and not np.array_equal(design, self._region.centre):
            ends = self._expected(design), indices_of(reading)[model.goals]
            misses = np.diff(np.minimum(ends, self._targets[model.goals] + NEAR), axis=0)
            error = float(np.abs(misses).max(initial=0.0)) / const.SHIFT / 2
        bounds = self._region.bounds._replace(size=self._sizes(design))
        if not np.array_equal(design, self._region.centre):
            self._region = self._region.moved(design, error)
        radius = self._region.radius.clip(min=const.LEAST_RADIUS)
        self._region = TrustRegion(bounds, design, radius, self._region.last_step)
        blocks = min(len(reading.points) // const.BLOCK, self._for_each(const.SLOPE_BLOCKS))
        goals = np.flatnonzero(reading.pf > 0)
        goals = goals[np.isin(goals, list(self._sample.kernels))]
        is_same = model and model.blocks >= blocks and np.array_equal(goals, model.goals)
        if not (model and is_same and model.holds_at(design)):
            reading = self._sample.read(design, len(reading.points) // const.BLOCK)
            self._model = LocalIndices(self._sample, reading, goals, bounds, self._steps)
            self._steps, self._plane = self._model.steps, self._scatter.plane(design, bounds)
        self._reading = reading
        return reading

    def _expected(self, design: Array) -> Array:
        """Give the goals' indices by the slopes, from those of the last reading."""
        model = self._model
        assert model is not None
        return np.asarray(model.beta(design) + self._offsets)

    def _proposed(self, reading: Reading) -> tuple[Candidate, Candidate, bool]:
        """Judge this design by the targets, and aim the next half an error above them."""
        model, design, beta = self._model, reading.design, indices_of(reading)
        assert model is not None
        self._offsets, targets = beta[model.goals] - model.beta(design), self._targets[model.goals]
        # A sample that is drawn for one design tells little of one that is far safer.
        aims = beta_of(pf_of(targets) * np.exp(-self._given.cov / 2))
        aims += np.clip(targets - beta[model.goals], 0, const.SHIFT) * const.LEVEL
        aims = np.minimum(aims, np.maximum(beta[model.goals] + FAR, FAR))

        def term(aims: Array, design: Array) -> Array:
            real = self._expected(design)
            return np.append(
                self._costs[model.goals] @ pf_of(real) + self._plane(design), real - aims
            )

        fixed, size = np.flatnonzero(self._sample.is_fixed), self._region.bounds.size
        self._problem = Subproblem(self._statement, fixed, partial(term, aims), design, size)
        there = self._problem.solve(self._region.box)
        # Once a long step gains little over a short one, it only risks the next sample.
        short = self._problem.solve(self._region.box, 1 / NEGLIGIBLE)
        is_idle = short.objective - there.objective < const.LEAST_GAIN * self._problem.scale
        there = short if is_idle and short.violation < BINDING**2 else there
        here = self._problem.at(design)
        shortfall = (self._targets - beta).max()
        left = max(there.violation, (targets - self._expected(there.design)).max(initial=0.0))
        slack = Subproblem(self._statement, fixed, partial(term, targets), design, size).at(design)
        here = here._replace(violation=max(slack.violation, shortfall))
        self.best = min(here, self.best, key=lambda each: each[:2])
        self._on_cycle(here, self._entry(beta))
        return here, there._replace(violation=left), is_idle

    def _entry(self, beta: Array) -> dict[str, Any]:
        floors = self._given.asked.floors
        every = np.full(floors.size + 1, np.nan)
        every[[goal.mode for goal in self._goals]] = beta
        return {"beta_system": float(every[-1]), "beta": every[:-1], "targets": floors}

    def _lacking(self, reading: Reading) -> Array:
        """Give the factor by which the sample must grow, for each goal to reach its cov."""
        pairs = zip(self._goals, reading.pf.clip(min=TINY), strict=True)
        needed = np.array([cov_needed(goal, pf, self._given.cov) for goal, pf in pairs])
        return np.asarray((reading.cov.clip(max=1) / needed) ** 2)

    def _is_sharp(self, reading: Reading) -> bool:
        is_large = len(reading.points) >= const.FEWEST_BLOCKS * const.BLOCK
        return (
            is_large
            and self._is_explored(reading.design)
            and self._lacking(reading).max() <= 1 + const.RERUN
        )

    def _is_explored(self, design: Array) -> bool:
        steps = np.maximum(self._steps, const.LEAST_RADIUS * self._region.bounds.size)
        return bool((np.abs(design - self._explored) <= const.USUAL_ROUNDS * steps).all())

    def _sharpened(self, reading: Reading, following: Array, may_stay: bool) -> Array:
        """Look for failures near the end, then take better slopes, and then more points.

        Before the sample grows much, its own failures give it a better density.
        """
        blocks, for_slopes = len(reading.points) // const.BLOCK, self._for_each(const.SLOPE_BLOCKS)
        lacking = (each := self._lacking(reading)).max()
        if not self._is_explored(following):
            self._explore(following, True)
            self._blocks = self._for_each(const.SLOPE_BLOCKS)
        elif blocks < for_slopes:
            self._blocks = for_slopes
        elif not self._sample.is_whole(reading):
            self._sample.read(following, blocks)
        elif blocks > const.MOST_BLOCKS:
            raise ConvergenceError(
                f"Sampling did not reach its cov in {len(reading.points):,} runs."
            )
        else:
            growth = np.clip((1 + const.RERUN) * lacking, 1, const.GROWTH)
            self._blocks = max(int(np.ceil(blocks * growth)), const.FEWEST_BLOCKS)
            if lacking > const.GROWTH:
                self._sample.explore(reading.design, np.zeros(each.size, dtype=bool), each)
            elif may_stay and blocks >= const.FEWEST_BLOCKS:
                return reading.design
        return following

    def _failure(self, reading: Reading) -> Exception:
        """Where nearly every point fails, a plateau in g may be all that holds the design."""
        faults = [
            f"{goal.name} has a real pf of about {pf:.3g}, above {goal.most:.3g}"
            for goal, pf in zip(self._goals, reading.pf, strict=True)
            if pf > goal.most
        ]
        found = describe(faults or ["a deterministic constraint is not met"])
        if is_lost(reading).any() or not self.best.violation:
            return ConvergenceError(f"Plain sampling lost its way short of the targets: {found}.")
        return Infeasible(f"No design was found that meets the real targets: {found}.")
