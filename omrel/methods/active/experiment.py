"""Active learning knows a model only through a way to run it.

Surrogates are fitted over *features*: the physical random variables, and after them whatever
else differs between the runs, such as a design. So runs at other designs serve too.
"""

import numpy as np

from omrel.arrays import Array, Indices
from omrel.methods.protocol import LimitStates
from omrel.probability.joint import JointDistribution
from omrel.surrogates.frame import Frame, Scales
from omrel.surrogates.runs import Runs

_FAR = 8.0  # A variable that has not changed its sign by this u keeps it.
_CLEAR_OF_ZERO = 4.0  # So does a normal variable that lies so many standard deviations from zero.


class Experiment:
    """It runs some `modes` of a model at one design."""

    def __init__(self, states: LimitStates, modes: Indices, linearizes: bool = True) -> None:
        self.states, self.modes, self._linearizes = states, modes, linearizes
        self.dimension = states.dimension

    def features(self, points: Array) -> Array:
        return self.states.joint.to_physical(points)

    def to_standard(self, features: Array) -> Array:
        return self.states.joint.to_standard(features[:, : self.dimension])

    def standard_gradient(self, points: Array, by_feature: Array) -> Array:
        return self.states.joint.standard_gradient(points, by_feature[:, : self.dimension])

    def frame(self) -> Frame:
        return scales_of(self.states.joint).about(self.features(np.zeros((1, self.dimension)))[0])

    def scatter(self) -> Array:
        """Return about a standard deviation for each feature."""
        return scales_of(self.states.joint).spread * self.states.joint.varies

    def run(self, points: Array) -> Runs:
        """Run one batch, with the model's own gradients if it has any."""
        gradients = np.full((len(points), self.modes.size, self.dimension), np.nan)
        if self._linearizes and self.states.has_gradients:
            gradients = self.states.own_gradients(points, self.modes)
        return Runs(self.features(points), self.states.values(points)[:, self.modes], gradients)


def scales_of(joint: JointDistribution) -> Scales:
    """Go by quantiles, since a heavy tail can have no standard deviation, or a misleading one."""
    levels = np.outer([-_FAR, -2, 0, 2, _FAR], np.ones(joint.varies.size))
    least, low, median, high, most = joint.from_correlated(levels)
    spread = np.where(high > low, (high - low) / 4, np.where(most > least, most - least, 1.0))
    keeps_sign = (least * most > 0) | (np.abs(median) > _CLEAR_OF_ZERO * spread)
    return Scales(spread, np.sign(median) * (keeps_sign & joint.varies))
