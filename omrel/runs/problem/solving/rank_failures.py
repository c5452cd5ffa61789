"""Have an error on one MPI rank reach all, before any waits for it in a transfer or a norm.

OpenMDAO does so only for an AnalysisError, and only in a ParallelGroup's nonlinear solve. Here an
error is held where ranks go separate ways, and raised on all of them where they meet again.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import openmdao.api as om

from omrel.runs.problem.openmdao_internals import overriding
from omrel.runs.problem.tree import Tree
from omrel.runs.ranks import Ranks

_STEPS = (
    "_solve_nonlinear",
    "_apply_nonlinear",
    "_guess_nonlinear",
    "_linearize",
    "_apply_linear",
    "_solve_linear",
)
# With `run_root_only`, the other ranks wait for what these compute.
_USER_STEPS = (
    "compute",
    "compute_partials",
    "compute_jacvec_product",
    "apply_nonlinear",
    "solve_nonlinear",
    "linearize",
    "apply_linear",
)


@contextmanager
def sharing_failures(tree: Tree) -> Iterator[None]:
    with ExitStack() as stack:
        # This order puts a parent's guard around its child's.
        for system in reversed(tree.systems):
            if system.comm.size > 1:
                _guard(system, stack)
        yield


def _guard(system: Any, stack: ExitStack) -> None:
    held: list[Exception] = []
    apart = [
        each for each in system.system_iter(recurse=False) if each.comm.size < system.comm.size
    ]
    if isinstance(system, om.Group) and not apart:
        return
    _wrap(stack, system, _STEPS, lambda step: _meeting(step, held, Ranks(system.comm)))
    for child in apart:
        _wrap(stack, child, _STEPS, lambda step: _holding(step, held))
        if child.linear_solver is not None:
            _wrap(stack, child.linear_solver, ("_linearize",), lambda step: _holding(step, held))
    if not isinstance(system, om.Group) and system.options["run_root_only"]:
        _wrap(stack, system, _USER_STEPS, lambda step: _holding(step, held))


def _wrap(stack: ExitStack, thing: Any, names: tuple[str, ...], wrap: Callable[..., Any]) -> None:
    steps = {name: wrap(getattr(thing, name)) for name in names if hasattr(thing, name)}
    stack.enter_context(overriding(thing, **steps))


def _holding(step: Callable[..., Any], held: list[Exception]) -> Callable[..., None]:
    def holding(*arguments: Any, **options: Any) -> None:
        try:
            step(*arguments, **options)
        except Exception as error:
            held.append(error)

    return holding


def _meeting(step: Callable[..., Any], held: list[Exception], ranks: Ranks) -> Callable[..., None]:
    def meeting(*arguments: Any, **options: Any) -> None:
        _holding(step, held)(*arguments, **options)
        own, held[:] = next(iter(held), None), []
        if error := ranks.first_error(own):
            raise error

    return meeting
