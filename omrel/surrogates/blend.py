"""At a crease or an edge, an output acts as a weighted sum of the fits that meet there."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, dot
from omrel.surrogates.fit import Fits, LocalFit


class Blend(NamedTuple):
    fits: Sequence[LocalFit]
    weights: Array
    constant: float = 0.0
    # The output has this weight in it, and so has a random bound. Edges have none.
    share: float = 1.0
    point: Array | None = None  # Its worst point is this one, if true runs follow it.
    # Off a crease, the sum of its pieces can fall where none of them governs. So the fits are
    # held at these inputs, or are free at a NaN, and the blend goes on by these slopes.
    held: Array | float = np.nan
    slopes: Array | float = 0.0

    @classmethod
    def of(cls, fit: LocalFit) -> "Blend":
        return cls([fit], np.ones(1))


class Blends:
    """In each method, the blend `which[i]` is taken at `points[i]`."""

    def __init__(self, blends: Sequence[Blend]) -> None:
        self.each = tuple(blends)
        self._fits = Fits([fit for blend in blends for fit in blend.fits])
        self._weights = np.concatenate([blend.weights for blend in blends])
        self._constants = np.array([blend.constant for blend in blends])
        self._counts = np.array([len(blend.fits) for blend in blends])
        self._first = np.cumsum(self._counts) - self._counts
        # True runs keep such a blend right, so no posterior needs to.
        self.is_followed = np.array([blend.point is not None for blend in blends])
        zeros = 0 * blends[0].fits[0].linear
        self._held = np.array([blend.held + zeros for blend in blends])
        self._slopes = np.array([blend.slopes + zeros for blend in blends])
        self._is_plain = not self.is_followed.any()

    def bearing(self, errors: Array) -> "Blends":
        """Let each one's standard deviation be a quick bound, wherever that is below its error."""
        result = copy.copy(self)
        result._fits = copy.copy(self._fits)
        result._fits.bearable = errors.repeat(self._counts)
        return result

    def section(self, point: Array, free: Indices) -> "Blends":
        """Hold all inputs but the `free` ones at `point`. See `Fits.section`."""
        result, last = copy.copy(self), np.zeros((len(self.each), 1))
        result._fits = self._fits.section(point, free)
        result._held = np.hstack([self._held[:, free], np.nan + last])
        result._slopes = np.hstack([self._slopes[:, free], last])
        return result

    def predict(self, points: Array, which: Indices) -> tuple[Array, Array]:
        """Return values and gradients."""
        if self._is_plain or not which.size:
            return self._fits.predict(points, which)
        counts = self._counts[which]
        rows, starts = np.arange(which.size).repeat(counts), np.cumsum(counts) - counts
        fits = (self._first[which] - starts)[rows] + np.arange(rows.size)
        is_free, slopes = np.isnan(self._held[which]), self._slopes[which]
        places = np.where(is_free, points, self._held[which])
        (values, gradients), weights = self._fits.predict(places[rows], fits), self._weights[fits]
        values = np.add.reduceat(weights * values, starts) + dot(slopes, points - places)
        gradients = np.add.reduceat(weights[:, None] * gradients, starts)
        return values + self._constants[which], np.where(is_free, gradients, slopes)

    def std(self, points: Array, which: Indices) -> Array:
        return np.asarray(self._fits.std(points, self._first[which]) * ~self.is_followed[which])

    def bound(self, points: Array, which: Indices, deviations: Array) -> Array:
        bound = self._fits.bound(points, self._first[which], deviations)
        return np.where(self.is_followed[which], self.predict(points, which)[0], bound)

    def anchors(self, which: int) -> Array:
        """Give the points of the gradients that it was fitted to."""
        return self.each[which].fits[0].anchors
