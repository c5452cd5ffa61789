"""Fixed weighted points in standard normal space, and the statistics of values at them.

The same points serve every design, so a statistic is a smooth function of the design.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array, Mask, generic_directions, unit
from omrel.drivers.objectives.kinds import Mean, Quantile

_LEAST_WIDTH = 1.5  # of the points along the leading direction, in standard deviations
_WINDOW = 6.0  # over √count: the ranks that a quantile averages, as a width in normal scores
_ROUNDING = 1e-10


class Cubature(NamedTuple):
    points: Array
    weights: Array


def tail_score(kind: Mean | Quantile) -> float:
    """The statistic of a standard normal variable."""
    return float(kind.k if isinstance(kind, Mean) else special.ndtri(kind.q))


def cubature(kind: Mean | Quantile, count: int, varies: Mask, leading: Array) -> Cubature:
    """The points reach far along `leading`, the direction in which the output varies most."""
    width = _LEAST_WIDTH if isinstance(kind, Mean) else max(_LEAST_WIDTH, abs(tail_score(kind)))
    points, weights = _along_first_axis(count, max(int(varies.sum()), 1), width)
    spread = np.zeros((count, varies.size))
    if varies.any():
        spread[:, varies] = _reflected(points, leading[varies])
    return Cubature(spread, weights)


@lru_cache(maxsize=8)
def _along_first_axis(count: int, dimension: int, width: float) -> Cubature:
    """Mirrored Sobol points, on an even grid in the first axis, with exact second moments."""
    half = count // 2
    from scipy.stats import qmc  # slow to import, and only needed here

    cube = qmc.Sobol(dimension, rng=0).random(half)
    cube[:, 0] = (np.floor(cube[:, 0] * half) + 0.25) / half
    points = special.ndtri(np.concatenate([cube, 1 - cube]).clip(1e-12, 1 - 1e-12))
    weights = np.exp((1 - width**2) * points[:, 0] ** 2 / 2)
    weights /= weights.sum()
    points[:, 0] *= width
    if 8 * dimension <= count:
        factor = np.linalg.cholesky(points.T * weights @ points)
        points = np.linalg.solve(factor, points.T).T
    return Cubature(points, weights)


def _reflected(points: Array, leading: Array) -> Array:
    """With the first axis along ±`leading`, by a map that changes smoothly as that settles."""
    side = np.sign(leading @ generic_directions(1, leading.size)[0])
    normal = unit(side * leading + np.eye(1, leading.size)[0])
    return np.asarray(points - 2 * np.outer(points @ normal, normal))


def influence(kind: Mean | Quantile, values: Array, weights: Array) -> Array:
    """The statistic's derivative by each value. Its product with the values is the statistic."""
    if isinstance(kind, Mean):
        deviations = values - weights @ values
        std = np.sqrt(weights @ deviations**2)
        is_constant = std <= _ROUNDING * np.abs(values).max()
        return weights if is_constant else np.asarray(weights * (1 + kind.k * deviations / std))
    order, result = np.argsort(values, kind="stable"), np.empty(values.size)
    scores = special.ndtri(np.cumsum(weights[order]).clip(max=1))
    below = special.ndtr((scores - tail_score(kind)) * np.sqrt(values.size) / _WINDOW)
    below[-1] = 1.0
    result[order] = np.diff(below, prepend=0.0)
    return result
