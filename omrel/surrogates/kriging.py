"""Universal kriging is a Gaussian process about a plane, on values and on any gradients.

Several outputs can share one process, and then cost little more than one.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from omrel.arrays import TINY, Array, Indices, dot
from omrel.surrogates import covariance
from omrel.surrogates.covariance import Kernel, cholesky, solve_lower, squared_distances
from omrel.surrogates.runs import Runs

_FLAT_PRIOR = 1e-12  # The plane has this precision before any run, so that few runs still give one.
_UNSEEN = 1e-3  # This stands for the weight of the runs along an input that none has moved.
_GRADIENT_NOISE = 10.0  # A gradient's nugget is so many times a value's, as differences amplify it.
_ROUNDING = 1e-9  # Rounding leaves this share of the largest value, and of a gradient's variance.


class Kriging:
    """Points are in units of the kernel's length. `nugget` is the values' share of noise."""

    def __init__(self, runs: Runs, kernel: Kernel, nugget: float) -> None:
        # With the gradients in front, a slice picks their points.
        runs = runs.take(np.argsort(~runs.has_gradient, kind="stable"))
        self._points, self._kernel = runs.points, kernel
        (count, size), sloped = runs.points.shape, runs.has_gradient.sum()
        self._sloped = runs.points[:sloped]
        observed = np.vstack([runs.values, *runs.gradients[:sloped].transpose(0, 2, 1)])
        nuggets = np.full(len(observed), _ROUNDING + _GRADIENT_NOISE * nugget)
        nuggets[:count] = nugget
        self._factor = cholesky(self._covariance(), nuggets)
        slopes = np.tile(np.eye(size + 1)[1:], (len(self._sloped), 1))
        self._basis = solve_lower(self._factor, np.vstack([_plane(runs.points), slopes]))
        normal = self._basis.T @ self._basis
        self._plane_factor = cholesky(normal, _FLAT_PRIOR * (normal.diagonal() + _UNSEEN))
        whitened = solve_lower(self._factor, observed)
        self._trend = linalg.cho_solve((self._plane_factor, True), self._basis.T @ whitened)
        self._rest = whitened - self._basis @ self._trend
        self.freedom = max(len(observed) - size - 1, 1)
        least = _ROUNDING * np.abs(observed).max(axis=0) + TINY
        self.scale = np.sqrt((self._rest**2).sum(axis=0) / self.freedom) + least

    def cost(self) -> float:
        """Return the negative log of the restricted likelihood, for each output on average."""
        volume = np.log(self._factor.diagonal()).sum() + np.log(self._plane_factor.diagonal()).sum()
        return float(self.freedom * np.log(self.scale).mean() + volume)

    @cached_property
    def _weights(self) -> tuple[Array, Array, Array]:
        """Return those of the values, those of the gradients, and the latter times their points."""
        weights, count = solve_lower(self._factor, self._rest, trans=1), len(self._points)
        by_gradient = weights[count:].reshape(*self._sloped.shape, weights.shape[1])
        return weights[:count], by_gradient, np.einsum("gi,gio->go", self._sloped, by_gradient)

    def mean(self, points: Array) -> Array:
        """Return points × outputs."""
        value, slope, _ = self._kernel(squared_distances(points, self._points))
        by_value, by_gradient, offsets = self._weights
        mean = self._trend[0] + points @ self._trend[1:] + value @ by_value
        slope = slope[:, : len(offsets)]
        if by_value.shape[1] == 1:
            mean[:, 0] += dot(slope, points @ by_gradient[..., 0].T)
        else:
            for column, weights in zip(slope.T, by_gradient, strict=True):
                mean += column[:, None] * (points @ weights)
        return np.asarray(mean - slope @ offsets)

    def gradient(self, points: Array, outputs: Indices) -> Array:
        """Return the gradient of the mean of `outputs[i]` at `points[i]`."""
        _, slope, bend = self._kernel(squared_distances(points, self._points))
        by_value, by_gradient, offsets = self._weights
        pull, sloped = slope * by_value.T[outputs], len(offsets)
        result = self._trend[1:].T[outputs]
        for output in np.unique(outputs).tolist() if sloped else ():
            rows, weights = outputs == output, by_gradient[..., output]
            along = points[rows] @ weights.T - offsets[:, output]
            pull[rows, :sloped] += bend[rows, :sloped] * along
            result[rows] += slope[rows, :sloped] @ weights
        return np.asarray(result + pull @ self._points - pull.sum(axis=1)[:, None] * points)

    def std(self, points: Array) -> Array:
        """Return it in units of each output's `scale`."""
        known, unknown = self._explained(points)
        left = 1 - dot(known, known) + dot(unknown, unknown)
        return np.asarray(np.sqrt(left.clip(covariance.LEAST_VARIANCE)))

    def correlation(self, points: Array) -> Array:
        known, unknown = self._explained(points)
        prior = self._kernel(squared_distances(points, points))[0]
        return covariance.correlation_of(prior - known @ known.T + unknown @ unknown.T)

    def _explained(self, points: Array) -> tuple[Array, Array]:
        """Return roots of the variance that the runs remove, and of what the plane's error adds."""
        known = solve_lower(self._factor, self._links(points).T)
        unknown = solve_lower(self._plane_factor, _plane(points).T - self._basis.T @ known)
        return known.T, unknown.T

    def _links(self, points: Array) -> Array:
        """Return the covariance of the values at the points with each observation."""
        value, slope, _ = self._kernel(squared_distances(points, self._points))
        links = slope[:, : len(self._sloped), None] * (points[:, None] - self._sloped)
        return np.hstack([value, links.reshape(len(points), self._sloped.size)])

    def _covariance(self) -> Array:
        links, count = self._links(self._points), self._sloped.size
        steps = self._sloped[:, None] - self._sloped
        corner = covariance.gradient_covariance(steps, *self._kernel(dot(steps, steps))[1:])
        below = np.hstack([links[:, len(links) :].T, corner.reshape(count, count)])
        return np.vstack([links, below])


def _plane(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points])
