"""What a model or a surrogate says of one design: the indices, and what is still missed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from omrel.arrays import Array, Mask, missed_by, norm, ratio
from omrel.constraints.searches import IndexSearch
from omrel.drivers.requirements import Requirements
from omrel.drivers.subproblems.margins import Margins, multipliers
from omrel.drivers.subproblems.trust_region import Box
from omrel.methods.first_order.curvature import turning_gradient
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.systems.system import CERTAIN_FAILURE
from omrel.models.surrogate import Surrogate, TrueBranches
from omrel.probability.normal import LARGEST_BETA, beta_of, pf_of

_MOST_TURNING = 0.2  # of the system's own slope
_BINDING = 0.02
_FAR = 3.0  # this far from its target, a mode's index is extrapolated from its performance


@dataclass(frozen=True)
class Correction:
    """What the system's index has beyond that of the modes' own tangent planes, frozen."""

    design: Array
    offset: float
    slope: Array

    @classmethod
    def none(cls, design: Array) -> "Correction":
        return cls(design, 0.0, np.zeros(design.size))

    def at(self, design: Array) -> float:
        return float(self.offset + self.slope @ (design - self.design))


class Estimate:
    """Its arrays run over the modes of the model in `margins`, which are branches."""

    def __init__(
        self,
        margins: Margins,
        needs: Requirements,
        correction: Correction,
        starts: Array | None = None,
    ) -> None:
        """`starts` are earlier design points, which stay apart where the targets' points merge."""
        self.margins, self.needs, self.correction, at = margins, needs, correction, margins.start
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
            near = np.flatnonzero(np.abs(above) < _FAR)
            if starts is None or len(set(self.states.modes)) == count:
                starts = self.points
            self._search(near, starts[near], floors, scatter)

    def _search(self, near: Array, starts: Array, floors: Array, scatter: Array) -> None:
        if not near.size:
            return
        margins = self.margins
        search = IndexSearch(margins.model, near, margins.search_tolerance, starts)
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

    @property
    def surrogate(self) -> Surrogate:
        model = self.margins.model
        assert isinstance(model, Surrogate | TrueBranches)
        return model.surrogate if isinstance(model, TrueBranches) else model

    def least_by_mode(self, values: Array) -> Array:
        least = np.full(len(self.surrogate.memory.modes.names), np.inf)
        np.minimum.at(least, self.surrogate.mode_of, values)
        return least

    @property
    def is_weakest(self) -> Mask:
        """By branch, whether no other of its mode is less safe."""
        return np.asarray(self.beta <= self.least_by_mode(self.beta)[self.surrogate.mode_of])

    def system_index(self, beta: Array) -> tuple[float, Array]:
        """With its gradient by `beta`, for these directions. Finite, so that SLSQP can follow."""
        index = self.needs.system.index(beta, self.alpha)
        if index.beta > -np.inf:
            return min(index.beta, LARGEST_BETA), index.by_beta
        weakest = self.needs.system.weakest(beta)
        return min(beta[weakest], 0.0) + CERTAIN_FAILURE, 1.0 * (np.arange(beta.size) == weakest)

    @cached_property
    def beta_system(self) -> float:
        own = self.needs.system.index(self.beta, self.alpha).beta
        return own + self.correction.at(self.design)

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

    def surplus_for(self, needs: Requirements) -> Array:
        """`surplus`, if these were required of the same branches."""
        margins, surplus, count = self.margins, self.surplus.copy(), len(self.beta)
        scatter = margins.start.found.slope / margins.scale[:count]
        surplus[:count] += (self.needs.least_targets - needs.least_targets) * scatter
        return surplus

    def turning(self) -> Array:
        """The slope of a series system's index that comes from the change of correlation."""
        slope = np.zeros(self.design.size)
        if self.found is not None:
            weights = self.needs.system.index(self.beta, self.alpha).by_alpha[self.found.modes]
            slope = np.nan_to_num(turning_gradient(self.states, self.found, weights, 3e-3))
        # Where a design point is about to split in two, it turns without limit.
        main, size = self.system_index(self.beta)[1] @ self.by_design, self.margins.size
        return slope * min(1.0, float(ratio(_MOST_TURNING * norm(main * size), norm(slope * size))))

    def merit(self, box: Box) -> float:
        """The objective that would be left if all that binds were met exactly."""
        surplus, normals, goal = self.surplus, self.normals, self.needs.beta_system
        is_equality = self.margins.is_equality
        if goal is not None:
            slope = self.system_index(self.beta)[1] @ self.by_design * box.size
            surplus, normals = (
                np.append(surplus, self.beta_system - goal),
                np.vstack([normals, slope]),
            )
            is_equality = np.append(is_equality, False)
        rows = np.append(np.flatnonzero(surplus < _BINDING), np.flatnonzero(is_equality))
        sides = np.where(np.arange(rows.size) < rows.size - is_equality.sum(), 1.0, -1.0)
        gradient = self.margins.start.objective_gradient * box.size
        prices = multipliers(gradient, sides[:, None] * normals[rows], box, self.design)[0]
        return float(self.objective - prices @ (sides * surplus[rows]))

    @cached_property
    def _missed(self) -> Array:
        """By how much each floor and deterministic constraint is missed, and then the system."""
        margins, goal = self.margins, self.needs.beta_system
        missed = missed_by(self.surplus, margins.is_equality)
        system = 0.0 if goal is None else goal - max(self.beta_system, -LARGEST_BETA)
        return np.asarray(np.append(missed - margins.aim - margins.allowed, system) - 1e-9).clip(0)

    @property
    def constraint_violation(self) -> float:
        return float(self._missed[:-1].sum())

    @property
    def violation(self) -> float:
        return float(self._missed.sum())

    @property
    def worst_violation(self) -> float:
        return float(self._missed.max())
