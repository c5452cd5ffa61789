"""Widens the loop's tolerances to what a rounded or noisy model can show."""

from dataclasses import replace

import numpy as np

from omrel.arrays import Array, norm, ratio
from omrel.drivers.loop.branches import Branches
from omrel.drivers.settings import Settings
from omrel.drivers.statement import Nominal
from omrel.models.surrogate import Surrogate

_MOST_BLUR = 0.15  # in β
_MAY_BIND = 1.0


def allowing_for_noise(
    settings: Settings,
    surrogate: Surrogate,
    nominal: Nominal,
    branches: Branches,
    design: Array,
    size: Array,
) -> Settings:
    """For the noise that the runs so far have shown, by the slopes at this design."""
    noise = surrogate.memory.channel_noise(surrogate.true_channels)
    if not noise.any():
        return settings
    states, rows = surrogate.at(design), np.arange(len(branches.modes))
    by_design = norm(states.design_gradients(branches.points, rows) * size)
    slope = np.maximum(norm(states.gradients(branches.points, rows)), 0.01 * by_design)
    may_bind = states.mode_values(branches.points, rows) < _MAY_BIND * slope
    own = noise[rows] * np.abs(surrogate.modes.by_output) * may_bind
    blur = min(float(ratio(own, slope).max()), _MOST_BLUR)
    # The relative changes of the design that noise hides: in a mode, the objective, a constraint.
    hidden = blur * float(ratio(slope * (own > 0), by_design).clip(max=0.2).max())
    reach = np.abs(nominal.gradients(states)) @ size
    relative = ratio(noise[nominal.channels] * np.abs(nominal.by_output), reach).clip(max=0.01)
    may_hold = nominal.is_equality | (nominal.values(states) < 0.1 * reach)[1:]
    off = 2 * float(relative[1:][may_hold].max(initial=0.0))
    gain = max(hidden / 2, relative[0] / 2, off / 2)
    return replace(
        settings,
        noise=blur,
        margin=settings.margin + blur / 2,
        gain=max(settings.gain, gain),
        step=max(settings.step, gain**0.5 / 2 * (gain > settings.gain)),
        feasibility=max(settings.feasibility, off),
        design_point=max(settings.design_point, blur**0.5),
    )
