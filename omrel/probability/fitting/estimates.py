"""Each family gives a fit to a sample, and the distribution of the next value.

The latter averages the family over all parameters, by their likelihood and a prior that knows no
scale. For all but the gamma family, its fractiles are then exceeded exactly as often as they say.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import optimize, special

from omrel.arrays import Array
from omrel.probability.distributions import families
from omrel.probability.distributions.distribution import Distribution
from omrel.probability.marginals.families import GUMBEL_STD, NEARLY_GUMBEL
from omrel.probability.marginals.marginal import score_of
from omrel.probability.marginals.student import from_student

_NODES = 300


class FamilyEstimate(ABC):
    """It works on y: the values or their logarithms, less `centre` and over `scale`."""

    plain: Distribution  # It is as fitted, as if its parameters were certain.
    log_likelihood: float

    def __init__(self, values: Array, is_log: bool) -> None:
        self.is_log, self.size = is_log, values.size
        own = np.log(values) if is_log else values
        self.centre, self.scale = float(own.mean()), float(own.std(ddof=1))
        self._y = (own - self.centre) / self.scale
        # This turns a likelihood of y into one of the values.
        self._jacobian = -self.size * (np.log(self.scale) + is_log * self.centre)

    @abstractmethod
    def next_score(self, y: Array) -> Array:
        """Give the standard normal value of the probability that the next y is below this one."""

    def _around(self, best: float, stretch: float = 1.0) -> Array:
        """Space a parameter's values evenly in its logarithm, over all its posterior's weight."""
        width = 10 / self.size**0.5
        return best * np.exp(
            stretch * np.linspace(-width - 40 / (self.size - 1), min(width, 4.5), _NODES)
        )


class NormalEstimate(FamilyEstimate):
    """The standard deviation is the sample's, with n − 1, as codes of practice have it."""

    def __init__(self, values: Array, is_log: bool) -> None:
        super().__init__(values, is_log)
        spread = np.log(2 * np.pi * (1 - 1 / self.size))
        self.log_likelihood = self._jacobian - self.size / 2 * (spread + 1)
        if is_log:
            mean = np.exp(self.centre + self.scale**2 / 2)
            self.plain = families.Lognormal(mean, mean * np.sqrt(np.expm1(self.scale**2)))
        else:
            self.plain = families.Normal(self.centre, self.scale)

    def next_score(self, y: Array) -> Array:
        return from_student(y / np.sqrt(1 + 1 / self.size), self.size - 1)


class ExtremeEstimate(FamilyEstimate):
    """Minus a Gumbel variable, and the logarithm of a Weibull one, exceed y by exp(−eᵏ⁽ʸ⁻ᵐ⁾)."""

    def __init__(self, values: Array, is_log: bool) -> None:
        super().__init__(values, is_log)
        self._sign, size = 1 if is_log else -1, self.size
        y = self._y = self._sign * self._y
        least = 1 / y.max()
        self._rate = rate = optimize.brentq(
            lambda k: special.softmax(k * y) @ y - 1 / k, least, least * (2 + 2 * np.log(size))
        )
        shift = special.logsumexp(rate * y) - np.log(size)
        self.log_likelihood = self._jacobian + size * (np.log(rate) - shift - 1)
        width = self.scale / rate
        mode = self.centre + self._sign * width * shift
        std = width * GUMBEL_STD
        if is_log:
            spread = special.gammaln(1 + 2 * width) - 2 * special.gammaln(1 + width)
            mean = np.exp(mode + special.gammaln(1 + width))
            self.plain = families.Weibull(
                mean, mean * (std if std < NEARLY_GUMBEL else np.expm1(spread) ** 0.5)
            )
        else:
            self.plain = families.Gumbel(mode + np.euler_gamma * width, std)

    def next_score(self, y: Array) -> Array:
        """The location m is integrated in closed form, and the rate k by the trapezoid rule."""
        rates = self._around(self._rate)
        sums = np.array([special.logsumexp(rate * self._y) for rate in rates])
        weights = special.softmax((self.size - 1) * np.log(rates) - self.size * sums)
        above = -self.size * np.logaddexp(0, np.outer(self._sign * y, rates) - sums)
        return self._sign * _mixed(-np.expm1(above), np.exp(above), weights)


class GammaEstimate(FamilyEstimate):
    def __init__(self, values: Array, is_log: bool) -> None:
        super().__init__(values, is_log)
        self._mean = mean = values.mean()
        # This is ln(arithmetic mean / geometric mean), in a form that a small scatter does not
        # round away.
        relative = values / mean - 1
        logs = np.where(relative > -0.5, np.log1p(relative.clip(-0.5)), np.log(values / mean))
        self._gap = gap = np.mean(relative - logs)

        def cost(stretch: float) -> float:
            order = stretch / gap
            return float(stretch + _stirling_rest(order) - np.log(order / (2 * np.pi)) / 2)

        best = optimize.minimize_scalar(cost, bounds=(0.49, 1.01), options={"xatol": 1e-10})
        self._order = best.x / gap
        self.log_likelihood = -self.size * (best.fun + self.centre)
        self.plain = families.Gamma(mean, mean / self._order**0.5)

    def next_score(self, y: Array) -> Array:
        """At each order, the next value's share of the sum of all is a beta variable."""
        orders, size = self._around(self._order, 2.0), self.size
        likelihood = _stirling_rest(size * orders) - size * (
            _stirling_rest(orders) + orders * self._gap
        )
        weights = special.softmax(likelihood + (size - 1) / 2 * np.log(orders))
        orders, weights = np.array([orders, weights])[:, weights > 1e-22]
        odds = (self.centre + self.scale * y - np.log(size * self._mean))[:, None]
        below = special.betainc(orders, size * orders, special.expit(odds))
        return _mixed(below, special.betainc(size * orders, orders, special.expit(-odds)), weights)


def _stirling_rest(x: Array) -> Array:
    """Return ln Γ(x), less Stirling's formula."""
    exact = special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    return np.asarray(np.where(x < 100, exact, (1 - 1 / (30 * x**2)) / (12 * x)))


def _mixed(below: Array, above: Array, weights: Array) -> Array:
    with np.errstate(divide="ignore"):
        return score_of(np.log(below @ weights), np.log(above @ weights))


# Each family has its estimate, and says whether that works on logarithms.
FAMILIES: dict[str, tuple[type[FamilyEstimate], bool]] = {
    "normal": (NormalEstimate, False),
    "lognormal": (NormalEstimate, True),
    "gumbel": (ExtremeEstimate, False),
    "weibull": (ExtremeEstimate, True),
    "gamma": (GammaEstimate, True),
}
