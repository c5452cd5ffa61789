"""A few runs all around the origin find where g fails although its tangent plane is safe.

A search follows one branch of g. Another, as of a maximum or an absolute value, may be nearer.
If that one has the larger units, it shows only where it fails.
"""

from collections.abc import Callable

import numpy as np

from omrel.arrays import Array, Indices, covering_array, dot, norm
from omrel.methods.first_order.search import Searches
from omrel.methods.protocol import Surface

_BEYOND = 1.4  # Scouts go to this multiple of β, so that a branch between two of them still shows.
_MOST_AXES, _MOST_FOLLOWED = 8, 4
_STEEPER = 3.0  # Curvature does not explain so many times the fall of the tangent plane.


def _directions(varies: Array) -> Array:
    axes, corners = np.eye(varies.size)[varies], covering_array(varies)
    if len(axes) > _MOST_AXES:
        return corners
    if len(axes) <= 2:  # the axes and the diagonals leave no gap
        corners = corners[: 4 * (len(axes) == 2)] / norm(corners).max(initial=1.0)
    return np.concatenate([axes, -axes, corners])


def follow_scouts(
    surface: Surface,
    found: Searches,
    sides: Array,
    radius: float,
    varies: Array,
    search_from: Callable[[Indices, Array], Array],
) -> None:
    """Have each row search again from the scouts that are unexpectedly worse than its own point.

    `sides` is 1 where lower is worse, and −1 where higher is. `search_from` takes rows and a scout
    for each. It returns the points that it reached, or zero for a row that needs no more.
    """
    rows, scouts = _suspects(surface, found, sides, radius, varies)
    for _ in range(_MOST_FOLLOWED):
        if not rows.size:
            return
        own, worst = np.unique(rows, return_index=True)
        ends = search_from(own, scouts[worst])[np.searchsorted(own, rows)]
        is_open = dot(scouts, ends) < 0.9 * dot(ends, ends)  # else that branch accounts for it
        is_open[worst] = False
        rows, scouts = rows[is_open], scouts[is_open]


def _suspects(
    surface: Surface, found: Searches, sides: Array, radius: float, varies: Array
) -> tuple[Indices, Array]:
    """Return pairs of a row and a scout, the worst first. All modes share the scouts."""
    scouts = _BEYOND * radius * _directions(varies)
    if not (radius and scouts.size and found.modes.size):
        return np.zeros(0, dtype=int), scouts[:0]
    planes = sides * (scouts @ found.gradients.T - dot(found.points, found.gradients))
    rises = sides * (surface.values(scouts)[:, found.modes] - found.values)
    reach = radius * found.slope
    expected = np.where(planes >= 0.1 * reach, 0.0, _STEEPER * planes.clip(max=0) - reach)
    which, rows = np.nonzero(np.isfinite(rises) & (rises < expected))
    order = np.argsort(rises[which, rows], kind="stable")
    return rows[order], scouts[which[order]]
