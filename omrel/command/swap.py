"""Puts SequentialDriver in the place of a script's own optimizer, whenever the script runs that."""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import openmdao.api as om
from openmdao.core.system import System

from omrel.drivers.sequential import SequentialDriver
from omrel.errors import InputError
from omrel.runs.problem.borrowed_driver import with_options
from omrel.runs.problem.openmdao_internals import not_recording, recorders_of


class DriverSwap:
    """`options` are SequentialDriver's. Without `optimizer` among them, it is the script's own."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options, self._is_running = options, False
        self._error: Exception | None = None

    @contextmanager
    def installed(self) -> Iterator[None]:
        original = om.Problem.run_driver

        @functools.wraps(original)
        def run_driver(problem: Any, *arguments: Any, **keywords: Any) -> Any:
            run = functools.partial(original, problem, *arguments, **keywords)
            return self._run(problem, run) if self._is_study(problem) else run()

        om.Problem.run_driver = run_driver
        try:
            yield
        finally:
            om.Problem.run_driver = original
        if self._error:  # the script has caught it, and gone on with a design that is not safe
            raise self._error

    def _is_study(self, problem: Any) -> bool:
        """Not a sweep, one of omrel's subproblems, or an optimization inside the model."""
        driver = problem.driver
        optimizes = driver.supports["optimization"] or isinstance(driver, SequentialDriver)
        return optimizes and not (self._is_running or _is_called_by_a_model())

    def _run(self, problem: Any, run: Callable[[], Any]) -> Any:
        self._is_running = True
        try:
            with _standing_in(problem, self._options):
                return run()
        except Exception as error:
            self._error = error
            raise
        finally:
            self._is_running = False


def _is_called_by_a_model() -> bool:
    frame = inspect.currentframe()
    while frame and not isinstance(frame.f_locals.get("self"), System):
        frame = frame.f_back
    return frame is not None


@contextmanager
def _standing_in(problem: Any, options: Mapping[str, Any]) -> Iterator[None]:
    """Afterwards the script has its own driver again, which holds the study's result."""
    own = problem.driver
    if isinstance(own, SequentialDriver):
        raise InputError(
            "The script has a SequentialDriver of its own. Leave out --random, or give that driver "
            "random=omrel.read_variables(...)."
        )
    with not_recording(own):
        driver = SequentialDriver(**{"optimizer": own, **options})
    for recorder in recorders_of(own):
        driver.add_recorder(recorder)
    driver.recording_options = own.recording_options
    driver.options["debug_print"] = own.options["debug_print"]
    problem.driver = driver
    try:
        # What it would print is about omrel's subproblems, and not about the script's problem.
        with with_options(own, disp=False, print_results=False, debug_print=[]):
            yield
    finally:
        problem.driver = own
    problem.final_setup()
    vars(own.result).update({k: v for k, v in vars(driver.result).items() if k[0] != "_"})
    own.iter_count, own.reliability = driver.iter_count, driver.reliability
    if hasattr(own, "fail"):
        own.fail = not driver.result.success
