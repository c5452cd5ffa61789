"""A local fit rests on a Gaussian process of values and gradients, with one run at the origin.

With an isotropic kernel, gradients across the span of the runs are independent of all that is
seen within it. So N runs of n inputs cost (N · min(n + 1, N))³, and only N²n for large n.
"""

from functools import cached_property

import numpy as np

from omrel.arrays import TINY, Array, dot
from omrel.surrogates import covariance
from omrel.surrogates.covariance import NUGGET, inverse_multiquadric, solve_lower
from omrel.surrogates.runs import Runs

_USUAL_LENGTH = 20.0  # In the points' units, an output's rest is near a quadratic over this length.
_LENGTH_STEP = 2.2  # The kernel forgives a length that is off by less than this factor.
_RUNGS = range(-4, 4)  # The lengths that are tried lie so many steps from the usual one.
_ROUNDING = 1e-4  # A change of slope is rounding, if it is this share of the least bend.
_GRADIENT_NUGGET = 1e-10  # Finite differences leave this share of a gradient's variance.


class _Span:
    """It splits the runs into what lies within the span of their points and what lies across."""

    def __init__(self, runs: Runs, freedom: float) -> None:
        self.points, self.has = runs.points, runs.has_gradient
        count, size = runs.points.shape
        self.basis = np.eye(size) if size < count else np.linalg.qr(runs.points[1:].T)[0]
        gradients, rank = np.nan_to_num(runs.gradients), self.basis.shape[1]
        inside = runs.points @ self.basis
        self.within = np.column_stack([runs.values, gradients @ self.basis])
        self.across = (gradients - self.within[:, 1:] @ self.basis.T)[self.has]
        self.observed = self.has[:, None] | (np.arange(rank + 1) == 0)
        self.spare = max(freedom - rank, size > rank)
        self._steps = inside[:, None] - inside
        self.squared = dot(self._steps, self._steps)
        # The anchor is no evidence.
        self.count = float(count - 1 + (self.has.sum() - 1) * (rank + self.spare))

    def matrix(self, value: Array, slope: Array, bend: Array, length: float) -> Array:
        """Return the covariance within the span, with each run's value before its gradient."""
        steps = np.concatenate([np.zeros((*value.shape, 1)), self._steps / length], axis=2)
        matrix, links = covariance.gradient_covariance(steps, slope, bend), slope[..., None] * steps
        matrix[:, 0], matrix[..., 0] = links, -links.transpose(0, 2, 1)
        matrix[:, 0, :, 0] = value
        matrix, kept = matrix.reshape(self.observed.size, -1), self.observed.ravel()
        return np.asarray(matrix if kept.all() else matrix[kept][:, kept])


class GaussianProcess:
    """Its points are in units of `length`, and its mean is Σ aφ − 2φ′ b·(x − centre).

    Its `cost` is the negative logarithm of that length's posterior.
    """

    def __init__(self, span: _Span, length: float, least_bend: float, noise: float) -> None:
        self._span, self.length, self.centres = span, length, span.points / length
        value, slope, bend = inverse_multiquadric(span.squared / length**2)
        stretch = np.append(1.0, np.full(span.basis.shape[1], length))
        within, across = (span.within * stretch)[span.observed], span.across * length
        size = max(np.abs(within).max(), np.abs(across).max(), noise, TINY)
        blur = _GRADIENT_NUGGET + (3 * length * noise / size) ** 2
        nuggets = np.full(span.observed.shape, blur)
        nuggets[:, 0] = NUGGET + (noise / size) ** 2
        nuggets[0, 0] = NUGGET  # The fit passes through its anchor, however noisy that is.
        self._factors = factors = (
            covariance.cholesky(span.matrix(value, slope, bend, length), nuggets[span.observed]),
            covariance.cholesky(slope[span.has][:, span.has], blur),
        )
        self._whitened = solve_lower(factors[0], within), solve_lower(factors[1], across)
        variance = sum(float((part**2).sum()) for part in self._whitened) / max(span.count, 1)
        self.scale = max(variance**0.5, least_bend * length**2 / 3)
        volume = np.log(factors[0].diagonal()[stretch.size :]).sum()
        volume += span.spare * np.log(factors[1].diagonal()[1:]).sum()
        volume -= (span.count - len(value) + 1) * np.log(length)
        prior = covariance.length_cost(length, _USUAL_LENGTH)
        self.cost = float(span.count / 2 * np.log(variance + TINY**2) + volume + prior)

    @cached_property
    def weights(self) -> tuple[Array, Array]:
        """Return a and b, by run."""
        span = self._span
        within, across = np.zeros(span.within.shape), np.zeros(span.points.shape)
        within[span.observed] = solve_lower(self._factors[0], self._whitened[0], trans=1)
        across[span.has] = solve_lower(self._factors[1], self._whitened[1], trans=1)
        return within[:, 0], within[:, 1:] @ span.basis.T + across * bool(span.spare)

    def at_origin(self) -> tuple[float, Array]:
        """Return the mean and its gradient."""
        value, slope, bend = inverse_multiquadric(dot(self.centres, self.centres))
        by_value, by_gradient = self.weights
        along = -dot(self.centres, by_gradient)
        gradient = (by_value * slope + along * bend) @ self.centres + slope @ by_gradient
        return float(by_value @ value + along @ slope), gradient

    def std(self, points: Array) -> Array:
        span, inside = self._span, points @ self._span.basis
        across = (dot(points, points) - dot(inside, inside)).clip(0)
        steps = inside[:, None] - self.centres @ span.basis
        value, slope, _ = inverse_multiquadric(dot(steps, steps) + across[:, None])
        links = np.concatenate([value[..., None], slope[..., None] * steps], axis=2)
        within = solve_lower(self._factors[0], links[:, span.observed].T)
        beside = solve_lower(self._factors[1], slope[:, span.has].T)
        left = 1 - (within**2).sum(axis=0) - across * (beside**2).sum(axis=0)
        return np.asarray(self.scale * np.sqrt(left.clip(0)))


def std_by_anchor(squared: Array) -> Array:
    """Bound a process's standard deviation, over its scale, by what the anchor alone leaves."""
    share = squared / (1 + squared)
    return np.asarray(np.sqrt(share**2 * (2 - share) + NUGGET))


def fit_process(
    runs: Runs, least_bend: float, noise: float, is_tuned: bool, freedom: float
) -> GaussianProcess:
    """Fit what is left of an output beside the first run's tangent, at the likeliest length.

    The process is taken to curve by at least `least_bend`. `noise` is the error of a value, and
    a gradient holds `freedom` independent numbers.
    """
    span, best = _Span(runs, freedom), 0
    tried = {best: GaussianProcess(span, _USUAL_LENGTH, least_bend, noise)}
    # What is left beside an exact trend is rounding, which has no length.
    has_rest = np.abs(runs.gradients[span.has]).max() > _ROUNDING * least_bend
    for way in (-1, 1) if is_tuned and span.count and has_rest else ():
        while (rung := best + way) in _RUNGS and rung not in tried:
            length = _USUAL_LENGTH * _LENGTH_STEP**rung
            tried[rung] = GaussianProcess(span, length, least_bend, noise)
            best += way * (tried[rung].cost < tried[best].cost)
    return tried[best]
