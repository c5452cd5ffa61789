"""The second subproblem: new targets for the modes, so that the system just meets its own.

It runs no model. Correlations are frozen, and each β is linear in the design.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from omrel.arrays import Array, Mask, missed_by, norm, ratio
from omrel.console import without_routine_warnings
from omrel.drivers.constants import BINDING, FARTHEST, LEAST_CURVATURE, NEGLIGIBLE, ROUGH_SEARCH
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.requirements import GIVEN_UP
from omrel.drivers.subproblems import constants as const
from omrel.drivers.subproblems.projection import lagrange_multipliers
from omrel.drivers.trust_region import Box
from omrel.methods.first_order.curvature import turning_gradient
from omrel.methods.systems.bounds import MAX_DITLEVSEN, FrozenDitlevsen
from omrel.probability.normal import beta_of, density, pf_of

Smooth = Callable[[Array], tuple[Any, Array]]  # It gives values and their gradients.


class Allocation(NamedTuple):
    targets: Array
    design: Array  # The targets are expected to lead here.
    beta_system: float  # They are expected to give this index.
    linear_term: Array  # It adds the change of correlation to the first subproblem's objective.


class TargetUpdate:
    def __init__(self, estimate: Estimate) -> None:
        self._estimate, self._needs, system = estimate, estimate.needs, estimate.needs.system
        assert self._needs.beta_system is not None
        self._goal, self._margin = self._needs.beta_system, estimate.tolerances.margin
        self._offset = estimate.correction.at(estimate.design)
        is_plain = self._needs.method == "ditlevsen" and system.is_series and system.members.all()
        is_frozen = is_plain and const.MANY < estimate.count <= MAX_DITLEVSEN
        self._frozen = FrozenDitlevsen(estimate.beta, estimate.alpha) if is_frozen else None

    def _system(self, beta: Array) -> tuple[float, Array]:
        if self._frozen:
            pf, by_beta = self._frozen.at(beta)
            if abs(index := beta_of(min(pf, 1.0))) < FARTHEST:
                return float(index) + self._offset, -by_beta / density(index)
        own, by_beta = self._estimate.system_index(beta)
        return own + self._offset, by_beta

    def nearest(self) -> Allocation:
        """Take the targets nearest to the present indices, up or down, but not below the floors."""
        estimate, lower = self._estimate, np.maximum(self._needs.least_targets, -FARTHEST)
        beta, targets = estimate.beta - self._margin, lower

        def system(targets: Array) -> tuple[Array, Array]:
            index, by_beta = self._system(targets)
            return np.array([index - self._goal]), by_beta[None]

        if system(lower)[0] < 0:
            targets = _slsqp(
                lambda targets: ((targets - beta) @ (targets - beta) / 2, targets - beta),
                np.maximum(beta, lower),
                (lower, np.full(beta.size, np.inf)),
                system,
                np.ones(1, dtype=bool),
                const.UPDATE_TOLERANCE * NEGLIGIBLE,
            )
        # A mode that is hardly asked to move is left free, lest an error in its β become a target.
        change, is_slack = np.abs(targets - beta), beta > estimate.margins.targets + BINDING
        is_free = (change < 2 * BINDING * change.max()) & is_slack
        targets = self._relaxed(np.where(is_free, lower, targets), self._goal)
        return Allocation(targets, estimate.design, self._goal + self._margin, 0 * estimate.design)

    def cheapest(self, box: Box, is_thorough: bool) -> Allocation:
        """Take the indices of the design that costs least by the gradients in hand.

        Working in the design and not in the targets weighs them rightly even where more modes
        are active than there are variables, and their multipliers are not unique.
        """
        estimate, goal = self._estimate, self._goal + self._margin
        scale, centre = estimate.objective_scale, estimate.design
        cost = estimate.margins.start.gradients[0] * box.size / scale
        damping = const.DAMPING * (np.abs(cost) + LEAST_CURVATURE / cost.size)
        by_step, slope = estimate.by_design * box.size, self._turning() * box.size
        is_equality = np.append(estimate.margins.is_equality, False)
        # The unknowns are the step and the system's shortfall. Scaling by the root of the
        # curvature suits SLSQP, whose first guess of it is one.
        unit = np.append(1 / np.sqrt(damping + self._stiffness(cost, by_step)), 1.0)

        def system(step: Array) -> tuple[float, Array]:
            index, by_beta = self._system(estimate.beta + by_step @ step)
            return index + slope @ step, by_beta @ by_step + slope

        def objective(x: Array) -> tuple[float, Array]:
            step = (x * unit)[:-1]
            index, by_index = system(step)
            risk, rate = self._risk(index)
            total = (cost + damping * step / 2) @ step + risk
            # A large risk would swamp the solver. The logarithm of the sum has the same minimum.
            large = max(total, 1.0)
            value = total / large + np.log(large) + const.SYSTEM_PENALTY * x[-1]
            by_own = (cost + damping * step - rate * by_index) / large
            return value, np.append(by_own, const.SYSTEM_PENALTY) * unit

        def constraints(x: Array) -> tuple[Array, Array]:
            step = (x * unit)[:-1]
            index, by_index = system(step)
            values = np.append(estimate.surplus + estimate.normals @ step, index + x[-1] - goal)
            rows = np.vstack([estimate.normals, by_index])
            return values, np.column_stack([rows, np.arange(len(rows)) == len(rows) - 1]) * unit

        lower = np.append((box.lower - centre) / box.size, 0.0) / unit
        upper = np.append((box.upper - centre) / box.size, np.inf) / unit

        def solve(step: Array) -> tuple[float, Array]:
            start = np.clip(np.append(step, 0.0) / unit, lower, upper)
            start[-1] = max(0.0, -constraints(start)[0][-1])
            tolerance = const.UPDATE_TOLERANCE * (const.MANY / 2 if step.size > const.MANY else 1)
            x = _slsqp(objective, start, (lower, upper), constraints, is_equality, tolerance)
            missed = missed_by(constraints(x)[0], is_equality).clip(0).sum()
            return objective(x)[0] + const.SYSTEM_PENALTY * missed, x

        least, x = solve(0 * centre)
        for other in self._other_weakest(by_step, (x * unit)[:-1]) if is_thorough else ():
            value, rival = solve(other)
            if value < least - const.SYSTEM_PENALTY * const.UPDATE_TOLERANCE:
                least, x = value, rival
        step, (values, rows) = (x * unit)[:-1], constraints(x)
        design, index = box.clip(centre + step * box.size), system(step)[0]
        # The system's multiplier passes the change of correlation on to the first subproblem.
        multiplier, is_active = self._risk(index)[1], values < const.AT_BOUND
        if is_active[-1]:
            rows = (rows / unit)[:, :-1]
            gradient = cost + damping * step - multiplier * rows[-1]
            active = np.concatenate([-rows[is_equality], rows[is_active]])
            multiplier += lagrange_multipliers(gradient, active, box, design)[0][-1]
        targets = estimate.beta + by_step @ step - self._margin
        if values[-1] > NEGLIGIBLE and not self._needs.failure_cost:
            targets -= min(values[-1], 1.0) / 2  # The system has room, so none of its modes binds.
        linear_term = -multiplier * scale * slope / box.size
        return Allocation(self._relaxed(targets, index), design, index, linear_term)

    def _risk(self, index: float) -> tuple[float, float]:
        """Give the expected cost of failure, and how fast it falls as the index rises."""
        cost = self._needs.failure_cost / self._estimate.objective_scale
        return cost * float(pf_of(index)), cost * float(density(index))

    def _turning(self) -> Array:
        """Give the slope of the system's index that comes from the change of correlation."""
        estimate, found, size = self._estimate, self._estimate.found, self._estimate.margins.size
        if found is None or not self._needs.system.is_series:
            return estimate.correction.slope
        index = self._needs.system.index(estimate.beta, estimate.alpha)
        weights, main = index.by_alpha[found.modes], index.by_beta @ estimate.by_design
        slope = np.nan_to_num(turning_gradient(estimate.states, found, weights, ROUGH_SEARCH))
        # Where a design point is about to split in two, it turns without limit.
        most = const.MOST_TURNING * norm(main * size)
        return np.asarray(slope * min(1.0, float(ratio(most, norm(slope * size)))))

    def _other_weakest(self, by_step: Array, step: Array) -> list[Array]:
        """List steps that each make another mode the weakest.

        Ditlevsen's bound credits every mode's overlap with the weakest one, so it has a local
        optimum for each choice of that mode.
        """
        if self._needs.method != "ditlevsen" or step.size > const.MANY:
            return []
        beta = self._estimate.beta + by_step @ step
        weights = self._system(beta)[1]
        rivals = np.argsort(-weights)[1 : 1 + const.MOST_RIVALS]
        rivals = rivals[weights[rivals] > const.RIVAL_DROP * weights.max()]
        drops = beta[rivals] - beta[weights.argmax()] + const.RIVAL_DROP
        return list(step - ratio(drops, norm(by_step[rivals]) ** 2)[:, None] * by_step[rivals])

    def _stiffness(self, cost: Array, by_step: Array) -> Array:
        """Guess the diagonal of the curvature that the system's index brings."""
        weights = self._system(self._estimate.beta)[1]
        multiplier = ratio(np.abs(cost).sum(), np.abs(weights @ by_step).sum())
        return np.asarray(multiplier * (weights * np.abs(self._estimate.beta)).clip(0) @ by_step**2)

    def _relaxed(self, targets: Array, index: float) -> Array:
        """Lower the targets by what the system would not notice, so that far modes pin nothing."""
        members, floors = self._needs.system.members, self._needs.least_targets
        level = self._goal
        if self._needs.failure_cost:
            # No target may send runs out to where that cost has ceased to count.
            level = np.clip(index, level, self._needs.watched.every_target[-1])
        spare = const.SPARE_SHARE * pf_of(level) / members.sum()
        lowered = np.maximum(beta_of(np.minimum(pf_of(targets) + spare, 1.0)), GIVEN_UP)
        return np.where(members, np.maximum(lowered, floors), floors)


@without_routine_warnings()
def _slsqp(
    objective: Smooth,
    start: Array,
    bounds: tuple[Array, Array],
    constraints: Smooth,
    is_equality: Mask,
    tolerance: float,
) -> Array:
    """Run SciPy's SLSQP on constraints that hold at ≥ 0, or at 0. Callers judge the point."""

    def part(kind: str, rows: Mask) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda x: constraints(np.clip(x, *bounds))[0][rows],
            "jac": lambda x: constraints(np.clip(x, *bounds))[1][rows],
        }

    kinds = (("eq", is_equality), ("ineq", ~is_equality))
    result = optimize.minimize(
        objective,
        start,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(*bounds),
        constraints=[part(kind, rows) for kind, rows in kinds if rows.any()],
        options={"ftol": tolerance, "maxiter": const.MOST_ITERATIONS},
    )
    return np.asarray(np.clip(result.x, *bounds)) if np.isfinite(result.x).all() else start
