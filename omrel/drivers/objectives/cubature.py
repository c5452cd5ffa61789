"""Fixed weighted points in standard normal space, on which a statistic is taken.

The same points serve every design, so a statistic is a smooth function of the design.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array, Mask, generic_directions, unit
from omrel.drivers.constants import ROUNDING


class Cubature(NamedTuple):
    points: Array
    weights: Array


def cubature(width: float, count: int, varies: Mask, leading: Array) -> Cubature:
    """The points spread by `width` along `leading`, in which the output varies most."""
    points, weights = _along_first_axis(count, max(int(varies.sum()), 1), width)
    spread = np.zeros((count, varies.size))
    if varies.any():
        spread[:, varies] = _reflected(points, leading[varies])
    return Cubature(spread, weights)


@lru_cache(maxsize=3)
def _along_first_axis(count: int, dimension: int, width: float) -> Cubature:
    """Lay mirrored Sobol points on an even grid in the first axis, with exact second moments."""
    half = count // 2
    from scipy.stats import qmc  # It is slow to import, and only needed here.

    cube = qmc.Sobol(dimension, rng=0).random(half)
    cube[:, 0] = (np.floor(cube[:, 0] * half) + 0.25) / half  # Mirror images fall between.
    points = special.ndtri(np.concatenate([cube, 1 - cube]).clip(ROUNDING, 1 - ROUNDING))
    weights = np.exp((1 - width**2) * points[:, 0] ** 2 / 2)
    weights /= weights.sum()
    points[:, 0] *= width
    if 8 * dimension <= count:  # With fewer points, exact moments would distort them.
        factor = np.linalg.cholesky(points.T * weights @ points)
        points = np.linalg.solve(factor, points.T).T
    return Cubature(points, weights)


def _reflected(points: Array, leading: Array) -> Array:
    """Turn the first axis along ±`leading`, by a map that changes smoothly as that settles."""
    side = np.sign(leading @ generic_directions(1, leading.size)[0])
    normal = unit(side * leading + np.eye(1, leading.size)[0])
    return np.asarray(points - 2 * np.outer(points @ normal, normal))
