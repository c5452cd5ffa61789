"""Find the moments and the pf of a sum of functions of independent standard normal variables.

Each function is a row of its values on `GRID`.
"""

from itertools import pairwise

import numpy as np

from omrel.arrays import Array, ratio
from omrel.probability.normal import density, pf_of

GRID = np.linspace(-9.0, 9.0, 1801)
WEIGHTS = density(GRID) / density(GRID).sum()
_FAR = np.abs(GRID) > 8
_BODY = np.abs(GRID) <= 1
_LIKELY = np.abs(GRID) <= 3.5
_BINS = 2048


def moments(constant: float, terms: Array) -> tuple[float, float, float, float]:
    """Return the mean, standard deviation, skewness and kurtosis.

    One that a heavy tail denies is NaN.
    """
    means = terms @ WEIGHTS
    size = np.abs(terms[:, _BODY]).max(initial=0.0) or 1.0  # It keeps fourth powers in range.
    centred = (terms - means[:, None]) / size
    square = centred * centred
    powers = np.array([square, square * centred, square * square])
    second, third, fourth = powers @ WEIGHTS
    # Cumulants add.
    cumulants = np.array([second, third, fourth - 3 * second**2]).sum(axis=1)
    shares = np.abs(powers).sum(axis=1) * WEIGHTS
    cumulants[shares[:, _FAR].sum(axis=1) > 1e-3 * shares.sum(axis=1)] = np.nan
    std = np.sqrt(cumulants[0])
    skewness, excess = ratio(cumulants[1:], std ** np.array([3, 4]), np.nan)
    return float(constant + means.sum()), float(size * std), float(skewness), float(excess + 3)


def probability_below_zero(constant: float, terms: Array) -> float:
    """Convolve directly, with sums that are all positive, so that it holds down to about 1e-16."""
    varies = np.ptp(terms, axis=1) > 0
    constant, terms = constant + terms[~varies, 0].sum(), terms[varies]
    if not len(terms):
        return float(constant < 0)
    spreads = np.ptp(terms[:, _BODY], axis=1)
    widest, rest = terms[spreads.argmax()], np.delete(terms, spreads.argmax(), axis=0)
    # A value this low all but surely fails, and lower ones would only coarsen the bins.
    rest = rest.clip(min=-abs(constant) - np.abs(terms[:, _LIKELY]).max(axis=1).sum())
    least = constant + rest.min(axis=1).sum()
    rest = rest - rest.min(axis=1, keepdims=True)
    span = min(-least - widest.min(), rest.max(axis=1).sum())  # above it, nothing fails
    if span <= 0:
        return float(_cdf(widest, np.array([-least]))[0])
    return _convolved(widest, rest, -least, span)


def _convolved(widest: Array, rest: Array, limit: float, span: float) -> float:
    """Return the probability that the sum is below `limit`, with `rest` binned from 0 to `span`."""
    bins = int(_BINS * np.sqrt(len(rest)))
    masses = np.ones(1)
    for term in rest:
        masses = np.convolve(masses, _binned(term * (bins / span), bins))[: bins + len(rest)]
    totals = np.cumsum(masses * _cdf(widest, limit - np.arange(masses.size) * span / bins))
    needed = np.searchsorted(totals, (1 - 1e-5) * totals[-1]) + len(rest)
    if totals[-1] > 0 and needed < bins / 4 and span > 1e-9 * abs(limit):
        return _convolved(widest, rest, limit, span * needed / bins)  # a heavy tail took the bins
    return min(float(totals[-1]), 1.0)


def _binned(positions: Array, most: int) -> Array:
    """Share each weight between the two whole numbers beside it, which keeps the mean."""
    inside = positions < most + 1
    whole, part = np.divmod(positions[inside], 1.0)
    shares = WEIGHTS[inside] * np.array([1 - part, part])
    return np.bincount(np.concatenate([whole, whole + 1]).astype(int), shares.ravel())


def _cdf(term: Array, levels: Array) -> Array:
    """Find the probability that one function is below each level, by monotone stretches."""
    is_rising = np.diff(term) >= 0
    ends = [0, *(np.flatnonzero(np.diff(is_rising)) + 1).tolist(), is_rising.size]
    total = np.zeros(levels.size)
    for first, last in pairwise(ends):
        way = 1 if is_rising[first] else -1  # by symmetry, a falling one is a rising one in −z
        values, z = term[first : last + 1][::way], way * GRID[first : last + 1][::way]
        reached = np.interp(levels, values, z)
        total += pf_of(z[0]) - pf_of(reached) if z[0] > 0 else pf_of(-reached) - pf_of(-z[0])
    return total
