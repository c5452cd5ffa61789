"""Turns what the user gives as a model into a problem that is ready to run in this process."""

import gc
import inspect
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

import openmdao.api as om
from openmdao.recorders.recording_manager import RecordingManager
from openmdao.utils.mpi import MPI

from omrel.errors import InputError
from omrel.runs.problem import openmdao_internals as internals
from omrel.runs.problem.tree import Tree
from omrel.runs.scratch import remove_with, scratch_folder

_KINDS = (om.Problem, om.Group, om.ExplicitComponent, om.ImplicitComponent)
_building = threading.RLock()  # building a copy changes what the whole process shares
_claimed: weakref.WeakSet[Any] = weakref.WeakSet()
# These are omrel's problems around a user's system.
_wrappers: weakref.WeakSet[Any] = weakref.WeakSet()


def is_factory(source: Any) -> bool:
    return callable(source) and not isinstance(source, _KINDS)


def takes_num_nodes(source: Any) -> bool:
    """Say no if it has a default other than one: those nodes are part of the model itself."""
    try:
        parameter = inspect.signature(source).parameters["num_nodes"]
    except (KeyError, TypeError, ValueError):
        return False
    return parameter.default in (parameter.empty, 1)


def as_problem(source: Any) -> Any:
    """Make a problem ready to run, from a Component, Group or Problem, or a factory of one."""
    return _ready(_call(source, 1) if is_factory(source) else source)


def is_the_users(problem: Any) -> bool:
    return problem not in _wrappers


def renewed(problem: Any) -> Any:
    """Make the problem ready to run again, or another if its wrapped system has been taken."""
    own = internals.shared_metadata(problem)
    for system in problem.model.system_iter(include_self=True):
        if internals.shared_metadata(system) is own:
            continue
        if problem in _wrappers:
            return _ready(problem._omrel_source)
        raise InputError(
            f"The system '{system.pathname}' has since been set up in another Problem, so this one "
            "cannot run. Give each Problem systems of its own."
        )
    return _finished(problem)


def claim(problem: Any) -> None:
    """Mark a model as in use, so that no factory passes it off as a new one."""
    _claimed.update([problem.model, *problem.model.system_iter(recurse=False)])


def fresh_problem(factory: Callable[..., Any], num_nodes: int = 1) -> Any:
    """Build a further copy of the model, which must not touch the files of the first."""
    folder = scratch_folder()
    with _building, _as_a_copy(folder):
        built = _call(factory, num_nodes)
        if (built.model if isinstance(built, om.Problem) else built) in _claimed:
            raise InputError("The factory returns a model that is in use. Have it build a new one.")
        problem = _ready(built)
    remove_with(problem, folder)
    return problem


@contextmanager
def _as_a_copy(folder: str) -> Iterator[None]:
    """Give it its own output folder, and no recorder, which would start by deleting its file."""
    variables = {"OPENMDAO_WORKDIR": folder, "OPENMDAO_DEFAULT_PROBLEM": Path(folder).name}
    saved, append = {name: os.environ.get(name) for name in variables}, RecordingManager.append
    builder = threading.current_thread()

    def append_elsewhere(manager: Any, recorder: Any) -> None:
        if threading.current_thread() is not builder:
            append(manager, recorder)

    os.environ.update(variables)
    RecordingManager.append = append_elsewhere
    try:
        with internals.uncounted():
            yield
    finally:
        RecordingManager.append = append
        for name, value in saved.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


def _call(factory: Callable[..., Any], num_nodes: int) -> Any:
    with _building, _alone():
        return factory(num_nodes=num_nodes) if takes_num_nodes(factory) else factory()


@contextmanager
def _alone() -> Iterator[None]:
    """Under mpiexec, a plain om.Problem() would wait in setup for ranks that never join it."""
    if MPI is None:
        yield
        return
    with internals.overriding(MPI, COMM_WORLD=MPI.COMM_SELF):
        yield


def _ready(built: Any) -> Any:
    if not isinstance(built, _KINDS):
        raise InputError(
            f"The source must be a Component, a Group, a Problem or a function that returns one, "
            f"not {built!r}. For a plain function, use UncertainModel.from_function."
        )
    return _finished(built if isinstance(built, om.Problem) else _problem_around(built))


def _finished(problem: Any) -> Any:
    if not internals.has_begun_setup(problem):
        problem.setup()
    if not internals.is_ready(problem):
        if problem in _wrappers and Tree(problem.model).recording():
            internals.write_where_users_look(problem)
        problem.final_setup()
    return problem


def _problem_around(system: Any) -> Any:
    """A system serves one problem at a time, so one that has a problem is not taken from it."""
    owner = _owner(system)
    if owner in _wrappers and owner._omrel_wrapped is system:
        owner.setup()  # This takes up any new options.
        return owner
    if owner is not None and owner.model is system:
        return owner
    wrapped = system if owner is None else _copied(system)
    is_group = isinstance(wrapped, om.Group)
    problem = internals.inner_problem(wrapped if is_group else None)
    if not is_group:
        problem.model.add_subsystem("model", wrapped, promotes=["*"])
    problem._omrel_source, problem._omrel_wrapped = system, wrapped
    _wrappers.add(problem)
    return problem


def _owner(system: Any) -> Any:
    """Find the problem that set the system up, if still in use. A system does not know it."""
    shared = internals.shared_metadata(system)

    def among(things: Any) -> Any:
        problems = (each for each in things if issubclass(type(each), om.Problem))
        return next((each for each in problems if internals.shared_metadata(each) is shared), None)

    if shared is None:
        return None
    if (owner := among(_wrappers)) is not None:
        return owner
    gc.collect()
    return among(gc.get_objects())


def _copied(system: Any) -> Any:
    shared, tree = internals.shared_metadata(system), list(system.system_iter(include_self=True))
    uncopied = [shared, *(each.comm for each in tree)]
    recorders = [each for part in tree for each in internals.recorders_of(part)]
    try:
        copy = deepcopy(system, {id(each): each for each in (*uncopied, *recorders)})
    except Exception as error:
        raise InputError(
            f"The system '{system.pathname}' is part of a Problem, and cannot be copied "
            f"({type(error).__name__}: {error}). Pass that Problem, or a new system."
        ) from error
    for part in copy.system_iter(include_self=True):
        part._rec_mgr = RecordingManager()
    return copy
