"""From Pearson coefficients of physical variables to those of the underlying normal ones."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import special

from omrel.arrays import Array, Indices, ratio
from omrel.errors import InputError
from omrel.probability.marginals.marginal import Marginal
from omrel.probability.normal import density

_TERMS = 48
_ROUNDING = 1e-10
# Variables of unlike shapes cannot reach ±1. If they come this near, it means "move as one".
_NEARLY_ONE = 0.9


class PearsonPairs:
    """By Mehler's formula, each pair's physical correlation is a power series in the normal one."""

    def __init__(
        self, marginals: Sequence[Marginal], first: Indices, second: Indices, names: Sequence[str]
    ) -> None:
        self._first, self._second, self._names = first, second, names
        series, is_used = np.zeros((_TERMS + 1, len(names))), np.zeros(len(names), dtype=bool)
        is_used[first] = is_used[second] = True
        start = 0
        for marginal in marginals:
            block = slice(start, start := start + marginal.mean.size)
            if is_used[block].any():
                series[:, block] = _hermite_series(marginal)
        self._powers = series[:, first] * series[:, second]

    def physical(self, normal: Array) -> Array:
        return np.asarray(polynomial.polyval(normal, self._powers, tensor=False))

    def normal(self, wanted: Array) -> Array:
        least, most = self.physical(-np.ones_like(wanted)), self.physical(np.ones_like(wanted))
        is_top = (np.abs(wanted - most) <= _ROUNDING) | ((wanted == 1) & (most > _NEARLY_ONE))
        is_end = (np.abs(wanted - least) <= _ROUNDING) | ((wanted == -1) & (least < -_NEARLY_ONE))
        is_end |= is_top
        for pair in np.flatnonzero(~(is_end | ((least < wanted) & (wanted < most)))):
            ends = sorted([int(self._first[pair]), int(self._second[pair])])
            both = " and ".join(f"'{self._names[end]}'" for end in ends)
            if np.isnan(least[pair]):
                raise InputError(
                    f"{both} have no Pearson correlation: a variance is infinite. Give a Copula."
                )
            raise InputError(
                f"A correlation of {wanted[pair]:g} between {both} is impossible: their "
                f"distributions allow only values between {least[pair]:.4g} and {most[pair]:.4g}."
            )
        rho = np.zeros_like(wanted)
        for halving in range(1, 54):
            rho = rho + np.sign(wanted - self.physical(rho)) * 0.5**halving
        return np.where(is_end, np.where(is_top, 1.0, -1.0), rho)


@cache
def _quadrature(is_smooth: bool) -> tuple[Array, Array, Array]:
    """Return nodes, weights, and the matrix from values at the nodes to Hermite coefficients."""
    if is_smooth:
        nodes, weights = special.roots_hermitenorm(96)
    else:  # Even steps are upset far less by a kink or a jump.
        nodes = np.linspace(-8, 8, 4000)
        weights = density(nodes)
    weights = weights / weights.sum()
    basis = hermite_e.hermevander(nodes, _TERMS) / np.sqrt(special.factorial(range(_TERMS + 1)))
    basis[:, 0] = 0
    return nodes, weights, basis.T * weights


def _hermite_series(marginal: Marginal) -> Array:
    """Expand each standardized variable in orthonormal Hermite polynomials of z, one a column."""
    nodes, weights, projection = _quadrature(marginal.is_smooth)
    values = marginal.to_physical(np.outer(nodes, np.ones_like(marginal.mean))) - marginal.mean
    # Some of SciPy's quantiles overflow in tails that carry no weight.
    values = np.nan_to_num(values, posinf=0, neginf=0)
    values -= weights @ values
    series = projection @ values
    # The last even and odd terms stand for all that follow, or a jump would lose variance.
    for terms, part in (
        (series[::2], values + values[::-1]),
        (series[1::2], values - values[::-1]),
    ):
        terms[-1] = np.sqrt((weights @ part**2 / 4 - (terms[:-1] ** 2).sum(axis=0)).clip(0))
    size = np.sqrt((series**2).sum(axis=0))
    return np.where(marginal.has_variance, ratio(series, size), np.nan)
