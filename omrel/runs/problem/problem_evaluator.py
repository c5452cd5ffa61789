"""Runs and linearizes an OpenMDAO problem, and leaves it as the user had it."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError
from omrel.names import indexed_elements, without_index
from omrel.runs.comparison import digest
from omrel.runs.evaluator import CHECKING, NO_ROWS, Finished, Port
from omrel.runs.problem import openmdao_internals as internals
from omrel.runs.problem.factories import claim, fresh_problem, renewed
from omrel.runs.problem.layout import Layout, Snapshot
from omrel.runs.problem.solving.approximations import counting_steps
from omrel.runs.problem.solving.convergence import Convergence
from omrel.runs.problem.solving.solves import Solves
from omrel.runs.problem.solving.state import RunBeforeDerivatives
from omrel.runs.problem.tree import Tree, free_mask
from omrel.runs.problem.variables import Variables


class _Enrolment(NamedTuple):
    kind: str
    name: str
    units: str | None
    elements: Indices | None


class ProblemEvaluator:
    """With `is_on_loan`, the problem is the user's own, whose recorders see none of these runs."""

    vectorized = False

    def __init__(self, problem: Any, is_on_loan: bool = False) -> None:
        self._is_on_loan, self._setups = is_on_loan, 0
        self._enrolled: list[tuple[_Enrolment, Port]] = []
        self._snapshot: tuple[Any, Snapshot] | None = None
        self._bind(problem)

    @classmethod
    def from_factory(cls, factory: Callable[..., Any]) -> "ProblemEvaluator":
        return cls(fresh_problem(factory))

    def twin(self) -> "ProblemEvaluator":
        """Give another evaluator of this problem, with nothing enrolled."""
        return ProblemEvaluator(self.problem, self._is_on_loan)

    def _bind(self, problem: Any) -> None:
        """Find every enrolled name in the problem's present setup."""
        variables, places = Variables(problem.model), {"input": NO_ROWS, "output": NO_ROWS}
        for enrolment, port in self._enrolled:
            places[enrolment.kind], again = _enrol(variables, places[enrolment.kind], enrolment)
            if digest(vars(again)) != digest(vars(port)):
                raise InputError(
                    f"The model has been set up again, and '{port.name}' now has another shape, "
                    "source or unit. Make a new UncertainModel."
                )
        self.problem, self._variables, self.ranks = problem, variables, variables.ranks
        self.input_places, self.output_places = places["input"], places["output"]
        self._tree, self.layout = Tree(problem.model), Layout(problem.model, variables)
        self._outputs = problem.model.get_nonlinear_vectors()[1]
        self._solves: Solves | None = None
        self._setups += 1
        self.has_derivatives = internals.has_own_derivatives(problem.model)
        self.repeatability = max(self.ranks.gather(Convergence(self._tree).repeatability))
        claim(problem)

    def _follow_problem(self) -> None:
        """Each setup gives a model new vectors, and a system serves the last problem to take it."""
        problem = renewed(self.problem)
        if problem.model.get_nonlinear_vectors()[1] is not self._outputs:
            self._bind(problem)
        if self.ranks.size > 1:
            internals.take_up_remote_values(problem.model)
        self._tree = Tree(problem.model)

    def has_input(self, name: str) -> bool:
        return name in self._variables.names

    def source_of(self, name: str) -> str | None:
        """Name the output that holds this variable, or these elements of one, if there is any."""
        name = name if self.has_input(name) else without_index(name)
        return str(self.problem.model.get_source(name)) if self.has_input(name) else None

    def places_of(self, name: str) -> Indices:
        """Give the flat positions of an input in its source, and enrol nothing."""
        places, _ = _enrol(self._variables, NO_ROWS, _Enrolment("input", name, None, None))
        return np.asarray(places - self._variables.places_of(str(self.source_of(name)))[0])

    def shape_of(self, source: str) -> tuple[int, ...]:
        """Return the shape of an output by its absolute name, over all ranks."""
        return self._variables.shape_of(source)

    def units_of(self, name: str) -> str | None:
        return self._variables.units_of(name)

    def input(self, name: str, units: str | None = None, elements: Indices | None = None) -> Port:
        """`elements` are flat positions of a design variable that OpenMDAO has checked."""
        enrolment = _Enrolment("input", name, units, elements)
        self.input_places, port = _enrol(self._variables, self.input_places, enrolment)
        self._enrolled.append((enrolment, port))
        return port

    def output(self, name: str, units: str | None = None, elements: Indices | None = None) -> Port:
        enrolment = _Enrolment("output", name, units, elements)
        self.output_places, port = _enrol(self._variables, self.output_places, enrolment)
        self._enrolled.append((enrolment, port))
        return port

    def output_names(self) -> Sequence[str]:
        return self._variables.names

    def output_groups(self) -> Indices:
        return self._variables.owners(self.output_places)

    def current(self) -> Array:
        self._follow_problem()
        return self._variables.given(self.input_places)

    def settings(self) -> tuple[Any, ...]:
        self._follow_problem()
        others = self._variables.given(np.setdiff1d(self.layout.free_places, self.input_places))
        discrete = self.layout.discrete()
        # A repr leaves out the middle of a long array, and a digest the inside of an object.
        rest = self.ranks.gather(repr(discrete) + digest([discrete, self._tree.settings()]))
        return others.tobytes(), rest, self._setups

    def first_guesses(self) -> Any:
        return self.ranks.gather(digest(self._variables.vector[~free_mask(self.problem.model)]))

    def named_settings(self) -> dict[str, tuple[str, ...]]:
        return self.layout.settings(self.input_places)

    def describe(self) -> dict[str, Any]:
        places = {"inputs": self.input_places, "outputs": self.output_places}
        return {kind: self.layout.describe(each) for kind, each in places.items()}

    def lead_in(self) -> int:
        return 0

    def builder(self, factory: Any) -> Callable[[], "ProblemEvaluator"]:
        self._warn_of_recorders("on workers")
        return partial(type(self).from_factory, factory)

    def _warn_of_recorders(self, where: str) -> None:
        if self._tree.recording():
            warnings.warn(
                f"The model's recorders miss the runs that are made {where}, by copies of it. "
                "journal= keeps every run.",
                stacklevel=2,
            )

    def snapshot(self) -> Any:
        key = self.settings(), self.input_places.size, self.output_places.size
        if self._snapshot is None or self._snapshot[0] != key:
            self._snapshot = key, self.layout.snapshot(self.input_places, self.output_places)
        return self._snapshot[1]

    def load(self, snapshot: Snapshot) -> None:
        self.input_places, self.output_places = self.layout.load(snapshot)
        self._solves = None

    def last_run(self) -> tuple[Array, Array] | None:
        """Return the point and outputs of the latest run in this process, unless it failed."""
        return self._solves.last_run if self._solves else None

    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        solves = self._ready_solves()
        for position, point in enumerate(self.ranks.same_request(points, rows)):
            wanted, before = NO_ROWS if rows is None else rows[position], solves.count
            finished = self._finish(solves, position, point, wanted)
            for _ in range(solves.count - before - 1):
                yield Finished(CHECKING, None, more=True)
            yield finished

    def _finish(self, solves: Solves, position: int, point: Array, rows: Indices) -> Finished:
        try:
            with solves.borrowing(is_recorded=not self._is_on_loan):
                outcome = solves.run(point)
                if isinstance(outcome, str):
                    return Finished(position, None, outcome)
                if not len(rows):
                    return Finished(position, outcome[None])
                with counting_steps(self._tree) as steps:
                    return Finished(position, outcome[None], "", solves.gradient(rows), steps=steps)
        finally:
            if self._is_on_loan:
                RunBeforeDerivatives.arrange(self.problem, self._tree.models)

    def settle(self, point: Array) -> tuple[int, str]:
        """Leave the problem solved at `point`. Return the runs it took, and any error."""
        solves = self._ready_solves()
        before = solves.count
        error = solves.settle(self.ranks.same_request(point, None))
        return solves.count - before, error

    def place(self, point: Array) -> None:
        """Set the leading inputs to `point`, and run nothing."""
        self._variables.write(self._variables.vector, self.input_places[: point.size], point)

    def _ready_solves(self) -> Solves:
        self._follow_problem()
        solves, places = self._solves, (self.input_places, self.output_places)
        if solves and all(map(np.array_equal, (solves.inputs, solves.outputs), places)):
            solves.follow(self._tree)
            return solves
        self._solves = Solves(self._tree, self._variables, *places)
        return self._solves


def _enrol(variables: Variables, known: Indices, enrolment: _Enrolment) -> tuple[Indices, Port]:
    """Return `known` with the variable's new places added, and a port with its slots in that."""
    kind, name, units, elements = enrolment
    if kind == "input" and name not in variables.names and without_index(name) != name:
        whole = variables.locate(without_index(name), kind, units, None)
        chosen = indexed_elements(name, whole.shape)
        port = replace(whole, shape=chosen.shape, slots=whole.slots[chosen.ravel()])
    else:
        port = variables.locate(name, kind, units, elements)
    if kind == "input" and elements is None and not variables.are_free(port.slots).all():
        source = variables.sources[variables.owners(port.slots)[0]]
        raise InputError(
            f"'{name}' is computed by the model, as '{source}', so it cannot be set. "
            "Name an input that it depends on, or add a random factor to the model."
        )
    slots = {place: slot for slot, place in enumerate(known.tolist())}
    found = np.array([slots.setdefault(place, len(slots)) for place in port.slots.tolist()], int)
    enrolled = Port(name, port.shape, found, port.units, port.scale, port.offset)
    return np.array(list(slots), dtype=int), enrolled
