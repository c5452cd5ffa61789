"""A power of the inputs and a warp give the coordinates in which an output is nearest linear.

With them a plane is exact for what is linear, what is reciprocal, and any product of powers,
whether the output is that quantity, its inverse, its square or its logarithm, less a constant.
"""

import numpy as np

from omrel.arrays import Array, Mask, dot, norm, ratio, unit
from omrel.surrogates.frame import Frame
from omrel.surrogates.runs import Runs
from omrel.surrogates.warp import IDENTITY, LOGARITHM, NO_RATE, Warp, box_cox

_POWERS = np.array([1.0, 0.0, -1.0, 2.0, -2.0, 3.0])  # They are those of the usual formulas.
_POWERS_OF_CROWD = np.array([-1.0, -2.0, -3.0])  # They are those of stretching and bending.
_PENALTY_OF_POWER = 0.01  # Each power costs this much more than the one before, to settle a tie.
_SHAPES = np.array(
    [LOGARITHM, -1.0, 0.5, 2.0, 1e4]
)  # They are the logarithm, the inverse, the root, the square and the exponential.
# They are those of a ratio, a ratio less one, and one less a ratio.
_POLES = np.array([0.0, -1.0, 1.0])
# A warp must cut the error by these factors: any will cut it a little, by chance.
_PENALTY_OF_POLE, _PENALTY_OF_FITTED = 1.1, 1.4
_EXACT = 1e-5  # This error, for each standard deviation of distance, is as good as none.
_STEEP = 0.25  # A steeper warp runs away from the runs, unless they show it to be exact.
_NEAREST = 6  # A slope that turns about among so many runs shows a stationary point.
_LEAST_GROWTH = 0.1  # A borrowed warp must leave each run this share of the way to its pole.
_MOST_GROWTH, _MOST_LOG = 9.0, 25.0  # Beyond these e-folds, a run's slope or value is lost.
_LOCAL = 5.0  # Runs within so many standard deviations count alike.
_SLIGHT = 1e-9  # No distance or ratio of slopes is taken to be less, since they divide.


def choose_trend(frame: Frame, runs: Runs, side: float, is_crowd: Mask) -> tuple[Array, Warp]:
    """Choose the power and the warp by which the first run's tangent best predicts the others.

    The output is safe where it is large if `side` is 1, and where it is small if it is −1.
    The inputs of a crowd add up, and may have a power of their own, with the others as factors.
    """
    powers = _POWERS[:, None]
    if is_crowd.any():
        powers = np.vstack([powers + 0 * is_crowd, _POWERS_OF_CROWD[:, None] * is_crowd])
    others = runs.take(np.flatnonzero(runs.has_gradient)[1:])
    change, gradient = runs.values - runs.values[0], runs.gradients[0] * frame.unit
    # Near a stationary point the slope turns about, and no monotone map can straighten that.
    turns = unit(others.gradients[:_NEAREST] * frame.unit) @ unit(gradient)
    if not others.values.size or (turns <= 0).any():
        return powers[0], IDENTITY
    # Arrays run over powers, warps and runs. Errors are compared in logarithmic coordinates.
    steps, slopes = frame.coordinates(others.points, powers[:, None])
    distance, rise = norm(steps[1]) + _SLIGHT, others.values - runs.values[0]
    expected, seen = gradient * slopes / slopes[1], others.gradients * frame.unit / slopes[1]
    sizes = norm(expected), norm(seen) + _SLIGHT * norm(gradient)
    weight = 1 / np.sqrt(1 + distance / _LOCAL)
    rate, shape, penalty = _candidates(runs.values[0], rise, sizes[0] / sizes[1], weight / distance)
    with np.errstate(all="ignore"):
        log = np.log1p(rate * rise)
        size, expected_size = np.exp((shape - 1) * log) * sizes[1], sizes[0][:, None]
        cosine = (dot(expected, seen) / (sizes[0] * sizes[1]))[:, None]
        turn = np.abs(size / expected_size + expected_size / size - 2 * cosine)
        miss = (box_cox(log, rate, shape) - (steps @ gradient)[:, None]) / distance
        error = np.sqrt(turn + 4 * miss**2 / (size * expected_size)) / distance
        score = np.log(error + _EXACT) @ weight / weight.sum() + np.log(penalty)
        is_exempt = (penalty == _PENALTY_OF_POLE) & _runs_to_safety(rate, shape, side)[..., 0]
        score += ~is_exempt * np.log1p((_steepness(rate, shape, gradient)[..., 0] / _STEEP) ** 4)
        log = np.log1p(rate * change)
        # A run at the foot of a root, such as a square that is zero, has no slope to fit.
        is_tame = (np.abs(shape * log) < _MOST_LOG) & (
            (shape < 0) | ((shape - 1) * log < _MOST_GROWTH)
        )
        is_valid = np.isfinite(score) & is_tame.all(axis=2)
    score = np.where(is_valid, score, np.inf) + _PENALTY_OF_POWER * np.arange(len(powers))[:, None]
    power, warp = np.unravel_index(score.argmin(), score.shape)
    return powers[power].copy(), Warp.over(change, rate[power, warp, 0], shape[warp, 0])


def _steepness(rate: Array, shape: Array, gradient: Array) -> Array:
    """Return the share by which a warp changes the slope in one standard deviation."""
    return np.asarray(np.abs(rate * (shape - 1)) * norm(gradient))


def _runs_to_safety(rate: Array, shape: Array, side: float) -> Mask:
    """Tell whether a warp has a pole on the safe side, as a margin has where its stress
    vanishes."""
    return np.asarray((side * rate > 0) & (shape < 0))


def borrowed(warp: Warp, value: float, frame: Frame, runs: Runs, side: float) -> Warp:
    """Adapt the warp of a sibling whose anchor has `value`, with the same pole, for these runs."""
    growth = 1 + warp.rate * (runs.values - value)
    steepness = _steepness(warp.rate, warp.shape, runs.gradients[0] * frame.unit)
    is_steep = steepness > _STEEP * growth[0] and not _runs_to_safety(warp.rate, warp.shape, side)
    if growth.min() < _LEAST_GROWTH or is_steep:
        return IDENTITY
    return Warp.over(runs.values - runs.values[0], warp.rate / growth[0], warp.shape)


def _candidates(value: float, rise: Array, growth: Array, weight: Array) -> tuple[Array, ...]:
    """Return rates, shapes and penalties: no warp, those with the usual poles, and those fitted to
    `growth`, which is the slope that a warp should have at each run."""
    poles = ratio(1.0, value - _POLES, default=NO_RATE)
    usual = np.concatenate([[NO_RATE], np.repeat(poles, _SHAPES.size - 1)])
    bases = np.expm1(np.log(growth.clip(_SLIGHT, 1 / _SLIGHT))[:, None] / (_SHAPES[:, None] - 1))
    lever = rise * (weight / np.maximum(1, 1 + bases)) ** 2
    fitted = ratio(dot(lever, bases), dot(lever, rise))
    rate = np.hstack([np.tile(usual, (len(growth), 1)), np.where(fitted == 0, NO_RATE, fitted)])
    shape = np.concatenate([[1.0], np.tile(_SHAPES[:-1], _POLES.size), _SHAPES])
    counts = [1, usual.size - 1, _SHAPES.size]
    penalty = np.repeat([1.0, _PENALTY_OF_POLE, _PENALTY_OF_FITTED], counts)
    return rate[..., None], shape[:, None], penalty
