"""One cycle's work on the model in hand: the two subproblems in turn."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, ratio
from omrel.drivers.allocation import TargetUpdate
from omrel.drivers.margins import Margins
from omrel.drivers.move_limits import Box, MoveLimits
from omrel.drivers.optimizers import Optimizer
from omrel.drivers.outlook import Correction, Outlook
from omrel.drivers.requirements import Requirements
from omrel.drivers.statement import Nominal
from omrel.drivers.subproblem import Subproblem
from omrel.drivers.tolerances import Tolerances
from omrel.models.design_model import DesignModel

_MOST_TURNS = 5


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
        self._largest_reach = 0.0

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

    def propose(self, now: Outlook, box: Box, limits: MoveLimits, is_precise: bool) -> Proposal:
        """Alternate until the targets settle. On the true model, each turn is a cycle."""
        outlook, model = now, now.margins.model
        scale, tolerance = self.objective_scale(now.margins), 1e-7 if is_precise else 1e-5
        for turn in range(1 if model.is_exact else _MOST_TURNS if is_precise else 2):
            margins, start, tilt = outlook.margins, outlook.design, np.zeros(box.size.size)
            # The nearest targets are defined from an optimum, so they wait for one on this model.
            is_due = turn > 0 or model.is_exact or self._allocation == "cost"
            missed = min(outlook.constraint_violation, margins.violation(start).sum())
            has_updated = self.is_allocating and is_due and missed < 1
            if has_updated:
                start, tilt = self._update_targets(outlook, box, scale, is_precise and turn == 0)
                margins = self.margins(model, start, box.size, margins.start.found.points)
                margins.weights[: self.targets.size] = self._weights(outlook)
            subproblem = Subproblem(margins, box, scale, tilt, tolerance)
            solution = subproblem.solve(self._optimizer, self._formulation, start)
            last, starts = outlook, margins.at(solution.design).found.points
            outlook = Outlook(self.margins(model, solution.design, box.size, starts), self.needs)
            if self.needs.beta_system is None:
                break
            if not self.is_allocating:
                is_limited = bool(limits.binding(box, outlook.design).any())
                if self._allocation == "nearest":
                    is_near = model.is_exact or box.distance(outlook.design, now.design) < 0.01
                    self.is_allocating = is_precise and is_near and not is_limited
                else:
                    gains_little = 0 <= now.objective - outlook.objective < 0.01 * scale
                    self.is_allocating = not is_limited or (solution.is_feasible and gains_little)
                if not self.is_allocating:
                    break
            elif has_updated and self._is_settled(now, last, outlook, box, is_precise):
                break
        return Proposal(outlook, solution.has_stalled)

    def _weights(self, outlook: Outlook) -> Array:
        """A target that the system hardly feels must not be met at the cost of one that it does."""
        influence = outlook.system_index(self.targets)[1]
        weights = ratio(influence, influence.max(), default=1.0).clip(min=0.01)
        return np.where(self.targets > self.needs.least_targets + 0.5, weights, 1.0)

    def _is_settled(
        self, now: Outlook, last: Outlook, new: Outlook, box: Box, is_precise: bool
    ) -> bool:
        """Whether the system is as near its target as the surrogate is likely to be right."""
        assert self.needs.beta_system is not None
        surplus = new.beta_system + self.correction.at(new.design) - self.needs.beta_system
        change = abs(new.beta_system - now.beta_system) if np.isfinite(now.beta_system) else 0.0
        allowed = max(0.25 * new.margin, 0.005 * change) if is_precise else 0.02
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
