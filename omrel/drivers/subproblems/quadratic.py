"""A convex program whose functions are separable quadratics, solved by its dual.

Given the multipliers, each variable has its optimum in closed form. So the work grows only in
proportion to the number of variables, and their bounds need no multipliers.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from omrel.arrays import Array, Mask, missed_by, norm, ratio
from omrel.drivers.subproblems.constants import DUAL_TOLERANCE, MOST_DUAL_ITERATIONS


class Constraints(NamedTuple):
    """Each holds where surplus + normals @ step − curvatures @ step²/2 ≥ 0.

    An equality has no curvature.
    """

    surplus: Array
    normals: Array
    curvatures: Array
    is_equality: Mask

    def at(self, step: Array) -> Array:
        return np.asarray(self.surplus + self.normals @ step - self.curvatures @ step**2 / 2)


class Quadratic(NamedTuple):
    """The objective cost @ step + curvature @ step²/2, with the step between two bounds."""

    cost: Array
    curvature: Array
    lower: Array
    upper: Array

    def solve(
        self, rows: Constraints, penalty: Array | float, start: Array | None = None
    ) -> tuple[Array, Array]:
        """Give the step and the multipliers, from those at `start`.

        A constraint that cannot be met costs `penalty` for each unit by which it is missed.
        """
        start = np.zeros(rows.surplus.size) if start is None else start
        first, _, curvature = self._optimum(rows, start)
        at_first = rows.at(first)
        # In these units the dual's curvature is about one, and so is its first gradient.
        lengths = np.sqrt(rows.normals**2 @ (1 / curvature))
        scale = ratio(missed_by(at_first, rows.is_equality | (start > 0)), lengths).max(initial=0.0)
        scale = min(scale, norm((self.upper - self.lower) * np.sqrt(curvature)))
        if not scale:
            return first, start
        units = ratio(scale, lengths)

        def dual(scaled: Array) -> tuple[float, Array]:
            """It is measured from its value at `start`, lest rounding hide the last gains."""
            step, slope, curvature = self._optimum(rows, start + scaled * units)
            fall = (slope + curvature * (step + first) / 2) @ (first - step)
            value = float(scaled * units @ at_first + fall)
            return value / scale**2, rows.at(step) * units / scale**2

        least = np.where(rows.is_equality, -penalty, 0.0)
        scaled = optimize.minimize(
            dual,
            0 * start,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(ratio(least - start, units), ratio(penalty - start, units)),
            options={"gtol": DUAL_TOLERANCE, "ftol": 0.0, "maxiter": MOST_DUAL_ITERATIONS},
        ).x
        multipliers = np.maximum(start + scaled * units, least)
        return self._optimum(rows, multipliers)[0], multipliers

    def _optimum(self, rows: Constraints, multipliers: Array) -> tuple[Array, Array, Array]:
        """Give the Lagrangian's minimum, its slope at zero and its curvature."""
        slope = self.cost - multipliers @ rows.normals
        curvature = self.curvature + multipliers @ rows.curvatures
        return np.minimum(np.maximum(-slope / curvature, self.lower), self.upper), slope, curvature
