"""Each value of a noisy model is averaged with those of the runs nearby.

Gradients carry a value from one run to another. Runs close together then agree, so that the
surrogate does not jump with the one that it rests on, and the confirmation sees what it sees.
"""

import numpy as np

from omrel.arrays import UNIFORM_WIDTH, Array, dot, norm, ratio
from omrel.models.derivatives.steps import Steps
from omrel.surrogates.runs import Runs

# Lengths are in spreads.
_WIDEST = 0.5  # A dither is no wider, since curvature would then spoil the mean.
_GOAL = 2e-3  # A pair of dithers is run for each such amount of noise.
_FEWEST_PAIRS, _MOST_PAIRS = 2, 8
_CREDIBLE = 5.0  # A run that is off by more than so many times the noise shows something else.
# These give the error of a value that is carried: as a share of the bend that two gradients show,
# and over the slope for a unit of distance, with both gradients and with one.
_OF_BEND, _WITH_TWO, _WITH_ONE = 0.15, 0.003, 0.03


class Averages:
    """It keeps the runs that were made only to be averaged."""

    def __init__(self) -> None:
        self._points: list[Array] = []
        self._outputs: list[Array] = []
        self._regions: list[tuple[Array, Array]] = []  # Each is a centre, and a reach by input.

    def covers(self, point: Array) -> bool:
        return any(norm(ratio(point - centre, reach)) <= 1 for centre, reach in self._regions)

    def dither(self, steps: Steps, gradient: Array, noise: float) -> None:
        """Make pairs of runs about one, in which each input crosses any rounding of that noise."""
        effects = np.abs(gradient) * steps.scales
        blur = noise / float(steps.sizes(gradient[None])[0])
        count = int(np.clip(round(blur / _GOAL), _FEWEST_PAIRS, _MOST_PAIRS))
        lengths = np.minimum(ratio(UNIFORM_WIDTH * noise, effects), _WIDEST)
        lengths *= min(1.0, 2 * _WIDEST / norm(lengths).item())
        generator = np.random.default_rng(effects.size)
        shares = generator.permuted(np.tile(np.arange(count) + 0.5, (effects.size, 1)), axis=1).T
        offsets = shares / count * np.minimum(lengths * steps.scales, steps.room.min(axis=0))
        offsets *= generator.choice([-1.0, 1.0], offsets.shape)
        offsets = np.concatenate([offsets, -offsets])
        self._points += list(steps.point + offsets)
        self._outputs += list(steps.values + steps.changes(offsets))
        self._regions.append((steps.point, min(3 * blur**0.5, _WIDEST) * steps.scales))

    def pooled(self, own: Runs, row: int, noise: float, spreads: Array) -> Array:
        """Return the values of `own`, which are runs of the output `row`, with less of their
        noise."""
        if not own.has_gradient.any():
            return own.values
        extra = np.array([outputs[row] for outputs in self._outputs])
        points = np.vstack([own.points, *self._points])[np.isfinite(np.append(own.values, extra))]
        values, count = np.append(own.values, extra[np.isfinite(extra)]), len(own.values)
        places, known = ratio(points - points[count - 1], spreads), np.flatnonzero(own.has_gradient)
        squares = dot(places, places)
        gaps = np.sqrt((squares[:, None] - 2 * places @ places[:count].T + squares[:count]).clip(0))
        lender = known[gaps[:, known].argmin(axis=1)]  # a run without a gradient borrows one
        slopes, lent = own.gradients[lender] * spreads, gaps[np.arange(len(lender)), lender]
        # Rows run over all the runs, and columns over those whose values are wanted.
        there = slopes @ places[:count].T - dot(slopes, places)[:, None]
        here = dot(slopes, places)[:count] - places @ slopes[:count].T
        changes = values[:, None] + (there + here) / 2 - own.values
        error = _WITH_TWO * gaps**3 + _WITH_ONE * gaps * (lent[:, None] + lent[:count])
        error = error * norm(slopes[:count]) + _OF_BEND * np.abs(there - here) + noise * gaps
        weights = (np.abs(changes) < _CREDIBLE * noise) / (1 + (error / noise) ** 2) ** 2
        return own.values + ratio((weights * changes).sum(axis=0), weights.sum(axis=0))
