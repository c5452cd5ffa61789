"""Guesses the unknowns at new inputs from earlier solves. Distances are in spreads."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask, norm, ratio

_LENGTH = 10.0  # Over this length, the unknowns are expected to bend as much as they change.
_REACHES = (1.0, 0.5, 0.25)  # A sample may choose among these shares of that length.


class Guess(NamedTuple):
    unknowns: Array
    nearest: Array  # The nearest solve's unknowns serve when the guess does not run.
    # Each moves this far for one spread of the inputs; it is NaN if nothing shows that.
    response: Array


class History:
    """It keeps the latest solves, each with the slopes of its unknowns if the model gave them."""

    def __init__(self, capacity: int, noise: float) -> None:
        self._capacity, self._noise = capacity, noise
        self._points: list[Array] = []
        self._unknowns: list[Array] = []
        self._slopes: list[Array | None] = []

    def __len__(self) -> int:
        return len(self._points)

    @property
    def room(self) -> int:
        return self._capacity - len(self)

    def add(self, point: Array, unknowns: Array, slopes: Array | None = None) -> None:
        slopes = slopes if slopes is not None and np.isfinite(slopes).all() else None
        self._points.append(point.copy())
        self._unknowns.append(unknowns)
        self._slopes.append(slopes)
        if self.room < 0:
            del self._points[0], self._unknowns[0], self._slopes[0]

    def nearest(self, point: Array, spreads: Array) -> tuple[int, float]:
        distances = norm((np.array(self._points) - point) / spreads)
        return int(distances.argmin()), float(distances.min())

    def guess(self, point: Array, spreads: Array, use_slopes: bool) -> Guess:
        """Guess from the solves around one point."""
        offsets = (np.array(self._points) - point) / spreads
        order = np.argsort(norm(offsets), kind="stable")[: min(2 * point.size + 12, 60)]
        sloped = {
            at: slopes * spreads
            for at in order.tolist()
            if use_slopes and (slopes := self._slopes[at]) is not None
        }
        order = np.array(list(sloped)) if order[0] in sloped else order
        offsets, unknowns = offsets[order], np.array([self._unknowns[at] for at in order])
        interpolate = self._interpolant(offsets, np.zeros((1, point.size)))
        if order[0] not in sloped:
            return Guess(interpolate(unknowns)[0], unknowns[0], _response(offsets, unknowns))
        # Half of each Taylor step leaves an error that is linear in the offset, for a quadratic.
        # The weights cancel it as far as the solves surround the point, and a slope does the rest.
        slopes = np.array(list(sloped.values()))
        halfway = unknowns - np.einsum("kmn,kn->km", slopes, offsets) / 2
        slope = interpolate(slopes.reshape(len(order), -1)).reshape(slopes[0].shape)
        guess = interpolate(halfway)[0] - slope @ interpolate(offsets)[0] / 2
        return Guess(guess, unknowns[0], norm(slopes[0]))

    def guess_many(self, points: Array, spreads: Array) -> Guess:
        """Make one fit to all the solves, which is quicker for a sample."""
        centre = points.mean(axis=0)
        offsets = (np.array(self._points) - centre) / spreads
        order = np.argsort(norm(offsets), kind="stable")
        offsets, unknowns = offsets[order], np.array(self._unknowns)[order]
        reach = min(_REACHES, key=lambda each: self._miss(offsets, unknowns, each))
        guesses = self._interpolant(offsets, (points - centre) / spreads, reach)(unknowns)
        return Guess(guesses, unknowns[0], _response(offsets[:32], unknowns[:32]))

    def _miss(self, known: Array, values: Array, reach: float) -> float:
        """Measure how well each solve is predicted by the others, in the median."""
        inverse = np.linalg.inv(self._covariances(known, known[:1], reach)[0])
        misses = inverse @ (values - values[0]) / inverse.diagonal()[:, None]
        return float(np.median(np.abs(ratio(misses, np.ptp(values, axis=0))).max(axis=1)))

    def _interpolant(
        self, known: Array, wanted: Array, reach: float = 1.0
    ) -> Callable[[Array], Array]:
        gram, cross = self._covariances(known, wanted, reach)
        return lambda values: values[0] + cross @ np.linalg.solve(gram, values - values[0])

    def _covariances(self, known: Array, wanted: Array, reach: float) -> tuple[Array, Array]:
        """Give kriging covariances, whose prior is a Taylor series about the first known point."""
        known, wanted = known - known[0], wanted - known[0]
        length = reach * max(_LENGTH, norm(known).max(), norm(wanted).max())
        gram, cross = (length**2 * np.expm1(each @ known.T / length**2) for each in (known, wanted))
        gram[np.diag_indices_from(gram)] += 1e-11 * gram.diagonal() + self._noise**2
        return gram, cross


def _response(offsets: Array, unknowns: Array) -> Array:
    distances = norm(offsets - offsets[0])[:, None]
    apart: Mask = distances[:, 0] > 1e-6
    if not apart.any():
        return np.full(unknowns.shape[1], np.nan)
    return np.asarray(ratio(np.abs(unknowns - unknowns[0]), distances)[apart].max(axis=0))
