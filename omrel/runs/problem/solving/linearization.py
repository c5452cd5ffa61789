"""Find derivatives between places in the output vector, at one solve for each row or column.

`compute_totals` would solve for whole variables, and cut them to their declared indices.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.utils.relevance import get_relevance

from omrel.arrays import Array, Indices, generic_directions, ratio
from omrel.runs.problem.openmdao_internals import overriding_items, shared_metadata
from omrel.runs.problem.solving.approximations import Approximations
from omrel.runs.problem.tree import Tree, iterates
from omrel.runs.problem.variables import Variables

_CONFIRMATIONS = 2  # a slope that one direction lacks may be zero at the first point
# It gives how the rows change when one column does by this much, or None if that run fails.
Stepper = Callable[[int, float], Array | None]


class Linearization:
    """It is of a model's last run. Its `rows` are among `outputs`, and its columns are `inputs`."""

    def __init__(self, model: Any, variables: Variables, outputs: Indices, inputs: Indices) -> None:
        self._model, self._variables, self._inputs = model, variables, inputs
        self._approximations, self._meta = Approximations(model), shared_metadata(model)
        self._relevance = self._relevance_of(outputs, inputs)
        gather, asked = variables.ranks.gather, model._orig_mode
        # Across ranks, OpenMDAO reverses a group's differences only for declared responses.
        is_split = variables.ranks.size > 1 and any(gather(self._approximations.has_groups))
        self._mode = "fwd" if asked == "fwd" or is_split else "rev"
        self._in_doubt = asked == "auto" and not is_split and any(gather(_has_own_products(model)))
        self._may_turn = asked == "auto" and variables.ranks.size == 1  # Either direction serves.
        self._confirmed = Counter[int]()

    def _relevance_of(self, outputs: Indices, inputs: Indices) -> Any:
        """OpenMDAO must hold the inputs relevant, or it skips partials that no design needs."""
        sources, owners = self._variables.sources, self._variables.owners
        of, wrt = ([sources[at] for at in np.unique(owners(each))] for each in (outputs, inputs))
        of_meta, wrt_meta, _ = self._model._get_totals_metadata(False, of, wrt)
        with overriding_items(self._meta, relevance_cache={}, group_by_pre_opt_post=False):
            return get_relevance(self._model, of_meta, wrt_meta)

    def jacobian(self, tree: Tree, rows: Indices, step: Stepper) -> Array:
        confirmations = min(self._confirmed[row] for row in rows.tolist())
        is_new = self._in_doubt and confirmations < _CONFIRMATIONS
        if self._may_turn:
            self._mode = "fwd" if rows.size > self._inputs.size and not is_new else "rev"
        with self._linearized(tree):
            if not is_new:
                return self._solve(self._mode, rows)
            found = self._in_both_directions(rows)
        return found if isinstance(found, np.ndarray) else self._decide(*found, step)

    @contextmanager
    def _linearized(self, tree: Tree) -> Iterator[None]:
        model, relevance = self._model, self._relevance
        with ExitStack() as stack:
            stack.enter_context(overriding_items(self._meta, relevance=relevance, mode=self._mode))
            stack.enter_context(relevance.active(model.linear_solver.use_relevance()))
            stack.enter_context(relevance.all_seeds_active())
            stack.enter_context(self._approximations.in_use())
            for solver in _outermost_solvers(tree, model):  # by default they only print a line
                stack.enter_context(overriding_items(solver.options, err_on_non_converge=True))
            model._recording_iter.push(("_compute_totals", 0))  # Nothing is recorded under this.
            stack.callback(model._recording_iter.pop)
            with self._variables.ranks.together():
                model.run_linearize()
            yield

    def _solve(self, mode: str, rows: Indices) -> Array:
        seeded, read = (self._inputs, rows) if mode == "fwd" else (rows, self._inputs)
        lines = np.array([self._product(mode, at, np.ones(1), read) for at in seeded[:, None]])
        return lines.T if mode == "fwd" else lines

    def _product(self, mode: str, seeded: Indices, weights: Array, read: Indices) -> Array:
        inputs, outputs, residuals = (each.asarray() for each in self._model.get_linear_vectors())
        seed, answer = (residuals, outputs) if mode == "fwd" else (outputs, residuals)
        inputs[:] = outputs[:] = residuals[:] = 0.0
        self._variables.write(seed, seeded, -weights)
        with overriding_items(self._meta, mode=mode), self._variables.ranks.together():
            self._model.run_solve_linear(mode)
        return self._variables.read(answer, read)

    def _in_both_directions(self, rows: Indices) -> Array | tuple[Array, Array]:
        """A component may have its products in one direction only, and give zeros in the other.

        Return the Jacobian, or else the forward one and the reverse one, which differ.
        """
        try:
            reverse = self._solve("rev", rows)
        except Exception:
            return self._settle("fwd", self._solve("fwd", rows))
        direction = generic_directions(1, self._inputs.size)[0] * self._sizes()
        rounding = 1e-9 * np.abs(reverse) @ np.abs(direction)
        try:
            along = self._product("fwd", self._inputs, direction, rows)
            is_same = (np.abs(along - reverse @ direction) <= rounding).all()
            forward = reverse if is_same else self._solve("fwd", rows)
        except Exception:
            return self._settle("rev", reverse)
        noise = rounding[:, None] / self._sizes()
        if (np.abs(forward - reverse) <= 1e-4 * np.abs(reverse) + noise).all():
            self._confirmed.update(rows.tolist())
            return reverse
        return forward, reverse

    def _decide(self, forward: Array, reverse: Array, step: Stepper) -> Array:
        """One more run, along the input on which they differ most, shows which is right."""
        gaps, sizes = np.abs(forward - reverse), self._sizes()
        weight = (np.abs(forward) + np.abs(reverse)) @ sizes
        row, column = np.unravel_index(ratio(gaps * sizes, weight[:, None]).argmax(), gaps.shape)
        length = 1e-4 * sizes[column]
        change = step(int(column), length)
        if change is None:
            return np.full(reverse.shape, np.nan)
        misses = [abs(each[row, column] - change[row] / length) for each in (forward, reverse)]
        is_forward = misses[0] < misses[1] / 2
        return self._settle("fwd", forward) if is_forward else self._settle("rev", reverse)

    def _settle(self, mode: str, jacobian: Array) -> Array:
        self._mode, self._in_doubt, self._may_turn = mode, False, False
        return jacobian

    def _sizes(self) -> Array:
        values = np.abs(self._variables.read(self._variables.vector, self._inputs))
        return np.where(values > 0, values, 1.0)


def _has_own_products(model: Any) -> bool:
    """Say whether any code of the user's is told the direction."""
    return any(
        system.matrix_free
        or isinstance(system.linear_solver, om.LinearUserDefined)
        or (
            isinstance(system, om.ImplicitComponent)
            and type(system).solve_linear is not om.ImplicitComponent.solve_linear
        )
        for system in model.system_iter(include_self=True)
    )


def _outermost_solvers(tree: Tree, system: Any, is_checked: bool = False) -> Iterator[Any]:
    """Yield the iterating linear solvers, less those whose residuals an outer one checks."""
    if iterates(system.linear_solver) and not is_checked:
        yield system.linear_solver
    is_checked = is_checked or iterates(system.linear_solver)
    for child in system.system_iter(recurse=False):
        yield from _outermost_solvers(tree, child, is_checked)
    for problem in tree.nested.get(system, ()):
        yield from _outermost_solvers(tree, problem.model)
