"""How far one cycle may move the design."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask, ratio
from omrel.models.space import InputSpace

_LARGEST = 4.0
_RESTING = 0.25
_SMALLEST = 1e-5
_OVERSIZED = 20.0


class Box(NamedTuple):
    """The designs open to a cycle, and the size of each variable, by which it is scaled."""

    lower: Array
    upper: Array
    size: Array

    def clip(self, design: Array) -> Array:
        return np.asarray(np.clip(design, self.lower, self.upper))

    def distance(self, first: Array, second: Array) -> float:
        return float(np.abs((first - second) / self.size).max())

    def around(self, design: Array, fraction: float) -> "Box":
        ends = (design + fraction * (end - design) for end in (self.lower, self.upper))
        return Box(next(ends), next(ends), self.size)


class MoveLimits:
    """A limit for each variable, relative to its size."""

    def __init__(self, space: InputSpace, start: Array, radius: float) -> None:
        self._lower, self._upper = space.lower, space.upper
        width = space.upper - space.lower
        self._width = np.where(width > 0, width, np.inf)
        # A variable that cannot reach zero moves by factors, and any other by amounts.
        self._is_signed = (space.lower > 0) | (space.upper < 0)
        is_telling = np.isfinite(self._width) & ((start == 0) | (width < 1e3 * np.abs(start)))
        least = np.where(is_telling, 0.1 * width, np.where(start == 0, 1.0, 0.3 * np.abs(start)))
        self.least_size = np.where(self._is_signed, 0.0, least)
        self._finest = 1e-10 * self.least_size
        self.radius = np.full(start.size, radius)
        self._last_step = np.zeros(start.size)

    def box(self, design: Array) -> Box:
        size = np.minimum(np.maximum(np.abs(design), self.least_size), self._width)
        outward = self.radius * size
        inward = np.where(self._is_signed, outward / (1 + self.radius), outward)
        down, up = np.where(design > 0, inward, outward), np.where(design > 0, outward, inward)
        return Box(
            np.maximum(design - down, self._lower), np.minimum(design + up, self._upper), size
        )

    def refine(self, design: Array, values: Array, jacobian: Array) -> bool:
        """Cut the sizes that the start and the bounds have overstated. Returns whether any were.

        Every tolerance is relative to the sizes, so they must not dwarf both a variable and the
        step that would change a response by as much as all its terms. `values` and `jacobian` are
        those of the responses.
        """
        terms = np.abs(values) + np.abs(jacobian) @ np.abs(design)
        steps = ratio(terms[:, None], np.abs(jacobian), default=np.inf)
        # A response whose terms are all zero, or rounding, tells nothing.
        size = steps.min(axis=0, where=steps > self._finest, initial=np.inf)
        is_oversized = self.least_size > _OVERSIZED * size
        self.least_size = np.where(is_oversized, size, self.least_size)
        if is_oversized.any():
            self.radius = self.radius.clip(min=_RESTING)
        return bool(is_oversized.any())

    def binding(self, box: Box, design: Array) -> Mask:
        """The variables that a move limit holds, and not a bound of the user's."""
        near = 1e-3 * (box.upper - box.lower)
        at_lower = (design <= box.lower + near) & (box.lower > self._lower)
        return np.asarray(at_lower | ((design >= box.upper - near) & (box.upper < self._upper)))

    def holding(self, box: Box, start: Array, end: Array) -> Mask:
        """Those binding limits that hold a variable back on its way, and do not merely damp it."""
        return np.asarray(self.binding(box, end) & ((end - start) * self._last_step >= 0))

    @property
    def is_exhausted(self) -> bool:
        return bool(self.radius.max() <= _SMALLEST)

    def shrink(self, box: Box, start: Array, end: Array, factor: float = 0.5) -> None:
        longest = min(box.distance(start, end), self.radius.max())
        self.radius = np.minimum(self.radius, factor * longest).clip(min=_SMALLEST)

    def adapt(self, box: Box, start: Array, end: Array, error: float, least: float) -> None:
        """`error` is how far the step's prediction was off, relative to the change.

        A variable that swings to and fro is reined in, but not below `least`.
        """
        step, binding = (end - start) / box.size, self.binding(box, end)
        turned = step * self._last_step < 0
        swings = turned & (
            np.abs(step) > 0.5 * np.maximum(np.abs(self._last_step), 0.5 * self.radius)
        )
        damped = np.maximum(np.maximum(0.6 * np.abs(step), 0.3 * self.radius), least)
        self.radius = np.where(swings, np.minimum(self.radius, damped), self.radius)
        if error > 0.5:
            self.shrink(box, start, end)
        else:
            self.radius[binding & ~turned] *= 2.0 if error < 0.2 else 1.2
        # A variable that has come to rest must not leap on the strength of a guessed curvature.
        resting = np.maximum(np.maximum(3 * np.abs(step), 0.5 * self.radius), _RESTING)
        self.radius = np.where(binding, self.radius, np.minimum(self.radius, resting))
        self.radius, self._last_step = self.radius.clip(_SMALLEST, _LARGEST), step
