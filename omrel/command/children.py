"""Follow a script into the threads and the processes that it starts.

A child that the script starts must make its optimizations reliable too. A child that the model
starts is part of that model, and so must not.
"""

import functools
import inspect
import multiprocessing
import multiprocessing.util
import os
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from openmdao.core.system import System

RUN_FOLDER = "OMREL_RUN"  # plugin.py looks for this environment variable.
_MARK = "_omrel_is_in_model"


def is_in_model() -> bool:
    """Say whether a system has called this code, or has started its thread or its process."""
    frame = inspect.currentframe()
    while frame and not isinstance(frame.f_locals.get("self"), System):
        frame = frame.f_back
    owners = threading.current_thread(), multiprocessing.current_process()
    return frame is not None or any(getattr(owner, _MARK, False) for owner in owners)


@contextmanager
def patched(owner: Any, name: str, wrapper: Callable[..., Any]) -> Iterator[None]:
    """For a while, calls of a function or a method go to `wrapper(original, ...)`."""
    original = getattr(owner, name)

    @functools.wraps(original)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return wrapper(original, *arguments, **keywords)

    setattr(owner, name, call)
    try:
        yield
    finally:
        setattr(owner, name, original)


@contextmanager
def followed(folder: Path) -> Iterator[None]:
    """The environment names `folder` to a new Python, where omrel's plugin picks it up."""
    with ExitStack() as stack:
        stack.enter_context(patched(threading.Thread, "start", _start_marked))
        stack.enter_context(patched(BaseProcess, "start", _start_marked))
        stack.enter_context(patched(os, "system", _run_in_shell))
        launch = functools.partial(_launch_program, str(folder))
        stack.enter_context(patched(subprocess.Popen, "__init__", launch))
        os.environ[RUN_FOLDER] = str(folder)
        stack.callback(os.environ.pop, RUN_FOLDER, None)
        yield


def _start_marked(start: Callable[[Any], None], child: Any) -> None:
    """A process takes its mark with it, whether it is forked or pickled."""
    setattr(child, _MARK, is_in_model())
    start(child)


def _run_in_shell(system: Callable[[Any], int], command: Any) -> int:
    forget = f"set {RUN_FOLDER}=& " if os.name == "nt" else f"unset {RUN_FOLDER}\n"
    return system(forget + os.fsdecode(command) if is_in_model() else command)


def _launch_program(
    folder: str, launch: Callable[..., None], *arguments: Any, **keywords: Any
) -> None:
    """Even an environment that the script has made from nothing gets the folder's name."""
    call = inspect.signature(launch).bind(*arguments, **keywords)
    given = call.arguments.get("env")
    if is_in_model():
        whole = os.environ if given is None else given
        call.arguments["env"] = {key: value for key, value in whole.items() if key != RUN_FOLDER}
    elif given is not None:
        call.arguments["env"] = {**given, RUN_FOLDER: folder}
    launch(*call.args, **call.kwargs)


def wait_for_children() -> None:
    """Do now what Python does as it exits, so that the studies of late children count too.

    Joining them would hang on an idle pool or a manager, which only these functions shut down.
    """
    threading._shutdown()  # type: ignore[attr-defined]
    multiprocessing.util._exit_function()  # type: ignore[attr-defined]
