"""A fit sees its inputs in a frame, which centres, scales and bends them."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, ratio

_LEAST_RATIO = 0.03  # Below this share of the anchor's value, a power goes on straight.


class Scales(NamedTuple):
    """Each input has about a standard deviation, and a sign that it keeps, or else zero."""

    spread: Array
    sign: Array

    def about(self, anchor: Array) -> "Frame":
        reciprocal = ratio(self.sign, np.maximum(self.sign * anchor, 2 * self.spread))
        return Frame(anchor, self.spread, reciprocal)


class Frame(NamedTuple):
    """Each input has an origin, a unit, and 1/x at the origin, or 0 if it enters linearly."""

    anchor: Array
    unit: Array
    reciprocal: Array

    def coordinates(self, points: Array, power: Array | float) -> tuple[Array, Array]:
        """Return Box–Cox coordinates in units, and their slopes by the inputs in units."""
        shift = points - self.anchor
        relative = 1 + shift * self.reciprocal
        clipped = np.maximum(relative, _LEAST_RATIO)
        bent, slope = np.log(clipped), 1 / clipped
        if np.ndim(power) or power:
            exponent = np.where(power == 0, 1e-12, power)
            grown = np.expm1(exponent * bent)
            bent, slope = grown / exponent, (grown + 1) * slope
        bent += slope * (relative - clipped)
        is_linear = self.reciprocal == 0
        return np.where(is_linear, shift, bent / (self.reciprocal + is_linear)) / self.unit, slope

    def places(self, points: Array) -> Array:
        """Give the logarithmic coordinates, whose power is zero."""
        return self.coordinates(points, 0.0)[0]

    def slopes(self, points: Array, gradients: Array) -> Array:
        """Turn gradients by the inputs into those by the logarithmic coordinates."""
        return np.asarray(gradients * self.unit / self.coordinates(points, 0.0)[1])

    def points(self, places: Array) -> Array:
        """Invert `places`."""
        shift, is_linear = places * self.unit, self.reciprocal == 0
        bent = shift * self.reciprocal
        clipped = np.maximum(bent, np.log(_LEAST_RATIO))
        relative = np.expm1(clipped) + _LEAST_RATIO * (bent - clipped)
        return np.asarray(
            self.anchor + np.where(is_linear, shift, ratio(relative, self.reciprocal))
        )
