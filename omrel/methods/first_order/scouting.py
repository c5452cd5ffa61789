"""A few runs all around the origin, to find where g fails although its tangent plane is safe.

A search follows one branch of g. Another, as of a maximum or an absolute value, may be nearer.
"""

import numpy as np

from omrel.arrays import Array, Indices, dot, generic_directions, norm
from omrel.methods.first_order.search import Searches
from omrel.methods.protocol import Surface

_BEYOND = 1.4  # times β, so that a branch shows even if it lies between two scouts
_MOST_AXES = 8


def probe_points(varies: Array) -> Array:
    """Four points that take each variable to about ±1, in mixed patterns of signs."""
    first, second = generic_directions(2, varies.size)
    second = np.abs(second) * np.sign(first) * (-1.0) ** np.cumsum(varies)
    return np.asarray(np.array([first, -first, second, -second]) * varies)


def _directions(varies: Array) -> Array:
    axes, patterns = np.eye(varies.size)[varies], probe_points(varies)
    if len(axes) > _MOST_AXES:
        return patterns
    patterns = patterns[: {1: 0, 2: 4}.get(len(axes), 2)]
    return np.concatenate([axes, -axes, patterns / norm(patterns).max(initial=1.0)])


def suspects(
    surface: Surface, found: Searches, sides: Array, radius: float, varies: Array
) -> tuple[Indices, Array]:
    """The rows for which a scout is unexpectedly worse than their own point, and that scout.

    `sides` is 1 where lower is worse, and −1 where higher is. All modes share the scouts.
    """
    scouts = _BEYOND * radius * _directions(varies)
    planes = sides * (scouts @ found.gradients.T - dot(found.points, found.gradients))
    is_telling = planes >= 0.1 * radius * found.slope
    scouts, is_telling = scouts[is_telling.any(axis=1)], is_telling[is_telling.any(axis=1)]
    if not radius or not scouts.size:
        return np.zeros(0, dtype=int), scouts[:0]
    rises = sides * (surface.values(scouts)[:, found.modes] - found.values)
    rises = np.where(is_telling & np.isfinite(rises), rises, 0.0)
    rows = np.flatnonzero(rises.min(axis=0) < 0)
    return rows, scouts[rises.argmin(axis=0)[rows]]
