"""The step for many variables: the design and the targets at once, by a separable approximation.

As in the method of moving asymptotes, each function curves in each variable in proportion to its
slope. That proportion, the variable's bend, follows the secant of the last step. The surrogate
checks each trial, and a constraint that it finds missed is given more curvature.
"""

from dataclasses import dataclass, replace

import numpy as np

from omrel.arrays import Array, ratio
from omrel.drivers.constants import LEAST_CURVATURE
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.state import Proposal, State, Step
from omrel.drivers.subproblems import constants as const
from omrel.drivers.subproblems.quadratic import Constraints, Quadratic
from omrel.drivers.subproblems.separable_targets import targets_of


@dataclass(frozen=True)
class Separable(Step):
    bends: Array | float = const.FIRST_BEND
    ends: tuple[Array, ...] = ()  # Its last proposal went from one of these to the other.
    cycles: int = 0  # The loop had taken so many steps by then.

    def propose(self, state: State) -> tuple[State, Proposal]:
        start = end = state.estimate
        approximation = _Approximation(state, self.bends)
        approximation.solve(start)  # This gives the multipliers, on which the curvature rests.
        if self.ends and state.cycles != self.cycles:
            approximation.follow_secant(max(self.ends, key=lambda at: (at != start.design).any()))
        for _ in range(const.MOST_TURNS):
            end = approximation.trial(end)
            if approximation.is_borne_out(end):
                break
        step = Separable(approximation.bends, (start.design, end.design), state.cycles)
        return state.having(step), Proposal(start, end, is_final=approximation.targets.are_final)


class _Approximation:
    """It keeps the slopes at the start, in units of the sizes and of the objective's scale."""

    def __init__(self, state: State, bends: Array | float) -> None:
        start = self._start = state.estimate
        self.bends, self.targets = bends, targets_of(state)
        self._box, self._is_precise = state.region.box, state.is_precise
        self._units = self._box.size / start.objective_scale
        self._cost = start.margins.start.gradients[0] * self._units
        self._least = LEAST_CURVATURE / self._cost.size
        # Each constraint has so many times the curvature of the bends. A deterministic one is
        # taken for straight until a trial shows otherwise, and an equality is only ever shifted.
        self._caution = 1.0 * (np.arange(start.surplus.size) < start.count)
        self._shifts, self._weights = np.zeros((2, start.surplus.size))
        self._multipliers: Array | None = None

    def solve(self, at: Estimate) -> Array:
        """Find the step. The system is taken as at `at`, where an earlier trial has ended."""
        start, floors = self._start, self.targets.about(at)
        normals = start.normals.copy()
        normals[: start.count][np.isinf(floors)] = 0.0
        shapes = np.abs(normals) * self.bends
        curvatures = self._caution[:, None] * shapes
        surplus = _surplus(start, floors) + self._shifts
        # The objective has what the constraints leave of the Lagrangian's curvature.
        weights = np.abs(self._weights)
        whole = np.maximum(np.abs(self._cost) * self.bends, weights @ shapes)
        own = (whole - weights @ curvatures).clip(0) + self._least * self.bends
        lower, upper = ((end - start.design) / self._box.size for end in self._box[:2])
        program, rows = self.targets.added_to(
            Quadratic(self._cost, own, lower, upper),
            Constraints(surplus, normals, curvatures, start.margins.is_equality),
        )
        found, self._multipliers = program.solve(rows, const.MISS_PENALTY, self._multipliers)
        step, left = found[: lower.size], rows.at(found)
        self.targets.take(found[lower.size :], left[surplus.size :])
        self._weights, self._left = self._multipliers[: surplus.size], left[: surplus.size]
        self._bows = shapes @ step**2 / 2
        return step

    def follow_secant(self, other: Array) -> None:
        """Move the bends towards those by which the Lagrangian's slopes change up to `other`."""
        margins, ends = self._start.margins, (self._start.design, other)
        costs = [margins.at(end).gradients[0] * self._units for end in ends]
        normals = [margins.jacobian(end) for end in ends]
        # The objective and the constraints each have a power of their own, however weak they are.
        turns = costs[1] - costs[0], self._weights @ (normals[0] - normals[1])
        slopes = np.abs(costs).mean(axis=0), np.abs(self._weights) @ np.abs(normals).mean(axis=0)
        shown = turns[0] / (slopes[0] + self._least) + turns[1] / (slopes[1] + self._least)
        step = (other - ends[0]) / self._box.size
        factors = ratio(shown, self.bends * step, 1.0).clip(*const.BEND_FACTORS)
        self.bends = (self.bends * factors).clip(*const.BENDS)

    def trial(self, at: Estimate) -> Estimate:
        """Solve it anew, and estimate the end of that step."""
        design = self._box.clip(self._start.design + self.solve(at) * self._box.size)
        targets, starts = self.targets.followed(), at.margins.start.found.points
        is_held = at.needs.holds(targets)
        moved = replace(at.margins, design=design, targets=targets, is_held=is_held, starts=starts)
        return Estimate(moved, at.needs, at.correction, at.points)

    def is_borne_out(self, end: Estimate) -> bool:
        """Say whether the surrogate finds all as well met as foreseen. If not, learn from it."""
        margins, found = end.margins, _surplus(end, self.targets.least)
        # Unless it is an index, a surplus is in units of its margin's slope, which has changed.
        indices = self._start.found.modes if self._start.found else np.zeros(0)
        is_index = np.isin(np.arange(found.size), indices)
        found *= np.where(is_index, 1, margins.scale / self._start.margins.scale)
        errors = self._left - found
        missed = np.where(margins.is_equality, np.abs(errors), self._left.clip(max=0) - found)
        missed[: end.count][np.isinf(self.targets.least)] = 0.0
        is_missed = missed > (margins.leeway / 4 if self._is_precise else const.STRIDING_MISS)
        can_bend = ~margins.is_equality & (self._bows > 0)
        lacking = const.OVERSHOOT * ratio(errors, self._bows)
        most = const.MOST_GROWTH * (self._caution + 1)
        self._caution += (is_missed & can_bend) * lacking.clip(0, most)
        self._shifts -= (is_missed & ~can_bend) * errors
        allowed = end.tolerances.margin / 4 if self._is_precise else const.STRIDING_MISS
        return not is_missed.any() and end.beta_system >= self.targets.promised - allowed


def _surplus(estimate: Estimate, floors: Array) -> Array:
    return estimate.surplus_for(replace(estimate.needs, floors=floors, beta_system=None))
