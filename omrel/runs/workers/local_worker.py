"""How a worker process that omrel owns is set up. On anyone else's, none of this applies."""

import gc
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_DEFAULTS = {
    # Else loky takes a model that grows by 300 MB for a leak, and has it built again.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",
    # Else importing OpenMDAO has Matplotlib load pyplot, only to look for a screen.
    "MPLBACKEND": "agg",
    "OPENMDAO_REPORTS": "0",  # they would be removed with the worker's folder, unread
}
_owned_process: int | None = None


def environment(threads: int) -> dict[str, str]:
    """`threads` is each worker's share of the cores. It gets fewer if the user asks for fewer."""

    def at_most(name: str, limit: int) -> int:
        given = os.environ.get(name, "")
        return min(int(given), limit) if given.isdigit() and int(given) > 0 else limit

    threads = at_most("OMP_NUM_THREADS", threads)  # the others fall back on this one
    variables = {name: str(at_most(name, threads)) for name in _THREAD_LIMITS}
    variables |= {name: os.environ.get(name, value) for name, value in _DEFAULTS.items()}
    if {"PMI_RANK", "PMIX_RANK"} & os.environ.keys():  # a child must not pose as its parent's rank
        variables["OPENMDAO_USE_MPI"] = "0"
    return variables


def start(parent: int, folder: str, import_path: list[str]) -> None:
    global _owned_process
    _owned_process, sys.path[:] = os.getpid(), import_path
    # Ctrl-C reaches every process of the terminal, and it is the caller that answers it.
    signal.signal(signal.SIGINT, lambda *_: None)
    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=_end_with, args=(parent, folder), daemon=True).start()


@contextmanager
def importing() -> Iterator[None]:
    """Imports make many objects and hardly any garbage, so searching for it only slows them."""
    if _owned_process != os.getpid() or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        keep_for_good()
        gc.enable()


def keep_for_good() -> None:
    """Leave what exists now out of garbage collections: without psutil, loky has one a second."""
    if _owned_process == os.getpid():
        gc.freeze()


def _end_with(parent: int, folder: str) -> None:
    """A caller that is killed cannot stop its workers, and loky would leave them waiting."""
    from loky.backend.utils import kill_process_tree

    while os.getppid() == parent:
        time.sleep(0.2)
    shutil.rmtree(folder, ignore_errors=True)
    # End it with any solver that it has started, which might otherwise run on for hours.
    kill_process_tree(SimpleNamespace(pid=os.getpid()))
