"""The moving least squares fit of Kang and Koh (2008): a quadratic without cross terms."""

import numpy as np

from omrel.arrays import Array, norm, ratio
from omrel.errors import ConvergenceError

# Below this share of the largest, rounding would pass for a coefficient.
_LEAST_SINGULAR_VALUE = 1e-7


def fit_quadratic(points: Array, values: Array, centre: Array) -> tuple[Array, Array, Array]:
    """Fit each column of `values` as value + gradient·s + curvature·s²/2.

    Here s = point − `centre`. `points` are rows, in standard deviations. Failed runs, which hold
    NaN, are left out. A point's weight falls to zero at twice the distance of the (2n + 1)th
    nearest, or farther if the points within that do not determine the fit. If not even all of them
    do, it raises ConvergenceError.
    """
    has_run = np.isfinite(values).all(axis=1)
    steps, values = points[has_run] - centre, values[has_run]
    size, distances = centre.size, norm(steps)
    basis = np.column_stack([np.ones(len(steps)), steps, steps**2 / 2])
    for radius in radii(distances, 2 * size + 1):
        solver = least_squares_solver(basis, spline_weight(distances / radius))
        if solver is not None:
            # It is taken off first, so that a constant has no slope.
            nearest = values[distances.argmin()]
            coefficients = solver @ (values - nearest)
            return nearest + coefficients[0], coefficients[1 : size + 1].T, coefficients[-size:].T
    raise ConvergenceError(
        f"The fit is singular: {len(steps)} good runs do not determine a quadratic in {size} "
        f"variables. It takes {2 * size + 1} or more, with three levels of each variable."
    )


def radii(distances: Array, terms: int) -> list[float]:
    """List twice the distance of the `terms`th nearest point, doubled until it takes in all."""
    if len(distances) < terms or not distances.any():
        return []
    found = [2 * max(float(np.sort(distances)[terms - 1]), 1e-9 * distances.max())]
    while found[-1] < 2 * distances.max():
        found.append(2 * found[-1])
    return found


def spline_weight(r: Array) -> Array:
    """Return 1 − 6r² + 8r³ − 3r⁴ up to r = 1, in factors, so that it cannot round below zero."""
    return np.asarray((1 - np.minimum(r, 1)) ** 3 * (1 + 3 * r))


def least_squares_solver(basis: Array, weights: Array) -> Array | None:
    """Return the matrix that takes values to the coefficients of `basis`, or None if singular."""
    roots = np.sqrt(weights)
    weighted = roots[:, None] * basis
    scales = ratio(1.0, norm(weighted.T))
    left, singular, right = np.linalg.svd(weighted * scales, full_matrices=False)
    if len(singular) < basis.shape[1] or singular[-1] <= _LEAST_SINGULAR_VALUE * singular[0]:
        return None
    return np.asarray((scales[:, None] * right.T / singular) @ (left.T * roots))
