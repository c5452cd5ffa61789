"""A warp is a monotone map of an output, under which a fit finds that output nearer to linear."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array

LOGARITHM = 1e-9  # The power tends to a logarithm as its shape tends to zero.
NO_RATE = 1e-100  # This rate bends nothing, and unlike zero it can divide.
# Past its runs, a warp holds until the logarithm of its slope has changed by this: some tenfold.
_BEYOND = 2.5


class Warp(NamedTuple):
    """The Box–Cox power w = ((1 + rate·Δ)^shape − 1)/(shape·rate) keeps zero, with a slope of one.

    Outside its bounds it goes on straight, so that it is monotone and has no pole. An odd warp
    is w = asinh(rate·Δ)/rate instead, which tames both tails, and needs no shape and no bounds.
    """

    rate: Array
    shape: Array
    least: Array  # These two bound Δ.
    most: Array
    low: Array  # These two are the same bounds in w.
    high: Array
    is_odd: bool = False

    @classmethod
    def over(cls, change: Array, rate: Array | float, shape: Array | float) -> "Warp":
        """Make the warp that holds from zero to each `change`, and some way beyond."""
        rate, shape = np.asarray(rate), np.asarray(shape)
        log, beyond = np.log1p(rate * change), _BEYOND / max(abs(float(shape) - 1), _BEYOND / 2)
        logs = np.array([log.min(initial=0.0) - beyond, log.max(initial=0.0) + beyond])
        changes, ends = np.expm1(logs) / rate, box_cox(logs, rate, shape)
        return cls(rate, shape, changes.min(), changes.max(), ends.min(), ends.max())

    def forward(self, change: Array) -> tuple[Array, Array]:
        """Return w and its slope by Δ."""
        if self.is_odd:
            return np.arcsinh(self.rate * change) / self.rate, 1 / np.hypot(1, self.rate * change)
        inside = np.minimum(np.maximum(change, self.least), self.most)
        log = np.log1p(self.rate * inside)
        slope = np.exp((self.shape - 1) * log)
        return box_cox(log, self.rate, self.shape) + slope * (change - inside), slope

    def inverse(self, warped: Array) -> tuple[Array, Array]:
        """Return Δ and its slope by w. Warps that are not odd may be stacked, one for each w."""
        if self.is_odd is True:
            return np.sinh(self.rate * warped) / self.rate, np.cosh(self.rate * warped)
        inside = np.minimum(np.maximum(warped, self.low), self.high)
        log = np.log1p(self.shape * self.rate * inside) / self.shape
        slope = np.exp((1 - self.shape) * log)
        return np.expm1(log) / self.rate + slope * (warped - inside), slope


def box_cox(log: Array, rate: Array, shape: Array) -> Array:
    """Return w, given the logarithm of 1 + rate·Δ."""
    return np.asarray(np.expm1(shape * log) / (shape * rate))


IDENTITY = Warp.over(np.zeros(1), NO_RATE, 1.0)
