"""What design points say with no further run: how β answers to each moment, and partial factors."""

import numbers
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from omrel.arrays import Array, ratio
from omrel.errors import InputError, unknown_name
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.protocol import LimitStates
from omrel.probability.joint import JointDistribution


class Sensitivities:
    """It gives arrays of rows × `variables`, for the planes `beta` and `alpha`.

    NaN in β gives NaN. A plane cannot tell the slope by a constant, or by variables that move as
    one. Those come from `slopes`, the physical gradients over ‖∇ᵤg‖, and are NaN without them.
    """

    def __init__(
        self,
        joint: JointDistribution,
        variables: tuple[str, ...],
        beta: Array,
        alpha: Array,
        slopes: Array | None = None,
    ) -> None:
        self._joint, self._variables, self._beta, self._given = joint, variables, beta, slopes
        self._rows = np.flatnonzero(np.isfinite(beta))
        self._alpha = alpha[self._rows]
        self._points = beta[self._rows, None] * self._alpha

    @classmethod
    def at(cls, states: LimitStates, found: DesignPoints) -> "Sensitivities":
        """Make them with the slopes that the model has kept from its runs at those points."""
        beta = np.where(found.converged, found.beta, np.nan)
        slopes = ratio(states.kept_slopes(found.points, found.modes), found.slope[:, None])
        return cls(states.joint, states.variables, beta, found.alpha, slopes)

    @cached_property
    def _slopes(self) -> Array:
        slopes = self._joint.physical_gradient(self._points, -self._alpha)
        given = np.nan if self._given is None else self._given[self._rows, : slopes.shape[1]]
        return np.where(np.isnan(slopes) | (self._joint.std == 0), given, slopes)

    @cached_property
    def by_moments(self) -> tuple[Array, Array]:
        """Return dβ by each mean at a fixed std, and by each std at a fixed mean."""
        slopes = self._slopes
        by_mean, by_std = self._joint.moment_gradients(self._points, np.nan_to_num(slopes))
        by_mean = np.where(np.isnan(slopes), np.nan, by_mean)
        by_std = np.where(self._joint.std == 0, 0.0, np.where(np.isnan(slopes), np.nan, by_std))
        unmoved = np.where(np.isinf(self._beta), 0.0, np.nan)
        return self._filled(by_mean, unmoved), self._filled(by_std, unmoved)

    @property
    def design_points(self) -> Array:
        return self._filled(self._joint.to_physical(self._points), np.nan)

    def partial_factors(self, fractiles: Mapping[str, float] | None = None) -> Array:
        characteristic = self.characteristic(fractiles)
        factors = ratio(self._joint.to_physical(self._points), characteristic, np.nan)
        # A resistance helps as it grows in size. With no slope, its side of the median tells.
        helps = np.where(np.isnan(self._slopes), self._shortfall(), self._slopes) * characteristic
        return self._filled(np.where(helps > 0, ratio(1.0, factors, np.inf), factors), np.nan)

    def _shortfall(self) -> Array:
        median = self._joint.to_physical(np.zeros(self._points.shape[1]))
        side = np.sign(self._beta[self._rows, None])
        return np.asarray(side * (median - self._joint.to_physical(self._points)))

    def characteristic(self, fractiles: Any) -> Array:
        if not isinstance(fractiles, Mapping | None):
            raise InputError(
                f"fractiles must map variables to probabilities, not be {fractiles!r}."
            )
        wholes = np.array([name.partition("[")[0] for name in self._variables])
        levels = np.full(wholes.size, np.nan)
        # An element's own entry goes before that of its array.
        for name, level in sorted((fractiles or {}).items(), key=lambda item: "[" in str(item[0])):
            chosen = (wholes == name) | (np.array(self._variables) == name)
            if not chosen.any():
                raise unknown_name(name, "random variable", dict.fromkeys(wholes.tolist()))
            if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
                raise InputError(
                    f"The fractile of '{name}' must be a probability between 0 and 1, such as "
                    f"0.05, not {level!r}."
                )
            levels[chosen] = level
        quantiles = self._joint.from_correlated(special.ndtri(np.nan_to_num(levels, nan=0.5)))
        return np.where(np.isnan(levels), self._joint.mean, quantiles)

    def _filled(self, values: Array, default: Array | float) -> Array:
        result = np.empty((self._beta.size, len(self._variables)))
        result.T[:] = default
        result[self._rows] = values + 0.0
        result.flags.writeable = False
        return result
