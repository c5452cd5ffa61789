"""Importance sampling draws from a weighted mixture of normal kernels in standard normal space."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from omrel.arrays import Array, Indices, dot, unit

CHUNK = 4096  # A stratified draw has this many points, since a Sobol net needs a power of two.
_STRATIFIED_AXES = 8  # The first axis decides most, and further ones gain little from the net.
_BITS = 30  # SciPy's Sobol points have this many.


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
        self.centres = np.array([kernel.centre for kernel in self.kernels])
        self._spreads = np.array([kernel.spread for kernel in self.kernels])
        self._shaped = [(at, each) for at, each in enumerate(self.kernels) if each.widths.size]

    @classmethod
    def round(cls, centres: Array, spreads: Array | float, shares: Array) -> "Mixture":
        """Make a mixture of kernels that are each as wide in every direction."""
        pairs = zip(centres, np.broadcast_to(spreads, len(centres)), strict=True)
        return cls([Kernel.round(centre, spread) for centre, spread in pairs], shares)

    def blend(self, other: "Mixture", share: float) -> "Mixture":
        """Mix the two, with that `share` going to `other`."""
        shares = np.concatenate([(1 - share) * self.shares, share * other.shares])
        return Mixture([*self.kernels, *other.kernels], shares)

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """Draw independent points by composition: a kernel first, and then a point of it."""
        which = generator.choice(len(self.kernels), size=count, p=self.shares)
        return self._placed(which, generator.standard_normal((count, self.centres.shape[1])))

    def draw_stratified(self, generator: np.random.Generator) -> tuple[Array, Array]:
        """Draw `CHUNK` points, with weights whose sum over a region estimates its probability.

        Draws are independent of each other. Within one, a shifted Sobol net spreads the points
        evenly over the kernels, and along the direction of each kernel's centre.
        """
        size = self.centres.shape[1]
        net = _sobol(min(size, _STRATIFIED_AXES) + 1)
        even = ((net ^ generator.integers(2**_BITS, size=net.shape[1])) + 0.5) / 2**_BITS
        which = np.searchsorted(np.cumsum(self.shares)[:-1], even[:, 0])
        rest = generator.standard_normal((CHUNK, size + 1 - net.shape[1]))
        normals = np.hstack([special.ndtri(even[:, 1:]), rest])
        mirrors = unit(unit(self.centres) - np.eye(1, size))[which]
        points = self._placed(which, normals - 2 * dot(normals, mirrors)[:, None] * mirrors)
        return points, self.weights(points) / CHUNK

    def _placed(self, which: Indices, normals: Array) -> Array:
        points = self.centres[which] + self._spreads[which, None] * normals
        for at, (_, spread, axes, widths) in self._shaped:
            points[which == at] += normals[which == at] @ axes.T * (widths - spread) @ axes
        return np.asarray(points)

    def log_ratios(self, points: Array) -> Array:
        """Return the logarithm of each kernel's density over the standard one: points × kernels."""
        squares = dot(points, points)[:, None]
        apart = squares - 2 * points @ self.centres.T + dot(self.centres, self.centres)
        logs = (squares - apart / self._spreads**2) / 2 - points.shape[1] * np.log(self._spreads)
        for at, (centre, spread, axes, widths) in self._shaped:
            along = np.square((points - centre) @ axes.T)
            logs[:, at] += along @ (spread**-2 - widths**-2) / 2 - np.log(widths / spread).sum()
        return np.asarray(logs)

    def weights(self, points: Array) -> Array:
        """Return the standard density over this one."""
        logs = self.log_ratios(points)
        top = logs.max(axis=1)  # SciPy's logsumexp does the same, in several times as long.
        return np.asarray(np.exp(-top) / (np.exp(logs - top[:, None]) @ self.shares))

    def largest_weight(self) -> float:
        """Bound the weights by one over the share of the kernels that are standard."""
        is_standard = (self._spreads == 1) & ~self.centres.any(axis=1)
        is_standard[[at for at, _ in self._shaped]] = False
        return float(1 / self.shares[is_standard].sum())


@cache
def _sobol(size: int) -> Indices:
    from scipy.stats import qmc  # It is slow to import, and only needed here.

    return np.asarray(qmc.Sobol(size, scramble=False).random(CHUNK) * 2**_BITS, dtype=np.int64)
