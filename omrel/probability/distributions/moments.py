"""The arguments that the named families share: moments, and bounds that cut them off."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from omrel.arrays import Array, ratio
from omrel.errors import InputError, finite_array, flat_like
from omrel.probability.distributions.distribution import Distribution
from omrel.probability.marginals.families import MomentMarginal
from omrel.probability.marginals.marginal import Marginal
from omrel.probability.marginals.truncated import TruncatedMarginal


class MomentDistribution(Distribution):
    """It is a family given by `mean`, and by `std` or `cov`, each a number or an array."""

    _family: ClassVar[type[MomentMarginal]]
    _is_positive: ClassVar[bool] = False

    def __init__(
        self,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        *,
        cov: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        within: ArrayLike | None = None,
        units: str | None = None,
    ) -> None:
        if (std is None) == (cov is None):
            raise InputError(f"{self._title} needs its spread: give either std or cov, not both.")
        self._read(units, mean=mean, std=std, cov=cov, lower=lower, upper=upper, within=within)
        self._is_relative, self._follows_input = cov is not None, mean is None
        self._spread = self._given["cov" if self._is_relative else "std"]
        self._has_bounds = lower is not None or upper is not None
        keeps_shape = self._is_relative or self._family.is_location_scale
        self._changes_shape = self._has_bounds or not keeps_shape
        self._check_parameters()

    @property
    def _title(self) -> str:
        return type(self).__name__

    def _read(self, units: str | None, **given: ArrayLike | None) -> None:
        self.units = units
        self._given = {
            key: _bound(key, self._title, value)
            if key in ("lower", "upper")
            else finite_array(f"The {key} of {self._title}", value)
            for key, value in given.items()
            if value is not None
        }
        shapes = tuple(value.shape for value in self._given.values())
        try:
            self._shape = np.broadcast_shapes(*shapes)
        except ValueError:
            message = f"The shapes of {self._title}'s parameters do not match: {shapes}."
            raise InputError(message) from None

    def _check_parameters(self) -> None:
        title, given = self._title, self._given
        if (self._spread < 0).any():
            spread = "cov" if self._is_relative else "std"
            raise InputError(f"The {spread} of {title} is negative: {self._spread}.")
        if np.any(given.get("within", 1.0) <= 0):
            raise InputError(f"{title} needs a positive within, not {given['within']}.")
        lower, upper = given.get("lower", -np.inf), given.get("upper", np.inf)
        if np.any(lower >= upper):
            raise InputError(f"{title} has lower={lower} at or above upper={upper}.")
        if self._follows_input:
            return
        self._check_mean(title, given["mean"])
        if self._is_relative and ((given["mean"] == 0) & (self._spread > 0)).any():
            raise InputError(f"{title} has a mean of zero, so its cov is no spread. Give std.")
        if self._has_bounds:
            self._build(title, np.broadcast_to(given["mean"], self._shape).ravel(), self._shape)

    def _check_mean(self, what: str, mean: Array) -> None:
        if self._is_positive and (mean <= 0).any():
            raise InputError(f"{what} needs a positive mean, not {mean}.")

    def _marginal(self, name: str, current: Array) -> Marginal:
        what = f"{self._title} variable '{name}'"
        mean = flat_like(f"The mean of '{name}'", self._given.get("mean", current), current.shape)
        self._check_mean(what, mean)
        marginal = self._build(what, mean, current.shape)
        if self._follows_input:  # a cut moves the mean, but must not move the design
            marginal.nominal = mean
        return marginal

    def _build(self, what: str, mean: Array, shape: tuple[int, ...]) -> Marginal:
        spread = flat_like(f"The spread of {what}", self._spread, shape)
        whole = self._family(mean, spread * np.abs(mean) if self._is_relative else spread)
        if not self._has_bounds and "within" not in self._given:
            return whole
        lower, upper, within = (
            flat_like(f"The {key}= of {what}", np.asarray(self._given.get(key, default)), shape)
            for key, default in (("lower", -np.inf), ("upper", np.inf), ("within", np.nan))
        )
        cut = TruncatedMarginal(whole, lower, upper, within if "within" in self._given else None)
        for at in np.flatnonzero(cut.is_empty):
            raise InputError(
                f"{what} has no probability between its bounds, {cut.lower[at]:g} and "
                f"{cut.upper[at]:g}, at a mean of {mean[at]:g} and a std of {whole.std[at]:g}."
            )
        return cut

    def _by_current(self, marginal: Marginal, z: Array) -> Array:
        if not self._changes_shape:
            if self._is_relative:
                return ratio(marginal.to_physical(z), marginal.nominal, default=1.0)
            return np.ones_like(z)
        by_mean, by_std = marginal.by_moments(z)
        if isinstance(marginal, TruncatedMarginal) and self._is_relative:
            by_mean = by_mean + by_std * ratio(marginal.whole.std, marginal.nominal)
        return by_mean

    def __repr__(self) -> str:
        parts = [f"{key}={value.tolist()}" for key, value in self._given.items()]
        units = [f"units={self.units!r}"] if self.units else []
        return f"{self._title}({', '.join(parts + units)})"


def _bound(side: str, title: str, given: ArrayLike) -> Array:
    """Infinity leaves that side open, as some elements of an array may want."""
    try:
        bound = np.array(given, dtype=float)
    except (TypeError, ValueError):
        bound = np.array(np.nan)
    if np.isnan(bound).any():
        raise InputError(f"The {side} bound of {title} must be numbers, not {given!r}.")
    return bound
