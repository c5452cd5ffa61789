"""The Pearson system has one distribution for each skewness and kurtosis.

At mean zero and variance one, its density has f′/f = −(dx + c₁)/(c₀ + c₁x + c₂x²). The roots of
that denominator decide the type.
"""

import math
from dataclasses import dataclass
from typing import Any

from scipy import integrate, stats

from omrel.errors import InputError

_BORDER = 1e-7  # any nearer to a border, the types beside it lose their digits


@dataclass(frozen=True)
class Pearson:
    """It is a distribution of mean zero and variance one. `kind` is "normal", or "I" to "VII"."""

    kind: str
    _upright: Any  # It is skewed to the right.
    _is_mirrored: bool

    def pdf(self, x: float) -> float:
        return float(self._upright.pdf(-x if self._is_mirrored else x))

    def cdf(self, x: float) -> float:
        return float(self._upright.sf(-x) if self._is_mirrored else self._upright.cdf(x))

    def sf(self, x: float) -> float:
        return float(self._upright.cdf(-x) if self._is_mirrored else self._upright.sf(x))


def pearson(skewness: float, kurtosis: float) -> Pearson:
    """Return the member with these moments. The kurtosis of a normal distribution is 3."""
    if not skewness**2 + 1 < kurtosis < math.inf:
        raise InputError(
            f"No density has skewness {skewness:g} and kurtosis {kurtosis:g}. "
            "The kurtosis must be finite, and above one plus the square of the skewness."
        )
    return Pearson(*_upright(abs(skewness), kurtosis), skewness < 0)


def _upright(skewness: float, kurtosis: float) -> tuple[str, Any]:
    square, is_symmetric = skewness**2, skewness < _BORDER
    c0, c1 = 4 * kurtosis - 3 * square, skewness * (kurtosis + 3)
    c2, d = 2 * kurtosis - 3 * square - 6, 10 * kurtosis - 12 * square - 18
    if abs(c2) < _BORDER:
        if square < _BORDER**2 * 1e4:  # a gamma of higher order has no digits left in its tails
            return "normal", stats.norm()
        return "III", stats.gamma(4 / square, loc=-2 / skewness, scale=skewness / 2)
    if c2 > 0 and is_symmetric:
        freedom = 4 + 6 / (kurtosis - 3)
        return "VII", stats.t(freedom, scale=math.sqrt(1 - 2 / freedom))
    discriminant = c1**2 - 4 * c0 * c2
    if abs(discriminant) < _BORDER * c1**2:
        order = d / c2 - 1
        start = -math.sqrt(order - 2)
        return "V", stats.invgamma(order, loc=start, scale=-start * (order - 1))
    if discriminant < 0:
        return "IV", _TypeFour(c0, c1, c2, d)
    # The density is |x − near|^(p − 1) |x − far|^(q − 1), and starts at the nearer root.
    root = math.sqrt(discriminant)
    near, far = -2 * c0 / (c1 + root), -(c1 + root) / (2 * c2)
    p, q = 1 - (d * near + c1) / root, 1 + (d * far + c1) / root
    if c2 > 0:
        return "VI", stats.betaprime(p, 1 - p - q, loc=near, scale=near - far)
    return "II" if is_symmetric else "I", stats.beta(p, q, loc=near, scale=far - near)


class _TypeFour:
    """SciPy lacks only this type. Each tail is its own integral, and so keeps its digits."""

    def __init__(self, c0: float, c1: float, c2: float, d: float) -> None:
        self._terms, self._peak = (c0, c1, c2, d), -c1 / d
        self._area = self._tail(self._peak, -1) + self._tail(self._peak, 1)

    def _shape(self, x: float) -> float:
        c0, c1, c2, d = self._terms
        width = math.sqrt(4 * c0 * c2 - c1**2)
        angle = 2 / width * math.atan2(width * x, 2 * c0 + c1 * x)
        power = d / (2 * c2)
        return math.exp((power - 1) * c1 * angle - power * math.log1p((c1 + c2 * x) * x / c0))

    def _tail(self, x: float, way: int) -> float:
        scale = max(1.0, abs(x) / 10)  # far out, the density falls as a power

        def shape(step: float) -> float:
            return self._shape(x + way * scale * step)

        return scale * float(integrate.quad(shape, 0, math.inf, epsabs=0, epsrel=1e-9)[0])

    def pdf(self, x: float) -> float:
        return self._shape(x) / self._area

    def cdf(self, x: float) -> float:
        return self._tail(x, -1) / self._area if x <= self._peak else 1 - self.sf(x)

    def sf(self, x: float) -> float:
        return self._tail(x, 1) / self._area if x > self._peak else 1 - self.cdf(x)
