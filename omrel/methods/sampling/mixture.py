"""A sampling density in standard normal space: a weighted mixture of normal kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array, dot


class Kernel(NamedTuple):
    """Its standard deviation is `widths` along the orthonormal `axes`, and `spread` elsewhere."""

    centre: Array
    spread: float
    axes: Array
    widths: Array

    @classmethod
    def round(cls, centre: Array, spread: float = 1.0) -> "Kernel":
        return cls(centre, spread, np.zeros((0, centre.size)), np.zeros(0))


class Mixture:
    def __init__(self, kernels: Sequence[Kernel], shares: Array) -> None:
        self.kernels = [kernel for kernel, share in zip(kernels, shares, strict=True) if share > 0]
        self.shares = shares[shares > 0] / shares.sum()
        self._centres = np.array([kernel.centre for kernel in self.kernels])
        self._spreads = np.array([kernel.spread for kernel in self.kernels])
        self._shaped = [(at, each) for at, each in enumerate(self.kernels) if each.widths.size]

    def blend(self, other: "Mixture", share: float) -> "Mixture":
        """With that `share` going to `other`."""
        shares = np.concatenate([(1 - share) * self.shares, share * other.shares])
        return Mixture([*self.kernels, *other.kernels], shares)

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """By composition: a kernel first, and then a point of it."""
        which = generator.choice(len(self.kernels), size=count, p=self.shares)
        normals = generator.standard_normal((count, self._centres.shape[1]))
        points = self._centres[which] + self._spreads[which, None] * normals
        for at, (_, spread, axes, widths) in self._shaped:
            points[which == at] += normals[which == at] @ axes.T * (widths - spread) @ axes
        return np.asarray(points)

    def log_ratios(self, points: Array) -> Array:
        """The logarithm of each kernel's density over the standard one: points × kernels."""
        squares = dot(points, points)[:, None]
        apart = squares - 2 * points @ self._centres.T + dot(self._centres, self._centres)
        logs = (squares - apart / self._spreads**2) / 2 - points.shape[1] * np.log(self._spreads)
        for at, (centre, spread, axes, widths) in self._shaped:
            along = np.square((points - centre) @ axes.T)
            logs[:, at] += along @ (spread**-2 - widths**-2) / 2 - np.log(widths / spread).sum()
        return np.asarray(logs)

    def weights(self, points: Array) -> Array:
        """The standard density over this one."""
        if not len(points):
            return np.zeros(0)
        logs = special.logsumexp(self.log_ratios(points) + np.log(self.shares), axis=1)
        return np.asarray(np.exp(-logs))

    def largest_weight(self) -> float:
        """A bound on the weights: one over the share of the kernels that are standard."""
        is_standard = (self._spreads == 1) & ~self._centres.any(axis=1)
        is_standard[[at for at, _ in self._shaped]] = False
        return float(1 / self.shares[is_standard].sum())
