"""Two runs test each other: on one smooth piece, their slopes add up to their change in value.

The test needs no surrogate. What is left over is a crease, a jump or a wrong derivative.
"""

import numpy as np

from omrel.arrays import TINY, Array, Mask, dot, norm, ratio, unit
from omrel.methods.nonsmooth import constants as const
from omrel.surrogates.frame import Frame
from omrel.surrogates.runs import Runs


class Pairs:
    """It compares runs in pairs, or one with many, in logarithmic coordinates.

    `least_slope` is the scatter that the margin has beside that of the output.
    """

    def __init__(self, frame: Frame, starts: Runs, ends: Runs, least_slope: float = 0.0) -> None:
        (start, at_start), (end, at_end) = (
            frame.coordinates(r.points, 0.0) for r in (starts, ends)
        )
        self._starts, self._ends, self._steps = starts, ends, end - start
        self._first = starts.gradients * frame.unit / at_start
        self._last = ends.gradients * frame.unit / at_end
        self._rise, self.distance = ends.values - starts.values, norm(self._steps)
        self._frame, self._start = frame, start
        self._along = dot(self._first, self._steps), dot(self._last, self._steps)
        self._sizes = norm(self._first), norm(self._last)
        mean = np.sqrt(self._sizes[0] * self._sizes[1])
        self.slope = (
            np.hypot(np.where(mean > 0, mean, np.maximum(*self._sizes)), least_slope) + TINY
        )

    @property
    def mismatch(self) -> Array:
        """Say how far each end lies above what the slopes explain, in standard deviations.

        Of two rules it takes the better. The trapezoid rule is exact for a quadratic, and the
        logarithmic mean of each slope for sums of products of powers.
        """
        starts, ends, first, last = self._starts, self._ends, self._first, self._last
        trapezoid = dot(starts.gradients + ends.gradients, ends.points - starts.points) / 2
        growth = np.log(np.where(first * last > 0, ratio(last, first), 1.0))
        means = np.where(
            np.abs(growth) > TINY**0.05, ratio(last - first, growth), (first + last) / 2
        )
        misses = self._rise - trapezoid, self._rise - dot(means, self._steps)
        return np.asarray(np.where(np.abs(misses[0]) < np.abs(misses[1]), *misses) / self.slope)

    @property
    def turn(self) -> Array:
        """It is the distance between the unit gradients."""
        return norm(unit(self._last) - unit(self._first))

    @property
    def change(self) -> Array:
        """It is the distance between the gradients, relative to their size."""
        return np.asarray(norm(self._last - self._first) / self.slope)

    @property
    def is_convex(self) -> Mask:
        """Say whether each run lies above the other's tangent."""
        return np.asarray((self._along[0] < self._rise) & (self._rise < self._along[1]))

    @property
    def may_be_crease(self) -> Mask:
        """Say whether the tangents meet between the runs."""
        return np.asarray((self._along[0] - self._rise) * (self._along[1] - self._rise) < 0)

    @property
    def meeting(self) -> Array:
        """Give the inputs where the tangents of one pair meet, or else those halfway."""
        first, last = self._along
        share = (last - self._rise) / (last - first) if self.may_be_crease else 0.5
        share = np.clip(share, const.LEAST_SHARE, 1 - const.LEAST_SHARE)
        return self._frame.points(self._start + share * self._steps)

    @property
    def is_one_piece(self) -> Mask:
        """A cap or a yield limit also shows in the inputs that have no slope at all."""
        distance, change = self.distance, self.change
        allowed = np.clip(const.TURN_RATE * distance, const.CONFIRMS, const.MOST_TURN)
        is_even = (self.turn < allowed) & (change < const.CONFIRMS + 2 * distance.clip(max=1))
        is_even &= ((self._first == 0) == (self._last == 0)).all(axis=-1)
        bearable = const.SMOOTH_MISMATCH * change * distance + const.PRECISION * (1 + distance)
        return np.asarray(is_even & (np.abs(self.mismatch) < bearable))
