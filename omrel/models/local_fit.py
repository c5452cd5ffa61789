"""Local models of outputs, each exact in value and gradient at its anchor.

The trend is a sum of powers of the inputs inside an exponential. Two numbers, fitted to the
gradients at earlier points, make it exact for what is linear, what is reciprocal, and any
product of powers. The least symmetric matrix that explains the rest gives a quadratic term.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, dot, norm, ratio

_POWERS = (1.0, 0.0, -1.0, 2.0, 0.5, -0.5, -2.0, 3.0)  # the first wins a tie
_LEAST_RATIO = 0.1  # to the anchor's value; below it a power goes on as a straight line
_MOST_GROWTH = 4.0  # likewise for the exponent
_MOST_BEND = 6.0
_NEAR, _FAR = 0.02, 3.0  # in units: nearer points count alike, and farther ones hardly at all


class Samples(NamedTuple):
    """Points with one output's value and gradient. The first axis runs over models."""

    points: Array
    values: Array
    gradients: Array


class Frame(NamedTuple):
    """For each model and input: the anchor, a unit of length, and 1/x there, or 0 if linear."""

    anchor: Array
    unit: Array
    reciprocal: Array

    def coordinates(self, points: Array, power: Array | float) -> tuple[Array, Array]:
        """Box–Cox coordinates in units, and their slopes by the inputs in units."""
        shift = points - self.anchor
        relative = 1 + shift * self.reciprocal
        clipped = np.maximum(relative, _LEAST_RATIO)
        log, exponent = np.log(clipped), np.where(power == 0, 1e-12, power)
        slope = np.exp((exponent - 1) * log)
        bent = np.expm1(exponent * log) / exponent + slope * (relative - clipped)
        is_linear = self.reciprocal == 0
        return np.where(is_linear, shift, bent / (self.reciprocal + is_linear)) / self.unit, slope


def _grow(linear: Array, rate: Array) -> tuple[Array, Array]:
    """(exp(rate · linear) − 1)/rate, and its slope."""
    rate = np.where(rate == 0, 1e-150, rate)
    exponent = np.clip(rate * linear, -_MOST_GROWTH, _MOST_GROWTH)
    slope = np.exp(exponent)
    return np.expm1(exponent) / rate + slope * (linear - exponent / rate), slope


@dataclass(frozen=True)
class LocalFits:
    frame: Frame
    value: Array
    gradient: Array  # by the coordinates
    power: Array
    rate: Array
    basis: Array  # the quadratic term is (basis · s) · (bend · s)
    bend: Array

    def evaluate(self, points: Array, models: Indices) -> tuple[Array, Array]:
        """The value and gradient of `models[i]` at `points[i]`."""
        frame, gradient = Frame(*(part[models] for part in self.frame)), self.gradient[models]
        s, slope = frame.coordinates(points, self.power[models, None])
        trend, growth = _grow(dot(gradient, s), self.rate[models])
        basis, bend = self.basis[models], self.bend[models]
        along, bent = dot(basis, s[:, None]), dot(bend, s[:, None])
        by_s = growth[:, None] * gradient + (along[:, None] @ bend + bent[:, None] @ basis)[:, 0]
        return self.value[models] + trend + dot(along, bent), by_s * slope / frame.unit


def fit(frame: Frame, anchors: Samples, others: Samples, used: Array) -> LocalFits:
    """`others` and `used` have a second axis over each model's earlier points."""
    wide = Frame(*(part[:, None] for part in frame))
    gradient, count = anchors.gradients * frame.unit, len(anchors.values)
    log_steps, log_slope = wide.coordinates(others.points, 0.0)
    distance = norm(log_steps)
    weight = ratio(used, distance * np.hypot(distance, _NEAR))
    rise, seen = others.values - anchors.values[:, None], others.gradients * wide.unit
    best = np.full(count, np.inf)
    power, rate = np.ones(count), np.zeros(count)
    steps, misses = np.zeros((2, *others.points.shape))
    for candidate in _POWERS:
        s, slope = wide.coordinates(others.points, candidate)
        linear, by_s = dot(s, gradient[:, None]), seen / slope
        trial_rate = _rate(gradient, linear, by_s, weight)
        trend, growth = _grow(linear, trial_rate[:, None])
        miss = by_s - growth[..., None] * gradient[:, None]
        # Misses are compared in logarithmic coordinates, which favour no power.
        error = np.hypot(norm(miss * slope / log_slope), 2 * ratio(rise - trend, distance))
        score = dot(error, weight)
        wins = score < best * (1 - 1e-6) - 1e-9 * norm(gradient)
        best[wins], power[wins], rate[wins] = score[wins], candidate, trial_rate[wins]
        steps[wins], misses[wins] = s[wins], miss[wins]
    basis, bend = _least_curvature(steps * weight[..., None], misses * weight[..., None])
    return LocalFits(frame, anchors.values, gradient, power, rate, basis, bend)


def _rate(gradient: Array, linear: Array, by_s: Array, weight: Array) -> Array:
    """Fitted to how the gradient has grown along the anchor's own."""
    size = norm(gradient)
    growth = ratio(dot(by_s, gradient[:, None]), size[:, None] ** 2)
    lever = linear * weight**2 * (growth > 0)
    prior = (size / _FAR) ** 2
    rate = ratio(dot(lever, np.log(growth.clip(min=1e-9))), dot(lever, linear) + 0.01 * prior)
    limit = ratio(_MOST_BEND, size)
    return np.asarray(np.clip(rate, -limit, limit))


def _least_curvature(steps: Array, misses: Array) -> tuple[Array, Array]:
    """The symmetric B of least ‖steps B − misses‖² + ‖B‖²/FAR², as bendᵀ basis plus its mirror."""
    left, singular, basis = np.linalg.svd(steps, full_matrices=False)
    pull, stiffness = singular[..., None] * (left.mT @ misses), singular**2 + 1 / _FAR**2
    within = pull @ basis.mT
    across = (pull - within @ basis) / (stiffness + 1 / _FAR**2)[..., None]
    within = (within + within.mT) / (stiffness[..., None] + stiffness[:, None])
    return basis, across + within @ basis / 2
