"""What every map between z and physical values offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special

from omrel.arrays import Array, Mask, ratio

MOMENT_STEP = 1e-4  # With so many standard deviations, central differences keep nine digits.


class Marginal(ABC):
    """It is a flat array of variables of one family. `z` holds them along its last axis."""

    is_location_scale = True  # It says whether its shape stays when its mean or its std moves.
    is_discrete = False
    is_smooth = True  # It says whether Gauss–Hermite quadrature suits it.
    has_variance: Mask | bool = True  # if not, `mean` and `std` are only a centre and a scale

    def __init__(self, mean: Array, std: Array) -> None:
        self.mean, self.std = mean, std
        self.nominal = mean  # The objective and the deterministic constraints are taken here.

    @abstractmethod
    def to_physical(self, z: Array) -> Array: ...

    @abstractmethod
    def slope(self, z: Array) -> Array:
        """Return the derivative of `to_physical`."""

    @abstractmethod
    def to_standard(self, values: Array) -> Array:
        """Invert `to_physical`, giving infinity outside the support and anything for a constant."""

    def moved(self, by_mean: Array, by_std: Array) -> "Marginal":
        """Give the same family at other moments. Only one whose shape changes has to do so."""
        raise NotImplementedError

    def by_moments(self, z: Array) -> tuple[Array, Array]:
        """Differentiate `to_physical` by the mean and by the std, with the other fixed."""
        if self.is_location_scale:
            return np.ones_like(z), ratio(self.to_physical(z) - self.mean, self.std)
        return self.differenced(lambda moved: moved.to_physical(z))

    def differenced(self, read: Callable[["Marginal"], Array]) -> tuple[Array, Array]:
        """Differentiate a value of it by the mean and by the std. A constant follows its mean."""
        step, still = MOMENT_STEP * self.std, np.zeros_like(self.std)
        by_mean, by_std = (
            read(self.moved(first, second)) - read(self.moved(-first, -second))
            for first, second in ((step, still), (still, step))
        )
        return ratio(by_mean, 2 * step, default=1.0), ratio(by_std, 2 * step)


def score_of(log_below: Array, log_above: Array) -> Array:
    """Find the z with these logarithms of Φ(z) and Φ(−z), from the tail that has the digits."""
    nearer = special.ndtri_exp(np.minimum(log_below, log_above))
    return np.asarray(np.where(log_below < log_above, nearer, -nearer))
