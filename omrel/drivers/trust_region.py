"""How far one cycle may move the design. Radii and steps are relative to each variable's size."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask
from omrel.drivers.constants import BINDING

# The power laws of the fits hold over a factor of two or so.
FIRST_RADIUS = 0.5
# No fit is trusted farther than the first, and a step within the second changes nothing.
LARGEST_RADIUS, LEAST_RADIUS = 4.0, 1e-5
# A variable that has come to rest must not leap on the strength of a guessed curvature.
RESTING_RADIUS = 0.25
# A variable that swings is reined in no further, so that it can still meet the constraints.
DAMPED_RADIUS = 0.01
# The region grows after a step whose error was a smaller share of its change than the first, and
# shrinks if it was larger than the second.
LOW_ERROR, HIGH_ERROR = 0.5, 1.0


class Box(NamedTuple):
    """The designs that are open, and the size of each variable."""

    lower: Array
    upper: Array
    size: Array

    def clip(self, design: Array) -> Array:
        return np.asarray(np.clip(design, self.lower, self.upper))

    def distance(self, first: Array, second: Array) -> float:
        return float(np.abs((first - second) / self.size).max())

    def within(self, centre: Array, reach: Array) -> "Box":
        """Keep only the designs whose variables lie within `reach` of `centre`."""
        return Box(self.clip(centre - reach), self.clip(centre + reach), self.size)


@dataclass(frozen=True)
class TrustRegion:
    """Each variable has a radius of its own about `centre`."""

    bounds: Box
    centre: Array
    radius: Array
    last_step: Array

    @classmethod
    def about(cls, centre: Array, bounds: Box, radius: Array | float) -> "TrustRegion":
        return cls(bounds, centre, np.full(centre.size, radius), np.zeros(centre.size))

    @property
    def box(self) -> Box:
        (lower, upper, size), centre = self.bounds, self.centre
        outward = self.radius * size
        # A variable that cannot reach zero moves by factors, and any other by amounts.
        by_factor = np.abs(centre) * self.radius / (1 + self.radius)
        inward = np.where((lower > 0) | (upper < 0), np.minimum(by_factor, outward), outward)
        down, up = np.where(centre > 0, inward, outward), np.where(centre > 0, outward, inward)
        return Box(np.maximum(centre - down, lower), np.minimum(centre + up, upper), size)

    @property
    def is_exhausted(self) -> bool:
        return bool(self.radius.max() <= LEAST_RADIUS)

    def holding(self, design: Array) -> Mask:
        """Mark the variables that the region holds back on their way, and not a bound."""
        box, bounds = self.box, self.bounds
        near = BINDING * (box.upper - box.lower)
        at_lower = (design <= box.lower + near) & (box.lower > bounds.lower)
        at_upper = (design >= box.upper - near) & (box.upper < bounds.upper)
        return np.asarray((at_lower | at_upper) & ((design - self.centre) * self.last_step >= 0))

    def holding_back(self, design: Array) -> Mask:
        """Mark the same, unless they are a few among very many: some of those always swing."""
        holding = self.holding(design)
        return np.asarray(holding & (holding.mean() >= BINDING))

    def shrunk(self, tried: Array) -> "TrustRegion":
        """Halve the region, and more if the step that was tried was shorter than it."""
        longest = np.clip(self.bounds.distance(self.centre, tried), DAMPED_RADIUS, None)
        radius = np.minimum(self.radius, min(longest, self.radius.max()) / 2)
        return replace(self, radius=radius.clip(min=LEAST_RADIUS))

    def within(self, radius: float) -> "TrustRegion":
        return replace(self, radius=self.radius.clip(max=radius))

    def moved(self, end: Array, error: float) -> "TrustRegion":
        """Follow an accepted step, whose prediction was off by the share `error` of its change."""
        step, radius = (end - self.centre) / self.bounds.size, self.radius
        length = np.abs(step)
        swings = (step * self.last_step < 0) & (2 * length > np.abs(self.last_step))
        wanted = np.where(swings & (2 * length > radius / 2), length / 2, 3 * length)
        floor = np.maximum(radius / 2, np.where(wanted < length, DAMPED_RADIUS, RESTING_RADIUS))
        radius = np.minimum(radius, np.maximum(wanted, floor))
        if error > HIGH_ERROR:
            radius = np.minimum(radius, self.shrunk(end).radius)
        elif error < LOW_ERROR:
            radius = np.where(self.holding(end), 2 * radius, radius)
        return TrustRegion(self.bounds, end, radius.clip(LEAST_RADIUS, LARGEST_RADIUS), step)
