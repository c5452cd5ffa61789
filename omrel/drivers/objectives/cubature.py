"""Fixed weighted points in standard normal space, on which a statistic is taken.

The same points serve every design, so a statistic is a smooth function of the design.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array, Mask, generic_directions, norm, unit
from omrel.drivers.constants import ROUNDING


class Cubature(NamedTuple):
    points: Array
    weights: Array


def cubature(width: float, count: int, varies: Mask, leading: Array) -> Cubature:
    """The points spread by `width` along the rows of `leading`, where the output varies most."""
    size, leading = max(int(varies.sum()), 1), np.atleast_2d(leading)
    points, weights = _along_first_axes(count, size, width, len(leading))
    spread = np.zeros((count, varies.size))
    if varies.any():
        spread[:, varies] = _reflected(points, leading[:size, varies])
    return Cubature(spread, weights)


@lru_cache(maxsize=3)
def _along_first_axes(count: int, dimension: int, width: float, wide: int) -> Cubature:
    """Lay mirrored Sobol points on an even grid in the first axis, with exact second moments."""
    half = count // 2
    from scipy.stats import qmc  # It is slow to import, and only needed here.

    cube = qmc.Sobol(dimension, rng=0).random(half)
    cube[:, 0] = (np.floor(cube[:, 0] * half) + 0.25) / half  # Mirror images fall between.
    points = special.ndtri(np.concatenate([cube, 1 - cube]).clip(ROUNDING, 1 - ROUNDING))
    weights = np.exp((1 - width**2) * norm(points[:, :wide]) ** 2 / 2)
    weights /= weights.sum()
    points[:, :wide] *= width
    if 8 * dimension <= count:  # With fewer points, exact moments would distort them.
        factor = np.linalg.cholesky(points.T * weights @ points)
        points = np.linalg.solve(factor, points.T).T
    return Cubature(points, weights)


def _reflected(points: Array, leading: Array) -> Array:
    """Turn the first axes along ±`leading`, by a map that changes smoothly as that settles."""
    if not len(leading):
        return points
    side = np.sign(leading[0] @ generic_directions(1, points.shape[1])[0])
    normal = unit(side * unit(leading[0]) + np.eye(1, points.shape[1])[0])

    def mirrored(rows: Array) -> Array:
        return np.asarray(rows - 2 * np.outer(rows @ normal, normal))

    rest = _reflected(points[:, 1:], mirrored(leading[1:])[:, 1:])
    return mirrored(np.column_stack([points[:, 0], rest]))
