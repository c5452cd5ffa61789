"""All the modes of a response surface share their runs."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, norm
from omrel.methods.first_order.search import SearchStatus
from omrel.methods.protocol import LimitStates


class TooManyRuns(Exception):
    """The next batch would pass `max_runs`."""


class Outcome(NamedTuple):
    """It says how one mode's search ended. A converged `point` lies on g = 0."""

    status: SearchStatus
    point: Array
    gradient: Array | None = None
    error: float = np.nan


# A search yields the points that it wants run, and finds them in `SurfaceRuns` when it goes on.
Search = Generator[Array, None, Outcome]
SearchFrom = Callable[[int, Array], Search]  # It takes a mode and a start.


class SurfaceRuns:
    """It keeps every run so far. Its points leave out the variables that are constants."""

    def __init__(self, states: LimitStates, most: int) -> None:
        self.states, self.most = states, most
        self.varies = states.joint.varies
        self.dimension = int(self.varies.sum())
        self.points = np.zeros((0, self.dimension))  # These are the good runs only.
        self.stars = np.zeros((0, self.dimension))  # These are the centres of axial stages.
        self._values: list[Array] = []
        self._rows: dict[bytes, int | None] = {}  # A failed run has None.

    def whole(self, points: Array) -> Array:
        """Fill in a zero for each constant."""
        result = np.zeros((*points.shape[:-1], self.varies.size))
        result[..., self.varies] = points
        return result

    def fit_in(self, points: Array) -> bool:
        return len(self._rows) + len(self._new(points)) <= self.most

    def _new(self, points: Array) -> dict[bytes, Array]:
        return {p.tobytes(): p for p in points + 0.0 if p.tobytes() not in self._rows}

    def add(self, points: Array) -> None:
        if not self.fit_in(points):
            raise TooManyRuns
        if new := self._new(points):
            batch = np.array(list(new.values()))
            values = self.states.values(self.whole(batch))
            good = np.asarray(np.isfinite(values).all(axis=1))
            for key, row, is_good in zip(new, values, good, strict=True):
                self._rows[key] = len(self._values) if is_good else None
                self._values += [row] if is_good else []
            self.points = np.concatenate([self.points, batch[good]])

    def failed(self, points: Array) -> Array:
        return np.array([self._rows.get(p.tobytes(), 0) is None for p in points + 0.0], dtype=bool)

    def values(self, points: Array) -> Array:
        """Return every mode at each point, with NaN for a failed run."""
        self.add(points)
        rows = [self._rows[point.tobytes()] for point in points + 0.0]
        blank = np.full(len(self.states.modes), np.nan)
        found = [blank if row is None else self._values[row] for row in rows]
        return np.array(found).reshape(len(points), blank.size)

    def column(self, mode: int) -> Array:
        """Return one mode at `points`."""
        return np.array([row[mode] for row in self._values])

    def resolution(self, mode: int) -> float:
        """Return the last decimal place of a mode's values near zero, if they were rounded; else
        zero."""
        values = np.unique(self.column(mode))
        changes = np.diff(np.sort(values[np.argsort(np.abs(values))[:4]]))
        if not changes.size or changes.min() < 1e-290:
            return 0.0
        places = 10.0 ** (np.floor(np.log10(1.01 * changes.min())) - np.arange(5))
        counts = changes / places[:, None]
        is_whole = (np.abs(counts - counts.round()) < 1e-4) & (counts < 1e10)
        return float(places[is_whole.all(axis=1)].max(initial=0.0))

    def nearest(self, point: Array) -> Array:
        return np.asarray(self.points[norm(self.points - point).argmin()])

    def around(self, centre: Array, steps: Array) -> Generator[Array, None, Array]:
        """Ask for runs at `steps` from `centre`, and turn each that fails back and inwards.

        Return the points last tried, of which some may still have failed.
        """
        steps = steps.copy()
        for attempt in range(4):
            yield centre + steps
            failed = self.failed(centre + steps)
            if not failed.any() or attempt == 3:
                break
            steps[failed] *= -0.45
        return np.asarray(centre + steps)

    def finish(self, task: Generator[Array, None, Array]) -> Array:
        """Run all that one task asks for, and return its result."""
        try:
            while True:
                self.add(next(task))
        except StopIteration as end:
            return np.asarray(end.value)


class WideDifferences:
    """It is a model whose gradients are central differences over steps that outlast rounding."""

    _STEP = 0.1

    def __init__(self, model: Any, varies: Array) -> None:
        self._model, self._varies = model, varies

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # a copy asks before it has a model
            raise AttributeError(name)
        return getattr(self._model, name)

    def mode_values(self, points: Array, modes: Indices) -> Array:
        distinct, rows = np.unique(points, axis=0, return_inverse=True)
        return np.asarray(self._model.values(distinct)[rows.ravel(), modes])

    def gradients(self, points: Array, modes: Indices) -> Array:
        steps = self._STEP * np.eye(self._varies.size)[self._varies]
        around = points[:, None] + np.concatenate([steps, -steps])
        values = self.mode_values(around.reshape(-1, steps.shape[1]), modes.repeat(2 * len(steps)))
        up, down = values.reshape(len(points), 2, len(steps)).transpose(1, 0, 2)
        result = np.zeros(points.shape)
        result[:, self._varies] = (up - down) / (2 * self._STEP)
        return result
