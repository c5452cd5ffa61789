"""It is a family cut off at bounds, with the probability beyond them shared out over the rest.

It maps z to the standard normal value w of the whole family, by
Φ(w) = Φ(−z) Φ(w₀) + Φ(z) Φ(w₁) between the bounds' own w₀ and w₁. No term is negative, so
both tails keep their digits, wherever the bounds lie.
"""

import numpy as np
from scipy import special

from omrel.arrays import Array
from omrel.probability.marginals.marginal import Marginal, score_of
from omrel.probability.normal import log_density

_NODES, _WEIGHTS = special.roots_hermitenorm(64)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_BESIDE_BOUND = 1e-5  # Nearer than this in w, a series has more digits than the difference.


class TruncatedMarginal(Marginal):
    """`lower` and `upper` stay where they are, and `within` standard deviations move along."""

    is_location_scale = False

    def __init__(self, whole: Marginal, lower: Array, upper: Array, within: Array | None) -> None:
        self.whole, self._given = whole, (lower, upper, within)
        if within is not None:
            lower = np.maximum(lower, whole.mean - within * whole.std)
            upper = np.minimum(upper, whole.mean + within * whole.std)
        self.lower, self.upper, varies = lower, upper, whole.std > 0
        self._ends = (
            np.where(varies, whole.to_standard(lower), -np.inf),
            np.where(varies, whole.to_standard(upper), np.inf),
        )
        self._log_mass = _log_between(*self._ends)
        is_outside = (whole.mean < lower) | (whole.mean > upper)
        self.is_empty = np.where(varies, ~(self._log_mass > -1e12), is_outside)
        with np.errstate(all="ignore"):  # an empty one is refused by whoever has its name
            values = self.to_physical(_NODES[:, None])
            mean = np.where(varies, _WEIGHTS @ values, whole.mean)
            super().__init__(mean, np.sqrt(_WEIGHTS @ (values - mean) ** 2) * varies)

    def _whole_score(self, z: Array) -> Array:
        below, above = special.log_ndtr(z), special.log_ndtr(-z)
        first, last = self._ends
        return score_of(
            np.logaddexp(above + special.log_ndtr(first), below + special.log_ndtr(last)),
            np.logaddexp(above + special.log_ndtr(-first), below + special.log_ndtr(-last)),
        )

    def to_physical(self, z: Array) -> Array:
        values = self.whole.to_physical(self._whole_score(z))
        side, end = np.where(z < 0, 1.0, -1.0), np.where(z < 0, *self._ends)
        with np.errstate(over="ignore", invalid="ignore"):
            inset = np.exp(special.log_ndtr(-np.abs(z)) + self._log_mass - log_density(end))
            is_beside = inset * (1 + np.abs(end)) < _BESIDE_BOUND
        if is_beside.any():
            end, step = np.where(is_beside, end, 0.0), np.where(is_beside, side * inset, 0.0)
            step *= 1 + end * step / 2
            near = np.where(z < 0, self.lower, self.upper) + step * self.whole.slope(end + step / 2)
            values = np.where(is_beside, near, values)
        return np.asarray(np.clip(values, self.lower, self.upper))

    def slope(self, z: Array) -> Array:
        score = self._whole_score(z)
        stretch = np.exp(log_density(z) + self._log_mass - log_density(score))
        return np.asarray(self.whole.slope(score) * stretch)

    def to_standard(self, values: Array) -> Array:
        first, last = self._ends
        score = np.clip(self.whole.to_standard(values), first, last)
        return score_of(
            _log_between(first, score) - self._log_mass, _log_between(score, last) - self._log_mass
        )

    def moved(self, by_mean: Array, by_std: Array) -> Marginal:
        """The moments that move are those before the cut, which the user gave."""
        return TruncatedMarginal(self.whole.moved(by_mean, by_std), *self._given)


def _log_between(first: Array, last: Array) -> Array:
    """Return ln(Φ(last) − Φ(first)), or −∞ unless `first` is below `last`."""
    is_high = first > -last
    smaller = special.log_ndtr(np.where(is_high, -last, first))
    larger = special.log_ndtr(np.where(is_high, -first, last))
    with np.errstate(all="ignore"):
        return np.where(first < last, larger + np.log(-np.expm1(smaller - larger)), -np.inf)
