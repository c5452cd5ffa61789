"""Puts SequentialDriver in the place of a script's own optimizer, whenever the script runs that."""

import functools
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import cloudpickle
import openmdao.api as om

from omrel.command.children import followed, is_in_model, patched, wait_for_children
from omrel.command.watcher import Watcher
from omrel.console import show
from omrel.drivers.observers import observed_by, observers
from omrel.drivers.sequential import SequentialDriver
from omrel.errors import InputError
from omrel.names import listed
from omrel.runs.problem.borrowed_driver import with_options
from omrel.runs.problem.declarations import whole_variables
from omrel.runs.problem.openmdao_internals import not_recording, recorders_of

_SAVED_SWAP = "swap.pickle"
_until_exit = ExitStack()  # what is entered here is never left
_this_thread = threading.local()


class DriverSwap:
    """`options` are SequentialDriver's. Without `optimizer` among them, it is the script's own."""

    def __init__(self, options: Mapping[str, Any], watcher: Watcher) -> None:
        self._options, self._watcher = options, watcher
        self._told: set[str] = set()

    @contextmanager
    def around_script(self, ends_process: bool) -> Iterator[None]:
        """A process that ends with the command keeps the swap, for its exit handlers."""
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="omrel_")))
            self._watcher.folder, threads = folder, set(threading.enumerate())
            (folder / _SAVED_SWAP).write_bytes(cloudpickle.dumps(self))
            self._install(_until_exit if ends_process else stack, folder)
            try:
                yield
            finally:
                if ends_process:
                    wait_for_children()
                elif any(not each.daemon for each in set(threading.enumerate()) - threads):
                    self._tell("What the script's remaining threads optimize stays deterministic.")
                self._watcher.collect(folder)
        for error in self._watcher.errors[-1:]:
            raise error  # the script has caught it, and gone on with a design that is not safe

    def _install(self, stack: ExitStack, folder: Path) -> None:
        stack.enter_context(patched(om.Problem, "run_driver", self._run_driver))
        stack.enter_context(followed(folder))

    def _run_driver(
        self, original: Callable[..., Any], problem: Any, *arguments: Any, **keywords: Any
    ) -> Any:
        run = functools.partial(original, problem, *arguments, **keywords)
        if not self._is_study(problem.driver):
            return run()
        _this_thread.is_in_study = True
        try:
            with _standing_in(problem, self._options):
                run()
        except Exception as error:
            self._watcher.finished(error)
            raise
        finally:
            _this_thread.is_in_study = False
        return problem.driver.result

    def _is_study(self, driver: Any) -> bool:
        """A sweep is none, nor is an optimization inside the model, nor a study's subproblem."""
        if not _optimizes(driver):
            if type(driver).run.__module__.partition(".")[0] != "openmdao":
                name = type(driver).__name__
                self._tell(f"{name} does not say that it optimizes, so it runs as it is.")
            return False
        if is_in_model():
            self._tell(
                "An optimization that the model itself starts is part of it, and is left so."
            )
            return False
        return not getattr(_this_thread, "is_in_study", False)

    def _tell(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            show(f"omrel: {text}", sys.stderr)


def join_command(folder: Path) -> None:
    """In a process that a script has started, take up the swap that the command has saved."""
    if observers:  # this is the command's own process, a fork of it, or another `omrel run`
        return
    try:
        swap = pickle.loads((folder / _SAVED_SWAP).read_bytes())
    except Exception as error:  # OpenMDAO would make a mere warning of a plugin's error
        _until_exit.enter_context(
            patched(om.Problem, "run_driver", functools.partial(_refuse, error))
        )
    else:
        _until_exit.enter_context(observed_by(swap._watcher))
        swap._install(_until_exit, folder)


def _refuse(
    cause: Exception, original: Callable[..., Any], problem: Any, *arguments: Any, **keywords: Any
) -> Any:
    if _optimizes(problem.driver):
        raise InputError(
            "This process cannot reach the `omrel run --random` that started it, so its "
            f"optimization would stay deterministic. The script must wait for it. ({cause})"
        )
    return original(problem, *arguments, **keywords)


def _optimizes(driver: Any) -> bool:
    return bool(driver.supports["optimization"]) or isinstance(driver, SequentialDriver)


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
    # This lets them through, to be refused below by name.
    driver.supports["integer_design_vars"] = True
    problem.driver = driver
    try:
        problem.final_setup()
        _check_can_stand_in(own, problem.model)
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


def _check_can_stand_in(own: Any, model: Any) -> None:
    if whole := whole_variables(own, model):
        raise InputError(
            f"The script's {type(own).__name__} takes {listed(whole)} for integers, and the study "
            "would make fractions of them. Give the script a SequentialDriver whose catalogue= "
            "lists the whole numbers that they may be."
        )
