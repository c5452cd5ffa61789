"""One cycle's work on the model in hand: the two subproblems in turn."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, ratio
from omrel.drivers.subproblems.allocation import TargetUpdate
from omrel.drivers.subproblems.estimate import Correction, Estimate
from omrel.drivers.subproblems.margins import Margins
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.drivers.subproblems.solving import solve
from omrel.drivers.subproblems.subproblem import Subproblem
from omrel.drivers.subproblems.trust_region import TrustRegion

_MOST_TURNS = 5
_NEAR = 0.01


class Method(NamedTuple):
    """As the user has chosen it."""

    optimizer: Optimizer
    formulation: str
    allocation: str


class Proposal(NamedTuple):
    estimate: Estimate
    has_stalled: bool
    is_allocating: bool  # whether the targets now follow the system's


@dataclass(frozen=True)
class Sequence:
    method: Method
    now: Estimate
    region: TrustRegion
    objective_scale: float
    is_precise: bool
    tolerance: float = 1e-6

    def propose(self, is_allocating: bool) -> Proposal:
        """Alternate until the targets settle. On the true model, each turn is a cycle."""
        estimate, box, method = self.now, self.region.box, self.method
        has_system = estimate.needs.beta_system is not None
        turns = 1 if estimate.margins.model.is_exact else _MOST_TURNS if self.is_precise else 2
        for turn in range(turns):
            last, margins = estimate, estimate.margins
            start, tilt = estimate.design, np.zeros(box.size.size)
            is_updating = is_allocating and self._may_update(estimate, turn)
            if is_updating:
                margins, tilt = self._with_new_targets(estimate, self.is_precise and not turn)
                start = margins.start.design
            subproblem = Subproblem(margins, box, self.objective_scale, tilt, self.tolerance)
            solution = solve(subproblem, method.optimizer, method.formulation, start)
            estimate = Estimate(
                margins.moved(solution.design), last.needs, last.correction, last.points
            )
            if has_system and not is_allocating:
                is_allocating = self._is_time_to_allocate(estimate, solution.is_feasible)
            if not is_allocating or (is_updating and self._is_settled(last, estimate)):
                break
        return Proposal(estimate, solution.has_stalled, is_allocating)

    def _is_near_the_runs(self, estimate: Estimate) -> bool:
        """The nearest targets never forget an error, so they wait for an optimum near the runs."""
        moved = self.region.bounds.distance(estimate.design, self.now.design)
        is_near = max(moved, np.abs(self.region.last_step).max()) < _NEAR
        return bool(is_near or estimate.margins.model.is_exact)

    def _may_update(self, estimate: Estimate, turn: int) -> bool:
        is_due = self.method.allocation == "cost" or (
            (turn > 0 or estimate.margins.model.is_exact) and self._is_near_the_runs(estimate)
        )
        margins = estimate.margins
        missed = min(estimate.constraint_violation, margins.violation(estimate.design).sum())
        return bool(is_due and missed < 1)

    def _is_time_to_allocate(self, new: Estimate, is_feasible: bool) -> bool:
        """Targets are worth updating only once the design is near its optimum at the first."""
        is_held = bool(self.region.binding(new.design).any())
        if self.method.allocation == "nearest":
            return self.is_precise and self._is_near_the_runs(new) and not is_held
        gain = (self.now.objective - new.objective) / self.objective_scale
        return not is_held or (is_feasible and 0 <= gain < 0.01)

    def _is_settled(self, last: Estimate, new: Estimate) -> bool:
        """Whether the system is as near its target as the surrogate is likely to be right."""
        assert new.needs.beta_system is not None
        surplus, before = new.beta_system - new.needs.beta_system, self.now.beta_system
        change = abs(new.beta_system - before) if np.isfinite(before) else 0.0
        allowed = max(0.25 * new.margin, 0.005 * change) if self.is_precise else 0.02
        is_still = self.region.bounds.distance(new.design, last.design) < 1e-5
        return abs(surplus - new.margin) <= allowed or is_still

    def _with_new_targets(self, estimate: Estimate, is_thorough: bool) -> tuple[Margins, Array]:
        """At the design where they are expected to lead, and the tilt of the objective."""
        needs, is_cost = estimate.needs, self.method.allocation == "cost"
        assert needs.beta_system is not None
        correction = estimate.correction
        if needs.system.is_series and is_cost:
            correction = Correction(estimate.design, correction.offset, estimate.turning())
        update = TargetUpdate(estimate, needs.beta_system, correction)
        targets, design, tilt = (
            update.cheapest(self.region.box, self.objective_scale, is_thorough)
            if is_cost
            else update.nearest()
        )
        margins = estimate.margins.moved(design, targets)
        # A target that the system hardly feels must not be met at the cost of one that it does.
        influence = estimate.system_index(targets)[1]
        weights = ratio(influence, influence.max(), default=1.0).clip(min=0.01)
        margins.weights[: targets.size] = np.where(targets > needs.least_targets + 0.5, weights, 1)
        return margins, tilt
