"""Decides whether a run's nonlinear solvers have converged, which OpenMDAO only prints."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.solvers.solver import NonlinearSolver

from omrel.arrays import Array, generic_directions
from omrel.runs.evaluator import REPEATABILITY
from omrel.runs.problem.openmdao_internals import overriding, overriding_items, state_vectors
from omrel.runs.problem.solving.inner_runs import run_plainly, running_models_by
from omrel.runs.problem.tree import Tree, iterates
from omrel.runs.problem.variables import local_spans
from omrel.runs.ranks import Ranks

_ROUNDING = 1e-13  # No solver can be asked to resolve this relative change of the states.
_MOST_SLACK = 1e-5  # An outer solver can excuse no larger relative error of the states.


class Convergence:
    def __init__(self, tree: Tree, is_searched: bool = False) -> None:
        self._tree, self._watches = tree, list[_Watch]()
        self._met: dict[Any, Convergence] = {}  # These are of models that only this run has shown.
        self._restarting = [each for each in tree.solvers() if iterates(each) and _restarts(each)]
        self._add(tree.model, (), is_checked=False, is_searched=is_searched)

    def _add(
        self, system: Any, outer: tuple[Any, ...], is_checked: bool, is_searched: bool
    ) -> None:
        """If `is_checked`, an outer solver sees these residuals.

        If `is_searched`, an optimizer searches the system.
        """
        solver = system.nonlinear_solver
        if iterates(solver):
            if not is_checked:
                self._watches.append(_Watch(system, outer, is_last_call=not (outer or is_searched)))
            outer, is_checked = (*outer, solver), is_checked or not _only_sweeps(solver)
        for child in system.system_iter(recurse=False):
            self._add(child, outer, is_checked, is_searched)
        for problem in self._tree.nested.get(system, ()):
            optimizes = problem.driver.supports["optimization"]
            self._add(problem.model, outer, False, is_searched or optimizes)

    @property
    def repeatability(self) -> float:
        """A loosely converged result depends on where its solver started."""
        options = [watch.solver.options for watch in self._watches]
        loosest = [100 * each[name] for each in options for name in ("atol", "rtol")]
        return float(min(max([REPEATABILITY, *loosest]), 1e-3))

    @property
    def has_failed(self) -> bool:
        """Say whether the last run failed within a solver, and so may depend on its start."""
        return any(watch.has_failed for watch in self._watches)

    @contextmanager
    def watched(self) -> Iterator[None]:
        with ExitStack() as stack:
            for solver in self._restarting:  # it would put back old values of the inputs too
                stack.enter_context(overriding_items(solver.options, restart_from_successful=False))
                stack.enter_context(overriding(solver, _restarted=False))
            for watch in self._watches:
                watch.start(stack)
            stack.enter_context(running_models_by(self._run_inner))
            yield

    def _run_inner(self, model: Any) -> None:
        if model in self._tree.models:
            return run_plainly(model)
        is_driven = bool(model._recording_iter.stack)
        is_searched = is_driven or any(watch.is_solving for watch in self._watches)
        self._met[model] = inner = Convergence(Tree(model), is_searched)
        with inner.watched():
            return inner._run() if is_searched else inner.solve()

    def solve(self) -> None:
        """Call this within `watched`. It raises AnalysisError unless all has converged."""
        self._run()
        for complaint in filter(None, self._complaints()):
            raise om.AnalysisError(complaint)

    def _run(self) -> None:
        self._met.clear()
        for watch in self._watches:
            watch.complaint, watch.has_failed = "", False
        try:
            self._tree.model.run_solve_nonlinear()
        finally:
            self._tree.model._clear_iprint()  # an error leaves the indentation of solvers' lines

    def _complaints(self) -> list[str]:
        inner = [text for each in self._met.values() for text in each._complaints()]
        return [*(each.last_word() for each in self._watches), *inner, *self._failed_optimizers()]

    def _failed_optimizers(self) -> Iterator[str]:
        for system, (problem, *_) in self._tree.nested.items():
            is_run = isinstance(system, om.SubmodelComp) and system._do_opt
            if is_run and not problem.driver.result.success:
                yield f"The optimizer in '{system.pathname}' failed to converge."


class _Watch:
    """It watches one solver.

    Unless that `is_last_call`, it may be called again, and only the last call counts.
    """

    def __init__(self, system: Any, outer: Sequence[Any], is_last_call: bool) -> None:
        self._system, self.solver, self._outer = system, system.nonlinear_solver, outer
        self._is_last_call, self.complaint, self.has_failed = is_last_call, "", False
        self._swallowed: dict[str, Exception] = {}
        self.is_solving = False

    def start(self, stack: ExitStack) -> None:
        solver = self.solver
        self._solve, self._report = solver.solve, solver.report_failure
        stack.enter_context(overriding(solver, solve=self.solve, report_failure=self.report))
        if _only_sweeps(solver):  # it drops its subsystems' errors, and converges on old outputs
            for child in self._system.system_iter(recurse=False):
                noting = self._noting(child.name, child._solve_nonlinear)
                stack.enter_context(overriding(child, _solve_nonlinear=noting))

    def _noting(self, name: str, solve: Callable[[], None]) -> Callable[[], None]:
        def noting() -> None:
            self._swallowed.pop(name, None)
            try:
                solve()
            except om.AnalysisError as error:
                self._swallowed[name] = error
                raise

        return noting

    def solve(self) -> None:
        self.complaint, self.has_failed, self._swallowed = "", True, {}
        with overriding(self, is_solving=True):
            self._solve()
        self._raise_swallowed()
        self.has_failed = False

    def _raise_swallowed(self) -> None:
        """Raise the errors of the last sweep. From an earlier one, the solver has recovered."""
        for error in self._swallowed.values():
            raise error

    def report(self, message: str) -> None:
        if self._is_last_call or self.solver.options["err_on_non_converge"]:
            self._raise_swallowed()
            if self._is_solved():
                return
        self.complaint = message
        self._report(message)
        if self._is_last_call:
            raise om.AnalysisError(message)

    def last_word(self) -> str:
        if self.complaint:
            with self._system._scaled_context_all():
                self.has_failed = not self._is_solved()
        return self.complaint if self.has_failed else ""

    def _is_solved(self) -> bool:
        """Say if the residuals are within what rounding, or an outer solver's tolerance, leaves.

        OpenMDAO's rtol is relative to the first residual, which after a warm start is tiny.
        """
        outputs, ranks = state_vectors(self._system)[0], Ranks(self._system.comm)
        if not all(ranks.gather(np.isfinite(outputs).all())):
            return False
        # No outer solver sees these residuals, so however loose it is, it vouches for little.
        accepted = 10 * max(map(_accepted_change, self._outer), default=0.0)
        slack = np.minimum(accepted, _MOST_SLACK * np.abs(outputs))
        step = (_ROUNDING * np.abs(outputs) + slack) * generic_directions(1, outputs.size)[0]
        try:
            moved, left = self._residuals(step), self._residuals(0.0)
        except om.AnalysisError:
            return False
        spans = [
            slice(span.start, span.stop) for span in local_spans(self._system).values() if span
        ]
        is_solved = all(
            np.abs(left[at]).max()
            <= max(np.abs(moved - left)[at].max(), self.solver.options["atol"])
            for at in spans
        )
        return all(ranks.gather(is_solved and np.isfinite(moved + left).all()))

    def _residuals(self, step: Array | float) -> Array:
        vectors = state_vectors(self._system)
        saved = [vector.copy() for vector in vectors]
        try:
            vectors[0][:] += step
            NonlinearSolver._run_apply(self.solver)
            return vectors[2].copy()
        finally:
            for vector, values in zip(vectors, saved, strict=True):
                vector[:] = values


def _restarts(solver: Any) -> bool:
    return any(value for name, value in solver.options.items() if name == "restart_from_successful")


def _only_sweeps(solver: Any) -> bool:
    """Say whether it stops when the outputs stop changing, with no look at any residual."""
    return isinstance(solver, om.NonlinearBlockGS) and not solver.options["use_apply_nonlinear"]


def _accepted_change(solver: Any) -> float:
    return float(max(solver.options["atol"], solver.options["rtol"] * getattr(solver, "_norm0", 0)))
