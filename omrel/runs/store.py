"""Keeps every run and gradient, so that no point is run twice, and counts them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from omrel.arrays import Array, Indices, point_key
from omrel.log import log_batch
from omrel.runs.evaluator import CHECKING, Evaluator, Finished
from omrel.runs.launches import Launches

_SAMPLED_FAILURES_KEPT = 100


@dataclass
class Run:
    point: Array
    values: Array | None  # They are None if the run failed.
    error: str = ""
    gradients: dict[int, Array] = field(default_factory=dict)  # The keys are output rows.


class RunStore:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.runs = 0
        self.answers = 0  # It counts the points that were run or replayed.
        self.gradients = 0
        self.last_error = ""
        self._steps = Counter[str]()
        self._kept: dict[bytes, Run] = {}

    @property
    def launches(self) -> Launches:
        return Launches(self.runs, self._steps)

    def take_count_from(self, other: "RunStore") -> None:
        """Count another store's runs of the same model as this one's, and no longer as its own."""
        self.runs, self.gradients = self.runs + other.runs, self.gradients + other.gradients
        self._steps = self._steps + other._steps
        other.runs, other.gradients, other._steps = 0, 0, Counter()

    def forget(self) -> None:
        self._kept.clear()

    def forget_failures(self) -> None:
        self._kept = {key: run for key, run in self._kept.items() if not run.error}

    def kept(self) -> list[Run]:
        return list(self._kept.values())

    def lookup(self, point: Array) -> Run | None:
        return self._kept.get(point_key(point))

    def fetch(self, points: Array, rows: Indices | None = None) -> list[Run]:
        """Return each point's run, with the gradient of `rows[i]`. What is new is one batch."""
        keys = [point_key(point) for point in points]
        missing: dict[bytes, tuple[Array, set[int]]] = {}
        for position, key in enumerate(keys):
            run, row = self._kept.get(key), None if rows is None else int(rows[position])
            if run is None or not (row is None or run.error or row in run.gradients):
                wanted = missing.setdefault(key, (points[position], set()))[1]
                wanted.update(() if row is None else (row,))
        if missing:
            new_points = np.array([point for point, _ in missing.values()])
            new_rows = [np.array(sorted(wanted), dtype=int) for _, wanted in missing.values()]
            ended: list[Finished] = []
            try:
                for finished in self._counted(new_points, new_rows):
                    ended.append(finished)
            finally:
                for finished in _in_order(ended):
                    self._keep(finished, new_points, new_rows)
        return [self._kept[key] for key in keys]

    def sample(self, points: Array) -> Array | None:
        """Return outputs as rows, with NaN where a run failed, or None if all did.

        Nothing but errors is kept.
        """
        result, failures = None, []
        for finished in self._counted(points, None):
            if finished.values is None:
                failures.append(finished)
            elif len(finished.values) == len(points):
                result = finished.values
            else:
                if result is None:
                    result = np.full((len(points), finished.values.shape[1]), np.nan)
                result[finished.start : finished.start + len(finished.values)] = finished.values
        for finished in _in_order(failures)[:_SAMPLED_FAILURES_KEPT]:
            if len(self._kept) < 100_000:
                self._keep(finished, points, None)
        return result

    def _counted(self, points: Array, rows: Sequence[Indices] | None) -> Iterator[Finished]:
        runs, gradients = self.runs, self.gradients
        try:
            yield from self._tallied(self.evaluator.evaluate(points, rows))
        finally:
            log_batch(self.runs - runs, self.gradients - gradients)

    def _tallied(self, batch: Iterator[Finished]) -> Iterator[Finished]:
        for finished in batch:
            if not finished.replayed:
                self.runs += finished.size
                self.gradients += finished.gradient is not None
                # They go in a new counter, since earlier `launches` hold the old one.
                if finished.steps:
                    self._steps = self._steps + Counter(finished.steps)
            if finished.start != CHECKING:
                self.answers += finished.size
                self.last_error = finished.error or self.last_error
                yield finished

    def _keep(self, finished: Finished, points: Array, rows: Sequence[Indices] | None) -> None:
        block = [None] if finished.values is None else finished.values
        for point, values in zip(points[finished.start :], block, strict=False):
            run = self._kept.setdefault(point_key(point), Run(point.copy(), values))
            if values is None:
                run.values, run.error = None, finished.error
            elif finished.gradient is not None and rows is not None:
                run.gradients.update(
                    zip(rows[finished.start].tolist(), finished.gradient, strict=True)
                )


def _in_order(ended: list[Finished]) -> list[Finished]:
    """Order them as asked for, so that nothing later depends on which worker was first."""
    return sorted(ended, key=lambda finished: finished.start)
