"""A belief about the model is tested by the runs in hand, and by those of a plan."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, Mask, norm

# A model gives points × modes, with NaN for a failed run.
Evaluate = Callable[[Array], Array]
# A belief gives the least and the greatest values that it explains, for points × modes. They may
# be a posterior's confidence bounds, or tangent planes less what curvature can do.
Belief = Callable[[Array], tuple[Array | float, Array | float]]


class Known(NamedTuple):
    """It holds runs in hand: their points, and their values by point and mode."""

    points: Array
    values: Array


class Findings(NamedTuple):
    """It holds the known runs and then the new ones, with how far each value missed the belief.

    A miss is negative below the belief, positive above it, and zero within it or in a failed run.
    """

    points: Array
    values: Array
    misses: Array

    @property
    def known(self) -> Known:
        return Known(self.points, self.values)

    @property
    def has_failed(self) -> Mask:
        return np.asarray(np.isnan(self.values).any(axis=1))

    def surprises(self) -> tuple[Indices, Indices]:
        """Return the runs and the modes that are unexplained, in pairs, the widest miss first."""
        runs, modes = np.nonzero(self.misses)
        order = np.argsort(-np.abs(self.misses[runs, modes]), kind="stable")
        return runs[order], modes[order]


def falsify(
    model: Evaluate, belief: Belief, plan: Array, known: Known | None = None, radius: float = 0.0
) -> Findings:
    """Run the points of `plan` in one batch, and hold them and the `known` runs to the belief.

    A known run, or an earlier point of the plan, stands for any point within `radius` of it.
    """
    due = uncovered(plan, plan[:0] if known is None else known.points, radius)
    parts = [] if known is None else [known]
    if len(due) or not parts:
        parts.append(Known(due, model(due)))
    points, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    least, greatest = belief(points)
    with np.errstate(invalid="ignore"):  # A value and its bound may both be infinite.
        above = np.where(values > greatest, values - greatest, 0.0)
        return Findings(points, values, np.where(values < least, values - least, above))


def uncovered(plan: Array, visited: Array, radius: float) -> Array:
    """Return the points of `plan` that are over `radius` from each other and from those visited."""
    is_open = np.array([(norm(visited - point) > radius).all() for point in plan], dtype=bool)
    for at in range(len(plan)):
        if is_open[at]:
            is_open[at + 1 :] &= norm(plan[at + 1 :] - plan[at]) > radius
    return np.asarray(plan[is_open])
