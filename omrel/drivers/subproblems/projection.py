"""The normal step: the shortest way back to the constraints, by Gauss–Newton steps."""

import numpy as np

from omrel.arrays import Array, missed_by, norm
from omrel.drivers.constants import BINDING, ROUNDING
from omrel.drivers.first_order.margins import Margins
from omrel.drivers.subproblems import constants as const
from omrel.drivers.subproblems.quadratic import Constraints, Quadratic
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
    """Meet the linearized constraints, under an exact penalty on the sum that is missed."""
    held, is_equality = margins.held, margins.is_equality[margins.held]
    surplus, normals = margins.surplus(design)[held], margins.jacobian(design)[held]
    lower, upper = ((end - design) / box.size for end in (box.lower, box.upper))
    lengths = np.maximum(norm(normals), ROUNDING)
    distances = missed_by(surplus, is_equality) / lengths
    longest = min(distances.max(), norm(upper - lower).item())
    program = Quadratic(0 * design, np.ones(design.size), lower, upper)
    rows = Constraints(surplus, normals, 0 * normals, is_equality)
    return program.solve(rows, const.MISS_PENALTY * longest / lengths[distances.argmax()])[0]
