"""Where tasks go: to local processes that omrel owns, or to an executor that the user owns."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any

from omrel.errors import ModelError
from omrel.runs.workers import local_worker
from omrel.runs.workers.remote import Reply, absolute_import_path, run_task


class ExecutorPool:
    width = 64  # A vectorized batch is cut into so many parts, since no executor tells its size.
    capacity = 4096  # So many tasks are handed over at once.
    greetings = 1  # So many empty tasks have the model built before anything runs.
    task_seconds = 0.05  # quicker runs travel together, and are lost together if the worker dies

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self.shares_memory = isinstance(executor, ThreadPoolExecutor)

    def folder(self) -> str | None:
        return None

    def submit(self, *task: Any) -> Future[Reply]:
        try:
            return self._executor.submit(run_task, *task)
        except Exception as error:
            raise ModelError(
                f"The executor takes no more runs ({type(error).__name__}: {error}). "
                "Start a new one; a journal keeps the finished runs for it."
            ) from error

    def release(self, future: Future[Reply], is_lost: bool) -> None:
        """The executor replaces its own workers, or refuses the next task."""

    def withdraw(self, futures: Iterable[Future[Reply]]) -> None:
        """Take back the tasks that still wait for a worker."""
        for future in futures:
            future.cancel()

    def stop(self) -> None:
        """The executor is its owner's to shut down."""


class LocalPool:
    """Each process has a loky executor, since loky ends all its workers when one of them dies."""

    shares_memory = False
    task_seconds = 0.5  # a hand-over takes a millisecond or two, and a spool saves finished runs

    def __init__(self, workers: int) -> None:
        self.width = self.capacity = self.greetings = workers
        self._idle: list[Any] = []
        self._busy: dict[Future[Reply], Any] = {}
        self._folder: str | None = None

    def folder(self) -> str:
        if self._folder is None:
            self._folder = tempfile.mkdtemp(prefix="omrel-")
            self._remove_folder = weakref.finalize(self, shutil.rmtree, self._folder, True)
        return self._folder

    def submit(self, *task: Any) -> Future[Reply]:
        process = self._idle.pop() if self._idle else self._start()
        try:
            future: Future[Reply] = process.submit(run_task, *task)
        except BrokenExecutor:  # it died while idle
            process = self._start()
            future = process.submit(run_task, *task)
        self._busy[future] = process
        return future

    def _start(self) -> Any:
        import loky

        return loky.ProcessPoolExecutor(
            max_workers=1,
            env=local_worker.environment(max(1, loky.cpu_count() // self.width)),
            initializer=local_worker.start,
            initargs=(os.getpid(), self.folder(), absolute_import_path()),
        )

    def release(self, future: Future[Reply], is_lost: bool) -> None:
        process = self._busy.pop(future)
        if is_lost:
            process.shutdown(kill_workers=True)
        else:
            self._idle.append(process)

    def withdraw(self, futures: Iterable[Future[Reply]]) -> None:
        """No task waits here: each is handed to a process that is free."""

    def stop(self) -> None:
        """End every process, with whatever it has started. The next task starts new ones."""
        processes, self._idle, self._busy = [*self._busy.values(), *self._idle], [], {}
        for process in processes:
            process.shutdown(kill_workers=True)
        if self._folder is not None:
            self._folder = None
            self._remove_folder()
