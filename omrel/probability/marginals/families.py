"""Maps from standard normal values z to physical values, for flat arrays of variables.

Each works with logarithms or the nearer tail, since Φ(z) rounds to one beyond z = 8.
"""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize, special

from omrel.arrays import Array, ratio
from omrel.probability.normal import LARGEST_BETA, density, log_density, pf_of


class Marginal(ABC):
    """Variables of one family. `z` holds them along its last axis."""

    is_shift_family = False  # whether moving the mean at a fixed std keeps the shape

    def __init__(self, mean: Array, std: Array) -> None:
        self.mean, self.std = mean, std

    @abstractmethod
    def to_physical(self, z: Array) -> Array: ...

    @abstractmethod
    def slope(self, z: Array) -> Array:
        """The derivative of `to_physical`."""


class NormalMarginal(Marginal):
    is_shift_family = True

    def to_physical(self, z: Array) -> Array:
        return np.asarray(self.mean + self.std * z)

    def slope(self, z: Array) -> Array:
        return np.asarray(self.std + 0 * z)


class LognormalMarginal(Marginal):
    def __init__(self, mean: Array, std: Array) -> None:
        super().__init__(mean, std)
        self.log_std = np.sqrt(np.log1p((std / mean) ** 2))

    def to_physical(self, z: Array) -> Array:
        return np.asarray(self.mean * np.exp(self.log_std * (z - self.log_std / 2)))

    def slope(self, z: Array) -> Array:
        return np.asarray(self.log_std * self.to_physical(z))


def _log_log(z: Array) -> Array:
    """ln(−ln Φ(z))."""
    return np.asarray(
        np.where(z > 8, special.log_ndtr(-z), np.log(-special.log_ndtr(np.minimum(z, 8))))
    )


def _log_log_decay(z: Array) -> Array:
    """Minus the derivative of `_log_log`."""
    return np.asarray(np.exp(log_density(z) - special.log_ndtr(z) - _log_log(z)))


class GumbelMarginal(Marginal):
    is_shift_family = True

    def to_physical(self, z: Array) -> Array:
        return np.asarray(self.mean - self.std * 6**0.5 / np.pi * (np.euler_gamma + _log_log(z)))

    def slope(self, z: Array) -> Array:
        return np.asarray(self.std * 6**0.5 / np.pi * _log_log_decay(z))


@lru_cache(maxsize=4096)
def _weibull_power(cov: float) -> float:
    """One over the shape parameter."""
    if cov < 1e-5:  # the difference of log-gammas below has no digits left
        return float(cov * 6**0.5 / np.pi)

    def excess(power: float) -> float:
        spread = special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power)
        return float(spread - np.log1p(cov**2))

    return float(optimize.brentq(excess, 0, 200, xtol=1e-16, maxiter=300))


class WeibullMarginal(Marginal):
    def __init__(self, mean: Array, std: Array) -> None:
        super().__init__(mean, std)
        self.power = np.array([_weibull_power(cov) for cov in (std / mean).tolist()])
        self.scale = mean / special.gamma(1 + self.power)

    def to_physical(self, z: Array) -> Array:
        return np.asarray(self.scale * np.exp(self.power * _log_log(-z)))

    def slope(self, z: Array) -> Array:
        return np.asarray(self.power * self.to_physical(z) * _log_log_decay(-z))


class UniformMarginal(Marginal):
    def __init__(self, lower: Array, upper: Array) -> None:
        super().__init__((lower + upper) / 2, (upper - lower) / 12**0.5)
        self.lower, self.upper = lower, upper

    def to_physical(self, z: Array) -> Array:
        inset = (self.upper - self.lower) * pf_of(np.abs(z))
        return np.asarray(np.where(z < 0, self.lower + inset, self.upper - inset))

    def slope(self, z: Array) -> Array:
        return np.asarray((self.upper - self.lower) * density(z))


class ScipyMarginal(Marginal):
    """A frozen `scipy.stats` distribution, for a variable of the given shape."""

    def __init__(self, frozen: Any, shape: tuple[int, ...]) -> None:
        self.frozen, self.shape = frozen, shape
        centre = np.zeros(int(np.prod(shape)))
        mean, std = (np.broadcast_to(m, shape).ravel() for m in (frozen.mean(), frozen.std()))
        self.has_variance = np.isfinite(std)
        # Heavy tails have no moments, but still need a nominal value and a scale for steps.
        super().__init__(
            np.where(np.isfinite(mean), mean, self.to_physical(centre)),
            np.where(self.has_variance, std, self.slope(centre)),
        )

    def to_physical(self, z: Array) -> Array:
        shaped = z.reshape(z.shape[:-1] + self.shape)
        tail = pf_of(np.minimum(np.abs(shaped), LARGEST_BETA))
        with np.errstate(all="ignore"):
            values = np.where(shaped < 0, self.frozen.ppf(tail), self.frozen.isf(tail))
        return np.asarray(values.reshape(z.shape))

    def slope(self, z: Array) -> Array:
        values = self.to_physical(z).reshape(z.shape[:-1] + self.shape)
        with np.errstate(all="ignore"):
            slope = np.exp(log_density(z) - np.reshape(self.frozen.logpdf(values), z.shape))
        return np.where(np.isfinite(slope), slope, 0.0)  # rounded onto an end of the support


class GammaMarginal(Marginal):
    def __init__(self, mean: Array, std: Array) -> None:
        super().__init__(mean, std)
        self.order = ratio(mean**2, std**2, default=1.0)

    def _reduced(self, z: Array) -> Array:
        tail = pf_of(np.minimum(np.abs(z), LARGEST_BETA))
        lower, upper = special.gammaincinv(self.order, tail), special.gammainccinv(self.order, tail)
        return np.asarray(np.where(z < 0, lower, upper).clip(min=1e-300))

    def to_physical(self, z: Array) -> Array:
        return np.where(self.std > 0, self._reduced(z) * self.mean / self.order, self.mean)

    def slope(self, z: Array) -> Array:
        reduced = self._reduced(z)
        log_pdf = special.xlogy(self.order - 1, reduced) - reduced - special.gammaln(self.order)
        return np.asarray(np.exp(log_density(z) - log_pdf) * self.std**2 / self.mean)
