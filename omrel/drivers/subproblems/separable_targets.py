"""The branches' targets in a separable step: as they are given, or as variables of its program."""

import numpy as np
from scipy import linalg

from omrel.arrays import Array
from omrel.drivers.constants import BINDING, FARTHEST, LEAST_CURVATURE, NEAR
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.loop.state import State
from omrel.drivers.subproblems.allocation import TargetUpdate
from omrel.drivers.subproblems.quadratic import Constraints, Quadratic


class FixedTargets:
    promised = -np.inf  # The step is to give the system at least this index.

    def __init__(self, start: Estimate, targets: Array, are_final: bool = True) -> None:
        self._start, self._targets, self.are_final = start, targets, are_final
        # The step holds each branch to this, which is −∞ for one that is only followed.
        self.least = np.where(start.needs.holds(targets), targets, -np.inf)

    def about(self, at: Estimate) -> Array:
        """Give the targets from which the next solve sets out, after a trial has ended at `at`."""
        return self.least

    def added_to(self, program: Quadratic, rows: Constraints) -> tuple[Quadratic, Constraints]:
        return program, rows

    def take(self, rises: Array, left: Array) -> None:
        """Take the solution for the variables and the constraint that were added."""

    def followed(self) -> Array:
        """Give the targets at which the branches are to be followed after the step."""
        return self._targets


class CheapestTargets(FixedTargets):
    """The rise of each is a variable, and so is that of the system's index above its aim."""

    def __init__(self, start: Estimate, size: Array) -> None:
        super().__init__(start, start.margins.targets)
        self._turning, self._margin = TargetUpdate(start).turning() * size, start.tolerances.margin

    def about(self, at: Estimate) -> Array:
        self._at, self._update, floors = at, TargetUpdate(at), at.needs.least_targets
        present = np.maximum(at.beta.clip(-FARTHEST, FARTHEST) - self._margin, floors)
        self._centre = np.where(at.needs.system.members & at.needs.holds(present), present, floors)
        return self._centre

    def added_to(self, program: Quadratic, rows: Constraints) -> tuple[Quadratic, Constraints]:
        needs, update, count = self._at.needs, self._update, self._at.count
        beta = self._centre.clip(-FARTHEST) + self._margin
        index, weights = update.system(beta)
        # Each branch's share of the risk grows at the rate of its β, and so does the cost of it.
        rate, growth = update.risk(index)[1], np.abs(np.append(beta, index)).clip(min=1.0)
        curvature = np.append(
            np.full(count, LEAST_CURVATURE**2 / count), rate * growth[-1] + LEAST_CURVATURE
        )
        cost = np.append(np.zeros(count), -rate - curvature[-1] * (index - update.aim))
        # The system's slopes do not see a far mode coming, so none may fall far in one step.
        lowest = np.maximum(np.minimum(beta - NEAR, needs.first_targets), needs.least_targets)
        lower = np.append((lowest + self._margin - beta).clip(max=0) * needs.system.members, 0.0)
        upper = np.append(needs.system.members, FARTHEST * bool(needs.failure_cost))
        wider = Quadratic(
            *map(np.concatenate, zip(program, (cost, curvature, lower, upper), strict=True))
        )
        taken = (self._at.design - self._start.design) / self._start.margins.size
        by_rise = -np.eye(rows.surplus.size, count + 1) * np.append(self._start.scatter, 0.0)
        return wider, Constraints(
            np.append(rows.surplus, index - update.aim - self._turning @ taken),
            np.block([[rows.normals, by_rise], [self._turning, weights, -1.0]]),
            linalg.block_diag(rows.curvatures, np.append(weights.clip(0) * growth[:-1], 0.0)),
            np.append(rows.is_equality, False),
        )

    def take(self, rises: Array, left: Array) -> None:
        self.least, self._index = self._centre + rises[:-1], self._update.aim + rises[-1] + left[0]
        self.promised = min(self._index, self._update.aim)

    def followed(self) -> Array:
        return self._update.targets(self.least + self._margin, self._index)


def targets_of(state: State) -> FixedTargets:
    start, needs = state.estimate, state.estimate.needs
    if needs.beta_system is None:
        return FixedTargets(start, start.margins.targets)
    if needs.allocation == "cost":
        return CheapestTargets(start, start.margins.size)
    # The nearest targets never forget an error, so they wait for the design to rest.
    is_due = state.is_precise and bool(np.abs(state.region.last_step).max() < BINDING)
    held = TargetUpdate(start).nearest() if is_due else start.margins
    return FixedTargets(start, held.targets, is_due or bool(start.missed[:-1].any()))
