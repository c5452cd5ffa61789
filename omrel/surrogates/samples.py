"""What a fit learns from: runs of one output, and the scales of the inputs."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, Mask, ratio

_LEAST_RATIO = 0.03  # to the anchor's value; below it a power goes on as a straight line


class Samples(NamedTuple):
    """One run a row. The gradient of a run that has none is NaN."""

    points: Array
    values: Array
    gradients: Array

    @property
    def has_gradient(self) -> Mask:
        return np.asarray(~np.isnan(self.gradients[:, 0]))

    def without_gradients(self, rows: Indices) -> "Samples":
        gradients = self.gradients.copy()
        gradients[rows] = np.nan
        return self._replace(gradients=gradients)

    def take(self, rows: Indices | Mask | list[int]) -> "Samples":
        return Samples(*(part[rows] for part in self))


class Scales(NamedTuple):
    """By input: about a standard deviation, and the sign that it keeps, or zero if it has none."""

    spread: Array
    sign: Array

    def about(self, anchor: Array) -> "Frame":
        reciprocal = ratio(self.sign, np.maximum(self.sign * anchor, 2 * self.spread))
        return Frame(anchor, self.spread, reciprocal)


class Frame(NamedTuple):
    """By input: the origin of the coordinates, their unit, and 1/x there, or 0 if linear."""

    anchor: Array
    unit: Array
    reciprocal: Array

    def coordinates(self, points: Array, power: Array | float) -> tuple[Array, Array]:
        """Box–Cox coordinates in units, and their slopes by the inputs in units."""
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
