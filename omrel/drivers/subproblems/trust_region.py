"""How far one cycle may move the design."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask

_LARGEST, _RESTING, _SMALLEST = 4.0, 0.25, 1e-5  # radii
_GOOD, _BAD = 0.2, 0.5  # errors of a prediction, relative to the change


class Box(NamedTuple):
    """The designs open to a cycle, and the size of each variable, by which it is scaled."""

    lower: Array
    upper: Array
    size: Array

    def clip(self, design: Array) -> Array:
        return np.asarray(np.clip(design, self.lower, self.upper))

    def distance(self, first: Array, second: Array) -> float:
        return float(np.abs((first - second) / self.size).max())

    def holding(self, values: Array) -> "Box":
        """With each variable fixed at its value, unless that is NaN."""
        lower, upper = (np.where(np.isnan(values), end, values) for end in self[:2])
        return Box(lower, upper, self.size)

    def around(self, design: Array, fraction: float) -> "Box":
        ends = (design + fraction * (end - design) for end in (self.lower, self.upper))
        return Box(next(ends), next(ends), self.size)


@dataclass(frozen=True)
class TrustRegion:
    """About `centre`, a radius for each variable, relative to its size in `bounds`."""

    bounds: Box
    centre: Array
    radius: Array
    last_step: Array  # relative, too

    @classmethod
    def about(cls, centre: Array, bounds: Box, radius: float) -> "TrustRegion":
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
        return bool(self.radius.max() <= _SMALLEST)

    def binding(self, design: Array) -> Mask:
        """The variables that the region holds, and not a bound of the user's."""
        box, bounds = self.box, self.bounds
        near = 1e-3 * (box.upper - box.lower)
        at_lower = (design <= box.lower + near) & (box.lower > bounds.lower)
        return np.asarray(at_lower | ((design >= box.upper - near) & (box.upper < bounds.upper)))

    def holding(self, design: Array) -> Mask:
        """Those that it holds back on their way, and does not merely damp."""
        return np.asarray(self.binding(design) & ((design - self.centre) * self.last_step >= 0))

    def shrunk(self, tried: Array, factor: float = 0.5, least: float = _SMALLEST) -> "TrustRegion":
        longest = min(self.bounds.distance(self.centre, tried), self.radius.max())
        longest = max(longest, min(0.1 * self.radius.max(), 0.01))
        return replace(self, radius=np.minimum(self.radius, factor * longest).clip(min=least))

    def moved(self, end: Array, error: float, least: float) -> "TrustRegion":
        """`error` is how far the step's prediction was off, relative to the change.

        A variable that swings to and fro is reined in, but not below `least`.
        """
        step, binding, radius = (
            (end - self.centre) / self.bounds.size,
            self.binding(end),
            self.radius,
        )
        turned, length = step * self.last_step < 0, np.abs(step)
        swings = turned & (length > 0.5 * np.maximum(np.abs(self.last_step), 0.5 * radius))
        damped = np.maximum(np.maximum(0.6 * length, 0.3 * radius), least)
        radius = np.where(swings, np.minimum(radius, damped), radius)
        if error > _BAD:
            radius = np.minimum(radius, self.shrunk(end).radius)
        else:
            radius = radius * np.where(binding & ~turned, 2.0 if error < _GOOD else 1.2, 1.0)
        # A variable that has come to rest must not leap on the strength of a guessed curvature.
        resting = np.maximum(np.maximum(3 * length, 0.5 * radius), _RESTING)
        radius = np.where(binding, radius, np.minimum(radius, resting))
        return TrustRegion(self.bounds, end, radius.clip(_SMALLEST, _LARGEST), step)
