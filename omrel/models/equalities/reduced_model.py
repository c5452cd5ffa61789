"""A model whose equalities are solved: to all above it, one with a solver inside."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from omrel.arrays import Array, Indices
from omrel.models.equalities.newton import TOLERANCE
from omrel.models.equalities.solver import EqualitySolver
from omrel.models.space import Placement
from omrel.models.true_model import TrueModel
from omrel.runs.budget import OutOfRuns
from omrel.runs.evaluator import Evaluator, Finished, ModelEvaluator

if TYPE_CHECKING:  # This import needs OpenMDAO, which a plain function does not.
    from omrel.models.equalities.declared import Declared


class ReducedModel:
    """It stands in for the evaluator `whole`, whose input vector ends with the solved variables.

    Workers and a journal wrap `whole`, so they see plain runs of the user's model.
    """

    def __init__(self, true: TrueModel, declared: "Declared") -> None:
        self.whole, self._space, self._store = declared.evaluator, true.space, true.store
        self._equations = declared.equations()
        self._solver = EqualitySolver(
            self.whole, true.space, self._equations, true.rows, lambda: true.derivatives.method
        )
        self._settings = self.whole.settings()
        # An outcome depends a little on the guess that it was solved from.
        self.repeatability = max(self.whole.repeatability, 10 * TOLERANCE)

    def __getattr__(self, name: str) -> Any:
        """Names, settings and outputs are those of the whole model."""
        return getattr(self.whole, name)

    def over(self, runner: Evaluator) -> Evaluator:
        """Return this model, with its runs made by `runner`."""
        self._solver.inner = runner
        return self

    @property
    def runner(self) -> Evaluator:
        """It makes the runs of the whole model."""
        return self._solver.inner

    def begin_at(self, place: Placement, unknowns: Array) -> None:
        self._solver.begin_at(place, unknowns)

    @contextmanager
    def on_trial(self) -> Iterator[None]:
        """Within, an outcome fails as soon as Newton's method is in trouble."""
        self._solver.is_on_trial = True
        try:
            yield
        finally:
            self._solver.is_on_trial = False

    @property
    def input_places(self) -> Indices:
        return self.whole.input_places[: self._equations.inputs]

    def current(self) -> Array:
        return self.whole.current()[: self._equations.inputs]

    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        if (settings := self.whole.settings()) != self._settings:
            self._settings = settings
            self._solver.forget()
        return self._solver.evaluate(points, rows)

    def settle(self, point: Array) -> tuple[int, str]:
        """Leave the problem solved at `point`. Return the runs it took, and any error."""
        error = ""
        if self._solver.unknowns_at(point) is None:
            try:  # The store counts these runs, and its budget limits them.
                error = self._store.fetch(point[None])[0].error
            except OutOfRuns:
                error = "no run was left to solve the equalities"
        unknowns = self._solver.unknowns_at(point)
        if unknowns is None:
            unknowns = self.whole.current()[point.size :]
        runs, last_error = self.whole.settle(np.append(point, unknowns))
        last = self.whole.last_run()
        return runs, error or last_error or (self._solver.unmet(*last) if last else "")

    def solved(self, point: Array) -> dict[str, Array]:
        """Return the solved variables at `point`, by name, or NaN if they were not solved there."""
        unknowns = self._solver.unknowns_at(point)
        if unknowns is None:
            unknowns = np.full(len(self._equations.unknowns), np.nan)
        whole = np.append(point, unknowns)
        return {port.name: port.read(whole).reshape(port.shape) for port in self._equations.ports}

    def last_run(self) -> tuple[Array, Array] | None:
        """Only a run at the solved values says what the outputs of its outcome are."""
        last = self.whole.last_run()
        if last is None:
            return None
        inputs, unknowns = np.split(last[0], [self._equations.inputs])
        solved = self._solver.unknowns_at(inputs)
        if solved is None or (solved != unknowns).any():
            return None
        values = last[1].copy()
        values[self._equations.rows] = self._equations.targets  # `settle` has judged these
        return inputs, values

    def current_spreads(self) -> Array:
        return np.pad(self._space.current_spreads(), (0, len(self._equations.unknowns)))

    def named_inputs(self, point: Array) -> dict[str, Any]:
        inputs, unknowns = np.split(point, [self._equations.inputs])
        solved = dict(zip(self._equations.unknowns[:12], unknowns, strict=False))
        return self._space.named_inputs(inputs) | solved


def solve_beneath(true: TrueModel, declared: "Declared") -> None:
    """From now on, every run that `true` asks for has the equalities solved."""
    if declared.unknowns:
        true.evaluator = cast(ModelEvaluator, ReducedModel(true, declared))
        true.run_through(true.evaluator)


def solved_at(true: TrueModel, design: Array) -> dict[str, Array]:
    """Return the variables of `solve_for` at the means of a design that has been run."""
    model = true.evaluator
    return model.solved(true.at(design).place.nominal) if isinstance(model, ReducedModel) else {}
