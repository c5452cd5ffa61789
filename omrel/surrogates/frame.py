"""A fit sees its inputs in a frame, which centres, scales and bends them."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array

_LEAST_RATIO = 0.03  # Below this share of the anchor's value, a power goes on straight.
STRAIGHT = 1e-30  # Any power of an input is straight, if its zero is taken to lie so far off.


class Scales(NamedTuple):
    """Each input has about a standard deviation, and a sign that it keeps, or else zero."""

    spread: Array
    sign: Array
    # Where many inputs act as a few, as the elements of a mesh do, each has its spread widened by
    # this factor. Then neither a distance nor a slope depends on how fine the mesh is.
    crowding: Array | float = 1.0

    @property
    def own_spread(self) -> Array:
        return self.spread / self.crowding

    def about(self, anchor: Array) -> "Frame":
        origin = np.maximum(self.sign * anchor, 2 * self.own_spread)
        return Frame(anchor, self.spread, np.where(self.sign, self.sign, STRAIGHT) / origin)


class Frame(NamedTuple):
    """Each input has an origin, a unit, and 1/x at the origin, which is next to 0 if linear."""

    anchor: Array
    unit: Array
    reciprocal: Array

    @property
    def scales(self) -> Scales:
        is_bent = np.abs(self.reciprocal * self.unit) > STRAIGHT**0.5
        return Scales(self.unit, np.sign(self.reciprocal) * is_bent)

    def coordinates(self, points: Array, power: Array | float) -> tuple[Array, Array]:
        """Return Box–Cox coordinates in units, and their slopes by the inputs in units."""
        change = (points - self.anchor) * self.reciprocal
        clipped = np.maximum(change, _LEAST_RATIO - 1)
        bent, slope = np.log1p(clipped), 1 / (1 + clipped)
        if isinstance(power, np.ndarray) or power:
            exponent = power + STRAIGHT  # The logarithm is the limit of a power that tends to zero.
            grown = np.expm1(exponent * bent)
            bent, slope = grown / exponent, (grown + 1) * slope
        bent += slope * (change - clipped)
        bent /= self.reciprocal * self.unit
        return bent, slope

    def places(self, points: Array) -> Array:
        """Give the logarithmic coordinates, whose power is zero."""
        return self.coordinates(points, 0.0)[0]

    def slopes(self, points: Array, gradients: Array) -> Array:
        """Turn gradients by the inputs into those by the logarithmic coordinates."""
        return np.asarray(gradients * self.unit / self.coordinates(points, 0.0)[1])

    def points(self, places: Array) -> Array:
        """Invert `places`."""
        bent = places * self.unit * self.reciprocal
        clipped = np.maximum(bent, np.log(_LEAST_RATIO))
        change = np.expm1(clipped) + _LEAST_RATIO * (bent - clipped)
        return np.asarray(self.anchor + change / self.reciprocal)
