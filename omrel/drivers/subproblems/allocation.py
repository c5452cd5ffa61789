"""The second subproblem: new targets for the modes, so that the system just meets its own.

It runs no model. Correlations are frozen, and each β is linear in the design.
"""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, missed_by, norm, ratio
from omrel.drivers.constants import BINDING, FARTHEST, LEAST_CURVATURE, NEGLIGIBLE, ROUGH_SEARCH
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.requirements import GIVEN_UP
from omrel.drivers.subproblems import constants as const
from omrel.drivers.subproblems.multipliers import at_bounds, lagrange_multipliers
from omrel.drivers.subproblems.slsqp import slsqp
from omrel.drivers.trust_region import Box
from omrel.methods.first_order.curvature import turning_gradient
from omrel.methods.systems.bounds import FrozenDitlevsen
from omrel.probability.normal import beta_of, density, pf_of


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
        self.aim = self._goal + self._margin
        self._offset = estimate.correction.at(estimate.design)
        is_frozen = (
            system.is_ditlevsen_series and system.members.all() and estimate.count > const.MANY
        )
        self._frozen = FrozenDitlevsen(estimate.beta, estimate.alpha) if is_frozen else None

    def system(self, beta: Array) -> tuple[float, Array]:
        if self._frozen:
            pf, by_beta = self._frozen.at(beta)
            if 2 * pf > 1:  # The bound of many modes can pass one, and must still show a way back.
                rate = -1 / (2 * float(density(0.0)))
                return rate * np.log(2 * pf) + self._offset, rate * by_beta / pf
            if (index := beta_of(pf)) < FARTHEST:
                return float(index) + self._offset, -by_beta / density(index)
        own, by_beta = self._estimate.system_index(beta)
        return own + self._offset, by_beta

    def nearest(self) -> Allocation:
        """Take the targets nearest to the present indices, up or down, but not below the floors."""
        estimate, lower = self._estimate, np.maximum(self._needs.least_targets, -FARTHEST)
        beta, targets = estimate.beta - self._margin, lower

        def system(targets: Array) -> tuple[Array, Array]:
            index, by_beta = self.system(targets)
            values = np.array([(targets - beta) @ (targets - beta) / 2, index - self._goal])
            return values, np.array([targets - beta, by_beta])

        if system(lower)[0][1] < 0:
            start, bounds = np.maximum(beta, lower), (lower, np.full(beta.size, np.inf))
            targets = slsqp(
                system, start, bounds, np.ones(1, bool), const.UPDATE_TOLERANCE * NEGLIGIBLE
            )
        # A mode that is hardly asked to move is left free, lest an error in its β become a target.
        change, is_slack = np.abs(targets - beta), beta > estimate.margins.targets + BINDING
        is_free = (change < 2 * BINDING * change.max()) & is_slack
        targets = self._relaxed(np.where(is_free, lower, targets), self._goal)
        return Allocation(targets, estimate.design, self.aim, 0 * estimate.design)

    def cheapest(self, box: Box, is_thorough: bool) -> Allocation:
        """Take the indices of the design that costs least by the gradients in hand.

        Working in the design and not in the targets weighs them rightly even where more modes
        are active than there are variables, and their multipliers are not unique.
        """
        estimate, goal = self._estimate, self.aim
        scale, centre = estimate.objective_scale, estimate.design
        cost = estimate.margins.start.gradients[0] * box.size / scale
        damping = const.DAMPING * (np.abs(cost) + LEAST_CURVATURE / cost.size)
        by_step, slope = estimate.by_design * box.size, self.turning() * box.size
        is_equality = np.append(estimate.margins.is_equality, False)
        # The unknowns are the step and the system's shortfall. Scaling by the root of the
        # curvature suits SLSQP, whose first guess of it is one.
        unit = np.append(1 / np.sqrt(damping + self._stiffness(cost, by_step)), 1.0)

        by_shortfall = np.hstack([const.SYSTEM_PENALTY, 0 * estimate.surplus, 1.0])

        def system(step: Array) -> tuple[float, Array]:
            index, by_beta = self.system(estimate.beta + by_step @ step)
            return index + slope @ step, by_beta @ by_step + slope

        def functions(x: Array) -> tuple[Array, Array]:
            step = (x * unit)[:-1]
            index, by_index = system(step)
            risk, rate = self.risk(index)
            total = (cost + damping * step / 2) @ step + risk
            # A large risk would swamp the solver. The logarithm of the sum has the same minimum.
            large = max(total, 1.0)
            value = total / large + np.log(large) + const.SYSTEM_PENALTY * x[-1]
            values = np.hstack(
                [value, estimate.surplus + estimate.normals @ step, index + x[-1] - goal]
            )
            by_own = (cost + damping * step - rate * by_index) / large
            return values, np.column_stack(
                [np.vstack([by_own, estimate.normals, by_index]), by_shortfall]
            ) * unit

        lower = np.append((box.lower - centre) / box.size, 0.0) / unit
        upper = np.append((box.upper - centre) / box.size, np.inf) / unit

        def solve(step: Array) -> tuple[float, Array]:
            start = np.clip(np.append(step, 0.0) / unit, lower, upper)
            start[-1] = max(0.0, -functions(start)[0][-1])
            tolerance = const.UPDATE_TOLERANCE * (const.MANY / 2 if step.size > const.MANY else 1)
            x = slsqp(functions, start, (lower, upper), is_equality, tolerance)
            values = functions(x)[0]
            missed = missed_by(values[1:], is_equality).clip(0).sum()
            return values[0] + const.SYSTEM_PENALTY * missed, x

        least, x = solve(0 * centre)
        for other in self._other_weakest(by_step, (x * unit)[:-1]) if is_thorough else ():
            value, rival = solve(other)
            if value < least - const.SYSTEM_PENALTY * const.UPDATE_TOLERANCE:
                least, x = value, rival
        step, (values, rows) = (x * unit)[:-1], (part[1:] for part in functions(x))
        design, index = box.clip(centre + step * box.size), system(step)[0]
        # The system's multiplier passes the change of correlation on to the first subproblem.
        multiplier, is_active = self.risk(index)[1], values < const.AT_BOUND
        if is_active[-1]:
            rows = (rows / unit)[:, :-1]
            gradient = cost + damping * step - multiplier * rows[-1]
            active = np.concatenate([-rows[is_equality], rows[is_active]])
            multiplier += lagrange_multipliers(gradient, active, at_bounds(box, design))[0][-1]
        targets = self.targets(estimate.beta + by_step @ step, index)
        return Allocation(targets, design, index, -multiplier * scale * slope / box.size)

    def targets(self, beta: Array, index: float) -> Array:
        """Give those that hold a design with these indices, of the branches and of the system."""
        targets, room = beta - self._margin, index - self.aim
        if room > NEGLIGIBLE and not self._needs.failure_cost:
            targets -= min(room, 1.0) / 2  # The system has room, so none of its modes binds.
        return self._relaxed(targets, index)

    def risk(self, index: float) -> tuple[float, float]:
        """Give the expected cost of failure, and how fast it falls as the index rises."""
        cost = self._needs.failure_cost / self._estimate.objective_scale
        return cost * float(pf_of(index)), cost * float(density(index))

    def turning(self) -> Array:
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
        weights = self.system(beta)[1]
        rivals = np.argsort(-weights)[1 : 1 + const.MOST_RIVALS]
        rivals = rivals[weights[rivals] > const.RIVAL_DROP * weights.max()]
        drops = beta[rivals] - beta[weights.argmax()] + const.RIVAL_DROP
        return list(step - ratio(drops, norm(by_step[rivals]) ** 2)[:, None] * by_step[rivals])

    def _stiffness(self, cost: Array, by_step: Array) -> Array:
        """Guess the diagonal of the curvature that the system's index brings."""
        weights = self.system(self._estimate.beta)[1]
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
