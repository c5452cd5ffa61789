"""Searches that follow a changing design, each starting where the last one ended."""

from functools import partial
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices, norm
from omrel.methods.first_order.descent import DesignPoints, descend
from omrel.methods.first_order.design_point import find_design_points
from omrel.methods.first_order.mean_value import descend_within, on_sphere
from omrel.methods.first_order.performance import find_performance
from omrel.methods.first_order.search import Searches, SearchStatus
from omrel.methods.protocol import trusted
from omrel.models.design_model import DesignModel, LimitStatesAt
from omrel.probability.normal import LARGEST_BETA

# A surrogate may have no answer far from its anchors, so its searches are short and never raise.
_SURROGATE_ITERATIONS = 25
_SURROGATE_REACH = 15.0


class _WarmSearch:
    """The driver gives `starts`, and leaves the costly checks of a point to its confirmation."""

    def __init__(
        self, model: DesignModel, modes: Indices, tolerance: float, starts: Array | None = None
    ) -> None:
        self.model, self.modes, self.starts = model, modes, starts
        self._is_checked = starts is None
        self._options: dict[str, Any] = {"tolerance": tolerance}
        if not model.is_exact:
            self._options["max_iterations"] = _SURROGATE_ITERATIONS


class IndexSearch(_WarmSearch):
    def solve(self, states: LimitStatesAt) -> DesignPoints:
        starts, options = self.starts, self._options
        if self._is_checked or starts is None:
            varies = states.joint.varies
            find = partial(
                find_design_points, states, self.modes, starts, varies=varies, scout=True, look=True
            )
            found = trusted(states, partial(find, **options))
            found.raise_unless_converged(states)
            self.starts = found.points
            return found
        reach = max(_SURROGATE_REACH, 1.5 * norm(starts).max(initial=0.0))
        found = descend(states, self.modes, starts, reach=reach, **options)
        if self.model.is_exact:
            found.take(found.status != SearchStatus.NO_CROSSING).raise_unless_converged(states)
        self.starts = np.where(found.converged[:, None], found.points, starts)
        return found


class PerformanceSearch(_WarmSearch):
    def solve(self, states: LimitStatesAt, targets: Array, search: str = "hmv") -> Searches:
        starts, options = self.starts, dict[str, Any](self._options, search=search)
        if self._is_checked or starts is None:
            varies = states.joint.varies
            find = partial(
                find_performance, states, self.modes, targets, starts, varies=varies, look=True
            )
            found = trusted(states, partial(find, **options))
        else:
            starts = on_sphere(starts, targets)
            found = descend_within(states, self.modes, targets, starts, **options)
        if self.model.is_exact:
            found.raise_unless_converged(states)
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
