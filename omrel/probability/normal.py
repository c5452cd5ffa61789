"""Integrals of the normal density in one and two dimensions, accurate far into the tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from omrel.arrays import TINY, Array, ratio

LARGEST_BETA = 37.5  # beyond it, pf underflows
FARTHEST = 40.0  # This z stands for infinity, as that of a value outside the support.
_NODES, _WEIGHTS = special.roots_legendre(32)
_PANEL_WIDTH = 2.0
_NEGLIGIBLE = 36.0  # The integrand counts down to so many e-folds below its peak.
_CHUNK = 4096


def log_density(z: ArrayLike) -> Array:
    return np.asarray(-0.5 * np.square(z) - 0.5 * np.log(2 * np.pi))


def density(z: ArrayLike) -> Array:
    return np.asarray(np.exp(log_density(z)))


def pf_of(beta: ArrayLike) -> Array:
    return np.asarray(special.ndtr(np.negative(beta)))


def beta_of(pf: ArrayLike) -> Array:
    return np.asarray(0.0 - special.ndtri(pf))


def pair_probability(first: ArrayLike, second: ArrayLike, rho: ArrayLike) -> Array:
    """Return the probability that two modes of indices `first` and `second` both fail.

    It grows with ρ at the rate of the joint density. Integrating from ρ = 0 when ρ is positive
    and from ρ = −1 otherwise adds only positive terms, so tiny values keep their digits.
    """
    indices = (np.clip(each, -FARTHEST, FARTHEST) for each in (first, second))
    arrays = np.broadcast_arrays(*indices, rho)
    one, two, rho = (np.ravel(array).astype(float) for array in arrays)
    low, high = np.minimum(one, two), np.maximum(one, two)
    result = np.where(rho >= 0, pf_of(one) * pf_of(two), np.maximum(pf_of(high) - pf_of(-low), 0))
    inside = np.flatnonzero((np.abs(rho) < 1) & (rho != 0))
    for start in range(0, inside.size, _CHUNK):
        part = inside[start : start + _CHUNK]
        result[part] += _growth(one[part], two[part], rho[part])
    most = pf_of(high)
    return np.where(rho >= 1, most, np.minimum(result, most)).reshape(arrays[0].shape)


def _growth(one: Array, two: Array, rho: Array) -> Array:
    """Integrate over ρ in s = −atanh ρ, where it is smooth and has a single peak."""
    a, b = np.square([one - two, one + two]) / 8
    start = -np.arctanh(rho)
    stop = np.where(rho > 0, 0.0, start + _NEGLIGIBLE)
    peak = np.clip(0.25 * np.log((a + TINY) / (b + TINY)), start, stop)
    level = a * np.exp(-2 * peak) + b * np.exp(2 * peak) + _NEGLIGIBLE
    root = level + np.sqrt(level**2 - 4 * a * b)
    start = np.maximum(start, 0.5 * np.log(2 * a / root + TINY))
    stop = np.minimum(stop, 0.5 * np.log(root / (2 * b + TINY)))
    panels = np.maximum(np.ceil((stop - start) / _PANEL_WIDTH), 1)
    width, total = (stop - start) / panels, np.zeros_like(a)
    for panel in range(int(panels.max())):
        on = panels > panel
        grow = np.exp(start[on, None] + width[on, None] * (panel + (_NODES + 1) / 2))
        exponent = a[on, None] * (1 + grow**-2) + b[on, None] * (1 + grow**2)
        total[on] += np.exp(-exponent) / (grow + 1 / grow) @ _WEIGHTS
    return np.asarray(total * width / (2 * np.pi))


def pair_slopes(first: Array, second: Array, rho: Array) -> tuple[Array, Array, Array]:
    """Differentiate `pair_probability` by its three arguments. At |ρ| = 1 the last is zero."""
    spread = np.sqrt(np.maximum(1 - rho**2, 1e-14))
    given_first, given_second = (second - rho * first) / spread, (first - rho * second) / spread
    by_rho = ratio(density(first) * density(given_first), np.where(spread > 2e-7, spread, 0))
    return -density(first) * pf_of(given_first), -density(second) * pf_of(given_second), by_rho
