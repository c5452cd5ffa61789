"""What happens on a worker: it builds each model once, and runs it in a folder of its own."""

import math
import os
import pickle
import platform
import shutil
import sys
import sysconfig
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field
from multiprocessing.util import Finalize
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from omrel.arrays import Array, Indices
from omrel.runs.comparison import digest
from omrel.runs.evaluator import CHECKING, Finished, ModelEvaluator, answered, runs_together
from omrel.runs.ranks import portable
from omrel.runs.scratch import worker_folder
from omrel.runs.workers import local_worker
from omrel.runs.workers.spool import Spool

_MODELS_KEPT = 8  # a cluster's workers outlive the studies that use them
_lock = threading.RLock()
_copies: dict[tuple[str, int], "_Copy"] = {}
_thread = threading.local()


class Job(NamedTuple):
    """It says which model to run. Its builder and snapshot are pickled, unless kept in process."""

    token: str
    caller: tuple[str, int]
    folder: str | None  # Workers make their own folders here.
    seconds: float  # After so long, a task hands back the runs that it has not begun.
    version: int = 0
    builder: Any = None  # Both are left out if large, until a worker asks for them.
    snapshot: Any = None


@dataclass
class Reply:
    finished: list[Finished] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)  # Each of them took so long.
    handed_back: int = 0  # So many of the task's last runs were not begun.
    needs_model: bool = False
    modules: dict[str, str] = field(default_factory=dict)  # Only a task of no points has these.
    error: Exception | None = None


@dataclass
class _Copy:
    folder: str | None = None
    remove_folder: Any = None
    evaluator: ModelEvaluator | None = None
    version: int = -1


def this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def run_task(job: Job, points: Array, rows: Sequence[Indices] | None, number: int) -> Reply:
    """It never raises, so a future that does has lost its worker.

    `number` tells tasks apart for Dask, which would answer a repeated one from memory.
    """
    reply = Reply()
    try:
        with _workplace(job) as copy:
            if copy.version != job.version and job.builder is None:
                return Reply(needs_model=True)
            evaluator = _up_to_date(copy, job)
            if not len(points):
                return Reply(modules=module_states(_own_modules()))
            runs = evaluator.evaluate(points, rows)
            if len(points) == 1 or runs_together(evaluator, rows):
                _collect(runs, reply, math.inf)
            else:
                spool = None if job.folder is None else Spool(job.folder, number)
                _collect(spool.keeping(runs) if spool else runs, reply, job.seconds)
                reply.handed_back = len(points) - answered(reply.finished)
            del runs  # This puts the model back as it was, while it is still this task's.
    except Exception as error:
        reply.error = _portable(error)
    return reply


def _collect(runs: Iterator[Finished], reply: Reply, seconds: float) -> None:
    started = last = time.perf_counter()
    for finished in runs:
        now = time.perf_counter()
        reply.finished.append(finished)
        reply.seconds.append(now - last)
        if now - started > seconds and finished.start != CHECKING:
            return
        last = now


@contextmanager
def _workplace(job: Job) -> Iterator[_Copy]:
    # These are the caller's threads, whose folder must stay as it is.
    if job.caller == this_process():
        yield _copy_for(job, vars(_thread).setdefault("copies", {}))
        return
    with _lock:  # a process has one working folder, so its threads take turns
        copy = _copy_for(job, _copies)
        if copy.folder is None:
            copy.folder = tempfile.mkdtemp(prefix="omrel-worker-", dir=job.folder)
            # Unlike atexit, this also runs when a child of multiprocessing ends.
            copy.remove_folder = Finalize(copy, shutil.rmtree, (copy.folder, True), exitpriority=0)
        sys.path[:] = absolute_import_path()
        token = worker_folder.set(copy.folder)
        try:
            with chdir(copy.folder):
                yield copy
        finally:
            worker_folder.reset(token)


def _copy_for(job: Job, copies: dict[tuple[str, int], _Copy]) -> _Copy:
    key = job.token, os.getpid()
    copies[key] = copies.pop(key, _Copy())  # It is now the most recent.
    if len(copies) > _MODELS_KEPT:
        del copies[next(iter(copies))]
    return copies[key]


def _up_to_date(copy: _Copy, job: Job) -> ModelEvaluator:
    if copy.evaluator is None or copy.version != job.version:
        with _lock:  # OpenMDAO's setup is not safe in threads
            copy.evaluator = copy.evaluator or _built(job.builder)
            copy.evaluator.load(_unpacked(job.snapshot))
        copy.version = job.version
    return copy.evaluator


def _built(parcel: Any) -> ModelEvaluator:
    with local_worker.importing():
        builder: Callable[[], ModelEvaluator] = _unpacked(parcel)
    evaluator = builder()
    local_worker.keep_for_good()
    return evaluator


def _unpacked(parcel: Any) -> Any:
    return pickle.loads(parcel) if isinstance(parcel, bytes) else parcel


def _portable(error: Exception) -> Exception:
    """Return the error with its traceback as a note, in a form that survives the way back."""
    note = "On a worker:\n" + "".join(traceback.format_exception(error)).rstrip()
    error = portable(error)
    error.add_note(note)
    if isinstance(error, FileNotFoundError):
        error.add_note("Each worker runs in an empty folder of its own. Use absolute paths.")
    if isinstance(error, ImportError):
        error.add_note("Every worker must be able to import the model's modules.")
    return error


def absolute_import_path() -> list[str]:
    return [str(Path(entry).absolute()) for entry in sys.path]


def _own_modules() -> list[str]:
    """List the user's modules that are loaded, as opposed to Python's and installed ones."""
    library, names = sysconfig.get_path("stdlib"), []
    for name, module in list(sys.modules.items()):
        file = str(getattr(module, "__dict__", {}).get("__file__") or library)
        is_installed = file.startswith(library) or "-packages" in file
        if not is_installed and not name.startswith(("__", "omrel.")) and name != "omrel":
            names.append(name)
    return names


def module_states(names: Iterable[str]) -> dict[str, str]:
    """Give a digest of the source and the plain globals of each module that is loaded here."""
    states = {}
    for name in names:
        if name in sys.modules:
            members = vars(sys.modules[name])
            file = Path(members.get("__file__") or "")
            source = file.read_text("latin-1") if file.suffix == ".py" and file.exists() else None
            data = {k: v for k, v in members.items() if _is_data(k, v)}
            states[name] = digest([source, data])
    return states


def _is_data(name: str, value: Any) -> bool:
    return not (name.startswith("__") or callable(value) or isinstance(value, ModuleType))
