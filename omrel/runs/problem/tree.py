"""Every system that takes part in a run on this rank, with the problems nested in components."""

import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
import openmdao.api as om

from omrel.arrays import Array, Mask
from omrel.runs.problem import openmdao_internals as internals
from omrel.runs.problem.variables import FREE_TAG, local_spans

_masks: weakref.WeakKeyDictionary[Any, Mask] = weakref.WeakKeyDictionary()


class Tree:
    """`system_iter` stops at a SubmodelComp, and at any other component that holds a Problem."""

    def __init__(self, model: Any) -> None:
        self.model, self.systems = model, list[Any]()
        # It lists problems by the component that holds them.
        self.nested: dict[Any, list[Any]] = {}
        self.models: list[Any] = []
        self._add(model)

    def _add(self, model: Any) -> None:
        self.models.append(model)
        for system in model.system_iter(include_self=True):
            self.systems.append(system)
            for held in [each for each in vars(system).values() if isinstance(each, om.Problem)]:
                if internals.is_ready(held) and held.model not in self.models:
                    self.nested.setdefault(system, []).append(held)
                    self._add(held.model)

    def solvers(self) -> Iterator[Any]:
        """Yield the nonlinear solvers, and their line searches."""
        for system in self.systems:
            if (solver := system.nonlinear_solver) is not None:
                yield from filter(None, (solver, solver.linesearch))

    def recording(self) -> list[Any]:
        """List the systems and solvers that have a recorder."""
        return [each for each in (*self.systems, *self.solvers()) if internals.recorders_of(each)]

    def settings(self) -> list[Any]:
        """List what a user can change besides the model's inputs: options and submodel inputs."""
        linear = filter(None, (system.linear_solver for system in self.systems))
        owners = (*self.systems, *self.solvers(), *linear)
        values = (
            value for each in owners for name, value in each.options.items() if name != "iprint"
        )
        plain = [each for each in values if isinstance(each, int | float | str | np.ndarray)]
        submodels = [each for each in self.nested if isinstance(each, om.SubmodelComp)]
        return [*plain, *map(_own_inputs, submodels)]


def iterates(solver: Any) -> bool:
    return solver is not None and "err_on_non_converge" in solver.options


def free_mask(model: Any) -> Mask:
    """Mark the positions in this rank's output vector that no component computes."""
    outputs = model.get_nonlinear_vectors()[1]  # It is a new object after each setup.
    if outputs not in _masks:
        is_free, records = np.zeros(outputs.asarray().size, bool), model.get_io_metadata("output")
        for name, span in local_spans(model).items():
            is_free[span.start : span.stop] = FREE_TAG in records[name]["tags"]
        _masks[outputs] = is_free
    return _masks[outputs]


def _own_inputs(submodel: Any) -> Array:
    """Return those that neither the outer model nor an inner optimizer sets."""
    problem = submodel._subprob
    is_own, spans = free_mask(problem.model).copy(), local_spans(problem.model)
    if submodel._ins2sub_outs_idxs is not None:
        is_own[submodel._ins2sub_outs_idxs()] = False
    for meta in problem.model.get_design_vars().values():
        is_own[spans.get(meta["source"], range(0))] = False
    return np.asarray(internals.state_vectors(problem.model)[0][is_own])
