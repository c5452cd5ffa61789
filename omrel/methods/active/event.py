"""A failure event on the surrogate, in standard normal space."""

import numpy as np

from omrel.arrays import Array, Indices, Mask
from omrel.methods.active.experiment import Experiment
from omrel.methods.active.surrogate import Surrogate
from omrel.probability.events import EventTree
from omrel.surrogates.runs import Runs


class Event:
    """A system of the modes, which also fails wherever the model cannot run."""

    def __init__(
        self,
        tree: EventTree,
        experiment: Experiment,
        surrogate: Surrogate,
        heeded: Mask | None = None,
    ) -> None:
        """Modes that are not `heeded` are taken never to fail."""
        self._tree, self.experiment, self.surrogate = tree, experiment, surrogate
        self.dimension = experiment.dimension
        members = tree.members if heeded is None else tree.members & heeded
        self.columns = np.append(np.flatnonzero(members[experiment.modes]), surrogate.width - 1)

    def margin(self, columns: Array) -> Array:
        """From rows of the surrogate's columns, a value that is negative where the event occurs."""
        modes = columns[:, :-1]
        if modes.shape[1] < self._tree.members.size:
            modes = np.empty((self._tree.members.size, len(columns))).T
            modes[:, self.experiment.modes] = columns[:, :-1]
        return np.asarray(np.minimum(self._tree.margin(modes), columns[:, -1]))

    def governing(self, columns: Array) -> Indices:
        """In each row, the column that sets the margin."""
        is_it = columns[:, self.columns] == self.margin(columns)[:, None]
        return np.asarray(self.columns[is_it.argmax(axis=1)])

    def mean(self, points: Array) -> Array:
        return self.surrogate.mean(self.experiment.features(points), self.columns)

    def posterior(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of each column."""
        features, surrogate = self.experiment.features(points), self.surrogate
        return surrogate.mean(features, self.columns), surrogate.std(features, self.columns)

    def observed(self, runs: Runs) -> Array:
        """True runs as rows of columns."""
        result = np.full((len(runs.values), self.surrogate.width), np.inf)
        result[:, self.columns] = self.surrogate.observed(runs)[:, self.columns]
        return result

    def gradient(self, points: Array, columns: Indices) -> Array:
        by_feature = self.surrogate.gradient(self.experiment.features(points), columns)
        return self.experiment.standard_gradient(points, by_feature)
