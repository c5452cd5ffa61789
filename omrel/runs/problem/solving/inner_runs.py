"""Notices each Problem that a component runs, wherever it keeps it and whenever it builds it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import openmdao.api as om
from openmdao.core.system import System

_runner: ContextVar[Callable[[Any], None] | None] = ContextVar("runner", default=None)
_lock = threading.Lock()
_users: list[object] = []  # threads share the class, and the last to leave puts it back


def run_plainly(model: Any) -> None:
    System.run_solve_nonlinear(model)


def _run(group: Any) -> None:
    runner = _runner.get()
    (runner if runner and not group.pathname else run_plainly)(group)


@contextmanager
def running_models_by(runner: Callable[[Any], None]) -> Iterator[None]:
    """In this thread, `run_model` and `run_driver` of any Problem hand their model to `runner`."""
    token = _runner.set(runner)
    with _lock:
        _users.append(token)
        om.Group.run_solve_nonlinear = _run
    try:
        yield
    finally:
        _runner.reset(token)
        with _lock:
            _users.remove(token)
            if not _users:
                del om.Group.run_solve_nonlinear
