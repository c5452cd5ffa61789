"""This moving least squares surface knows its own error, and its design point.

Without cross terms, a fit settles on a wrong slope wherever variables interact, and nothing in it
shows that. So here the terms beyond the linear ones are random, of sizes that the runs decide.
That makes a generalized least squares fit, whose weights fall off as those terms grow with
distance, and whose covariance says how well the runs pin down the value and the slope.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy import linalg

from omrel.arrays import Array, norm, ratio, unit
from omrel.errors import ConvergenceError
from omrel.surrogates.moving_least_squares import least_squares_solver, radii, spline_weight

# These say what the model may be like, each against the size of its square terms: the variance of
# cross terms, the distance over which curvature changes, and noise. Their likelihoods weigh them.
_CROSS, _LENGTH, _NOISE = np.array(
    list(product((0.1, 1.0, 30.0), (1.5, 5.0), (1e-5, 3e-4, 3e-3, 3e-2, 0.3, 10.0)))
).T
_CONFIDENCE = 2.0  # An error covers so many standard deviations of the fit.
_LEAST_STIFFNESS = 0.2
_SADDLE = -0.05


@dataclass(frozen=True)
class LocalSurface:
    """It is one mode's g as a quadratic about `centre`, in standard normal space."""

    centre: Array
    value: float
    gradient: Array
    hessian: Array
    covariance: Array  # It is that of the value, and then of the gradient.
    bend: float  # A second derivative is typically of this size.
    noise: float

    @classmethod
    def fit(cls, points: Array, values: Array, centre: Array) -> Self:
        kept, weights = _neighbours(points - centre)
        steps, values = points[kept] - centre, values[kept]
        count, size = steps.shape
        system = _bordered(steps, weights)
        inverse = np.linalg.inv(system)
        solution = inverse[:, :, :count] @ (values - values[0])
        spare = count - size - 1
        misfit = np.abs(solution[:, :count] @ (values - values[0])) / max(spare, 1)
        misfit = np.maximum(misfit, (1e-14 * np.ptp(values)) ** 2 + 1e-300)
        evidence = -(np.linalg.slogdet(system)[1] + spare * np.log(misfit)) / 2
        shares = np.exp(evidence - evidence.max())
        shares /= shares.sum()
        linear, loads = solution[:, count:], solution[:, :count]
        mean = shares @ linear
        within = -np.tensordot(shares * misfit, inverse[:, count:, count:], 1)
        between = (linear - mean).T * shares @ (linear - mean)
        hessian = steps.T * (shares * _CROSS @ loads) @ steps / 2
        np.fill_diagonal(hessian, shares @ loads @ steps**2 / 2)
        bend, noise = (float(np.sqrt(shares @ (misfit * each))) for each in (1 + _CROSS, _NOISE**2))
        return cls(centre, values[0] + mean[0], mean[1:], hessian, within + between, bend, noise)

    @property
    def slope(self) -> float:
        return float(norm(self.gradient))

    def at(self, point: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        step = point - self.centre
        turn = self.hessian @ step
        return float(self.value + (self.gradient + turn / 2) @ step), self.gradient + turn

    def aim(self, radius: float) -> Array:
        """Go to the design point, or as far as Newton's steps shrink within `radius`."""
        point, last = self.centre, np.inf
        for _ in range(20):
            step = self._newton_step(point)
            length = float(norm(step))
            if not 1e-9 < length < last:
                break
            point, last = point + step, length
            if norm(point - self.centre) > radius:
                return np.asarray(self.centre + radius * unit(point - self.centre))
        return point

    def _newton_step(self, point: Array) -> Array:
        value, gradient = self.at(point)
        if not gradient.any():
            return np.zeros_like(point)
        across = -value / norm(gradient) * unit(gradient)
        stiffness, axes, beta = self._tangents(point)
        pull = axes.T @ (point + beta / norm(gradient) * self.hessian @ across)
        along = -pull / np.maximum(np.abs(stiffness), _LEAST_STIFFNESS)
        # On a saddle nothing pulls, though either way leads to a nearer point.
        along = np.where(stiffness < _SADDLE, np.copysign(np.abs(along).clip(0.3), along), along)
        return np.asarray(across + axes @ along)

    def _tangents(self, point: Array) -> tuple[Array, Array, float]:
        """Return 1 + βκ along the tangent plane's principal axes, those as columns, and β."""
        value, gradient = self.at(point)
        slope = max(float(norm(gradient)), 1e-300)
        beta = float(np.clip((value - gradient @ point) / slope, -40, 40))
        plane = linalg.null_space(gradient[None] / slope)
        curvatures, axes = np.linalg.eigh(plane.T @ self.hessian @ plane)
        return 1 + beta * curvatures / slope, plane @ axes, beta

    def value_error(self) -> float:
        """Say how far off the surface g = 0 may lie, in standard deviations."""
        spread = _CONFIDENCE * np.sqrt(abs(self.covariance[0, 0]))
        return float(ratio(spread, norm(self.gradient), np.inf))

    def slope_errors(self) -> tuple[Array, Array]:
        """Return what the slope's posterior variance may cost β along some tangents.

        The tangents come second, as rows. A tilt θ of the surface moves β by βθ²/2(1 + βκ). Near β
        = 0 it counts as at β = 1, since α must be right there too.
        """
        stiffness, axes, beta = self._tangents(self.centre)
        scaled = axes / np.sqrt(np.clip(stiffness, _LEAST_STIFFNESS, 1.0))
        variances, turns = np.linalg.eigh(scaled.T @ self.covariance[1:, 1:] @ scaled)
        tilts = _CONFIDENCE**2 * np.abs(variances) / max(self.slope**2, 1e-300)
        return max(abs(beta), 1.0) * tilts / 2, (axes @ turns).T

    def error(self, point: Array) -> float:
        """Say how far β may lie from that of `point`, which is near the centre."""
        value, gradient = self.at(point)
        stiffness, axes, beta = self._tangents(point)
        if not gradient.any() or (stiffness < _SADDLE).any():
            return np.inf
        aside = (axes.T @ point) ** 2 / np.clip(stiffness, _LEAST_STIFFNESS, 1.0)
        missed = abs(value) / norm(gradient) + aside.sum() / (2 * max(abs(beta), 1.0))
        return float(missed + self.value_error() + self.slope_errors()[0].sum())


def _neighbours(steps: Array) -> tuple[Array, Array]:
    """Return the runs that count, nearest first, and their spline weights."""
    distances, size = norm(steps), steps.shape[1]
    order, most = np.argsort(distances), 6 * size + 12
    for radius in radii(distances, min(len(steps), 3 * size + 3)):
        inside = order[distances[order] < 0.99 * radius]
        for kept in (inside[:most], inside):
            weights = spline_weight(distances[kept] / radius)
            plane = np.column_stack([np.ones(len(kept)), steps[kept]])
            if least_squares_solver(plane, weights) is not None:
                return kept, weights
    raise ConvergenceError("The fit is singular: its runs leave out a direction.")


def _bordered(steps: Array, weights: Array) -> Array:
    """Give for each kind of model the covariance of the runs, bordered by the linear terms."""
    count, size = steps.shape
    inner, squares = steps @ steps.T, steps**2 @ (steps**2).T
    cross, length, noise = (each[:, None, None] for each in (_CROSS, _LENGTH, _NOISE))
    second = (squares + cross * (inner**2 - squares)) / 4
    third = second * inner / (3 * length) ** 2
    rest = np.diag(np.diag(inner) ** 2) * second / (12 * length**2) ** 2
    system = np.zeros((len(_CROSS), count + size + 1, count + size + 1))
    system[:, :count, :count] = second + third + (rest + noise**2 * np.eye(count)) / weights
    system[:, :count, count:] = np.column_stack([np.ones(count), steps])
    system[:, count:, :count] = system[:, :count, count:].swapaxes(-1, -2)
    return system
