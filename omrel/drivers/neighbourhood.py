"""The limit states about a design of two variables, for a plot that needs no further run."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array
from omrel.drivers.constants import ROUNDING
from omrel.models.surrogate import Surrogate

_POINTS = 17  # So many along each axis draw a smooth contour.
_REACH = 0.45  # The fits hold over about this share of each variable's size.


class Neighbourhood(NamedTuple):
    x: Array
    y: Array
    margins: Array  # They run over y, x and the modes, at nominal values.


def survey(surrogate: Surrogate, design: Array, size: Array) -> Neighbourhood:
    space = surrogate.space
    low = np.maximum(design - _REACH * size, space.lower)
    high = np.minimum(design + _REACH * size, space.upper)
    x, y = np.linspace(low, high + ROUNDING * size, _POINTS).T
    place, wires, modes = surrogate.at(design).place, space.design_wires, surrogate.modes
    inputs = np.tile(place.nominal, (_POINTS**2, 1))
    inputs[:, wires.slots] = wires.raw(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    bounds = np.tile(place.joint.nominal, (len(inputs), 1))
    bounds[:, space.in_model] = space.random_wires.read(inputs)
    outputs = surrogate.outputs(inputs)[:, : len(modes.names)]
    margins: Array = np.full((len(surrogate.memory.modes.names), len(inputs)), np.nan)
    np.fmin.at(margins, surrogate.mode_of, modes.margins(outputs, bounds[:, modes.variable]).T)
    margins = margins.T.reshape(_POINTS, _POINTS, -1)
    return Neighbourhood(x, y, margins[..., : len(surrogate.memory.true.modes.names)])
