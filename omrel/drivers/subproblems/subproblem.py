"""The first subproblem: the best design at fixed targets for each mode, by the user's optimizer.

It is a composite step. A projection meets the constraints as well as the box allows, and the
optimizer then lowers the objective without missing them by more. So it always starts feasible.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from omrel.arrays import Array, ratio
from omrel.drivers.constants import BINDING, LEAST_CURVATURE
from omrel.drivers.first_order.margins import Margins
from omrel.drivers.subproblems.constants import ON_AIM, STALLED, ZOOM
from omrel.drivers.subproblems.multipliers import at_bounds, lagrange_multipliers
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.drivers.subproblems.posing import optimize
from omrel.drivers.subproblems.projection import is_on_aim, project
from omrel.drivers.trust_region import Box


@dataclass(frozen=True)
class Subproblem:
    margins: Margins
    box: Box
    scale: float  # This is the objective's.
    linear_term: Array  # The objective gains this slope, for what the targets cannot express.
    tolerance: float
    # Fits of many variables have been far off. So while the box cuts the way back to the
    # constraints short, a step along them would only spoil it.
    is_wary: bool = False

    def solve(self, optimizer: Optimizer, formulation: str) -> tuple[Array, bool]:
        """Give the design, and whether the optimizer has stalled short of an optimum."""
        start = project(self.margins, self.box, self.margins.design)
        if self.is_wary and self._is_on_the_way(start):
            return start, False
        problem = self if is_on_aim(self.margins, start) else self._relaxed(start)
        decrease, downhill = problem._predicted_decrease(start)
        if decrease <= self.tolerance / ON_AIM:
            return start, False
        # An optimizer that samples, or that has a loose tolerance, does better at a larger scale.
        for zoom in ZOOM ** np.arange(3):
            ends = (start + (end - start) / zoom for end in self.box[:2])
            box, units = Box(next(ends), next(ends), self._curved_size / zoom), self.scale / zoom**2
            if optimizer.is_interior:  # It stops while its barrier still counts.
                units *= BINDING * min(decrease, 1 / ZOOM)
            posed = problem.margins, start, box, self.linear_term, units, self.tolerance
            design, gain = problem._gain(start, optimize(optimizer, formulation, *posed))
            if gain > self.tolerance:
                return design, False
            if decrease <= STALLED:
                return start, False
        # The curvature was only a guess, so steps of steepest descent show what is really left.
        trials = (start + downhill / ZOOM**power for power in range(5))
        return start, problem is self and any(self._gain(start, t)[1] > STALLED for t in trials)

    def _is_on_the_way(self, design: Array) -> bool:
        """Say whether this design misses the constraints still, but by less than the present."""
        before, left = (self.margins.missed(each).sum() for each in (self.margins.design, design))
        return bool(BINDING < left < (1 - BINDING) * before)

    def _relaxed(self, design: Array) -> "Subproblem":
        """Ask no more of any constraint than this design has reached."""
        margins, surplus = copy.copy(self.margins), self.margins.surplus(design)
        margins.aim = margins.aim + np.where(margins.is_equality, surplus, surplus.clip(max=0))
        return replace(self, margins=margins)

    @cached_property
    def _curved_size(self) -> Array:
        """These sizes make the guessed curvature one, which is where quasi-Newton methods begin."""
        margins, size = self.margins, self.box.size
        slope = np.abs(margins.start.gradients[0])
        if not margins.model.is_exact:  # At a free minimum, the slope is no hint of the curvature.
            ends = [self.box.clip(margins.design + side * BINDING * size) for side in (-1, 1)]
            low, high = (margins.nominal.gradients(margins.model.at(end))[0] for end in ends)
            slope = np.maximum(slope, ratio(high - low, ends[1] - ends[0]) * size)
        return np.asarray(size / np.sqrt(slope * size / self.scale + LEAST_CURVATURE / size.size))

    def _gain(self, start: Array, design: Array) -> tuple[Array, float]:
        """Project a design, and say how far the objective falls from `start` if it is feasible."""
        margins, design = self.margins, project(self.margins, self.box, self.box.clip(design))
        is_feasible = (margins.missed(design) <= margins.leeway[margins.held]).all()
        after = margins.at(design).objective + self.linear_term @ (design - start)
        return design, (margins.at(start).objective - after) / self.scale * is_feasible

    def _predicted_decrease(self, design: Array) -> tuple[float, Array]:
        """Estimate from the KKT conditions how far the objective can fall, and by which step."""
        margins, size = self.margins, self._curved_size
        surplus, normals = margins.surplus(design), margins.jacobian(design) * size / self.box.size
        active = margins.held[surplus[margins.held] < BINDING]
        normals = np.concatenate([normals[active], -normals[margins.is_equality]])
        gradient = (margins.at(design).gradients[0] + self.linear_term) * size / self.scale
        multipliers, left = lagrange_multipliers(gradient, normals, at_bounds(self.box, design))
        slack = multipliers[: active.size] @ surplus[active].clip(0)
        return float(left @ left + slack), -left * size
