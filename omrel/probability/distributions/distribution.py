"""The distributions that users name, always by the moments of the variable itself."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from omrel.arrays import Array, ratio
from omrel.errors import InputError, finite_array, flat_like
from omrel.probability.marginals import families as marginals
from omrel.probability.marginals.families import Marginal


class Distribution(ABC):
    """How one named variable scatters."""

    units: str | None = None
    _follows_input = False  # whether the mean is the input's current value
    _shape: tuple[int, ...] = ()  # of the parameters

    @abstractmethod
    def _marginal(self, name: str, current: Array) -> Marginal:
        """The distribution of a variable whose value, with its shape, is now `current`."""


class MomentDistribution(Distribution):
    """A family given by `mean`, and by `std` or `cov`; each a number or an array.

    With no mean, the variable scatters about its input's current value. That is how a design
    variable becomes random. `units` are those of `mean` and `std`; the default is the input's.
    """

    _family: ClassVar[type[Marginal]]
    _is_positive: ClassVar[bool] = False

    def __init__(
        self,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        *,
        cov: ArrayLike | None = None,
        units: str | None = None,
    ) -> None:
        family = type(self).__name__
        if (std is None) == (cov is None):
            raise InputError(f"{family} needs its spread: give either std or cov, not both.")
        self._is_relative = cov is not None
        spread_name = "cov" if self._is_relative else "std"
        self._spread = finite_array(f"The {spread_name} of {family}", std if cov is None else cov)
        if (self._spread < 0).any():
            raise InputError(f"The {spread_name} of {family} is negative: {self._spread}.")
        self._mean = None if mean is None else finite_array(f"The mean of {family}", mean)
        self._follows_input = mean is None
        self._shape = _common_shape(family, self._mean, self._spread)
        self.units = units
        if self._mean is not None:
            self._check_mean(family, self._mean)
            if self._is_relative and ((self._mean == 0) & (self._spread > 0)).any():
                raise InputError(f"{family} has a mean of zero, so its cov is no spread. Give std.")

    def _check_mean(self, what: str, mean: Array) -> None:
        if self._is_positive and (mean <= 0).any():
            raise InputError(f"{what} needs a positive mean, not {mean}.")

    def _marginal(self, name: str, current: Array) -> Marginal:
        mean = current if self._mean is None else self._mean
        mean = flat_like(f"The mean of '{name}'", mean, current.shape)
        self._check_mean(f"{type(self).__name__} variable '{name}'", mean)
        spread = flat_like(f"The spread of '{name}'", self._spread, current.shape)
        return self._family(mean, spread * np.abs(mean) if self._is_relative else spread)

    @property
    def _changes_shape(self) -> bool:
        """Whether the standardized variable changes when the mean moves."""
        return not (self._is_relative or self._family.is_shift_family)

    def _by_mean(self, marginal: Marginal, z: Array) -> Array:
        """The derivative of the physical value by the mean, at fixed z."""
        if self._is_relative:
            return ratio(marginal.to_physical(z), marginal.mean, default=1.0)
        if self._family.is_shift_family:
            return np.ones_like(z)
        step = 1e-5 * marginal.mean
        up, down = (self._family(marginal.mean + each, marginal.std) for each in (step, -step))
        return np.asarray((up.to_physical(z) - down.to_physical(z)) / (2 * step))

    def __repr__(self) -> str:
        given = {"mean": self._mean, "cov" if self._is_relative else "std": self._spread}
        return _call_text(self, given)


class Normal(MomentDistribution):
    """A normal variable."""

    _family = marginals.NormalMarginal


class Lognormal(MomentDistribution):
    """A lognormal variable, by its own mean and spread and not those of its logarithm."""

    _family = marginals.LognormalMarginal
    _is_positive = True


class Gumbel(MomentDistribution):
    """A type I extreme value variable, for largest values."""

    _family = marginals.GumbelMarginal


class Weibull(MomentDistribution):
    """A two-parameter Weibull variable, for smallest values."""

    _family = marginals.WeibullMarginal
    _is_positive = True


class Gamma(MomentDistribution):
    """A gamma variable."""

    _family = marginals.GammaMarginal
    _is_positive = True


class Uniform(Distribution):
    """A variable spread evenly between two bounds."""

    def __init__(self, *, lower: ArrayLike, upper: ArrayLike, units: str | None = None) -> None:
        self._lower = finite_array("The lower bound of Uniform", lower)
        self._upper = finite_array("The upper bound of Uniform", upper)
        self._shape = _common_shape("Uniform", self._lower, self._upper)
        if (self._lower > self._upper).any():
            raise InputError(f"Uniform has lower={self._lower} above upper={self._upper}.")
        self.units = units

    def _marginal(self, name: str, current: Array) -> Marginal:
        ends = (self._lower, self._upper)
        return marginals.UniformMarginal(
            *(flat_like(f"A bound of '{name}'", end, current.shape) for end in ends)
        )

    def __repr__(self) -> str:
        return _call_text(self, {"lower": self._lower, "upper": self._upper})


class _Frozen(Distribution):
    def __init__(self, name: str, frozen: Any) -> None:
        self._frozen = frozen
        median = frozen.median()
        if not np.isfinite(median).all():
            raise InputError(f"The scipy.stats distribution of '{name}' has invalid parameters.")
        self._shape = np.shape(median)

    def _marginal(self, name: str, current: Array) -> Marginal:
        flat_like(f"The distribution of '{name}'", np.zeros(self._shape), current.shape)
        fits = int(np.prod(self._shape)) == current.size
        return marginals.ScipyMarginal(self._frozen, self._shape if fits else current.shape)


def as_distribution(name: str, given: object) -> Distribution:
    if isinstance(given, Distribution):
        return given
    from scipy import stats  # slow to import, and only needed here

    if isinstance(getattr(given, "dist", None), stats.rv_continuous):
        return _Frozen(name, given)
    raise InputError(
        f"random['{name}'] is {given!r}. Give a distribution, such as omrel.Normal(mean, std) "
        "or a frozen continuous one from scipy.stats."
    )


def _common_shape(family: str, first: Array | None, second: Array) -> tuple[int, ...]:
    shapes = (() if first is None else first.shape, second.shape)
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"The shapes of {family}'s parameters do not match: {shapes}.") from None


def _call_text(distribution: Distribution, given: dict[str, Array | None]) -> str:
    parts = [f"{key}={value.tolist()}" for key, value in given.items() if value is not None]
    units = [f"units={distribution.units!r}"] if distribution.units else []
    return f"{type(distribution).__name__}({', '.join(parts + units)})"
