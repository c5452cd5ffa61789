"""Solves a model at one point after another, each from the last solution."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from omrel.arrays import Array, Indices
from omrel.runs.evaluator import NOT_FINITE, describe_failure
from omrel.runs.problem.flow import LateSources
from omrel.runs.problem.openmdao_internals import not_recording
from omrel.runs.problem.solving.convergence import Convergence
from omrel.runs.problem.solving.linearization import Linearization
from omrel.runs.problem.solving.rank_failures import sharing_failures
from omrel.runs.problem.solving.state import SavedState
from omrel.runs.problem.tree import Tree
from omrel.runs.problem.variables import Variables


class Solves:
    """It solves one setup of a model, between fixed places for its inputs and its outputs."""

    def __init__(self, tree: Tree, variables: Variables, inputs: Indices, outputs: Indices) -> None:
        self._variables, self.inputs, self.outputs = variables, inputs, outputs
        self._first_guess = self._left = SavedState(tree.models)
        self._last: SavedState | None = None  # It is that of the last good run.
        self._linearization: Linearization | None = None
        # It is None unless the very last run was good.
        self.last_run: tuple[Array, Array] | None = None
        self.count, self._late = 0, LateSources(tree.model, variables, outputs)
        self.follow(tree)

    def follow(self, tree: Tree) -> None:
        """Take up the solvers and the first guesses that the model has now."""
        self._tree, self._convergence, now = tree, Convergence(tree), SavedState(tree.models)
        if not all(self._variables.ranks.gather(now.has_guesses_of(self._left))):
            self._first_guess, self._left, self._last, self.last_run = now, now, None, None

    @contextmanager
    def borrowing(self, is_recorded: bool) -> Iterator[None]:
        """Afterwards the model has the values that it had before."""
        before = SavedState(self._tree.models)
        try:
            with self._watched(is_recorded):
                yield
        finally:
            before.restore()

    @contextmanager
    def _watched(self, is_recorded: bool) -> Iterator[None]:
        with ExitStack() as stack:
            if self._variables.ranks.size > 1:
                stack.enter_context(sharing_failures(self._tree))
            stack.enter_context(self._convergence.watched())
            for each in () if is_recorded else self._tree.recording():
                stack.enter_context(not_recording(each))
            yield

    def run(self, point: Array) -> Array | str:
        """Within `borrowing`, return the outputs, or the reason that there are none.

        A run fails only if it does so from the user's first guess, whatever was run before it.
        """
        outcome = self._run_from(self._last or self._first_guess, point)
        if isinstance(outcome, str) and self._last is not None:
            in_solver = any(self._variables.ranks.gather(self._convergence.has_failed))
            outcome = self._run_from(self._first_guess, point) if in_solver else outcome
        self.last_run = None if isinstance(outcome, str) else (point.copy(), outcome.copy())
        if self.last_run:
            self._last = SavedState(self._tree.models)
        return outcome

    def _run_from(self, start: SavedState, point: Array) -> Array | str:
        variables = self._variables
        start.restore_computed()
        variables.write(variables.vector, self.inputs, point)
        self.count, late = self.count + 1, self._late.values()
        try:
            with variables.ranks.together():
                self._convergence.solve()
        except Exception as exception:
            return describe_failure(exception)
        self._late.check(late)
        values = variables.read(variables.vector, self.outputs)
        return values if np.isfinite(values).all() else NOT_FINITE

    def gradient(self, rows: Indices) -> Array:
        """Differentiate these outputs at the run just made. Give NaN if the model cannot."""
        assert self.last_run is not None
        point, values = self.last_run

        def step(column: int, length: float) -> Array | None:
            assert self._last is not None
            moved = self._run_from(self._last, point + length * (np.arange(point.size) == column))
            self.last_run = None  # the components no longer stand at it
            return None if isinstance(moved, str) else (moved - values)[rows]

        self._linearization = self._linearization or Linearization(
            self._tree.model, self._variables, self.outputs, self.inputs
        )
        try:
            return self._linearization.jacobian(self._tree, self.outputs[rows], step)
        except Exception as exception:
            if not isinstance(exception, RuntimeError):
                describe_failure(exception)
            return np.full((len(rows), self.inputs.size), np.nan)

    def settle(self, point: Array) -> str:
        """Leave the model solved at `point`, or return the reason that it is not."""
        before, outcome = SavedState(self._tree.models), None
        if self.last_run is None or not np.array_equal(self.last_run[0], point):
            with self.borrowing(is_recorded=True):
                outcome = self.run(point)
        (self._last or before).restore()
        before.restore_free()
        self._variables.write(self._variables.vector, self.inputs, point)
        self._left = SavedState(self._tree.models)
        return outcome if isinstance(outcome, str) else ""
