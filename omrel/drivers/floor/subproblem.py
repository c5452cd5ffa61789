"""The floor's next design: the objective on the true model, and the real indices as differenced."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from omrel.arrays import Array, Indices, missed_by, norm
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.constants import BINDING, LEAST_CURVATURE, ROUNDING
from omrel.drivers.floor.constants import PENALTY
from omrel.drivers.statement import Statement
from omrel.drivers.tolerances import Tolerances
from omrel.drivers.trust_region import Box


class Candidate(NamedTuple):
    """Candidates rank by the most that they miss any constraint by, and then by their objective."""

    violation: float
    objective: float
    design: Array


@dataclass
class Subproblem:
    statement: Statement
    fixed: Indices  # These modes do not scatter.
    term: Callable[[Array], Array]  # It gives what the objective gains, and each β less its aim.
    centre: Array
    size: Array

    def __post_init__(self) -> None:
        slopes = self._exact_gradients(self.centre) * self.size
        reach = np.append(np.abs(slopes[0]).sum(), norm(slopes[1:]))
        own = abs(self._exact(self.centre)[0])
        # A constant in the objective does not count, and nor does a slope that has vanished.
        self.scale = (
            float(np.clip(own, BINDING * reach[0], max(2 * reach[0], BINDING * own))) or 1.0
        )
        self._shares = np.abs(slopes[0]) / self.scale + LEAST_CURVATURE / self.size.size
        self._units = np.append(self.scale, np.where(reach > 0, reach, 1.0)[1:])
        rows = self.fixed.size + self.term(self.centre).size - 1
        self._is_equality = np.append(self.statement.nominal.is_equality, np.zeros(rows, bool))

    def at(self, design: Array) -> Candidate:
        values = self._values(design)
        missed = missed_by(values[1:], self._is_equality) - Tolerances.feasibility / 2
        return Candidate(missed.max(initial=0.0), self.scale * values[0], design)

    def solve(self, box: Box, damping: float = 1.0) -> Candidate:
        """One slack serves every constraint, so there is an answer also if they cannot be met.

        Slopes show no curvature. In sizing it is about a variable's share of the objective, and a
        step pays `damping` times that.
        """
        curvature = np.append(damping * self._shares, 0.0)
        sides = np.vstack([np.eye(self._is_equality.size), -np.diag(self._is_equality * 1.0)])
        sides = sides[sides.any(axis=1)]

        def design_of(x: Array) -> Array:
            return box.clip(self.centre + x[:-1] * self.size)

        def jacobian(x: Array) -> Array:
            return np.column_stack([sides @ self._slopes(design_of(x))[1:], np.ones(len(sides))])

        start, ends = box.clip(self.centre), (np.array(box[:2]) - self.centre) / self.size
        found = optimize.minimize(
            lambda x: self._values(design_of(x))[0] + PENALTY * x[-1] + curvature @ x**2 / 2,
            np.append((start - self.centre) / self.size, self.at(start).violation),
            jac=lambda x: np.append(self._slopes(design_of(x))[0], PENALTY) + curvature * x,
            method="SLSQP",
            bounds=[*ends.T, (0.0, None)],
            constraints={
                "type": "ineq",
                "fun": lambda x: sides @ self._values(design_of(x))[1:] + x[-1],
                "jac": jacobian,
            }
            if sides.size
            else (),
            tol=ROUNDING,
        )
        return self.at(design_of(found.x))

    def rounded(self, box: Box, stock: Stock) -> Box:
        """Hold each variable of a catalogue in turn at the better of its two neighbours there."""
        for place, values in stock.items():
            above = int(np.searchsorted(values, self.solve(box).design[place]))
            is_held = np.arange(self.centre.size) == place
            boxes = [
                Box(
                    np.where(is_held, value, box.lower),
                    np.where(is_held, value, box.upper),
                    box.size,
                )
                for value in values[max(above - 1, 0) : above + 1]
            ]
            box = min(boxes, key=lambda each: self.solve(each)[:2])
        return box

    def _exact(self, design: Array) -> Array:
        """The modes that do not scatter aim a little above zero, since their sign must hold."""
        states = self.statement.model.at(design)
        return np.append(self.statement.nominal.values(states), states.nominal_values()[self.fixed])

    def _exact_gradients(self, design: Array) -> Array:
        states = self.statement.model.at(design)
        gradients, origins = self.statement.nominal.gradients(states), self.fixed[:, None] * 0.0
        if not self.fixed.size:
            return gradients
        own = states.design_gradients(origins.repeat(states.dimension, axis=1), self.fixed)
        return np.vstack([gradients, own])

    def _values(self, design: Array) -> Array:
        exact, term = self._exact(design) / self._units, self.term(design)
        exact[exact.size - self.fixed.size :] -= Tolerances.feasibility
        return np.hstack([exact[0] + term[0] / self.scale, exact[1:], term[1:]])

    def _slopes(self, design: Array) -> Array:
        exact = self._exact_gradients(design) * self.size / self._units[:, None]
        steps = np.diag(Tolerances.feasibility * self.size)
        term = np.array([self.term(design + step) - self.term(design - step) for step in steps]).T
        term /= 2 * Tolerances.feasibility
        return np.vstack([exact[0] + term[0] / self.scale, exact[1:], term[1:]])
