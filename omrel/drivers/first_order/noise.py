"""Widens the loop's tolerances to what a rounded or noisy model can show."""

from dataclasses import replace

import numpy as np

from omrel.arrays import Array, norm, ratio
from omrel.drivers.constants import BINDING, LEAST_SCATTER
from omrel.drivers.first_order.branches import Branches
from omrel.drivers.first_order.constants import MOST_NOISE
from omrel.drivers.statement import Nominal
from omrel.drivers.tolerances import Tolerances
from omrel.models.surrogate import Surrogate


def allowing_for_noise(
    given: Tolerances,
    surrogate: Surrogate,
    nominal: Nominal,
    branches: Branches,
    design: Array,
    size: Array,
) -> Tolerances:
    """Allow for the noise that the runs so far have shown, by the slopes at this design."""
    noise = surrogate.memory.channel_noise(surrogate.true_channels)
    if not noise.any():
        return given
    states, rows = surrogate.at(design), np.arange(len(branches.modes))
    by_design = norm(states.design_gradients(branches.points, rows) * size)
    slope = np.maximum(norm(states.gradients(branches.points, rows)), LEAST_SCATTER * by_design)
    may_bind = states.mode_values(branches.points, rows) < slope
    own = noise[rows] * np.abs(surrogate.modes.by_output) * may_bind
    in_beta = min(float(ratio(own, slope).max()), MOST_NOISE)
    # Noise hides a relative change of the design in a mode, in the objective and in a constraint.
    hidden = in_beta * float(ratio(slope * (own > 0), by_design).clip(max=MOST_NOISE).max())
    reach = np.abs(nominal.gradients(states)) @ size
    relative = ratio(noise[nominal.channels] * np.abs(nominal.by_output), reach).clip(max=BINDING)
    may_hold = nominal.is_equality | (nominal.values(states) < MOST_NOISE * reach)[1:]
    off = 2 * float(relative[1:][may_hold].max(initial=0.0))
    return replace(
        given,
        noise=in_beta,
        margin=given.margin + in_beta / 2,
        gain=max(given.gain, hidden / 2, relative[0] / 2, off / 2),
        feasibility=max(given.feasibility, off),
        design_point=max(given.design_point, in_beta**0.5),
    )
