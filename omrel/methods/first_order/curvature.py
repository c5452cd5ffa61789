"""Gradients a short step away give second-order facts at design points.

With P the projection on the tangent plane and H the Hessian of g, the matrix that matters is
A = I + βPHP/‖∇g‖. A point is a minimum if A is positive, and A says how α turns.
"""

import numpy as np

from omrel.arrays import TINY, Array, dot, generic_directions, norm, ratio, tangent, unit
from omrel.methods.first_order.constants import SHORT_STEP
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.noise import blur_of, sideways
from omrel.methods.first_order.search import Searches
from omrel.methods.protocol import LimitStates, Surface

SADDLE_RISK = 0.01
_FEW_DIRECTIONS = 5
TURN_STEP = 1e-3
_MOST_PRODUCTS = 20
_LEVEL = 0.02  # An eigenvalue of A this small cannot be told from zero.


def probes_along(
    surface: Surface, found: Searches, directions: Array, step: float
) -> tuple[Array, ...]:
    """Return points a step along unit `directions`, the signed steps, and H times the directions.

    Noise in the gradients calls for a longer step than `step`.
    """
    steps = np.maximum(step, np.minimum(10 * sideways(blur_of(surface, found)), 1.0))[:, None]
    for _ in range(2):  # where the model fails, step the other way
        points = found.points + steps * directions
        gradients = surface.gradients(points, found.modes)
        failed = ~np.isfinite(gradients).all(axis=1)
        if not failed.any():
            break
        steps[failed] *= -1
    return points, steps, (gradients - found.gradients) / steps


def escape_directions(
    surface: Surface, found: Searches, beta: Array, varies: Array, risk: float | Array = SADDLE_RISK
) -> Array:
    """Return for each row a unit vector that leads off a saddle, or zero at a minimum.

    Lanczos's method starts from a vector with a share in every variable that `varies`. Its
    recurrence bounds the share that a way off could still have in that vector, and it stops once
    the bound is `risk` times a typical share: for most models after a run or two.
    """
    count, size = found.points.shape
    result, free = np.zeros((count, size)), int(varies.sum()) - 1
    alpha, factor = found.alpha, ratio(beta, found.slope)
    starts = tangent(generic_directions(4, size)[:, None] * varies, alpha)
    direction = unit(starts[norm(starts).argmax(axis=0), np.arange(count)])
    rows = np.flatnonzero(factor != 0)
    basis, products = np.zeros((2, rows.size, 0, size))
    direction, share = direction[rows], np.full(rows.size, np.sqrt(max(free, 0)))
    risks = np.broadcast_to(risk if free > _FEW_DIRECTIONS else SADDLE_RISK, count)
    uncertainty = 3 * sideways(blur_of(surface, found))
    for _ in range(min(free, _MOST_PRODUCTS)):
        if not rows.size:
            break
        bend = probes_along(surface, found.take(rows), direction, SHORT_STEP)[2]
        product = direction + factor[rows, None] * tangent(np.nan_to_num(bend), alpha[rows])
        basis = np.concatenate([basis, direction[:, None]], axis=1)
        products = np.concatenate([products, product[:, None]], axis=1)
        small = basis @ products.swapaxes(-1, -2)
        roots, vectors = np.linalg.eigh((small + small.swapaxes(-1, -2)) / 2)
        is_saddle = roots[:, 0] < -_LEVEL - uncertainty[rows]
        result[rows[is_saddle]] = (vectors[:, None, :, 0] @ basis)[is_saddle, 0]
        unseen = product - (dot(basis, product[:, None])[:, None] @ basis)[:, 0]
        share = share * norm(unseen)
        going = ~is_saddle & (share > risks[rows] * roots.clip(min=_LEVEL).prod(axis=1))
        rows, basis, products, share = rows[going], basis[going], products[going], share[going]
        direction = unit(unseen[going])
    return result


def turning_gradient(
    states: LimitStates, found: DesignPoints, weights: Array, tolerance: float
) -> Array:
    """Return the design gradient of Σ weights[i] · α[i], as the design points move with the design.

    It is the adjoint of their optimality conditions, solved by conjugate gradients at one run a
    step, until what is left of each row of `weights` is below `tolerance`.
    """
    alpha, slope, beta = found.alpha, found.slope, found.beta
    by_design = states.design_gradients(found.points, found.modes)
    by_beta, total = found.beta_gradient(by_design), np.zeros(by_design.shape[1])
    has_curvature = np.isfinite(beta) & ~states.is_on_crease(found.points, found.modes)
    residual = np.where(has_curvature[:, None], tangent(weights, alpha), 0.0)
    search = residual.copy()
    for _ in range(min(states.dimension - 1, _MOST_PRODUCTS)):
        rows = np.flatnonzero(norm(residual) > tolerance)
        if not rows.size:
            break
        part, direction = found.take(rows), unit(search[rows])
        points, steps, bend = probes_along(states, part, direction, TURN_STEP)
        twist = (states.design_gradients(points, part.modes) - by_design[rows]) / steps
        product = direction + (beta / slope.clip(TINY))[rows, None] * tangent(bend, alpha[rows])
        length = dot(residual[rows], direction) / dot(direction, product).clip(min=1e-3)
        total -= (length / slope[rows]) @ (dot(bend, alpha[rows])[:, None] * by_beta[rows] + twist)
        remaining = residual[rows] - length[:, None] * product
        growth = dot(remaining, remaining) / dot(residual[rows], residual[rows])
        residual[rows], search[rows] = remaining, remaining + growth[:, None] * search[rows]
    return total
