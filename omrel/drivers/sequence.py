"""One cycle's work on the model in hand: the two subproblems in turn."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array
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

_MOST_ALTERNATIONS = 6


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

    def propose(self, now: Outlook, box: Box, limits: MoveLimits, is_precise: bool) -> Proposal:
        """Alternate until the targets settle. On the true model, each turn is a cycle."""
        outlook, model = now, now.margins.model
        scale = self.objective_scale(now.margins)
        # The nearest targets are defined from an optimum, so they wait for one on this model.
        may_update = self._allocation == "cost" or model.is_exact
        for _ in range(_MOST_ALTERNATIONS):
            margins, start, tilt = outlook.margins, outlook.design, np.zeros(box.size.size)
            has_updated = self.is_allocating and may_update and outlook.constraint_violation < 1
            if has_updated:
                start, tilt = self._update_targets(
                    outlook, box, scale, is_precise and outlook is now
                )
                margins = self.margins(model, start, box.size, margins.start.found.points)
            solution = Subproblem(margins, box, scale, tilt).solve(
                self._optimizer, self._formulation, start
            )
            design, moved = solution.design, box.distance(solution.design, outlook.design)
            starts = margins.at(design).found.points
            outlook = Outlook(self.margins(model, design, box.size, starts), self.needs)
            total = box.distance(design, now.design)
            is_limited = limits.binding(box, design).any()
            if has_updated:
                if moved <= max(2e-4, 0.15 * total) or model.is_exact:
                    break
            elif self.needs.beta_system is None or may_update == self.is_allocating is True:
                break
            elif not self.is_allocating:
                gain = (now.objective - outlook.objective) / scale
                if self._allocation == "nearest":
                    self.is_allocating = (
                        is_precise and (model.is_exact or total < 0.01) and not is_limited
                    )
                else:
                    self.is_allocating = not is_limited or (
                        solution.is_feasible and 0 <= gain < 0.01
                    )
                if not self.is_allocating or model.is_exact:
                    break
            may_update = True
        return Proposal(outlook, solution.has_stalled)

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
