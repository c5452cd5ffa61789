"""Runs many points in one solve, for a model whose factory takes `num_nodes`."""

from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError
from omrel.runs.comparison import disagreement
from omrel.runs.evaluator import CHECKING, Finished, Port, wants_gradients
from omrel.runs.problem.factories import (
    as_problem,
    fresh_problem,
    is_factory,
    is_the_users,
    takes_num_nodes,
)
from omrel.runs.problem.problem_evaluator import ProblemEvaluator

# A request is made up of these and never padded, since each node is a run.
_NODE_COUNTS = (256, 64, 16, 4, 1)
_FEWEST = _NODE_COUNTS[-2]
_MEND = "To run one point at a time, pass `lambda: factory(num_nodes=1)`."


def evaluator_for(source: Any) -> ProblemEvaluator:
    problem = as_problem(source)
    if takes_num_nodes(source):
        return BatchEvaluator(problem, source)
    return ProblemEvaluator(problem, is_on_loan=is_the_users(problem) and not is_factory(source))


class BatchEvaluator(ProblemEvaluator):
    """The model of one node gives the names, the settings and the gradients."""

    vectorized = True

    def __init__(self, problem: Any, factory: Callable[..., Any]) -> None:
        super().__init__(problem)
        self._factory = factory
        self._warn_of_recorders("in batches")
        self._wide: dict[int, _Nodes] = {}
        self._checked_spread = 0.0  # The nodes were this far apart when they proved independent.
        self._has_led_in = False

    @classmethod
    def from_factory(cls, factory: Callable[..., Any]) -> "BatchEvaluator":
        return cls(fresh_problem(factory), factory)

    def input(self, name: str, units: str | None = None, elements: Indices | None = None) -> Port:
        port = super().input(name, units, elements)
        if (self._nodes(_FEWEST).places[:, self.input_places] < 0).any():
            raise InputError(f"'{name}' must have the nodes on its first axis, or none. {_MEND}")
        return port

    def output(self, name: str, units: str | None = None, elements: Indices | None = None) -> Port:
        port = super().output(name, units, elements)
        if not self._nodes(_FEWEST).is_by_node[self.output_places].all():
            raise InputError(f"'{name}' must have the nodes on its first axis. {_MEND}")
        return port

    def lead_in(self) -> int:
        """One batch here spares every worker the check of its own."""
        return 0 if self._has_led_in else _FEWEST

    def snapshot(self) -> Any:
        return super().snapshot(), self._checked_spread

    def load(self, snapshot: Any) -> None:
        super().load(snapshot[0])
        self._checked_spread = snapshot[1]

    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        if wants_gradients(rows) or len(points) < _FEWEST:
            yield from super().evaluate(points, rows)
            return
        self._has_led_in = True
        shared = points[:, ~self._nodes(_FEWEST).is_by_node[self.input_places]]
        changes = np.flatnonzero((shared[1:] != shared[:-1]).any(axis=1)) + 1
        for start, end in pairwise([0, *changes.tolist(), len(points)]):
            yield from self._in_batches(points[start:end], start, _NODE_COUNTS)

    def _in_batches(self, points: Array, start: int, counts: Sequence[int]) -> Iterator[Finished]:
        while len(points):
            count = next(count for count in counts if count <= len(points))
            batch, points = points[:count], points[count:]
            if count == 1:
                yield (yield from self._alone(batch))._replace(start=start)
            elif (values := self._nodes(count).run(batch)) is None:
                # One node may have stopped the solve, or spread its NaN to the others.
                yield from self._in_batches(batch, start, [c for c in counts if c < count])
            else:
                yield from self._check_independence(batch, values)
                yield Finished(start, values)
            start += count

    def _alone(self, point: Array) -> Generator[Finished, None, Finished]:
        *attempts, finished = super().evaluate(point)
        yield from attempts
        return finished

    def _nodes(self, count: int) -> "_Nodes":
        if count not in self._wide:
            self._wide[count] = _Nodes(self, fresh_problem(self._factory, count), count)
        return self._wide[count]

    def _check_independence(self, points: Array, values: Array) -> Iterator[Finished]:
        """Both end nodes run again alone, as either may be blind to a running sum or a maximum.

        Steps of a difference lie too close to show much, so a wider batch is checked again.
        """
        spread = float(np.ptp(points, axis=0).sum())
        if spread <= 100 * self._checked_spread:
            return
        for node in (0, len(points) - 1):
            alone = yield from self._alone(points[node : node + 1])
            yield alone._replace(start=CHECKING)
            together = Finished(0, values[node : node + 1])
            if difference := disagreement(self, together, alone, np.abs(values).max(axis=0)):
                raise InputError(
                    f"The model's nodes depend on each other: with one node, {difference} as "
                    f"among {len(points)}. {_MEND}"
                )
        self._checked_spread = spread


class _Nodes:
    """The model with several nodes is driven by the places and values of the model with one."""

    def __init__(self, single: ProblemEvaluator, problem: Any, count: int) -> None:
        self._single, self._own = single, ProblemEvaluator(problem)
        size = single.layout.vector.size
        # Each node has its own place for each of the single model's.
        self.places = np.full((count, size), -1)
        self.is_by_node, self._is_setting = np.zeros((2, size), dtype=bool)
        for name, one in single.layout.variables.items():
            many = self._own.layout.variables.get(name)
            if many is None:
                continue
            is_by_node = many.shape[:1] == (count,) and one.shape in (
                (1, *many.shape[1:]),
                many.shape[1:],
            )
            if is_by_node or many.shape == one.shape:
                self.places[:, one.places] = many.places.reshape(count if is_by_node else 1, -1)
                self.is_by_node[one.places], self._is_setting[one.places] = is_by_node, one.is_free

    def run(self, points: Array) -> Array | None:
        """Return the outputs of each node, or None if any of them failed."""
        single, own = self._single, self._own
        own.layout.vector[self.places[:, self._is_setting]] = single.layout.vector[self._is_setting]
        own.layout.set_discrete(single.layout.discrete())
        own.input_places = self.places[:, single.input_places].ravel()
        own.output_places = self.places[:, single.output_places].ravel()
        *_, finished = own.evaluate(points.reshape(1, -1))
        return None if finished.values is None else finished.values.reshape(len(points), -1)
