"""A plan lists where to look, as points in standard normal space. Plans join by `np.vstack`.

`varies` marks the variables that are not constants. `reach` is the distance within which failure
would matter.
"""

import numpy as np

from omrel.arrays import Array, Mask, covering_array, generic_directions, norm, unit
from omrel.probability.normal import beta_of

BEYOND = 1.4  # Runs go to this multiple of a distance, so that a branch between two still shows.
NEGLIGIBLE = 0.02  # This share of pf is too small to look for.
WIDE_RUNS = 256  # A wide sample of this size misses a plane within its reach once in 360 times.
FARTHEST = 7.0  # The model is run this far out before it is taken never to fail.
_MOST_AXES = 16  # With more variables, the axes would cost more than all the rest.
_MOST_MIRRORS = 4  # A search from each image is costly.


def reach_for(pf: float) -> float:
    """Return the distance beyond which a flat boundary would add next to nothing to `pf`."""
    return float(beta_of(NEGLIGIBLE * pf)) if NEGLIGIBLE * pf > 0 else FARTHEST


def axes(varies: Mask, reach: float) -> Array:
    """Go both ways along each axis. That finds a threshold in any one variable."""
    ways = np.eye(varies.size)[varies]
    return reach * np.concatenate([ways, -ways])


def corners(varies: Mask, reach: float) -> Array:
    """Take every variable to about ±`reach`, so that any two have all four pairs of signs.

    In a plane, diagonals of that length leave no gap between the axes. A line has no corners.
    """
    size, points = int(varies.sum()), covering_array(varies)
    return reach * (points if size > 2 else unit(points)[: 4 * (size == 2)])


def around(varies: Mask, reach: float) -> Array:
    """Look for anything within `reach`, at the corners and, if they are few, on the axes."""
    is_few = varies.sum() <= _MOST_AXES
    return np.vstack([axes(varies & is_few, BEYOND * reach), corners(varies, BEYOND * reach)])


def probe_points(varies: Mask) -> Array:
    """Return four points that take each variable to about ±1, in mixed patterns of signs."""
    first, second = generic_directions(2, varies.size)
    second = np.abs(second) * np.sign(first) * (-1.0) ** np.cumsum(varies)
    return np.asarray(np.array([first, -first, second, -second]) * varies)


def mirror_images(point: Array, varies: Mask) -> Array:
    """Reflect a point in the origin and in each of its leading variables, and add their axes."""
    order = np.argsort(-np.abs(point) - varies, kind="stable")
    is_leading = np.isin(np.arange(point.size), order[:_MOST_MIRRORS]) & varies
    mirrored = point * (1 - 2 * np.eye(point.size)[is_leading])
    return np.vstack([-point, mirrored, axes(is_leading, float(norm(point)))])


def wide_sample(normals: Array, reach: float) -> Array:
    """Spread standard normal points, so that 1 in 44 lies beyond any plane at `reach`.

    That holds in any number of dimensions. No variable goes much farther than `reach`.
    """
    return np.asarray((reach / 2 * normals).clip(-BEYOND * reach, BEYOND * reach))
