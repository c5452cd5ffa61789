"""The map from independent standard normal values u to dependent ones z. Points are rows."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from omrel.arrays import Array, Mask, ratio
from omrel.probability.dependence.conditionals import Conditional


class Link(NamedTuple):
    parent: int
    child: int
    conditional: Conditional


class NormalTransform:
    """It has a matrix for the correlated groups, and links for trees, each after its parent's.

    No variable is in both.
    """

    def __init__(self, size: int, factor: Array | None = None, links: Sequence[Link] = ()) -> None:
        self.factor, self._links = factor, links
        # It says whether a variable's own u has any effect.
        self.is_free: Mask = np.ones(size, dtype=bool)
        self.is_tied: Mask = np.zeros(size, dtype=bool)
        if factor is not None:
            ties = factor != 0
            self.is_free, self.is_tied = ties.any(axis=0), ties.sum(axis=0) + ties.sum(axis=1) != 2
        for parent, child, conditional in links:
            self.is_tied[[parent, child]] = True
            self.is_free[child] = not conditional.is_singular

    @cached_property
    def _inverse(self) -> Array:
        assert self.factor is not None
        if not np.triu(self.factor, 1).any() and self.factor.diagonal().all():
            return np.asarray(linalg.lapack.dtrtri(self.factor, lower=True)[0])
        return np.asarray(linalg.pinv(self.factor) * np.expand_dims(self.factor.any(axis=0), 1))

    @cached_property
    def is_entangled(self) -> Mask:
        """Say whether a variable follows exactly from the others."""
        result: Mask = np.zeros_like(self.is_free)
        if self.factor is not None and not self.factor.any(axis=0).all():
            result = (self.factor * self._inverse.T).sum(axis=1) < 1 - 1e-6
        for parent, child, conditional in self._links:
            result[[parent, child]] |= conditional.is_singular
        return result

    def correlate(self, u: Array) -> Array:
        z = u if self.factor is None else u @ self.factor.T
        z = z.astype(float) if self._links else z
        for parent, child, conditional in self._links:
            z[..., child] = conditional.child(z[..., parent], z[..., child])
        return z

    def decorrelate(self, z: Array) -> Array:
        u = z.copy() if self.factor is None else z @ self._inverse.T
        for parent, child, conditional in self._links:
            u[..., child] = conditional.innovation(z[..., parent], z[..., child])
        return u

    def standard_gradient(self, u: Array, z: Array, by_z: Array) -> Array:
        by_u = by_z if self.factor is None else by_z @ self.factor
        by_u = by_u.copy() if self._links else by_u
        for parent, child, conditional in reversed(self._links):
            by_parent, by_own = conditional.slopes(z[..., parent], u[..., child])
            by_u[..., parent] += by_u[..., child] * by_parent
            by_u[..., child] *= by_own
        return by_u

    def dependent_gradient(self, u: Array, z: Array, by_u: Array) -> Array:
        """Invert `standard_gradient`. Variables that move as one share alike."""
        by_z = by_u.astype(float) if self.factor is None else by_u @ self._inverse
        for parent, child, conditional in self._links:
            by_parent, by_own = conditional.slopes(z[..., parent], u[..., child])
            if conditional.is_singular:
                by_z[..., child] = by_z[..., parent] * by_parent / 2
            else:
                by_z[..., child] = ratio(by_u[..., child], by_own)
            by_z[..., parent] -= by_z[..., child] * by_parent
        return by_z
