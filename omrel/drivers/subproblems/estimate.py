"""What a model or a surrogate says of one design: the indices, and what is still missed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from omrel.arrays import Array, ratio
from omrel.constraints.searches import IndexSearch
from omrel.drivers.requirements import Requirements
from omrel.drivers.subproblems.margins import Margins
from omrel.methods.first_order.curvature import turning_gradient
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.systems.system import CERTAIN_FAILURE
from omrel.probability.normal import LARGEST_BETA, beta_of, pf_of

_FAR = 3.0  # this far from its target, a mode's index is extrapolated from its performance


@dataclass(frozen=True)
class Correction:
    """What the system's index has beyond that of the modes' own tangent planes, frozen."""

    design: Array
    offset: float
    slope: Array

    def at(self, design: Array) -> float:
        return float(self.offset + self.slope @ (design - self.design))


class Outlook:
    def __init__(self, margins: Margins, needs: Requirements) -> None:
        self.margins, self.needs, at = margins, needs, margins.start
        self.design, self.states, self.objective = at.design, at.states, at.objective
        self.margin, count = float(margins.aim.max()), len(margins.targets)
        above = ratio(at.found.values, at.found.slope)
        above = np.where(at.found.slope > 0, above, np.where(at.found.values < 0, -np.inf, np.inf))
        self.beta = np.clip(margins.targets + above, -LARGEST_BETA, LARGEST_BETA)
        self.alpha, self.points = at.found.alpha, at.found.points.copy()
        self.by_design = ratio(at.jacobian[:count], at.found.slope[:, None])
        self.by_design[np.abs(self.beta) >= LARGEST_BETA] = 0.0
        # The floors and the deterministic constraints, linearized and scaled as in `margins`.
        self.surplus, self.normals = margins.surplus(self.design), margins.jacobian(self.design)
        scatter, floors = at.found.slope / margins.scale[:count], needs.least_targets
        self.surplus[:count] += (margins.targets - floors) * scatter
        self.found: DesignPoints | None = None
        if needs.beta_system is not None or not margins.model.is_exact:
            self._search(np.flatnonzero(np.abs(above) < _FAR), floors, scatter)

    def _search(self, near: Array, floors: Array, scatter: Array) -> None:
        if not near.size:
            return
        margins = self.margins
        search = IndexSearch(margins.model, near, margins.search_tolerance, self.points[near])
        found = search.solve(self.states)
        found = found.take(found.converged & np.isfinite(found.beta))
        rows = found.modes
        if rows.size:
            self.found, self.beta[rows], self.alpha[rows] = found, found.beta, found.alpha
            self.points[rows] = found.points
            self.by_design[rows] = found.beta_gradient(
                self.states.design_gradients(found.points, rows)
            )
            self.surplus[rows] = (scatter * (self.beta - floors))[rows] - self.margin
            self.normals[rows] = scatter[rows, None] * self.by_design[rows] * margins.size

    def system_index(self, beta: Array) -> tuple[float, Array]:
        """With its gradient by `beta`, for these directions. Finite, so that SLSQP can follow."""
        index = self.needs.system.index(beta, self.alpha)
        if index.beta > -np.inf:
            return min(index.beta, LARGEST_BETA), index.by_beta
        weakest = self.needs.system.weakest(beta)
        return min(beta[weakest], 0.0) + CERTAIN_FAILURE, 1.0 * (np.arange(beta.size) == weakest)

    @cached_property
    def beta_system(self) -> float:
        return self.needs.system.index(self.beta, self.alpha).beta

    def room(self, share: float) -> Array:
        """How far each β may fall before it meets its floor or adds `share` to the system's pf."""
        needs, count = self.needs, len(self.beta)
        room = self.surplus[:count]
        if needs.beta_system is None:
            return room
        if needs.system.is_series:
            harmful = beta_of(np.minimum(pf_of(self.beta) + share * pf_of(needs.beta_system), 1))
            in_system = np.where(np.abs(self.beta) < LARGEST_BETA, self.beta - harmful, np.inf)
        else:
            in_system = self.margins.surplus(self.design)[:count]
        return np.where(needs.system.members, np.minimum(room, in_system), room)

    def turning(self) -> Correction:
        """For a series system, the correction is the change of correlation with the design."""
        slope = np.zeros(self.design.size)
        if self.found is not None:
            weights = self.needs.system.index(self.beta, self.alpha).by_alpha[self.found.modes]
            slope = np.nan_to_num(turning_gradient(self.states, self.found, weights, 3e-3))
        return Correction(self.design, 0.0, slope)

    @property
    def constraint_violation(self) -> float:
        """The sum of what the floors and deterministic constraints miss."""
        margins = self.margins
        missed = np.where(margins.is_equality, np.abs(self.surplus), -self.surplus)
        return float(np.maximum(missed - margins.aim - margins.allowed - 1e-9, 0).sum())

    def violation(self, correction: Correction) -> float:
        goal = self.needs.beta_system
        if goal is None:
            return self.constraint_violation
        reached = max(self.beta_system, -LARGEST_BETA) + correction.at(self.design)
        return self.constraint_violation + max(goal - reached - 1e-9, 0.0)
