"""The Gaussian processes share these kernels, and the linear algebra of their covariances.

A kernel takes a squared distance, and returns φ, −2φ′ and 4φ″: the factors of the covariance of two
values, of a value and a gradient, and of two gradients.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from omrel.arrays import Array, dot

Kernel = Callable[[Array], tuple[Array, Array, Array]]

NUGGET = 1e-13  # Rounding takes this share of a value's variance.
LEAST_VARIANCE = 1e-15  # Rounding can leave less, or even a negative variance.
_LENGTH_SCATTER = 1.5  # The logarithm of a kernel's length has this prior standard deviation.
_MOST_DECAY = 100.0  # A kernel falls by no more e-folds, since subnormal numbers are slow.
_TOUCHING = 1e-12  # This stands for a distance of zero, where only its product with a step counts.
_NUGGET_GROWTHS = 30.0 ** np.arange(12)  # The last one lifts any nugget above the variance itself.


def inverse_multiquadric(squared: Array) -> tuple[Array, Array, Array]:
    """It mixes Gaussian kernels of many lengths, and so forgives one that is not quite right."""
    base = 1 / (1 + squared)
    value = np.sqrt(base)
    return value, value * base, 3 * value * base**2


def gaussian(squared: Array) -> tuple[Array, Array, Array]:
    value = np.exp(-np.minimum(squared / 2, _MOST_DECAY))
    return value, value, value


def matern(squared: Array) -> tuple[Array, Array, Array]:
    """Its order of 3/2 is the roughest that has gradients, and so it is the one for kinks."""
    distance = np.sqrt(squared)
    decay = np.exp(-np.minimum(distance, _MOST_DECAY))
    return (1 + distance) * decay, decay, decay / (distance + _TOUCHING)


def squared_distances(first: Array, second: Array) -> Array:
    squared = first @ (-2 * second.T)
    squared += dot(first, first)[:, None]
    squared += dot(second, second)
    return np.asarray(np.maximum(squared, 0, out=squared))


def gradient_covariance(steps: Array, slope: Array, bend: Array) -> Array:
    """Return runs × inputs × runs × inputs, from the steps between the runs and the kernel."""
    matrix = (-bend[..., None] * steps).transpose(0, 2, 1)[..., None] * steps[:, None]
    axes = np.arange(steps.shape[2])
    matrix[:, axes, :, axes] += slope
    return np.asarray(matrix)


def correlation_of(covariance: Array) -> Array:
    """Scale a covariance, and keep its rounding from giving a correlation beyond one."""
    std = np.sqrt(np.maximum(covariance.diagonal(), LEAST_VARIANCE))
    return np.where(np.eye(std.size), 1.0, np.clip(covariance / np.outer(std, std), -1, 1))


def length_cost(length: float, usual: float) -> float:
    """Return the negative logarithm of a length's lognormal prior."""
    return float((np.log(length / usual) / _LENGTH_SCATTER) ** 2 / 2)


def cholesky(matrix: Array, nuggets: Array | float) -> Array:
    """Add the nuggets in place, and factor. Only the lower triangle of the result counts.

    Rounding can cost the matrix its definiteness, which a larger nugget gives back.
    """
    diagonal = matrix.diagonal().copy()
    for growth in _NUGGET_GROWTHS:
        np.fill_diagonal(matrix, diagonal + growth * nuggets)
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("The covariance of the runs is not finite.")


def solve_lower(factor: Array, right: Array, trans: int = 0) -> Array:
    """Call LAPACK directly, since SciPy's own wrapper takes longer than a small solve does."""
    if not right.size:
        return right
    return np.asarray(linalg.lapack.dtrtrs(factor, right, lower=True, trans=trans)[0])
