"""How the optimal objective answers to each moment: as the Lagrangian does at a fixed design.

The design is only near its optimum, and the modes' shares of a system's risk change fast with it.
So the multipliers are those of one more Newton step on the surrogate, found from its dual.
"""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask, norm, ratio
from omrel.constraints.searches import IndexSearch
from omrel.drivers.calibration.index import RealIndices, whole_gradient
from omrel.drivers.constants import BINDING, FINE_SEARCH, LEAST_CURVATURE, NEGLIGIBLE, SHARP_SEARCH
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.sensitivities.moments import WithMoments
from omrel.drivers.subproblems.multipliers import lagrange_multipliers
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.search import SearchStatus
from omrel.probability.normal import density

_MAY_BIND = 0.1  # A constraint with less slack, in β or relative to the design, may bind.


class _Constraints(NamedTuple):
    """Each row has a gradient by the design and the moments."""

    gradients: Array
    slack: Array
    is_equality: Mask
    give: Array  # Each yields this far for a unit of its multiplier.

    @classmethod
    def binding(
        cls, gradients: Array, slack: Array, is_equality: Mask | bool = False
    ) -> "_Constraints":
        every = cls(gradients, slack, np.broadcast_to(is_equality, slack.shape), 0 * slack)
        return cls(*(part[(slack < _MAY_BIND) | is_equality] for part in every))

    def joined(self, other: "_Constraints") -> "_Constraints":
        return _Constraints(*map(np.concatenate, zip(self, other, strict=True)))


class Lagrangian:
    """It is that of the optimum which `estimate` is the surrogate's view of."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate, self._scale = estimate, estimate.objective_scale
        self._size = estimate.margins.size
        self._states = WithMoments(estimate.surrogate, estimate.states.place)
        self._found = _design_points(estimate)
        self._by_branch = self._states.design_gradients(self._found.points, self._found.modes)
        self._nominal = self._states.nominal_gradients(estimate.margins)
        self._objective = self._nominal[0] / self._scale

    def by_moments(self) -> Array:
        """Give two rows: by each variable's mean, and by its std."""
        held = self._floors()
        real = [term for term in self._estimate.margins.terms if isinstance(term, RealIndices)]
        held = self._with_real(held, real[0]) if real else self._with_system(held)
        left = self._objective - self._multipliers(held) @ held.gradients
        factor = self._scale * self._estimate.margins.nominal.objective_sign
        result = factor * left[self._size.size :].reshape(2, -1)
        is_designed = np.isin(np.arange(result.shape[1]), self._states.place.space.scattering)
        result[0, self._states.joint.std == 0] = np.nan  # No run has moved a constant.
        result[0, is_designed] = 0.0
        return np.asarray(result + 0.0)

    def _floors(self) -> _Constraints:
        """List those of the branches, and the deterministic constraints."""
        margins, rows = self._estimate.margins, slice(self._estimate.margins.deterministic.stop)
        gradients = np.concatenate([self._by_branch, self._nominal[1:]]) / margins.scale[rows, None]
        surplus = self._estimate.surplus[rows]
        return _Constraints.binding(gradients, surplus, margins.is_equality[rows])

    def _with_real(self, held: _Constraints, real: RealIndices) -> _Constraints:
        estimate, first = self._estimate, len(held.slack)
        experiment = real.experiment.at(estimate.design)
        gradients = [whole_gradient(survey, experiment) for survey in real.surveys]
        slack = estimate.surplus[estimate.margins.deterministic.stop :]
        by_index = np.reshape(gradients, (-1, self._objective.size))
        rates = real.costs * density(real.beta(estimate.design)) / self._scale
        self._objective = self._objective - rates @ by_index
        held = held.joined(_Constraints.binding(by_index, slack))
        rates[slack < _MAY_BIND] += self._multipliers(held)[first:]
        for rate, goal in zip(rates.tolist(), real.goals, strict=True):
            # A mode beyond the user's is collapse, which is part of every goal.
            is_heeded = np.append(goal.heeded, True)[estimate.surrogate.mode_of]
            risks = is_heeded * density(self._found.beta)
            held = held.joined(self._curvature(rate, ratio(risks, risks.sum())))
        return held

    def _with_system(self, held: _Constraints) -> _Constraints:
        estimate, found, needs = self._estimate, self._found, self._estimate.needs
        goal, margin = needs.beta_system, estimate.tolerances.margin
        slack = np.inf if goal is None else estimate.beta_system - goal - margin
        rate = needs.failure_cost * float(density(estimate.beta_system)) / self._scale
        if not (slack < _MAY_BIND or rate):
            return held
        gradient = needs.system.design_gradient(self._states, found, FINE_SEARCH)
        self._objective = self._objective - rate * gradient
        held = held.joined(_Constraints.binding(gradient[None], np.array([slack])))
        rate += self._multipliers(held)[-1] if slack < _MAY_BIND else 0.0
        return held.joined(self._curvature(rate, needs.system.analyse(self._states, found).by_beta))

    def _curvature(self, multiplier: float, shares: Array) -> _Constraints:
        """In an index over branches, each one's share of the risk falls by β times itself."""
        rows, found = (shares > NEGLIGIBLE * _MAY_BIND) & (multiplier > 0), self._found
        stiffness = multiplier * shares[rows] * np.maximum(found.beta[rows], 0.5)
        by_beta = found.beta_gradient(self._by_branch)[rows]
        return _Constraints(by_beta, 0 * stiffness, rows[rows], 1 / stiffness)

    def _multipliers(self, held: _Constraints) -> Array:
        """They minimize the gradient that is left, over the curvature, plus their slack's cost."""
        size = self._size
        gradient, columns = self._objective[: size.size] * size, held.gradients[:, : size.size].T
        weight = 1 / np.sqrt(np.abs(gradient) + LEAST_CURVATURE / size.size)
        yielding = np.diag(np.sqrt(held.give))[held.give > 0]
        # The last row is (1 + slack · λ)² / 2, which for small slacks is their cost.
        matrix = np.vstack([(weight * size)[:, None] * columns, yielding, held.slack])
        wanted = np.concatenate([weight * gradient, np.zeros(len(yielding)), [-1.0]])
        # An equality's multiplier may be negative, and so is the difference of two.
        signs = np.vstack([np.eye(held.slack.size), -np.eye(held.slack.size)[held.is_equality]])
        scaled = ratio(signs, norm(matrix[:-1].T))
        # A variable that the next step would take to its bound counts as on it.
        design, bounds = self._estimate.design, self._estimate.bounds
        is_bound = np.array([design - bounds.lower, bounds.upper - design]) < BINDING * size
        is_bound = np.pad(is_bound, ((0, 0), (0, len(yielding) + 1)))
        return np.asarray(lagrange_multipliers(wanted, scaled @ matrix.T, is_bound)[0] @ scaled)


def _design_points(estimate: Estimate) -> DesignPoints:
    """Search every branch. One that has no point within reach is linearized at its worst point."""
    states, branches = estimate.states, np.arange(len(estimate.beta))
    found = IndexSearch(estimate.surrogate, branches, SHARP_SEARCH, estimate.points).solve(states)
    lost = np.flatnonzero(~found.converged)
    if lost.size:
        found.put(lost, DesignPoints.begin(states, lost, estimate.points[lost]))
        found.status[lost] = SearchStatus.CONVERGED
    return found
