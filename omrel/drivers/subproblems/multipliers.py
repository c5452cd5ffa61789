"""Lagrange multipliers by least squares. Bounds get none, since there may be very many."""

import numpy as np
from scipy import optimize

from omrel.arrays import Array, Mask, norm
from omrel.drivers.constants import BINDING, ROUNDING
from omrel.drivers.subproblems import constants as const
from omrel.drivers.trust_region import Box


def at_bounds(box: Box, design: Array) -> Mask:
    """Give two rows, which mark the variables on their lower and on their upper bounds."""
    near = np.minimum(const.AT_BOUND * box.size, BINDING * (box.upper - box.lower))
    return np.array([design <= box.lower + near, design >= box.upper - near])


def lagrange_multipliers(gradient: Array, normals: Array, is_bound: Mask) -> tuple[Array, Array]:
    """Give those of the active constraints with these `normals`, and what is left of `gradient`.

    A bound takes up what presses against it. So this is Newton's method on a piecewise quadratic,
    each step of which fits the variables that are free.
    """
    gradient, normals = np.nan_to_num(gradient), np.nan_to_num(normals)
    least, most = np.where(is_bound[1], 0.0, -np.inf), np.where(is_bound[0], 0.0, np.inf)

    def left_by(multipliers: Array) -> Array:
        return np.asarray(np.clip(gradient - multipliers @ normals, least, most))

    found = np.zeros(len(normals))
    left = left_by(found)
    for _ in range(const.MOST_ITERATIONS if left.any() and found.size else 0):
        is_free = ~is_bound.any(axis=0) | (left != 0)
        fitted = optimize.nnls(
            normals.T[is_free], gradient[is_free], maxiter=const.MOST_ITERATIONS * found.size
        )[0]
        trials = (
            found + (fitted - found) / 2**halvings for halvings in range(2 * const.MOST_STEPS)
        )
        better = next((t for t in trials if norm(left_by(t)) < (1 - ROUNDING) * norm(left)), None)
        if better is None:
            break
        found, left = better, left_by(better)
        if not (left.any() and is_bound.any()):
            break
    return found, left
