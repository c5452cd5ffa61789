"""Every fit learns from the same container of runs."""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, Mask


class Runs(NamedTuple):
    """Each row is one run, of one output or of several along a second axis.

    A failed run has NaN for its values, and so has a gradient that is unknown.
    """

    points: Array  # They are runs × inputs.
    values: Array  # They are runs, or runs × outputs.
    gradients: Array  # They are runs × inputs, or runs × outputs × inputs.

    @property
    def has_failed(self) -> Mask:
        return np.asarray(np.isnan(self.values).any(axis=tuple(range(1, self.values.ndim))))

    @property
    def has_gradient(self) -> Mask:
        """Tell which runs have the whole gradient of every output."""
        axes = tuple(range(1, self.gradients.ndim))
        return np.asarray(np.isfinite(self.gradients).all(axis=axes))

    def take(self, rows: Indices | Mask | slice | list[int] | int | np.integer | None) -> "Runs":
        """A single number drops the axis of the runs, and None adds one."""
        return Runs(*(part[rows] for part in self))

    def joined(self, more: "Runs") -> "Runs":
        return Runs(*map(np.concatenate, zip(self, more, strict=True)))

    def of_outputs(self, outputs: Indices | int) -> "Runs":
        """Keep these of several outputs. A single number drops their axis."""
        return Runs(self.points, self.values[:, outputs], self.gradients[:, outputs])

    def without_gradients(self, rows: Indices | Mask) -> "Runs":
        gradients = self.gradients.copy()
        gradients[rows] = np.nan
        return self._replace(gradients=gradients)
