"""The layer that has a model's runs made by copies of it on workers."""

import math
import uuid
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import cloudpickle
import numpy as np

from omrel.arrays import Array, Indices, generic_directions
from omrel.errors import InputError
from omrel.runs.comparison import disagreement
from omrel.runs.evaluator import CHECKING, Finished, ModelEvaluator, evaluate_at, runs_together
from omrel.runs.workers.dispatch import Dispatch, Part
from omrel.runs.workers.pace import Pace
from omrel.runs.workers.pools import ExecutorPool, LocalPool
from omrel.runs.workers.remote import Job, Reply, module_states, this_process


class Inputs(Protocol):
    """This is what the workers need to know of the input vector."""

    def current_spreads(self) -> Array:
        """Say how far each input scatters at the present design."""

    def named_inputs(self, point: Array) -> dict[str, Any]: ...


class Workers:
    def __init__(
        self,
        model: ModelEvaluator,
        space: Inputs,
        factory: Any,
        pool: ExecutorPool | LocalPool,
        *,
        is_source: bool,
        is_journaled: bool,
    ) -> None:
        """Unless the factory `is_source` of `model` itself, one run must show them to agree."""
        if model.ranks.size > 1:
            raise InputError(
                "The problem is spread over several MPI ranks, which make each run together. "
                "Drop workers= and executor=, or build it with om.Problem(comm=MPI.COMM_SELF)."
            )
        self._model, self._space, self._pool = model, space, pool
        self._is_journaled, self._in_doubt = is_journaled, not is_source
        builder = self._packed(model.builder(factory))
        self._job = Job(
            uuid.uuid4().hex, this_process(), None, 2 * pool.task_seconds, builder=builder
        )
        self._snapshot: Any = None
        # They are as they were when the workers last agreed.
        self._modules: dict[str, str] | None = None
        self._pace = Pace(0.0 if is_journaled else pool.task_seconds)  # a journal commits each run

    def close(self) -> None:
        self._pool.stop()

    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        if not len(points):
            return
        if self._modules_differ(points):
            yield from self._probe(points[0])
        done = 0
        while size := self._runs_due_here(len(points) - done):
            yield from self._run_here(points, rows, np.arange(done, done + size))
            done += size
        parts = self._parts(done, len(points), runs_together(self._model, rows))
        for part, reply in self._replies(points, rows, parts):
            self._pace.note(reply.finished, reply.seconds)
            for finished in reply.finished:
                offset = 0 if finished.start == CHECKING else part.start
                yield finished._replace(start=offset + finished.start)

    def _runs_due_here(self, left: int) -> int:
        lead_in = self._model.lead_in()
        return lead_in if 0 < lead_in <= left else min(int(self._in_doubt), left)

    def _modules_differ(self, points: Array) -> bool:
        """A worker imports its modules afresh, and so misses what a script has set in them."""
        if self._modules is None:
            modules: dict[str, str] = {}
            for _, reply in self._replies(points, None, iter([Part(0, 0)] * self._pool.greetings)):
                modules |= reply.modules
            self._modules = modules
        states = module_states(self._modules)
        return any(state != self._modules[name] for name, state in states.items())

    def _probe(self, point: Array) -> Iterator[Finished]:
        """Check off the point asked for: at a nominal one, a changed term often has no effect."""
        spreads = self._space.current_spreads()
        probe = point + 0.5 * spreads * generic_directions(1, point.size)
        self._in_doubt = True  # The doubt stays, if the probe fails here.
        for finished in self._run_here(probe, None, np.arange(1)):
            yield finished._replace(start=CHECKING)

    def _run_here(
        self, points: Array, rows: Sequence[Indices] | None, positions: Indices
    ) -> Iterator[Finished]:
        good = None
        for finished in evaluate_at(self._model, points, rows, positions):
            if finished.values is not None and finished.start != CHECKING:
                good = finished
            yield finished
        if good is not None:
            if self._in_doubt:
                yield from self._check(good, points, rows)
            assert self._modules is not None
            self._modules |= module_states(self._modules)

    def _check(
        self, own: Finished, points: Array, rows: Sequence[Indices] | None
    ) -> Iterator[Finished]:
        ((_, reply),) = self._replies(points, rows, iter([Part(own.start, own.start + 1)]))
        yield from (finished._replace(start=CHECKING) for finished in reply.finished)
        if difference := disagreement(self._model, own, reply.finished[-1]):
            self.close()
            raise InputError(
                f"The workers have another model than this process: there, {difference}. "
                "The factory must build the same model, with the same options, and rely neither "
                "on relative paths nor on what the script has changed in an imported module."
            )
        self._in_doubt = False

    def _parts(self, start: int, end: int, together: bool) -> Iterator[Part]:
        """Yield them in rounds of one task for each worker."""
        width = self._pool.width
        while start < end:
            left = end - start
            size = math.ceil(left / width) if together else self._pace.runs_per_task(left // width)
            for first in range(start, end, size)[:width]:
                start = min(first + size, end)
                yield Part(first, start)

    def _replies(
        self, points: Array, rows: Sequence[Indices] | None, parts: Iterator[Part]
    ) -> Iterator[tuple[Part, Reply]]:
        dispatch = Dispatch(self._pool, self._current_job(), points, rows, self._space.named_inputs)
        return dispatch.replies(parts, patient=self._is_journaled)

    def _current_job(self) -> Job:
        snapshot = self._model.snapshot()
        if snapshot is not self._snapshot:
            parcel, self._snapshot = self._packed(snapshot), snapshot
            if self._pool.shares_memory or parcel != self._job.snapshot:
                self._job = self._job._replace(version=self._job.version + 1, snapshot=parcel)
        return self._job._replace(folder=self._pool.folder())

    def _packed(self, thing: Any) -> Any:
        """Use cloudpickle, so that any executor can carry a lambda or a function of `__main__`."""
        if self._pool.shares_memory:
            return thing
        try:
            return cloudpickle.dumps(thing)
        except Exception as error:
            raise InputError(
                f"The model cannot be sent to workers ({type(error).__name__}: {error}). "
                "Create problems, open files and locks inside the function, not outside it."
            ) from error
