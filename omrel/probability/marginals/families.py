"""These families are given by their mean and standard deviation.

Each works with logarithms or the nearer tail, since Φ(z) rounds to one beyond z = 8.
"""

from functools import lru_cache

import numpy as np
from scipy import optimize, special

from omrel.arrays import TINY, UNIFORM_WIDTH, Array, ratio
from omrel.probability.marginals.marginal import Marginal, score_of
from omrel.probability.normal import LARGEST_BETA, density, log_density, pf_of

GUMBEL_STD = np.pi / 6**0.5  # It is that of the Gumbel distribution of scale one.
# Below this cov a Weibull variable is a Gumbel one, and log-gammas have no digits left to differ.
NEARLY_GUMBEL = 1e-5


class MomentMarginal(Marginal):
    def moved(self, by_mean: Array, by_std: Array) -> Marginal:
        return type(self)(self.mean + by_mean, self.std + by_std)


class NormalMarginal(MomentMarginal):
    def to_physical(self, z: Array) -> Array:
        return np.asarray(self.mean + self.std * z)

    def slope(self, z: Array) -> Array:
        return np.asarray(self.std + 0 * z)

    def to_standard(self, values: Array) -> Array:
        return ratio(values - self.mean, self.std)


def _log(values: Array) -> Array:
    """Take the logarithm: −∞ at zero and below, where a positive variable has no probability."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.maximum(values, 0.0)))


class LognormalMarginal(MomentMarginal):
    is_location_scale = False

    def __init__(self, mean: Array, std: Array) -> None:
        super().__init__(mean, std)
        self.log_std = np.sqrt(np.log1p((std / mean) ** 2))

    def to_physical(self, z: Array) -> Array:
        return np.asarray(self.mean * np.exp(self.log_std * (z - self.log_std / 2)))

    def slope(self, z: Array) -> Array:
        return np.asarray(self.log_std * self.to_physical(z))

    def to_standard(self, values: Array) -> Array:
        return np.asarray(ratio(_log(values / self.mean), self.log_std) + self.log_std / 2)


def _log_log(z: Array) -> Array:
    """Return ln(−ln Φ(z))."""
    near = np.minimum(z, 8)
    return np.asarray(np.where(z > near, special.log_ndtr(-z), np.log(-special.log_ndtr(near))))


def _log_log_decay(z: Array) -> Array:
    """Return minus the derivative of `_log_log`."""
    return np.asarray(np.exp(log_density(z) - special.log_ndtr(z) - _log_log(z)))


def _from_log_log(value: Array) -> Array:
    """Invert `_log_log`."""
    is_far = value < -35
    with np.errstate(over="ignore"):
        z = special.ndtri_exp(np.where(is_far, value, -np.exp(value)))
    return np.asarray(np.where(is_far, -z, z))


class GumbelMarginal(MomentMarginal):
    def __init__(self, mean: Array, std: Array) -> None:
        super().__init__(mean, std)
        self.scale = std / GUMBEL_STD

    def to_physical(self, z: Array) -> Array:
        return np.asarray(self.mean - self.scale * (np.euler_gamma + _log_log(z)))

    def slope(self, z: Array) -> Array:
        return np.asarray(self.scale * _log_log_decay(z))

    def to_standard(self, values: Array) -> Array:
        return _from_log_log(ratio(self.mean - values, self.scale) - np.euler_gamma)


@lru_cache(maxsize=4096)
def _weibull_power(cov: float) -> float:
    """Return one over the shape parameter."""
    if cov < NEARLY_GUMBEL:
        return float(cov / GUMBEL_STD)

    def excess(power: float) -> float:
        spread = special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power)
        return float(spread - np.log1p(cov**2))

    return float(optimize.brentq(excess, 0, 200, xtol=1e-16, maxiter=300))


class WeibullMarginal(MomentMarginal):
    is_location_scale = False

    def __init__(self, mean: Array, std: Array) -> None:
        super().__init__(mean, std)
        self.power = np.array([_weibull_power(cov) for cov in (std / mean).tolist()])
        self.scale = mean / special.gamma(1 + self.power)

    def to_physical(self, z: Array) -> Array:
        return np.asarray(self.scale * np.exp(self.power * _log_log(-z)))

    def slope(self, z: Array) -> Array:
        return np.asarray(self.power * self.to_physical(z) * _log_log_decay(-z))

    def to_standard(self, values: Array) -> Array:
        return -_from_log_log(ratio(_log(values / self.scale), self.power))

    def by_moments(self, z: Array) -> tuple[Array, Array]:
        """Use a closed form, since at a small cov the power has too few digits for differences."""
        values, cov = self.to_physical(z), self.std / self.mean
        once, twice = special.digamma(1 + self.power), special.digamma(1 + 2 * self.power)
        power_by_cov = ratio(cov / (1 + cov**2), twice - once)
        by_std = values * (_log_log(-z) - once) * power_by_cov / self.mean
        return values / self.mean - cov * by_std, by_std


class GammaMarginal(MomentMarginal):
    is_location_scale = False

    def __init__(self, mean: Array, std: Array) -> None:
        super().__init__(mean, std)
        self.order = ratio(mean**2, std**2, default=1.0)

    def _reduced(self, z: Array) -> Array:
        tail = pf_of(np.minimum(np.abs(z), LARGEST_BETA))
        lower, upper = special.gammaincinv(self.order, tail), special.gammainccinv(self.order, tail)
        return np.asarray(np.where(z < 0, lower, upper).clip(min=TINY**2))

    def to_physical(self, z: Array) -> Array:
        return np.where(self.std > 0, self._reduced(z) * self.mean / self.order, self.mean)

    def slope(self, z: Array) -> Array:
        reduced = self._reduced(z)
        log_pdf = special.xlogy(self.order - 1, reduced) - reduced - special.gammaln(self.order)
        return np.asarray(np.exp(log_density(z) - log_pdf) * self.std**2 / self.mean)

    def to_standard(self, values: Array) -> Array:
        reduced = np.maximum(values, 0.0) * self.order / self.mean
        below, above = special.gammainc(self.order, reduced), special.gammaincc(self.order, reduced)
        return score_of(_log(below), _log(above))


class UniformMarginal(MomentMarginal):
    def __init__(self, mean: Array, std: Array) -> None:
        super().__init__(mean, std)
        self.lower, self.upper = mean - 3**0.5 * std, mean + 3**0.5 * std

    @classmethod
    def between(cls, lower: Array, upper: Array) -> "UniformMarginal":
        marginal = cls((lower + upper) / 2, (upper - lower) / UNIFORM_WIDTH)
        marginal.lower, marginal.upper = lower, upper  # This keeps the bounds to the last digit.
        return marginal

    def to_physical(self, z: Array) -> Array:
        inset = (self.upper - self.lower) * pf_of(np.abs(z))
        return np.asarray(np.where(z < 0, self.lower + inset, self.upper - inset))

    def slope(self, z: Array) -> Array:
        return np.asarray((self.upper - self.lower) * density(z))

    def to_standard(self, values: Array) -> Array:
        width = self.upper - self.lower
        below, above = ratio(values - self.lower, width), ratio(self.upper - values, width)
        return score_of(_log(below), _log(above))
