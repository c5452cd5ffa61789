"""What every entry of `random` offers, and SciPy's objects as such entries."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.errors import InputError, flat_like
from omrel.probability.marginals.marginal import Marginal
from omrel.probability.marginals.scipy_objects import ScipyMarginal


class Distribution(ABC):
    """It says how one named variable scatters."""

    units: str | None = None
    _follows_input = False  # It says whether the mean is the input's current value.
    _changes_shape = False  # It says whether the standardized variable changes as it follows.
    _shape: tuple[int, ...] = ()  # The parameters have this shape.
    _origin = ""  # It names the file and row that it was read from, if any.

    @abstractmethod
    def _marginal(self, name: str, current: Array) -> Marginal:
        """Return the distribution of a variable whose value, with its shape, is now `current`."""

    def _by_current(self, marginal: Marginal, z: Array) -> Array:
        """Differentiate the physical value by the input that it follows, at fixed z."""
        return np.zeros_like(z)

    def _error(self, text: str) -> InputError:
        """Make an error for a fault that shows only beside the model."""
        return InputError(f"{self._origin}: {text}" if self._origin else text)


class _FromScipy(Distribution):
    def __init__(self, name: str, given: Any, is_discrete: bool) -> None:
        self._given, self._is_discrete = given, is_discrete
        with np.errstate(all="ignore"):
            median = given.median()
        if not np.isfinite(median).all():
            raise InputError(f"The scipy.stats distribution of '{name}' has invalid parameters.")
        self._shape = np.shape(median)

    def _marginal(self, name: str, current: Array) -> Marginal:
        flat_like(f"The distribution of '{name}'", np.zeros(self._shape), current.shape)
        fits = int(np.prod(self._shape)) == current.size
        return ScipyMarginal(self._given, self._shape if fits else current.shape, self._is_discrete)

    def __repr__(self) -> str:
        given = self._given
        if hasattr(given, "icdf"):
            return " ".join(str(given).split())
        named = (f"{key}={value}" for key, value in getattr(given, "kwds", {}).items())
        family = getattr(given, "dist", given)
        title = family.name if family.name != "Distribution" else type(family).__name__
        return f"{title}({', '.join([*map(str, getattr(given, 'args', ())), *named])})"


def as_distribution(name: str, given: object) -> Distribution:
    if isinstance(given, Distribution):
        return given
    from scipy import stats  # It is slow to import, and only needed here.

    family: Any = getattr(given, "dist", given)
    if isinstance(family, (stats.rv_continuous, stats.rv_discrete)):
        if family is not given or not _needs_parameters(family, vars(stats)):
            return _FromScipy(name, given, isinstance(family, stats.rv_discrete))
    elif hasattr(given, "icdf") and hasattr(given, "iccdf") and not isinstance(given, type):
        # SciPy does not export the base classes of its newer objects.
        kinds = {kind.__name__ for kind in type(given).__mro__}
        return _FromScipy(name, given, "DiscreteDistribution" in kinds)
    raise InputError(
        f"random['{name}'] is {given!r}. Give a distribution of one variable with its parameters, "
        "such as omrel.Normal(mean, std) or scipy.stats.beta(2, 5)."
    )


def _needs_parameters(family: Any, stock: dict[str, Any]) -> bool:
    """A histogram is complete as it is, but `stats.norm` was meant to be called."""
    return bool(family.numargs or family is stock.get(family.name))
