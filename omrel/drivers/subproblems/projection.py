"""The normal step: the shortest way back to the constraints, by Gauss–Newton steps."""

import numpy as np
from scipy import optimize

from omrel.arrays import Array, missed_by, norm
from omrel.drivers.constants import BINDING, ROUNDING
from omrel.drivers.first_order.margins import Margins
from omrel.drivers.subproblems import constants as const
from omrel.drivers.trust_region import Box


def is_on_aim(margins: Margins, design: Array) -> bool:
    return bool((margins.missed(design) <= const.ON_AIM * margins.leeway[margins.held]).all())


def project(margins: Margins, box: Box, design: Array) -> Array:
    """Find the nearest design in `box` that meets the constraints, or misses them least in sum."""
    for _ in range(const.MOST_STEPS):
        if is_on_aim(margins, design):
            break
        missed, step = margins.missed(design).sum(), box.size * _shortest_step(margins, box, design)
        for halvings in range(const.MOST_STEPS):
            trial = box.clip(design + step / 2**halvings)
            if (left := margins.missed(trial).sum()) < missed:
                break
        else:
            break
        design = trial
        if left > (1 - BINDING) * missed:
            break
    return design


def _shortest_step(margins: Margins, box: Box, design: Array) -> Array:
    """Meet the linearized constraints by way of the dual problem, which has only bounds."""
    rows, is_equality = margins.held, margins.is_equality[margins.held]
    surplus, normals = margins.surplus(design)[rows], margins.jacobian(design)[rows]
    lengths = np.maximum(norm(normals), ROUNDING)
    surplus, normals = surplus / lengths, normals / lengths[:, None]
    distances = missed_by(surplus, is_equality)
    scale = min(distances.max(), norm((box.upper - box.lower) / box.size).item()) or 1.0
    lower, upper = ((end - design) / (box.size * scale) for end in (box.lower, box.upper))
    # These bounds are the weights of an exact penalty on the sum that is missed.
    most = const.MISS_PENALTY * lengths / lengths[distances.argmax()]

    def dual(multipliers: Array) -> tuple[float, Array]:
        step = np.clip(multipliers @ normals, lower, upper)
        left = surplus / scale + normals @ step
        return float(multipliers @ left - step @ step / 2), left

    multipliers = optimize.minimize(
        dual,
        np.zeros(surplus.size),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-most * is_equality, most),
        options={"gtol": const.DUAL_TOLERANCE, "ftol": 0.0, "maxiter": 300},
    ).x
    return np.asarray(scale * np.clip(multipliers @ normals, lower, upper))


def lagrange_multipliers(
    gradient: Array, normals: Array, box: Box, design: Array
) -> tuple[Array, Array]:
    """Give those of the active constraints with these `normals`, and what is left of `gradient`."""
    near = np.minimum(const.AT_BOUND * box.size, BINDING * (box.upper - box.lower))
    axes = np.eye(design.size)
    bounds = [axes[design <= box.lower + near], -axes[design >= box.upper - near]]
    columns = np.nan_to_num(np.concatenate([normals, *bounds, np.zeros((1, design.size))]).T)
    most = const.MOST_ITERATIONS * columns.shape[1]
    found = optimize.nnls(columns, np.nan_to_num(gradient), maxiter=most)[0]
    return found[: len(normals)], gradient - columns @ found
