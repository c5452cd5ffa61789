"""The surrogate gives a failure event in standard normal space."""

import numpy as np

from omrel.arrays import Array, Indices, Mask
from omrel.methods.active.experiment import Experiment
from omrel.methods.active.surrogate import GlobalSurrogate
from omrel.probability.events import EventTree
from omrel.surrogates.runs import Runs


class SurrogateEvent:
    """It is a system of the modes, which also fails wherever the model cannot run."""

    def __init__(
        self,
        tree: EventTree,
        experiment: Experiment,
        surrogate: GlobalSurrogate,
        heeded: Mask | None = None,
    ) -> None:
        """Modes that are not `heeded` are taken never to fail."""
        self._tree, self.experiment, self.surrogate = tree, experiment, surrogate
        self.dimension = experiment.dimension
        members = tree.members if heeded is None else tree.members & heeded
        self.columns = np.append(np.flatnonzero(members[experiment.modes]), surrogate.width - 1)

    def margin(self, columns: Array) -> Array:
        """Turn each row of the surrogate's columns into a value that is negative in the event."""
        modes = columns[:, :-1]
        if modes.shape[1] < self._tree.members.size:
            modes = np.empty((self._tree.members.size, len(columns))).T
            modes[:, self.experiment.modes] = columns[:, :-1]
        return np.asarray(np.minimum(self._tree.margin(modes), columns[:, -1]))

    def governing(self, columns: Array) -> Indices:
        """Return the column that sets the margin in each row."""
        is_it = columns[:, self.columns] == self.margin(columns)[:, None]
        return np.asarray(self.columns[is_it.argmax(axis=1)])

    def mean(self, points: Array) -> Array:
        return self.surrogate.mean(self.experiment.features(points), self.columns)

    def posterior(self, points: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of each column."""
        features, surrogate = self.experiment.features(points), self.surrogate
        return surrogate.mean(features, self.columns), surrogate.std(features, self.columns)

    def observed(self, runs: Runs) -> Array:
        """Return true runs as rows of columns."""
        result = np.full((len(runs.values), self.surrogate.width), np.inf)
        result[:, self.columns] = self.surrogate.observed(runs)[:, self.columns]
        return result

    def gradient(self, points: Array, columns: Indices) -> Array:
        by_feature = self.surrogate.gradient(self.experiment.features(points), columns)
        return self.experiment.standard_gradient(points, by_feature)
