"""Where tasks go: to local processes that omrel owns, or to an executor that the user owns."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any

from omrel.errors import ModelError
from omrel.models.remote import Reply, absolute_import_path, run_task, start_local_worker

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


class ExecutorPool:
    width = 64  # the parts that a vectorized batch is cut into, since no executor tells its size
    capacity = 4096  # tasks handed over at once
    greetings = 1  # empty tasks that have the model built before anything runs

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
    """One loky executor for each process, since loky ends all its workers when one of them dies."""

    shares_memory = False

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
            env=_environment(max(1, loky.cpu_count() // self.width)),
            initializer=start_local_worker,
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


def _environment(threads: int) -> dict[str, str]:
    """Each worker's share of the cores, or fewer if the user has asked for fewer."""

    def at_most(name: str, limit: int) -> int:
        given = os.environ.get(name, "")
        return min(int(given), limit) if given.isdigit() and int(given) > 0 else limit

    threads = at_most("OMP_NUM_THREADS", threads)  # the others fall back on this one
    environment = {name: str(at_most(name, threads)) for name in _THREAD_LIMITS}
    # Else loky takes a model that grows by 300 MB for a leak, and has it built again.
    environment["LOKY_MAX_MEMORY_LEAK_SIZE"] = os.environ.get("LOKY_MAX_MEMORY_LEAK_SIZE", "1e18")
    if {"PMI_RANK", "PMIX_RANK"} & os.environ.keys():  # a child must not pose as its parent's rank
        environment["OPENMDAO_USE_MPI"] = "0"
    return environment
