"""How the optimal objective answers to each moment: as the Lagrangian does at a fixed design.

The design is only near its optimum, and the modes' shares of a system's risk change fast with it.
So the multipliers are those of one more Newton step on the surrogate, found from its dual.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from omrel.arrays import Array, Mask, norm, ratio
from omrel.drivers.objectives.objective import Objective
from omrel.drivers.sensitivities.moments import WithMoments
from omrel.drivers.subproblems.estimate import Estimate
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.first_order.search import SearchStatus
from omrel.probability.normal import density

_MAY_BIND = 0.1  # a slack in β, or relative to the design
_LEAST_SHARE = 1e-4  # of the system's risk


class RealIndices(NamedTuple):
    """Those that a calibrated optimum was held to, in place of first-order ones. One a row."""

    gradients: Array  # by the design and the moments
    slack: Array
    prices: Array  # how fast the cost of failure falls as each rises
    modes: Mask  # that each stands for


class _Constraints(NamedTuple):
    """One a row, with its gradient by the design and the moments."""

    gradients: Array
    slack: Array
    is_equality: Mask
    give: Array  # how far each yields for a unit of its multiplier

    @classmethod
    def binding(
        cls, gradients: Array, slack: Array, is_equality: Mask | bool = False
    ) -> "_Constraints":
        every = cls(gradients, slack, np.broadcast_to(is_equality, slack.shape), 0 * slack)
        return cls(*(part[(slack < _MAY_BIND) | is_equality] for part in every))

    def joined(self, other: "_Constraints") -> "_Constraints":
        return _Constraints(*map(np.concatenate, zip(self, other, strict=True)))


class Lagrangian:
    """Of the optimum that `estimate` is the surrogate's view of."""

    def __init__(
        self,
        estimate: Estimate,
        objective: Objective,
        objective_scale: float,
        real: RealIndices | None,
    ) -> None:
        self._real = real
        self._needs = objective.least_needs(estimate.needs)
        self._price = objective.price_of_safety(estimate.beta_system) / objective_scale
        self._estimate, self._scale, self._size = estimate, objective_scale, estimate.margins.size
        self._states = WithMoments(estimate.surrogate, estimate.states.place)
        self._found = _design_points(estimate)
        self._by_branch = self._states.design_gradients(self._found.points, self._found.modes)
        self._nominal = self._states.nominal_gradients(estimate.margins.nominal)
        self._objective = self._nominal[0] / objective_scale

    def by_moments(self) -> Array:
        """Two rows: by each variable's mean, and by its std."""
        held = self._floors().joined(self._bounds())
        held = self._with_system(held) if self._real is None else self._with_real(held, self._real)
        left = self._objective - self._multipliers(held) @ held.gradients
        factor = self._scale * self._estimate.margins.nominal.objective_sign
        result = factor * left[self._size.size :].reshape(2, -1)
        is_designed = np.isin(np.arange(result.shape[1]), self._states.place.space.scattering)
        result[0, self._states.joint.std == 0] = np.nan  # no run has moved a constant
        result[0, is_designed] = 0.0
        return np.asarray(result + 0.0)

    def _floors(self) -> _Constraints:
        """Of the branches that no real index stands for, and the deterministic constraints."""
        margins = self._estimate.margins
        gradients = np.concatenate([self._by_branch, self._nominal[1:]]) / margins.scale[:, None]
        surplus = self._estimate.surplus_for(self._needs)
        if self._real is not None:
            is_sampled = self._real.modes[:, self._estimate.surrogate.mode_of].any(axis=0)
            surplus[np.flatnonzero(is_sampled)] = _MAY_BIND
        return _Constraints.binding(gradients, surplus, margins.is_equality)

    def _bounds(self) -> _Constraints:
        design, space, size = self._estimate.design, self._states.place.space, self._size
        axes = np.eye(size.size, self._objective.size) / size[:, None]
        slack = np.concatenate([(design - space.lower) / size, (space.upper - design) / size])
        return _Constraints.binding(np.concatenate([axes, -axes]), slack.clip(max=1.0))

    def _with_real(self, held: _Constraints, real: RealIndices) -> _Constraints:
        self._objective = self._objective - real.prices @ real.gradients / self._scale
        first, prices = len(held.slack), real.prices / self._scale
        held = held.joined(_Constraints.binding(real.gradients, real.slack))
        prices[real.slack < _MAY_BIND] += self._multipliers(held)[first:]
        risks = real.modes[:, self._estimate.surrogate.mode_of] * density(self._found.beta)
        for price, own in zip(prices.tolist(), risks, strict=True):
            held = held.joined(self._curvature(price, ratio(own, own.sum())))
        return held

    def _with_system(self, held: _Constraints) -> _Constraints:
        estimate, found, system = self._estimate, self._found, self._estimate.needs.system
        goal = self._needs.beta_system
        slack = np.inf if goal is None else estimate.beta_system - goal - estimate.margin
        if slack >= _MAY_BIND and not self._price:
            return held
        gradient = system.design_gradient(self._states, found, 1e-4)
        self._objective = self._objective - self._price * gradient  # the cost of failure
        held = held.joined(_Constraints.binding(gradient[None], np.array([slack])))
        price = self._price + (self._multipliers(held)[-1] if slack < _MAY_BIND else 0.0)
        return held.joined(self._curvature(price, system.analyse(self._states, found).by_beta))

    def _curvature(self, price: float, shares: Array) -> _Constraints:
        """Of an index over branches: each one's share of the risk falls by β times itself."""
        rows, found = (shares > _LEAST_SHARE) & (price > 0), self._found
        stiffness = price * shares[rows] * np.maximum(found.beta[rows], 0.5)
        by_beta = found.beta_gradient(self._by_branch)[rows]
        return _Constraints(by_beta, 0 * stiffness, rows[rows], 1 / stiffness)

    def _multipliers(self, held: _Constraints) -> Array:
        """They minimize the gradient that is left, over the curvature, plus their slack's cost."""
        size = self._size
        gradient, columns = self._objective[: size.size] * size, held.gradients[:, : size.size].T
        # In sizing, a variable's curvature is about its share of the objective.
        weight = 1 / np.sqrt(np.abs(gradient) + 0.01 / size.size)
        yielding = np.diag(np.sqrt(held.give))[held.give > 0]
        # The last row is (1 + slack · λ)² / 2, which for small slacks is their cost.
        matrix = np.vstack([(weight * size)[:, None] * columns, yielding, held.slack])
        wanted = np.concatenate([weight * gradient, np.zeros(len(yielding)), [-1.0]])
        lengths, result = norm(matrix[:-1].T), np.zeros(len(held.slack))
        if (moves := lengths > 0).any():
            bounds = np.where(held.is_equality[moves], -np.inf, 0.0), np.inf
            fit = optimize.lsq_linear(matrix[:, moves] / lengths[moves], wanted, bounds, "bvls")
            result[moves] = fit.x
        return ratio(result, lengths)


def _design_points(estimate: Estimate) -> DesignPoints:
    """Of every branch. One that has none within reach is linearized at its worst point."""
    states, branches = estimate.states, np.arange(len(estimate.beta))
    found = descend(states, branches, estimate.points, tolerance=1e-5, max_iterations=25, reach=15)
    lost = np.flatnonzero(~found.converged)
    if lost.size:
        found.put(lost, DesignPoints.begin(states, lost, estimate.points[lost]))
        found.status[lost] = SearchStatus.CONVERGED
    return found
