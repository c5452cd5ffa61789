"""One cycle's work on the model in hand: the two subproblems in turn."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, ratio
from omrel.drivers.move_limits import Box, MoveLimits
from omrel.drivers.requirements import Requirements
from omrel.drivers.statement import Nominal
from omrel.drivers.subproblems.allocation import TargetUpdate
from omrel.drivers.subproblems.estimate import Correction, Outlook
from omrel.drivers.subproblems.margins import Margins
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.drivers.subproblems.solving import Solution, solve
from omrel.drivers.subproblems.subproblem import Subproblem
from omrel.drivers.tolerances import Tolerances
from omrel.models.design_model import DesignModel

_MOST_TURNS = 5
_NEAR = 0.01


class Proposal(NamedTuple):
    outlook: Outlook
    has_stalled: bool


class Sequence:
    """Holds the targets from one cycle to the next."""

    def __init__(
        self,
        nominal: Nominal,
        needs: Requirements,
        tolerances: Tolerances,
        optimizer: Optimizer,
        formulation: str,
        allocation: str,
    ) -> None:
        self.nominal, self.needs, self.tolerances = nominal, needs, tolerances
        self._optimizer, self._formulation, self._allocation = optimizer, formulation, allocation
        self.targets = needs.first_targets(allocation)
        self.correction = Correction(np.zeros(1), 0.0, np.zeros(1))
        self.is_allocating = False
        self.is_precise = False  # whether the model in hand is good enough to end on
        self._largest_reach = 0.0

    @property
    def is_allocated(self) -> bool:
        """Whether the targets take account of all that the user has asked for."""
        return self.is_allocating or self.needs.beta_system is None

    def violation(self, outlook: Outlook) -> float:
        return outlook.violation(self.correction)

    def require(self, needs: Requirements) -> None:
        self.needs = needs
        is_free = needs.system.members & self.is_allocating
        kept = np.maximum(self.targets, needs.least_targets)
        self.targets = np.where(is_free, kept, needs.first_targets(self._allocation))

    def margins(self, model: DesignModel, design: Array, size: Array, starts: Array) -> Margins:
        return Margins(
            model,
            self.nominal,
            self.tolerances,
            design=design,
            size=size,
            targets=self.targets,
            starts=starts,
            search_tolerance=2e-4 if self.is_precise else 3e-3,
        )

    def objective_scale(self, margins: Margins) -> float:
        """The gradient's size, with a floor for an optimum that no constraint holds."""
        self._largest_reach = max(self._largest_reach, margins.objective_reach)
        floor = 1e-3 * min(
            self._largest_reach, max(abs(margins.start.objective), 1e-3 * self._largest_reach)
        )
        return max(margins.objective_reach, floor) or 1.0

    def rescale(self, factor: float) -> None:
        """Follow a change in the sizes of the variables."""
        self._largest_reach *= factor

    def propose(self, now: Outlook, box: Box, limits: MoveLimits) -> Proposal:
        """Alternate until the targets settle. On the true model, each turn is a cycle."""
        outlook, model, scale = now, now.margins.model, self.objective_scale(now.margins)
        for turn in range(1 if model.is_exact else _MOST_TURNS if self.is_precise else 2):
            last, margins = outlook, outlook.margins
            start, tilt = outlook.design, np.zeros(box.size.size)
            is_updating = self._may_update(outlook, turn, box.distance(start, now.design))
            if is_updating:
                start, tilt = self._update_targets(
                    outlook, box, scale, self.is_precise and not turn
                )
                margins = self.margins(model, start, box.size, margins.start.found.points)
                margins.weights[: self.targets.size] = self._weights(outlook)
            subproblem = Subproblem(margins, box, scale, tilt, 1e-7 if self.is_precise else 1e-5)
            solution = solve(subproblem, self._optimizer, self._formulation, start)
            starts = margins.at(solution.design).found.points
            outlook = Outlook(self.margins(model, solution.design, box.size, starts), self.needs)
            if not self.is_allocated:
                is_limited = bool(limits.binding(box, outlook.design).any())
                self.is_allocating = self._is_time_to_allocate(
                    now, outlook, box, is_limited, solution
                )
            if not self.is_allocating or (
                is_updating and self._is_settled(now, last, outlook, box)
            ):
                break
        return Proposal(outlook, solution.has_stalled)

    def _may_update(self, outlook: Outlook, turn: int, moved: float) -> bool:
        # The nearest targets never forget an error, so they wait for an optimum near the runs.
        is_due = (
            (turn > 0 and moved < _NEAR)
            or outlook.margins.model.is_exact
            or self._allocation == "cost"
        )
        missed = min(outlook.constraint_violation, outlook.margins.violation(outlook.design).sum())
        return bool(self.is_allocating and is_due and missed < 1)

    def _is_time_to_allocate(
        self, now: Outlook, new: Outlook, box: Box, is_limited: bool, solution: Solution
    ) -> bool:
        """Targets are worth updating only once the design is near its optimum at the first."""
        if self._allocation == "nearest":
            is_near = now.margins.model.is_exact or box.distance(new.design, now.design) < _NEAR
            return self.is_precise and is_near and not is_limited
        gain = (now.objective - new.objective) / self.objective_scale(now.margins)
        return not is_limited or (solution.is_feasible and 0 <= gain < 0.01)

    def _weights(self, outlook: Outlook) -> Array:
        """A target that the system hardly feels must not be met at the cost of one that it does."""
        influence = outlook.system_index(self.targets)[1]
        weights = ratio(influence, influence.max(), default=1.0).clip(min=0.01)
        return np.where(self.targets > self.needs.least_targets + 0.5, weights, 1.0)

    def _is_settled(self, now: Outlook, last: Outlook, new: Outlook, box: Box) -> bool:
        """Whether the system is as near its target as the surrogate is likely to be right."""
        assert self.needs.beta_system is not None
        surplus = new.beta_system + self.correction.at(new.design) - self.needs.beta_system
        change = abs(new.beta_system - now.beta_system) if np.isfinite(now.beta_system) else 0.0
        allowed = max(0.25 * new.margin, 0.005 * change) if self.is_precise else 0.02
        return abs(surplus - new.margin) <= allowed or box.distance(new.design, last.design) < 1e-5

    def _update_targets(
        self, outlook: Outlook, box: Box, scale: float, is_thorough: bool
    ) -> tuple[Array, Array]:
        assert self.needs.beta_system is not None
        is_cost = self._allocation == "cost"
        correction = (
            outlook.turning() if self.needs.system.is_series and is_cost else self.correction
        )
        update = TargetUpdate(outlook, self.needs.beta_system, correction)
        self.targets, design, tilt = (
            update.cheapest(box, scale, is_thorough) if is_cost else update.nearest()
        )
        return design, tilt
