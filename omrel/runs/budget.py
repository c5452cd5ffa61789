"""Stops a study before it makes more runs than it may."""

from collections.abc import Iterator, Sequence

import numpy as np

from omrel.arrays import Array, Indices
from omrel.runs.evaluator import CHECKING, Finished, evaluate_at
from omrel.runs.store import RunStore


class OutOfRuns(Exception):
    """The budget is spent. It is none of the errors that a search backs off from."""


class Budget:
    """This layer lies between a store and its evaluator. Runs that a journal replays are free."""

    def __init__(self, store: RunStore, most: int) -> None:
        self._store, self._evaluator, self._most = store, store.evaluator, most

    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        done = 0
        while done < len(points):
            positions = np.arange(done, min(done + self._left(), len(points)))
            for finished in evaluate_at(self._evaluator, points, rows, positions):
                yield finished
                if finished.start == CHECKING:  # one that was not asked for has been counted
                    self._left()
            done += positions.size

    def _left(self) -> int:
        if self._store.runs >= self._most:
            raise OutOfRuns
        return self._most - self._store.runs
