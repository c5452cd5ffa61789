"""Hands a batch to a pool in tasks, and tries again what a dead worker left unfinished."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from itertools import count, pairwise
from queue import SimpleQueue
from typing import Any, NamedTuple

from omrel.arrays import Array, Indices
from omrel.errors import ModelError
from omrel.runs.evaluator import Finished, answered
from omrel.runs.workers.pools import ExecutorPool, LocalPool
from omrel.runs.workers.remote import Job, Reply
from omrel.runs.workers.spool import Spool

ATTEMPTS = 3
_ALWAYS_SENT = 100_000  # So many bytes of a model cost less to send than to be asked for.
_task_numbers = count()


class Part(NamedTuple):
    start: int
    end: int
    attempt: int = 1
    with_model: bool = False

    def cut(self, pieces: int) -> list["Part"]:
        """Cut it into at most that many, none of them empty."""
        size = self.end - self.start
        ends = sorted({self.start + size * piece // pieces for piece in range(pieces + 1)})
        return [self._replace(start=start, end=end) for start, end in pairwise(ends)]


class Dispatch:
    """It is one batch on its way. `name` gives the inputs at a point, for an error to show."""

    def __init__(
        self,
        pool: ExecutorPool | LocalPool,
        job: Job,
        points: Array,
        rows: Sequence[Indices] | None,
        name: Callable[[Array], dict[str, Any]],
    ) -> None:
        self._pool, self._job, self._name = pool, job, name
        self._points, self._rows = points, rows
        self._running: dict[Future[Reply], tuple[Part, int]] = {}
        self._ended: SimpleQueue[Future[Reply]] = SimpleQueue()
        self._again: deque[Part] = deque()
        self._error: Exception | None = None

    def replies(self, parts: Iterator[Part], patient: bool) -> Iterator[tuple[Part, Reply]]:
        """If `patient`, the runs that are under way may end before an error is raised."""
        try:
            self._fill(parts)
            while self._running and (patient or self._error is None):
                future = self._ended.get()
                part, number = self._running.pop(future)
                if reply := self._receive(future, part, number):
                    yield part, reply
                self._fill(parts)
            if self._error is not None:
                raise self._error
        except BaseException:
            self._pool.withdraw(self._running)
            self._pool.stop()
            raise

    def _fill(self, parts: Iterator[Part]) -> None:
        while self._error is None and len(self._running) < self._pool.capacity:
            part = self._again.popleft() if self._again else next(parts, None)
            if part is None:
                return
            try:
                self._submit(part)
            except ModelError as error:
                self._fail(error)

    def _submit(self, part: Part) -> None:
        job, chosen = self._job, slice(part.start, part.end)
        is_large = isinstance(job.builder, bytes) and (
            len(job.builder) + len(job.snapshot) > _ALWAYS_SENT
        )
        if is_large and not part.with_model:
            job = job._replace(builder=None, snapshot=None)
        rows = None if self._rows is None else self._rows[chosen]
        number = next(_task_numbers)
        future = self._pool.submit(job, self._points[chosen], rows, number)
        self._running[future] = part, number
        future.add_done_callback(self._ended.put)

    def _receive(self, future: Future[Reply], part: Part, number: int) -> Reply | None:
        is_lost = future.cancelled() or future.exception() is not None
        self._pool.release(future, is_lost)
        salvaged = None
        if self._job.folder is not None and part.end - part.start > 1:
            spool = Spool(self._job.folder, number)
            salvaged = spool.salvage() if is_lost else None
            spool.remove()
        if is_lost:
            return self._recover(part, salvaged, None if future.cancelled() else future.exception())
        reply = future.result()
        if reply.needs_model:
            self._again.append(part._replace(with_model=True))
            return None
        if reply.error is not None:
            self._fail(reply.error)
        if reply.handed_back:  # they may be slow too, so every worker gets some
            self._again += part._replace(start=part.end - reply.handed_back).cut(self._pool.width)
        return reply

    def _recover(
        self, part: Part, salvaged: list[Finished] | None, cause: BaseException | None
    ) -> Reply | None:
        if salvaged is None:
            self._retry(part, cause)
            return None
        under_way = part.start + answered(salvaged)
        if under_way < part.end:
            self._retry(part._replace(start=under_way, end=under_way + 1), cause)
            self._again += part._replace(start=under_way + 1).cut(self._pool.width)
        return Reply(salvaged)

    def _retry(self, part: Part, cause: BaseException | None) -> None:
        if part.end - part.start > 1:  # Halve it, to corner a run that kills its worker.
            self._again.extendleft(reversed(part.cut(2)))
        elif part.attempt < ATTEMPTS:
            self._again.appendleft(part._replace(attempt=part.attempt + 1))
        else:
            # This is no failed run, which sampling may count: the machine may be at fault.
            point = self._name(self._points[part.start]) if part.end > part.start else None
            doing = "on one run" if point else "while building the model"
            reason = "cancelled" if cause is None else type(cause).__name__
            error = ModelError(
                f"A worker was lost {ATTEMPTS} times {doing} ({reason}).", None, point
            )
            error.__cause__ = cause
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if self._error is None:
            self._error = error
            self._pool.withdraw(self._running)
