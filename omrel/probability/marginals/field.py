"""From the modes of a random field to its values."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, ratio
from omrel.probability.marginals.marginal import Marginal
from omrel.probability.normal import FARTHEST


class FieldMap(NamedTuple):
    """Each point's z is a sum of orthogonal `shapes`, times standard normal variables."""

    modes: slice  # They lie here among the variables.
    points: slice  # They lie here among the elements.
    shapes: Array  # They are points × modes.
    marginal: Marginal

    def scores(self, variables: Array) -> Array:
        return np.asarray(variables[..., self.modes] @ self.shapes.T)

    def values(self, variables: Array) -> Array:
        return self.marginal.to_physical(self.scores(variables))

    def mode_gradient(self, variables: Array, by_value: Array) -> Array:
        return np.asarray((by_value * self.marginal.slope(self.scores(variables))) @ self.shapes)

    def scores_of(self, values: Array) -> Array:
        scores = self.marginal.to_standard(values).clip(-FARTHEST, FARTHEST)
        return np.where(self.marginal.std > 0, scores, 0.0)

    def nearest_modes(self, values: Array) -> Array:
        return np.asarray(self.scores_of(values) @ self._dual)

    def value_gradient(self, values: Array, by_mode: Array) -> Array:
        """Find the least gradient by the scores with these slopes by the modes.

        It is returned as a gradient by the values.
        """
        return ratio(by_mode @ self._dual.T, self.marginal.slope(self.scores_of(values)))

    @property
    def _dual(self) -> Array:
        """Return the transposed pseudo-inverse of the shapes, over the points that scatter."""
        varies = self.marginal.std > 0
        if varies.all():
            return ratio(self.shapes, np.einsum("ij,ij->j", self.shapes, self.shapes))
        return np.linalg.pinv(self.shapes * varies[:, None], 1e-10).T
