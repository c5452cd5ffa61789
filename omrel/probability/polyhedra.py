"""The standard normal distribution within a polyhedron, where `alpha @ u >= beta` in every row."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from omrel.arrays import Array, norm, unit
from omrel.probability.normal import FARTHEST

DEPENDENT = 1e-7  # a unit normal this near to the span of others lies in it
_POINTS = 4096
_NEARLY_DEPENDENT = 0.1
_UNDERFLOW = 30.0


class Corner(NamedTuple):
    """It is the point of a polyhedron nearest to the origin, which is `multipliers @ alpha`."""

    point: Array
    multipliers: Array


def nearest_point(beta: Array, alpha: Array) -> Corner | None:
    """Use Lawson and Hanson's least distance programming. An empty polyhedron gives None."""
    target = np.append(np.zeros(alpha.shape[1]), 1.0)
    weights = optimize.nnls(np.vstack([alpha.T, beta]), target, maxiter=50 * len(beta) + 50)[0]
    scale = 1 - beta @ weights  # This is 1/(1 + distance²).
    return Corner(weights @ alpha / scale, weights / scale) if scale > 1e-9 else None


class Cloud(NamedTuple):
    """The points are `coordinates.T @ basis`. `weights` sum to the polyhedron's probability."""

    weights: Array
    coordinates: Array
    basis: Array


def fill(beta: Array, alpha: Array, also: Array) -> Cloud | None:
    """Place fixed quasi-random points in a polyhedron, in the span of its normals and `also`.

    This is Genz's separation of variables, tilted towards the nearest point so that it keeps its
    relative accuracy in the tails. Rows keep their order, so the result varies smoothly.
    """
    corner = nearest_point(beta, alpha) if beta.size else Corner(np.zeros(1), beta)
    if corner is None or norm(corner.point) > FARTHEST:
        return None
    basis = _basis(alpha, also)
    factor, levels = alpha @ basis.T, np.arange(len(basis))
    last = ((np.abs(factor) > DEPENDENT) * levels).max(axis=1)  # Each row limits this coordinate.
    tilts = corner.multipliers @ (factor * (last[:, None] > levels))
    coordinates, log_weights = np.empty((len(basis), _POINTS)), np.zeros(_POINTS)
    for level, (tilt, uniform) in enumerate(zip(tilts, _uniforms(len(basis)), strict=True)):
        rows = factor[last == level]
        slack = beta[last == level, None] - rows[:, :level] @ coordinates[:level]
        ends, is_lower = slack / rows[:, level, None] - tilt, rows[:, level] > 0
        with np.errstate(divide="ignore"):
            log_mass, drawn = _truncated(ends[is_lower], ends[~is_lower], uniform)
        coordinates[level] = (tilt + drawn).clip(-FARTHEST, FARTHEST)
        log_weights += log_mass + tilt * (tilt / 2 - coordinates[level])
    return Cloud(np.exp(log_weights) / _POINTS, coordinates, basis)


def _basis(alpha: Array, also: Array) -> Array:
    """Apply Gram–Schmidt, in which a nearly spent row puts its remainder before the pivot.

    The row then limits the pivot's coordinate. On its own, it would be a step in the integrand.
    """
    residual, basis = np.vstack([alpha, also]), []
    is_limit = np.arange(len(residual)) < len(alpha)

    def take(row: int) -> tuple[Array, Array]:
        direction = unit(residual[row])
        shares = residual @ direction
        residual[:] -= shares[:, None] * direction
        return direction, shares

    for row in range(len(residual)):
        if residual[row] @ residual[row] > DEPENDENT**2:
            pivot, shares = take(row)
            left = norm(residual)
            is_near = is_limit & (left > DEPENDENT) & (left < _NEARLY_DEPENDENT * np.abs(shares))
            for other in np.flatnonzero(is_near).tolist():
                if norm(residual[other]) > DEPENDENT:
                    basis.append(take(other)[0])
            basis.append(pivot)
    return np.array(basis)


def _truncated(lower: Array, upper: Array, uniform: Array) -> tuple[Array, Array]:
    """Return the log of the mass between the tightest of the ends, and quantiles within them."""
    start = lower.max(axis=0, initial=-np.inf)
    if not len(upper) and start.max() < _UNDERFLOW:  # This usual case takes a third of the cost.
        mass = special.ndtr(-start)
        return np.log(mass), -special.ndtri((1 - uniform) * mass)
    stop = np.maximum(upper.min(axis=0, initial=np.inf), start)
    is_mirrored = start > 0  # Φ keeps its digits only below zero
    low, high = np.where(is_mirrored, [-stop, -start], [start, stop])
    top = special.log_ndtr(high)
    share = -np.expm1(special.log_ndtr(low) - top)
    drawn = special.ndtri_exp(top + np.log1p(-share * np.where(is_mirrored, uniform, 1 - uniform)))
    return top + np.log(share), np.where(is_mirrored, -drawn, drawn)


def _uniforms(count: int) -> Array:
    return _sobol(max(64, 1 << count.bit_length()))[:count]


@lru_cache(maxsize=2)
def _sobol(count: int) -> Array:
    """Centre the points in their cells, so that each coordinate alone is the midpoint rule."""
    from scipy.stats import qmc  # It is slow to import, and most studies never get here.

    cells = np.floor(qmc.Sobol(count, seed=0).random(_POINTS) * _POINTS)
    return np.ascontiguousarray((cells.T + 0.5) / _POINTS)
