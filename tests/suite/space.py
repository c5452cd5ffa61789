"""A case's limit states over standard normal space, by NumPy and SciPy alone."""

from functools import cache

import numpy as np
from scipy import interpolate, optimize, special

_STEP = 1e-5


@cache
def weibull_shape(cov):
    def excess(shape):
        return special.gamma(1 + 2 / shape) / special.gamma(1 + 1 / shape) ** 2 - 1 - cov**2

    return optimize.brentq(excess, 0.1, 1e4, xtol=1e-13)


@cache
def _log_gamma_quantile(shape):
    """By z. A spline, since SciPy's inverse is too slow for searches that spend runs freely."""
    z = np.linspace(-30, 30, 3001)
    tail = special.ndtr(-np.abs(z))
    sides = special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
    return interpolate.CubicSpline(z, np.log(np.where(z < 0, *sides)))


def weibull_scale(mean, shape):
    return mean / special.gamma(1 + 1 / shape)


def physical(family, mean, std, z):
    """The value that has the probability Φ(z) below it."""
    if family == "Normal":
        return mean + std * z
    if family == "Gumbel":
        return mean - std * np.sqrt(6) / np.pi * (np.euler_gamma + np.log(-special.log_ndtr(z)))
    cov = std / mean
    if family == "Lognormal":
        variance = np.log1p(cov**2)
        return mean * np.exp(np.sqrt(variance) * z - variance / 2)
    if family == "Weibull":
        shape = weibull_shape(float(cov))
        return weibull_scale(mean, shape) * (-special.log_ndtr(-z)) ** (1 / shape)
    assert family == "Gamma", family
    return mean * cov**2 * np.exp(_log_gamma_quantile(float(cov**-2))(z))


def spread(variable, mean):
    return variable.std if variable.cov is None else variable.cov * abs(mean)


@cache
def _normal_correlation(first, second, wanted):
    """Nataf's: that of two standard normals whose images have the wanted correlation."""
    nodes, weights = special.roots_hermitenorm(32)
    weights = np.outer(weights, weights) / (2 * np.pi)

    def standardized(variable, z):
        std = spread(variable, variable.mean)
        return (physical(variable.family, variable.mean, std, z) - variable.mean) / std

    def excess(rho):
        other = rho * nodes[:, None] + np.sqrt(1 - rho**2) * nodes
        product = standardized(first, nodes[:, None]) * standardized(second, other)
        return (weights * product).sum() - wanted

    return optimize.brentq(excess, -0.999, 0.999, xtol=1e-12)


class Space:
    """Points u lie along the last axis. Only variables with means of their own may correlate."""

    def __init__(self, case):
        self.case, self.size = case, len(case.random)
        names, matrix = list(case.random), np.eye(self.size)
        for pair, value in case.correlation.items():
            i, j = map(names.index, pair)
            matrix[i, j] = matrix[j, i] = _normal_correlation(*map(case.random.get, pair), value)
        self._factor = np.linalg.cholesky(matrix)

    def values(self, design, u):
        values, normals = self.case.nominal(design), np.moveaxis(u @ self._factor.T, -1, 0)
        with np.errstate(all="ignore"):
            for (name, each), z in zip(self.case.random.items(), normals, strict=True):
                values[name] = physical(each.family, values[name], spread(each, values[name]), z)
        return values

    def margins(self, design, u):
        return self.case.margins(self.values(design, u))

    def linearized(self, design, u):
        """The margins at one point, and their gradients, one row for each mode."""
        steps = _STEP * np.eye(self.size)
        values = self.margins(design, np.vstack([u, u + steps, u - steps]))
        with np.errstate(invalid="ignore"):
            return values[0], (values[1 : 1 + self.size] - values[1 + self.size :]).T / (2 * _STEP)
