"""The distribution of the next test result, as a spline that is quick to evaluate."""

from copy import copy

import numpy as np
from scipy.interpolate import CubicSpline

from omrel.arrays import Array, ratio
from omrel.probability.fitting.estimates import FamilyEstimate
from omrel.probability.marginals.marginal import Marginal
from omrel.probability.normal import density

# The grid is in asinh y, since three values have tails that long.
_GRID = np.linspace(-19, 19, 3801)
_REACH = 8.0  # Beyond this z, y goes on in a straight line.
_WIDEST = 100.0  # So many e-folds from the centre keep a value and its square finite.
_FAR = 6.0


class PredictiveMarginal(Marginal):
    """It is one variable; `repeated` gives an array of independent ones."""

    is_smooth = False  # its tails are too heavy for the outer Gauss–Hermite nodes

    def __init__(self, estimate: FamilyEstimate, plain: Marginal) -> None:
        self._centre, self._scale, self._is_log = estimate.centre, estimate.scale, estimate.is_log
        grid, scores = _tabulate(estimate)
        self._curve, self._inverse = CubicSpline(scores, grid), CubicSpline(grid, scores)
        self._ends = scores[[0, -1]]
        z = np.linspace(-_REACH, _REACH, 1601)
        values, weights = self.to_physical(z), density(z) / density(z).sum()
        mean = weights @ values
        squares = weights * (values - mean) ** 2
        # Strictly, a widened lognormal has no moments. What counts is whether the tails decide.
        self.has_variance = bool(squares[np.abs(z) > _FAR].sum() < 0.01 * squares.sum())
        moments = (np.array([mean]), np.sqrt([squares.sum()]))
        super().__init__(*(moments if self.has_variance else (plain.mean, plain.std)))

    def repeated(self, size: int) -> Marginal:
        result = copy(self)
        Marginal.__init__(result, np.repeat(self.mean, size), np.repeat(self.std, size))
        return result

    def _offset(self, z: Array) -> tuple[Array, Array]:
        """Return the offset of the value, or its logarithm, from the centre, and its slope."""
        inner = np.clip(z, *self._ends)
        curve = self._curve(inner)
        slope = self._scale * np.cosh(curve) * self._curve(inner, 1)
        return self._scale * np.sinh(curve) + slope * (z - inner), slope

    def to_physical(self, z: Array) -> Array:
        offset = self._offset(z)[0]
        if self._is_log:
            return np.asarray(np.exp(self._centre + offset.clip(-_WIDEST, _WIDEST)))
        return np.asarray(self._centre + offset)

    def slope(self, z: Array) -> Array:
        offset, slope = self._offset(z)
        if self._is_log:
            return np.where(np.abs(offset) < _WIDEST, slope * self.to_physical(z), 0.0)
        return slope

    def to_standard(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            wanted = (np.log(values.clip(0)) if self._is_log else values) - self._centre
        z = self._inverse(np.arcsinh(wanted / self._scale).clip(*self._inverse.x[[0, -1]]))
        offset, slope = self._offset(z)
        return np.asarray(z + ratio(wanted - offset, slope))


def _tabulate(estimate: FamilyEstimate) -> tuple[Array, Array]:
    """Return asinh y and its z. A coarse look first finds the part of the grid that matters."""
    grid = _GRID[np.abs(np.sinh(_GRID)) * estimate.scale * estimate.is_log < 2 * _WIDEST]
    coarse = grid[::25]
    inside = coarse[np.abs(estimate.next_score(np.sinh(coarse))) < _REACH]
    grid = grid[(grid > inside[0] - 0.25) & (grid < inside[-1] + 0.25)]
    scores = estimate.next_score(np.sinh(grid))
    return grid[np.abs(scores) < _REACH], scores[np.abs(scores) < _REACH]
