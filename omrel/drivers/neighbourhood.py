"""The limit states about a design of two variables, for a plot that needs no further run."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array
from omrel.drivers.constants import ROUNDING
from omrel.errors import InputError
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
    margins = np.full((_POINTS, _POINTS, len(surrogate.memory.modes.names)), np.nan)
    for row, column in np.ndindex(_POINTS, _POINTS):
        try:
            states = surrogate.at(np.array([x[column], y[row]]))
        except InputError:  # A distribution cannot have this mean.
            continue
        by_branch = states.nominal_values()
        np.fmin.at(margins[row, column], surrogate.mode_of, by_branch)
    return Neighbourhood(x, y, margins[..., : len(surrogate.memory.true.modes.names)])
