"""A local fit is a trend and a Gaussian process of one smooth output. Many evaluate at once."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from omrel.arrays import Array, Indices, dot, norm, ratio, unit
from omrel.surrogates.covariance import inverse_multiquadric
from omrel.surrogates.frame import STRAIGHT, Frame, Scales
from omrel.surrogates.gaussian_process import GaussianProcess, fit_process, std_by_anchor
from omrel.surrogates.posterior import Posterior
from omrel.surrogates.runs import Runs
from omrel.surrogates.trend import borrowed, choose_trend
from omrel.surrogates.warp import IDENTITY, Warp

# A bend is an output's curvature, as the share of its slope that changes in a standard deviation.
_USUAL_BEND = 0.03  # It is assumed until two gradients have been compared.
_LEAST_BEND = 1e-5  # Even an exact trend keeps some error, which grows far from its runs.
_LEAST_RELEVANCE = 0.01  # No input is taken to matter less, since the runs may have missed it.
_BY_EFFECT = 0.2  # An input's effect counts this much towards its relevance, beside its curvature.
_STEADY = 1e-5  # This relative change of a slope counts as none.
_MOVED = 0.3  # Over fewer standard deviations, a slope can stay by chance.
_MOST_NUMBERS = 2**20  # No more are gathered at once, so that memory stays bounded.
_CLOSE = 1e-7  # Within this squared distance from the anchor, the kernels cancel to rounding.


@dataclass(frozen=True)
class LocalFit(Posterior):
    """It is y = linear · x + value + warp⁻¹(slope · z + process(z) − level), in the frame's z."""

    linear: Array
    frame: Frame
    power: Array  # It is one for all inputs, or one for each.
    warp: Warp
    value: float
    slope: Array
    process: GaussianProcess
    level: float  # This is the process at the anchor.
    level_slope: Array  # This is its gradient there.
    anchors: Array  # It was fitted to the gradients at these points.

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the value and the gradient at each point."""
        return Fits([self]).predict(points, np.zeros(len(points), dtype=int))

    def mean(self, points: Array) -> Array:
        """For thousands of points, this is far quicker than `predict`."""
        steps, process = self.frame.coordinates(points, self.power)[0], self.process
        centres, (by_value, weights) = process.centres, process.weights
        squared = dot(steps, steps)[:, None] - 2 * steps @ centres.T + dot(centres, centres)
        value, slope, _ = inverse_multiquadric(squared)
        rest = value @ by_value + dot(steps @ weights.T - dot(centres, weights), slope)
        change = self.warp.inverse(steps @ self.slope + rest - self.level)[0]
        return np.asarray(points @ self.linear + self.value + change)[:, None]

    def std(self, points: Array) -> Array:
        return Fits([self]).std(points, np.zeros(len(points), dtype=int))[:, None]

    def gradient(self, points: Array, outputs: Indices) -> Array:
        return self.predict(points)[1]

    def correlation(self, points: Array) -> Array:
        """Take the error for a quadratic about the anchor, which is its leading term."""
        ways = unit(self.frame.coordinates(points, self.power)[0])
        return np.asarray((ways @ ways.T) ** 2)


def fit(
    runs: Runs,
    scales: Scales,
    noise: float = 0.0,
    like: LocalFit | None = None,
    is_tuned: bool = True,
    side: float = 0.0,
    power: float | None = None,
) -> LocalFit:
    """The first run is the anchor, and must have a gradient. `noise` is a value's error.

    One gradient cannot choose a trend, so it takes that of the fit `like`. A `power` that is
    given is the whole trend.
    """
    frame, linear = scales.about(runs.points[0]), _linear_part(runs, scales, like) * (power is None)
    runs = Runs(runs.points, runs.values - runs.points @ linear, runs.gradients - linear)
    if power is not None:
        powers, warp = np.array([power]), IDENTITY
    elif like and runs.has_gradient.sum() == 1:
        powers, warp = like.power, borrowed(like.warp, like.value, frame, runs, side)
    else:
        powers, warp = choose_trend(frame, runs, side, np.asarray(scales.crowding) > 1)
    steps, slopes = frame.coordinates(runs.points, powers)
    warped, growth = warp.forward(runs.values - runs.values[0])
    gradients = growth[:, None] * runs.gradients * frame.unit / slopes
    slope, has = gradients[0], runs.has_gradient
    relevance = _relevance(steps[has], gradients[has] * scales.crowding)
    rest = Runs(steps * relevance, warped - steps @ slope, (gradients - slope) / relevance)
    bend = norm(slope) * (_LEAST_BEND if has.sum() > 1 else _USUAL_BEND)
    freedom = float((np.ones(slope.size) / scales.crowding**2).sum())
    process = fit_process(rest, float(bend), noise, is_tuned, freedom)
    stretch = process.length / relevance
    frame = frame._replace(unit=frame.unit * stretch)
    (level, level_slope), value, slope = process.at_origin(), float(runs.values[0]), slope * stretch
    if noise:
        value += float(warp.inverse(np.array(level))[0])
    else:  # The nugget smooths the anchor too, which would hide the last digits of a minimum.
        slope = slope - level_slope
    return LocalFit(
        linear, frame, powers, warp, value, slope, process, level, level_slope, runs.points[has]
    )


def _linear_part(runs: Runs, scales: Scales, like: LocalFit | None) -> Array:
    """Find the slopes that have stayed while their inputs moved, as a strength's in a margin.

    The trend can then be exact for the rest. If there is no rest, it takes these too.
    """
    points, _, gradients = runs.take(runs.has_gradient)
    has_moved = np.ptp(points, axis=0) > _MOVED * scales.own_spread
    if like and len(points) == 1:
        gradients, has_moved = np.vstack([gradients, like.linear]), ~has_moved
    is_steady = np.ptp(gradients, axis=0) <= _STEADY * np.abs(gradients[0])
    # A factor of a product keeps its slope too, for as long as the other factors stand still.
    is_sum = gradients[0, ~is_steady].any() and has_moved[~is_steady].all()
    return np.asarray(gradients[0] * (is_steady & has_moved) * is_sum)


def _relevance(steps: Array, gradients: Array) -> Array:
    """Return each input's inverse length, at most one.

    That goes with how much its slope varies, and for want of better with how much it moves the
    output.
    """
    turns = (gradients[1:] - gradients[0]) / (1 + norm(steps[1:]))[:, None]
    varied, effect = norm(turns.T), np.abs(gradients).max(axis=0)
    shares = ratio(varied, varied.max()) ** 2 + _BY_EFFECT * ratio(effect, effect.max())
    return np.asarray(np.sqrt(ratio(shares, shares.max(), 1.0) + _LEAST_RELEVANCE**2))


class Fits:
    """In each method, the fit `which[i]` is taken at `points[i]`."""

    def __init__(self, fits: Sequence[LocalFit]) -> None:
        self.each = tuple(fits)
        self._frame = np.array([each.frame for each in fits]).transpose(1, 0, 2)
        self._warp = np.array([each.warp for each in fits]).T
        self._power = np.array(np.broadcast_arrays(*(each.power for each in fits)))
        self._linear, self._value, self._slope, self._level, self._level_slope = (
            np.array([getattr(each, name) for each in fits])
            for name in ("linear", "value", "slope", "level", "level_slope")
        )
        self._scale = np.array([each.process.scale for each in fits])
        self.bearable = np.zeros(len(fits))  # A smaller standard deviation need not be exact.
        most = max(len(each.process.centres) for each in fits)
        # Centres and their weights lie in one array, so that one product serves both.
        self._vectors = np.zeros((len(fits), 2 * most, self._slope.shape[1]))
        self._numbers = np.zeros((3, len(fits), most))
        for row, process in enumerate(each.process for each in fits):
            centres, (by_value, weights) = process.centres, process.weights
            count = len(centres)
            self._vectors[row, :count], self._vectors[row, most : most + count] = centres, weights
            self._numbers[:, row, :count] = by_value, dot(centres, centres), dot(centres, weights)

    def section(self, point: Array, free: Indices) -> "Fits":
        """Give fits that `predict` the same, from the `free` inputs and then a zero.

        The kernel is isotropic, so all inputs that are held at `point` act as one: the way to it.
        """
        result, is_held = copy.copy(self), np.ones(point.size)
        is_held[free] = 0.0
        steps = Frame(*self._frame).coordinates(point, self._power)[0] * is_held
        way, length = unit(steps), norm(steps)

        def cut(vectors: Array, last: Array) -> Array:
            return np.concatenate([vectors[..., free], last[..., None]], axis=-1)

        result._frame = cut(self._frame, np.array([-length, 1 + 0 * length, STRAIGHT + 0 * length]))
        result._vectors = cut(self._vectors, (self._vectors @ way[..., None])[..., 0])
        result._slope, result._level_slope = (
            cut(each, dot(each, way)) for each in (self._slope, self._level_slope)
        )
        result._power = cut(np.broadcast_to(self._power, steps.shape), 0 * length)
        result._linear = cut(self._linear, 0 * length)
        result._value = self._value + self._linear @ (point * is_held)
        return result

    def predict(self, points: Array, which: Indices) -> tuple[Array, Array]:
        """Return values and gradients."""
        batch = max(_MOST_NUMBERS // self._vectors[0].size, 1)
        if len(points) <= batch:
            return self._evaluate(points, which)[:2]
        parts = (slice(start, start + batch) for start in range(0, len(points), batch))
        values, gradients = zip(*(self.predict(points[at], which[at]) for at in parts), strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    def std(self, points: Array, which: Indices) -> Array:
        warp, warped, std = self._posterior(points, which)
        return np.asarray(warp.inverse(warped)[1] * std)

    def bound(self, points: Array, which: Indices, deviations: Array) -> Array:
        """Return the value so many standard deviations above the mean, or below it if they are
        negative.

        The error is even only within the warp: beside a pole, nearly all of it lies that way.
        """
        warp, warped, std = self._posterior(points, which)
        change = warp.inverse(warped + deviations * std)[0]
        return np.asarray(dot(points, self._linear[which]) + self._value[which] + change)

    def _posterior(self, points: Array, which: Indices) -> tuple[Warp, Array, Array]:
        """Return the warps, and the mean and the standard deviation within them."""
        (_, _, steps, warped), warp = self._evaluate(points, which), Warp(*self._warp[:, which])
        std = self._scale[which] * std_by_anchor(dot(steps, steps))
        counts = warp.inverse(warped)[1] * std > self.bearable[which]
        for index in np.unique(which[counts]).tolist():
            std[which == index] = self.each[index].process.std(steps[which == index])
        return warp, warped, std

    def _evaluate(self, points: Array, which: Indices) -> tuple[Array, Array, Array, Array]:
        frame, vectors = Frame(*self._frame[:, which]), self._vectors[which]
        steps, slopes = frame.coordinates(points, self._power[which])
        by_value, squares, offsets = self._numbers[:, which]
        products, most = (vectors @ steps[..., None])[..., 0], by_value.shape[1]
        squared = dot(steps, steps)
        value, slope, bend = inverse_multiquadric(
            squared[:, None] - 2 * products[:, :most] + squares
        )
        along, tangent = products[:, most:] - offsets, self._slope[which]
        rest = (by_value * value + along * slope).sum(axis=1) - self._level[which]
        pull = by_value * slope + along * bend
        by_step = (np.concatenate([pull, slope], axis=1)[:, None] @ vectors)[:, 0]
        by_step -= pull.sum(axis=1)[:, None] * steps
        if squared.min(initial=1.0) < _CLOSE:
            trapezoid = dot(steps, by_step + self._level_slope[which]) / 2
            rest = np.where(squared < _CLOSE, trapezoid, rest)
        warped = dot(tangent, steps) + rest
        change, growth = Warp(*self._warp[:, which]).inverse(warped)
        linear = self._linear[which]
        gradients = growth[:, None] * (by_step + tangent) * slopes / frame.unit + linear
        return dot(points, linear) + self._value[which] + change, gradients, steps, warped
