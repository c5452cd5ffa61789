"""Searches that follow a changing design, each starting where the last one ended."""

import numpy as np

from omrel.arrays import Array, Indices, norm
from omrel.methods.descent import DesignPoints, descend
from omrel.methods.design_point import find_design_points
from omrel.methods.mean_value import descend_within, find_performance, on_sphere
from omrel.methods.search import Searches
from omrel.models.design_model import DesignModel, LimitStatesAt
from omrel.probability.normal import LARGEST_BETA

# A surrogate's answers are confirmed later, so its searches neither check nor raise.
_SURROGATE_ITERATIONS = 25
_SURROGATE_REACH = 15.0


class _WarmSearch:
    def __init__(
        self, model: DesignModel, modes: Indices, tolerance: float, starts: Array | None = None
    ) -> None:
        self.model, self.modes, self.tolerance, self.starts = model, modes, tolerance, starts

    def _starts_or_origin(self, states: LimitStatesAt) -> Array:
        shape = (len(self.modes), states.dimension)
        return np.zeros(shape) if self.starts is None else self.starts


class IndexSearch(_WarmSearch):
    def solve(self, states: LimitStatesAt) -> DesignPoints:
        if self.model.is_exact:
            varies = states.joint.std > 0
            found = find_design_points(
                states, self.modes, self.starts, varies=varies, tolerance=self.tolerance
            )
            found.raise_unless_converged(states)
            self.starts = found.points
            return found
        starts = self._starts_or_origin(states)
        found = descend(
            states,
            self.modes,
            starts,
            tolerance=self.tolerance,
            max_iterations=_SURROGATE_ITERATIONS,
            reach=max(_SURROGATE_REACH, 1.5 * norm(starts).max()),
        )
        self.starts = np.where(found.converged[:, None], found.points, starts)
        return found


class PerformanceSearch(_WarmSearch):
    search = "hmv"

    def solve(self, states: LimitStatesAt, targets: Array) -> Searches:
        if self.model.is_exact:
            found = find_performance(
                states,
                self.modes,
                targets,
                self.starts,
                varies=states.joint.std > 0,
                search=self.search,
                tolerance=self.tolerance,
            )
            found.raise_unless_converged(states)
        else:
            found = descend_within(
                states,
                self.modes,
                targets,
                on_sphere(self._starts_or_origin(states), targets),
                tolerance=self.tolerance,
                max_iterations=_SURROGATE_ITERATIONS,
            )
        self.starts = found.points
        return found


def finite_beta(found: DesignPoints) -> Array:
    """Optimizers cannot take infinity, so a mode that cannot fail gets the β where pf is zero."""
    return np.clip(found.beta, -LARGEST_BETA, LARGEST_BETA)


def finite_beta_gradient(states: LimitStatesAt, found: DesignPoints) -> Array:
    rows = np.flatnonzero(np.abs(found.beta) < LARGEST_BETA)
    result, part = np.zeros((len(found.modes), states.place.design.size)), found.take(rows)
    if rows.size:
        result[rows] = part.beta_gradient(states.design_gradients(part.points, part.modes))
    return result
