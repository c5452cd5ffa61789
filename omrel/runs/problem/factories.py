"""Turns what the user gives as a model into a problem that is ready to run in this process."""

import inspect
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import openmdao.api as om
from openmdao.utils.mpi import MPI

from omrel.errors import InputError
from omrel.runs.problem import openmdao_internals as internals

_KINDS = (om.Problem, om.Group, om.ExplicitComponent, om.ImplicitComponent)
_claimed: weakref.WeakSet[Any] = weakref.WeakSet()


def is_factory(source: Any) -> bool:
    return callable(source) and not isinstance(source, _KINDS)


def takes_num_nodes(source: Any) -> bool:
    """Not if it has a default other than one: those nodes are part of the model itself."""
    try:
        parameter = inspect.signature(source).parameters["num_nodes"]
    except (KeyError, TypeError, ValueError):
        return False
    return parameter.default in (parameter.empty, 1)


def as_problem(source: Any) -> Any:
    """A problem that is ready to run, from a Component, Group or Problem, or a factory of one."""
    return _ready(_call(source, 1) if is_factory(source) else source)


def claim(problem: Any) -> None:
    """Mark a model as in use, so that no factory passes it off as a new one."""
    _claimed.update([problem.model, *problem.model.system_iter(recurse=False)])


def fresh_problem(factory: Callable[..., Any], num_nodes: int = 1) -> Any:
    built = _call(factory, num_nodes)
    if (built.model if isinstance(built, om.Problem) else built) in _claimed:
        raise InputError("The factory returns a model that is in use. Have it build a new one.")
    return _ready(built)


def _call(factory: Callable[..., Any], num_nodes: int) -> Any:
    with _alone():
        return factory(num_nodes=num_nodes) if takes_num_nodes(factory) else factory()


@contextmanager
def _alone() -> Iterator[None]:
    """Under mpiexec, a plain om.Problem() would wait in setup for ranks that never join it."""
    if MPI is None:
        yield
        return
    world, MPI.COMM_WORLD = MPI.COMM_WORLD, MPI.COMM_SELF
    try:
        yield
    finally:
        MPI.COMM_WORLD = world


def _ready(built: Any) -> Any:
    if not isinstance(built, _KINDS):
        raise InputError(
            f"The source must be a Component, a Group, a Problem or a function that returns one, "
            f"not {built!r}. For a plain function, use UncertainModel.from_function."
        )
    if isinstance(built, om.Problem):
        problem = built
    elif isinstance(built, om.Group):
        problem = internals.inner_problem(built)
    else:
        problem = internals.inner_problem()
        problem.model.add_subsystem("model", built, promotes=["*"])
    if problem.comm.size > 1:
        raise InputError(
            "The problem is spread over several MPI processes, which omrel cannot drive. "
            "Build it with om.Problem(comm=MPI.COMM_SELF)."
        )
    internals.finish_setup(problem)
    return problem
