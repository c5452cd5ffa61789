"""A global fit takes all the runs of its outputs, in the form that they make likeliest.

The form is a power of the inputs, a warp of the output that keeps its sign, a kernel, the lengths
of that kernel, and a level of noise. With many inputs it may also have a quadratic part.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices, dot, ratio
from omrel.surrogates import covariance
from omrel.surrogates.frame import Frame
from omrel.surrogates.kriging import Kriging
from omrel.surrogates.posterior import Posterior
from omrel.surrogates.runs import Runs
from omrel.surrogates.warp import IDENTITY, LOGARITHM, Warp

_KERNELS = (covariance.inverse_multiquadric, covariance.gaussian, covariance.matern)
_POWERS = (1.0, 0.0, -1.0)  # They straighten a sum, a product and a sum of reciprocals.
_NUGGETS = (covariance.NUGGET, 1e-10, 1e-7, 1e-5, 1e-3, 1e-1)  # They span rounding to rough noise.
_LENGTH_STEP = 1.5  # The likelihood hardly tells nearer lengths apart.
# These are in standard deviations. No affordable design resolves a shorter length, and a longer is
# a plane.
_SHORTEST, _USUAL_LENGTH, _LONGEST = 0.3, 8.0, 200.0
_PRICE = 2.0  # Each departure from the plainest form must gain this much log likelihood.
_LEAST_RELEVANCE = 0.03  # No input is taken to matter less, since the runs may have missed it.
_MILD_RELEVANCE = 0.3  # A second rotated metric stretches no more than this, as a safer guess.
_MOST_TO_ROTATE = 12  # A full metric of more inputs would fit chance.
_CLEAR_OF_POLE = 0.03  # A run nearer to a warp's pole would outweigh all the others.
_BENT = 0.1  # Over smaller values, a ratio's warp is as good as straight.
_TAILS = (0.6, 0.85)  # An odd warp flattens the values beyond one of these quantiles.


@dataclass(frozen=True)
class Form:
    power: float = 1.0
    warp: Warp = IDENTITY
    kernel: covariance.Kernel = _KERNELS[0]
    length: float = _USUAL_LENGTH
    metric: Array | None = None  # A diagonal or a symmetric matrix stretches the inputs.
    nugget: float = _NUGGETS[0]
    hessian: Array | None = None  # The process is of what this leaves, in the frame's units.

    @property
    def is_rough(self) -> bool:
        return self.kernel is covariance.matern or self.nugget >= _NUGGETS[-2]


class GlobalFit(Posterior):
    """Means, gradients and errors are those of the warped outputs."""

    def __init__(self, runs: Runs, frame: Frame, form: Form) -> None:
        self.form, self._frame, self._runs = form, frame, runs
        metric = np.ones(frame.unit.size) if form.metric is None else form.metric
        self._stretch = metric / form.length
        (places, slopes), sloped = self._places(runs.points), runs.has_gradient
        values, growth = form.warp.forward(runs.values)
        height, pull = self._quadratic(runs.points)
        values = values - height
        by_place = (runs.gradients * growth[..., None] - pull) * (frame.unit / slopes)[:, None]
        if metric.ndim == 1:
            by_place, volume = by_place / self._stretch, np.log(self._stretch).sum()
        else:
            by_place = by_place @ np.linalg.inv(self._stretch)
            volume = np.linalg.slogdet(self._stretch)[1]
        self.process = Kriging(Runs(places, values, by_place), form.kernel, form.nugget)
        # Likelihoods compare only as densities of the same numbers: the runs as they came.
        numbers = 1 + frame.unit.size * sloped
        warping = self.process.freedom * np.average(np.log(growth).mean(axis=1), weights=numbers)
        self._jacobian = (sloped.sum() - 1) * volume + np.log(slopes[sloped]).sum() - warping

    def without(self, points: Array) -> "GlobalFit":
        """Refit in the same form, as if the runs at these points had not been made."""
        is_held = (self._runs.points[:, None] == points).all(axis=2).any(axis=1)
        return GlobalFit(self._runs.take(~is_held), self._frame, self.form)

    def _places(self, points: Array) -> tuple[Array, Array]:
        if self.form.power == 1:
            steps, slopes = (points - self._frame.anchor) / self._frame.unit, np.ones(points.shape)
        else:
            steps, slopes = self._frame.coordinates(points, self.form.power)
        return self._stretched(steps), slopes

    def _quadratic(self, points: Array) -> tuple[Array | float, Array | float]:
        """Give that part, and its gradient by the inputs, each with an axis for the one output."""
        if self.form.hessian is None:
            return 0.0, 0.0
        steps = (points - self._frame.anchor) / self._frame.unit
        pull = steps @ self.form.hessian
        return dot(pull, steps)[:, None] / 2, (pull / self._frame.unit)[:, None]

    def _stretched(self, rows: Array) -> Array:
        return np.asarray(rows * self._stretch if self._stretch.ndim == 1 else rows @ self._stretch)

    def mean(self, points: Array) -> Array:
        return self.process.mean(self._places(points)[0]) + self._quadratic(points)[0]

    def std(self, points: Array) -> Array:
        return np.outer(self.process.std(self._places(points)[0]), self.process.scale)

    def correlation(self, points: Array) -> Array:
        return self.process.correlation(self._places(points)[0])

    def gradient(self, points: Array, outputs: Indices) -> Array:
        places, slopes = self._places(points)
        by_place = self._stretched(self.process.gradient(places, outputs))
        by_input = (by_place * slopes / self._frame.unit)[:, None] + self._quadratic(points)[1]
        return np.asarray(by_input[:, 0])

    def warped(self, values: Array) -> Array:
        return self.form.warp.forward(values)[0]

    def cost(self) -> float:
        form = self.form
        departures = (form.power != 1) + (form.warp is not IDENTITY) + (form.nugget > _NUGGETS[1])
        fitted = 0 if form.metric is None else len(form.metric) * form.metric.ndim
        fitted += 0 if form.hessian is None else len(form.hessian)
        prior = (
            _PRICE * departures + fitted / 2 + covariance.length_cost(form.length, _USUAL_LENGTH)
        )
        return float(self.process.cost() + self._jacobian + prior)

    def metrics(self) -> Iterator[Array | None]:
        """Lengths are short where the slope varies, and for want of better where it is steep."""
        yield None
        places = self._places(self._runs.points)[0]
        slopes = self._stretched(self.process.gradient(places, np.zeros(len(places), dtype=int)))
        if self._runs.values.shape[1] > 1 or not np.isfinite(slopes).all():
            return
        turns = slopes - slopes.mean(axis=0)
        varied, effect = (turns**2).mean(axis=0), np.abs(slopes).mean(axis=0)
        for share in (_LEAST_RELEVANCE, 1.0):
            floor = share * ratio(effect, effect.max()) + _LEAST_RELEVANCE**2
            squares = ratio(varied, varied.max()) + floor
            yield np.sqrt(squares / squares.max())
        if 1 < varied.size <= _MOST_TO_ROTATE:
            squares, axes = np.linalg.eigh(turns.T @ turns)
            for least in (_LEAST_RELEVANCE, _MILD_RELEVANCE):
                roots = np.sqrt(ratio(squares.clip(0), squares.max(), 1.0) + least**2)
                yield (axes * roots) @ axes.T


def hessians(runs: Runs, frame: Frame) -> list[Array]:
    """Regress the gradients of one output on the points: each on its own input, and then on all.

    That costs little however many they are, where a process can afford only a few.
    """
    points, _, gradients = runs.take(runs.has_gradient)
    steps, slopes = points / frame.unit, gradients[:, 0] * frame.unit
    steps, slopes = steps - steps.mean(axis=0), slopes - slopes.mean(axis=0)
    found = [np.diag(ratio(dot(steps.T, slopes.T), dot(steps.T, steps.T)))]
    if len(steps) > steps.shape[1]:
        full = np.linalg.lstsq(steps, slopes, rcond=_LEAST_RELEVANCE**2)[0]
        found.append((full + full.T) / 2)
    return found


def likeliest_form(runs: Runs, frame: Frame, start: Form, offered: Sequence[Array] = ()) -> Form:
    """Sweep once over the parts of the form, from the last best. Later runs bring more sweeps.

    Any of the Hessians that are `offered` may make a new start.
    """
    starts = [start, *(Form(hessian=each) for each in offered)]
    best = min((_with_best_length(runs, frame, each) for each in starts), key=GlobalFit.cost)

    def improve(part: str, options: Any, moves_length: bool = True) -> None:
        nonlocal best
        for option in list(options):
            if option is not getattr(best.form, part):
                form = replace(best.form, **{part: option})
                fit = _with_best_length if moves_length else GlobalFit
                best = min(best, fit(runs, frame, form), key=GlobalFit.cost)

    improve("hessian", [None])
    improve("power", _POWERS if frame.scales.sign.any() else (), moves_length=False)
    improve("warp", _warps(runs.values))
    improve("kernel", _KERNELS)
    improve("metric", best.metrics())
    level = _NUGGETS.index(best.form.nugget)
    improve("nugget", {*_NUGGETS[max(level - 1, 0) : level + 2], _NUGGETS[0], _NUGGETS[-2]})
    return best.form


def _with_best_length(runs: Runs, frame: Frame, form: Form) -> GlobalFit:
    best = GlobalFit(runs, frame, form)
    for factor in (_LENGTH_STEP, 1 / _LENGTH_STEP):
        while _SHORTEST < best.form.length * factor < _LONGEST:
            fit = GlobalFit(runs, frame, replace(form, length=best.form.length * factor))
            if not fit.cost() < best.cost():
                break
            best = fit
        if best.form is not form:
            break
    return best


def _warps(values: Array) -> Iterator[Warp]:
    """Offer the identity, those that straighten a ratio less one or one less it, and odd ones."""
    yield IDENTITY
    if values.shape[1] > 1 or not values.any():
        return
    for rate in (1.0, -1.0):
        if (1 + rate * values).min() > _CLEAR_OF_POLE and np.abs(values).max() > _BENT:
            yield from (Warp.over(values, rate, shape) for shape in (LOGARITHM, -1.0))
    for size in np.quantile(np.abs(values[values != 0]), _TAILS):
        yield IDENTITY._replace(rate=1 / size, is_odd=True)
