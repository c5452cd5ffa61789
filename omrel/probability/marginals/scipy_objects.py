"""Any of SciPy's distributions of one variable, of the older kind or the newer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.probability.marginals.marginal import Marginal, score_of
from omrel.probability.normal import LARGEST_BETA, log_density, pf_of

_LEAST_DISCRETE_TAIL = 1e-15  # SciPy finds most discrete quantiles from 1 − p
_BESIDE = 1e-3  # The quantiles are flat where they do not change over this step in z.


class ScipyMarginal(Marginal):
    """`given` has parameters that broadcast to `shape`."""

    is_smooth = False  # a histogram has kinks, and SciPy's far quantiles are not all to be trusted

    def __init__(self, given: Any, shape: tuple[int, ...], is_discrete: bool) -> None:
        self._given, self._shape, self.is_discrete = given, shape, is_discrete
        is_newer = hasattr(given, "icdf")
        self._quantiles = (
            (partial(_newer_quantile, given.icdf), partial(_newer_quantile, given.iccdf))
            if is_newer
            else (given.ppf, given.isf)
        )
        self._above = given.ccdf if is_newer else given.sf
        self._is_one = np.ndim(given.median()) == 0
        with np.errstate(all="ignore"):
            moments = given.mean(), given.standard_deviation() if is_newer else given.std()
        mean, std = (np.broadcast_to(each, shape).ravel() for each in moments)
        self.has_variance = np.isfinite(std)
        # Heavy tails have no moments, but still need a nominal value and a scale for steps.
        low, median, high = self.to_physical(np.outer([-0.5, 0, 0.5], np.ones(mean.size)))
        super().__init__(
            np.where(np.isfinite(mean), mean, median),
            np.where(self.has_variance, std, np.where(high > low, high - low, 1.0)),
        )
        if is_discrete:  # its mean may be no value that the model can take
            self.nominal = median

    def _apply(self, function: Callable[[Array], Array], values: Array) -> Array:
        with np.errstate(all="ignore"):
            results = function(values.reshape(values.shape[:-1] + self._shape))
        return np.asarray(results, dtype=float).reshape(values.shape)

    def to_physical(self, z: Array) -> Array:
        tail, is_low = pf_of(np.minimum(np.abs(z), LARGEST_BETA)), z < 0
        if self.is_discrete:
            tail = np.maximum(tail, _LEAST_DISCRETE_TAIL)
        if not self._is_one:
            return np.where(is_low, *(self._apply(each, tail) for each in self._quantiles))
        values = np.empty_like(tail)
        with np.errstate(all="ignore"):  # many quantiles are searches, so ask for each just once
            for quantile, chosen in zip(self._quantiles, (is_low, ~is_low), strict=True):
                if chosen.any():
                    values[chosen] = quantile(tail[chosen])
        return values

    def slope(self, z: Array) -> Array:
        if self.is_discrete:
            return np.zeros_like(z, dtype=float)
        below, values, above = self.to_physical(np.array([z - _BESIDE, z, z + _BESIDE]))
        with np.errstate(all="ignore"):
            slope = np.exp(log_density(z) - self._apply(self._given.logpdf, values))
        # No density shows a value that has a probability of its own, as of a load that is often
        # absent. And a value may have been rounded onto an end of the support.
        return np.where(np.isfinite(slope) & (below < values) & (values < above), slope, 0.0)

    def to_standard(self, values: Array) -> Array:
        below, above = self._apply(self._given.cdf, values), self._apply(self._above, values)
        if self.is_discrete:  # Take the middle of the step.
            half = self._apply(self._given.pmf, values) / 2
            below, above = below - half, above + half
        with np.errstate(divide="ignore"):
            return score_of(np.log(below.clip(0)), np.log(above.clip(0)))


def _newer_quantile(quantile: Callable[..., Array], tail: Array) -> Array:
    """SciPy 1.17 means to invert the distribution for a far tail, but makes that call wrongly."""
    try:
        return quantile(tail)
    except TypeError:
        return quantile(tail, method="inversion")
