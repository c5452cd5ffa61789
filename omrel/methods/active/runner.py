"""Active learning makes its true runs within a budget and in batches, and counts failures."""

import numpy as np

from omrel.arrays import Array, Mask
from omrel.methods.active.experiment import Experiment
from omrel.methods.protocol import failed_run
from omrel.surrogates.runs import Runs


class Runner:
    """Its `experiment` may be replaced by one at another design.

    Points count against the budget even if a cache or a journal answers them, so that a study
    that is replayed takes the same steps.
    """

    def __init__(self, experiment: Experiment, most: int, on_error: str, kept_back: int = 0):
        """Of `most` runs, `kept_back` are for those that the model makes of its own accord."""
        self.experiment, self._on_error = experiment, on_error
        self._most, self._kept_back = most - kept_back, kept_back
        self.points = self.failed_runs = 0
        self.visited = np.zeros((0, experiment.dimension))  # These points are in u.
        self._runs_before = experiment.states.runs

    @property
    def left(self) -> int:
        """Count the points that are left.

        Each can take several runs where equalities are solved.
        """
        runs = self.experiment.states.runs - self._runs_before - self._kept_back
        runs_each = max(runs // max(self.points, 1), 1)
        return max(self._most - max(self.points, runs), 0) // runs_each

    def batch(self, wanted: int) -> int:
        """Round up, so that no worker idles."""
        workers = self.experiment.states.workers
        return min(-(-wanted // workers) * workers, self.left)

    def run(self, points: Array, may_fail: Mask | bool = False) -> Runs:
        runs = self.experiment.run(points)
        self.points, self.visited = self.points + len(points), np.vstack([self.visited, points])
        if self.counts_failures:
            self.failed_runs += int(runs.has_failed.sum())
        elif (is_fatal := runs.has_failed & np.logical_not(may_fail)).any():
            error = failed_run(self.experiment.states, points[np.argmax(is_fatal)])
            error.add_note("To count failed runs as failures instead, pass on_error='fail'.")
            raise error
        return runs

    @property
    def counts_failures(self) -> bool:
        return self._on_error == "fail"
