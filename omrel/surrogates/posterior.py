"""Every fit answers through one interface, whichever way it was made."""

from typing import Protocol

from omrel.arrays import Array, Indices


class Posterior(Protocol):
    """It says what the runs imply about one or more outputs, at points that are given as rows."""

    def mean(self, points: Array) -> Array:
        """Return the posterior mean: points × outputs."""

    def std(self, points: Array) -> Array:
        """Return the posterior standard deviation: points × outputs."""

    def gradient(self, points: Array, outputs: Indices) -> Array:
        """Return the gradient of the mean of `outputs[i]` at `points[i]`."""

    def correlation(self, points: Array) -> Array:
        """Return the correlation of the errors at the points, which the outputs share."""

    def warped(self, values: Array) -> Array:
        """Put true values on the scale of the mean. That keeps their signs."""
        return values
