"""The second subproblem: new targets for the modes, so that the system just meets its own.

It runs no model. Correlations are frozen, and each β is linear in the design.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, missed_by, norm, ratio
from omrel.drivers.subproblems.estimate import Correction, Estimate
from omrel.drivers.subproblems.margins import multipliers
from omrel.drivers.subproblems.restoration import slsqp
from omrel.drivers.subproblems.trust_region import Box
from omrel.methods.systems.bounds import MAX_DITLEVSEN, FrozenDitlevsen
from omrel.probability.normal import beta_of, density, pf_of

_NEGLIGIBLE = 2e-5  # the share of the system's pf left to modes that hardly matter
_PENALTY = 10.0
_MOST_RIVALS, _MANY_MODES = 8, 60
_MOST_VARIABLES_FOR_RIVALS = 40


class Allocation(NamedTuple):
    targets: Array
    design: Array  # where they are expected to lead
    tilt: Array


def _index(bound: FrozenDitlevsen, estimate: Estimate, beta: Array) -> tuple[float, Array]:
    pf, by_beta = bound.at(beta)
    if not 1e-300 < pf < 0.99:
        return estimate.system_index(beta)
    index = float(beta_of(pf))
    return index, -by_beta / density(np.asarray(index))


class TargetUpdate:
    def __init__(self, estimate: Estimate, goal: float, correction: Correction) -> None:
        self.estimate, self.goal, self.correction = estimate, goal, correction
        self.needs, self.design, self.margin = estimate.needs, estimate.design, estimate.margin
        self._system, system = estimate.system_index, self.needs.system
        is_plain = self.needs.method == "ditlevsen" and system.is_series and system.members.all()
        if is_plain and _MANY_MODES < estimate.beta.size <= MAX_DITLEVSEN:
            self._system = partial(_index, FrozenDitlevsen(estimate.beta, estimate.alpha), estimate)

    def nearest(self) -> Allocation:
        """The targets nearest to the present indices, up or down, but never below their floors."""
        beta, lower = self.estimate.beta - self.margin, self.needs.least_targets
        goal = self.goal - self.correction.at(self.design)
        targets = np.maximum(beta, lower)
        if self._system(lower)[0] >= goal:
            targets = lower
        else:
            targets = slsqp(
                lambda t: ((t - beta) @ (t - beta) / 2, t - beta),
                targets,
                (lower, np.full(beta.size, np.inf)),
                lambda t: np.array([self._system(t)[0] - goal]),
                lambda t: self._system(t)[1][None],
                np.ones(1, dtype=bool),
                1e-10,
            )
        # A mode that is hardly asked to move is left free, lest an error in its β become a target.
        change = np.abs(targets - beta)
        is_free = (change < 0.02 * change.max()) & (beta > self.estimate.margins.targets + 0.01)
        targets = np.where(is_free, lower, self._relaxed(targets))
        return Allocation(targets, self.design, np.zeros(self.design.size))

    def cheapest(self, box: Box, objective_scale: float, is_thorough: bool) -> Allocation:
        """The targets of the design that is lightest by the gradients in hand.

        Working in the design and not in the targets prices them rightly even where more modes
        are active than there are variables, and their multipliers are not unique.
        """
        estimate, margins, count = self.estimate, self.estimate.margins, self.design.size
        cost = margins.start.objective_gradient * box.size / objective_scale
        # The curvature of a sizing problem, which keeps steps short where no index resists.
        damping = 0.3 * np.abs(cost) + 0.003 / count
        by_step, slope = estimate.by_design * box.size, self.correction.slope * box.size
        surplus, normals = estimate.surplus, estimate.normals
        is_equality = np.append(margins.is_equality, False)
        tolerance = 1e-7 if count <= _MOST_VARIABLES_FOR_RIVALS else 2e-6
        goal = self.goal + self.margin - self.correction.at(self.design)
        # Scaling by the root of the curvature suits SLSQP, whose first guess of it is one.
        unit = np.append(1 / np.sqrt(damping + self._stiffness(cost, by_step)), 1.0)

        def objective(x: Array) -> tuple[float, Array]:
            step = (x * unit)[:-1]
            value = (cost + damping * step / 2) @ step + _PENALTY * x[-1]
            return value, np.append(cost + damping * step, _PENALTY) * unit

        def constraints(x: Array) -> Array:
            step = (x * unit)[:-1]
            system = self._system(estimate.beta + by_step @ step)[0] + slope @ step - goal
            return np.append(surplus + normals @ step, system + x[-1])

        def jacobian(x: Array) -> Array:
            system = self._system(estimate.beta + by_step @ (x * unit)[:-1])[1] @ by_step + slope
            shortfall = np.arange(surplus.size + 1) == surplus.size
            return np.asarray(np.column_stack([np.vstack([normals, system]), shortfall]) * unit)

        ends = (
            np.append((box.lower - self.design) / box.size, 0.0) / unit,
            np.append((box.upper - self.design) / box.size, np.inf) / unit,
        )

        def solve(step: Array) -> tuple[float, Array]:
            start = np.clip(np.append(step, 0.0) / unit, *ends)
            start[-1] = max(0.0, -constraints(start)[-1])
            x = slsqp(objective, start, ends, constraints, jacobian, is_equality, tolerance)
            missed = missed_by(constraints(x), is_equality).clip(0)
            return objective(x)[0] + _PENALTY * missed.sum(), x

        least, x = solve(np.zeros(count))
        for other in self._other_leaders(by_step, (x * unit)[:-1]) if is_thorough else ():
            value, rival = solve(other)
            least, x = (value, rival) if value < least - 1e-6 else (least, x)
        step, tilt = (x * unit)[:-1], np.zeros(count)
        design = box.clip(self.design + step * box.size)
        if slope.any() and constraints(x)[-1] < 1e-5:
            rows = (jacobian(x) / unit)[:, :-1]
            active = np.concatenate([-rows[is_equality], rows[constraints(x) < 1e-5]])
            price = multipliers(cost + damping * step, active, box, design)[0][-1]
            tilt = -price * objective_scale * self.correction.slope
        targets = estimate.beta + by_step @ step - self.margin
        if constraints(x)[-1] > 1e-3:  # the system has room to spare, so none of its modes binds
            targets = targets - min(constraints(x)[-1], 1.0) / 2
        return Allocation(self._relaxed(targets), design, tilt)

    def _other_leaders(self, by_step: Array, step: Array) -> list[Array]:
        """Steps that each make another mode the weakest.

        Ditlevsen's bound credits every mode's overlap with the weakest one, so it has a local
        optimum for each choice of that mode.
        """
        beta = self.estimate.beta + by_step @ step
        weights = self._system(beta)[1]
        if self.needs.method != "ditlevsen" or step.size > _MOST_VARIABLES_FOR_RIVALS:
            return []
        rivals = [
            m for m in np.argsort(-weights)[1:_MOST_RIVALS] if weights[m] > 0.2 * weights.max()
        ]
        drops = beta[rivals] - beta[weights.argmax()] + 0.1
        return list(step - ratio(drops, norm(by_step[rivals]) ** 2)[:, None] * by_step[rivals])

    def _stiffness(self, cost: Array, by_step: Array) -> Array:
        """A guess at the diagonal of the curvature that the system's index brings."""
        weights = self._system(self.estimate.beta)[1]
        price = ratio(np.abs(cost).sum(), np.abs(weights @ by_step).sum())
        return np.asarray(price * (weights * np.abs(self.estimate.beta)).clip(0) @ by_step**2)

    def _relaxed(self, targets: Array) -> Array:
        """Lowered by what the system would not notice, so that far modes pin nothing."""
        members, floors = self.needs.system.members, self.needs.least_targets
        spare = _NEGLIGIBLE * pf_of(self.goal) / members.sum()
        lowered = beta_of(np.minimum(pf_of(targets) + spare, 1.0))
        return np.where(members, np.maximum(lowered, floors), floors)
