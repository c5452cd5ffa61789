"""The coordinates in which an output is nearest to linear: a power of the inputs, and a warp.

With them a plane is exact for what is linear, what is reciprocal, and any product of powers,
whether the output is that quantity, its inverse, its square or its logarithm, less a constant.
"""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Mask, dot, norm, ratio, unit
from omrel.surrogates.frame import Frame
from omrel.surrogates.runs import Runs

_POWERS = np.array([1.0, 0.0, -1.0, 2.0, -2.0, 3.0])  # the first wins a tie
_SHAPES = np.array([1e-9, -1.0, 0.5, 2.0, 1e4])  # logarithm, inverse, root, square, exponential
_POLES = np.array([0.0, -1.0, 1.0])  # of a ratio, a ratio less one, and one less a ratio
_STRAIGHT = 1e-100
# A warp must cut the error by these factors: any will cut it a little, by chance.
_PRICE_OF_POLE, _PRICE_OF_FITTED = 1.1, 1.4
_EXACT = 1e-5  # an error, by standard deviation of distance, that is as good as none
_STEEP = 0.25  # beyond it a warp runs away from the runs, unless they show it to be exact
_NEAREST, _LEAST_GROWTH = 6, 0.1
_MOST_GROWTH = 9.0  # of a run's slope, as a logarithm
_LOCAL = 5.0  # standard deviations, within which runs count alike


class Warp(NamedTuple):
    """w = ((1 + rate·Δ)^shape − 1)/(shape·rate), of an output's change Δ from the anchor.

    Beyond `low` and `high` in w it goes on straight, so that it is monotone and has no pole.
    """

    rate: Array
    shape: Array
    low: Array
    high: Array

    def forward(self, change: Array) -> tuple[Array, Array]:
        """w and its slope, for the runs that the warp was chosen for."""
        log = np.log1p(self.rate * change)
        return _box_cox(log, self.rate, self.shape), np.exp((self.shape - 1) * log)

    def inverse(self, warped: Array) -> tuple[Array, Array]:
        """Δ and its slope by w."""
        inside = np.minimum(np.maximum(warped, self.low), self.high)
        log = np.log1p(self.shape * self.rate * inside) / self.shape
        slope = np.exp((1 - self.shape) * log)
        return np.expm1(log) / self.rate + slope * (warped - inside), slope


def _box_cox(log: Array, rate: Array, shape: Array) -> Array:
    return np.asarray(np.expm1(shape * log) / (shape * rate))


def choose_trend(frame: Frame, runs: Runs, side: float) -> tuple[float, Warp]:
    """The power and the warp by which the first run's tangent best predicts the others.

    The output is safe where it is large if `side` is 1, and where it is small if it is −1.
    """
    others = runs.take(np.flatnonzero(runs.has_gradient)[1:])
    change, gradient = runs.values - runs.values[0], runs.gradients[0] * frame.unit
    # Near a stationary point the slope turns about, and no monotone map can straighten that.
    turns = unit(others.gradients[:_NEAREST] * frame.unit) @ unit(gradient)
    if not others.values.size or (turns <= 0).any():
        return 1.0, _bounded(np.array(_STRAIGHT), np.array(1.0), change)
    # Arrays run over powers, warps and runs. Errors are compared in logarithmic coordinates.
    steps, slopes = frame.coordinates(others.points, _POWERS[:, None, None])
    distance, rise = norm(steps[1]) + 1e-9, others.values - runs.values[0]
    expected, seen = gradient * slopes / slopes[1], others.gradients * frame.unit / slopes[1]
    sizes = norm(expected), norm(seen) + 1e-9 * norm(gradient)
    weight = 1 / np.sqrt(1 + distance / _LOCAL)
    rate, shape, price = _candidates(runs.values[0], rise, sizes[0] / sizes[1], weight / distance)
    with np.errstate(all="ignore"):
        log = np.log1p(rate * rise)
        size, expected_size = np.exp((shape - 1) * log) * sizes[1], sizes[0][:, None]
        cosine = (dot(expected, seen) / (sizes[0] * sizes[1]))[:, None]
        turn = np.abs(size / expected_size + expected_size / size - 2 * cosine)
        miss = (_box_cox(log, rate, shape) - (steps @ gradient)[:, None]) / distance
        error = np.sqrt(turn + 4 * miss**2 / (size * expected_size)) / distance
        score = np.log(error + _EXACT) @ weight / weight.sum() + np.log(price)
        is_exempt = (price == _PRICE_OF_POLE) & _runs_to_safety(rate, shape, side)[..., 0]
        score += ~is_exempt * np.log1p((_steepness(rate, shape, gradient)[..., 0] / _STEEP) ** 4)
        log = np.log1p(rate * change)
        # A run at the foot of a root, such as a square that is zero, has no slope to fit.
        is_tame = (np.abs(shape * log) < 25) & ((shape < 0) | ((shape - 1) * log < _MOST_GROWTH))
        is_valid = np.isfinite(score) & is_tame.all(axis=2)
    score = np.where(is_valid, score, np.inf) + 0.01 * np.arange(_POWERS.size)[:, None]
    power, warp = np.unravel_index(score.argmin(), score.shape)
    return float(_POWERS[power]), _bounded(rate[power, warp, 0], shape[warp, 0], change)


def _steepness(rate: Array, shape: Array, gradient: Array) -> Array:
    """The share by which a warp changes the slope in one standard deviation."""
    return np.asarray(np.abs(rate * (shape - 1)) * norm(gradient))


def _runs_to_safety(rate: Array, shape: Array, side: float) -> Mask:
    """Whether a warp has a pole on the safe side, as a margin has where its stress vanishes."""
    return np.asarray((side * rate > 0) & (shape < 0))


def borrowed(warp: Warp, value: float, frame: Frame, runs: Runs, side: float) -> Warp:
    """The warp of a sibling whose anchor has `value`, with the same pole, for these runs."""
    change = runs.values - runs.values[0]
    growth = 1 + warp.rate * (runs.values - value)
    steepness = _steepness(warp.rate, warp.shape, runs.gradients[0] * frame.unit)
    is_steep = steepness > _STEEP * growth[0] and not _runs_to_safety(warp.rate, warp.shape, side)
    if growth.min() < _LEAST_GROWTH or is_steep:
        return _bounded(np.array(_STRAIGHT), np.array(1.0), change)
    return _bounded(warp.rate / growth[0], warp.shape, change)


def _candidates(value: float, rise: Array, growth: Array, weight: Array) -> tuple[Array, ...]:
    """Rates, shapes and prices: no warp, those with the usual poles, and those fitted to `growth`,
    which is the slope that a warp should have at each run."""
    poles = ratio(1.0, value - _POLES, default=_STRAIGHT)
    usual = np.concatenate([[_STRAIGHT], np.repeat(poles, _SHAPES.size - 1)])
    bases = np.expm1(np.log(growth.clip(1e-9, 1e9))[:, None] / (_SHAPES[:, None] - 1))
    lever = rise * (weight / np.maximum(1, 1 + bases)) ** 2
    fitted = ratio(dot(lever, bases), dot(lever, rise))
    rate = np.hstack([np.tile(usual, (len(growth), 1)), np.where(fitted == 0, _STRAIGHT, fitted)])
    shape = np.concatenate([[1.0], np.tile(_SHAPES[:-1], _POLES.size), _SHAPES])
    price = np.repeat([1.0, _PRICE_OF_POLE, _PRICE_OF_FITTED], [1, usual.size - 1, _SHAPES.size])
    return rate[..., None], shape[:, None], price


def _bounded(rate: Array, shape: Array, change: Array) -> Warp:
    """The warp holds over its runs, and on until its slope has changed some tenfold more."""
    log, beyond = np.log1p(rate * change), 2.5 / max(abs(float(shape) - 1), 1.25)
    ends = _box_cox(np.array([log.min() - beyond, log.max() + beyond]), rate, shape)
    return Warp(rate, shape, ends.min(), ends.max())
