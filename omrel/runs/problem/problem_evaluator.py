"""Runs and linearizes an OpenMDAO problem, and leaves it as the user had it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
import openmdao.api as om

from omrel.arrays import Array, Indices
from omrel.errors import InputError, unknown_name
from omrel.runs.comparison import digest
from omrel.runs.evaluator import (
    NO_ROWS,
    NOT_FINITE,
    REPEATABILITY,
    Finished,
    Port,
    describe_failure,
)
from omrel.runs.problem import openmdao_internals as internals
from omrel.runs.problem.factories import claim, fresh_problem
from omrel.runs.problem.layout import Layout, Snapshot


class ProblemEvaluator:
    """Names become places in OpenMDAO's output vector, where every input has its source."""

    vectorized = False

    def __init__(self, problem: Any) -> None:
        self.problem, self._model = problem, problem.model
        self.has_derivatives = internals.has_own_derivatives(self._model)
        self.input_places, self.output_places = NO_ROWS, NO_ROWS
        self._names = internals.variable_names(self._model)
        self._sources, self._owner, self._is_free = internals.output_layout(self._model)
        self._vectors = internals.state_vectors(self._model)
        self._last_state: list[Array] | None = None  # of the last good run, for warm starts
        self._last_point: Array | None = None  # None unless the very last run was good
        self._nonlinear_solvers = list(_outer_solvers(self._model))
        systems = self._model.system_iter(include_self=True)
        self._linear_solvers = [s.linear_solver for s in systems if _iterates(s.linear_solver)]
        self._snapshot: tuple[Any, Snapshot] | None = None
        self.repeatability = _repeatability(self._nonlinear_solvers)
        claim(problem)

    @classmethod
    def from_factory(cls, factory: Callable[..., Any]) -> "ProblemEvaluator":
        return cls(fresh_problem(factory))

    @cached_property
    def layout(self) -> Layout:
        return Layout(self._model)

    def has_input(self, name: str) -> bool:
        return name in self._names

    def input(self, name: str, units: str | None = None, elements: Indices | None = None) -> Port:
        """`elements` are flat positions of a design variable that OpenMDAO has checked."""
        port = self._locate(name, "input", units, elements)
        if elements is None and not self._is_free[port.slots].all():
            source = self._sources[self._owner[port.slots[0]]]
            raise InputError(
                f"'{name}' is computed by the model, as '{source}', so it cannot be set. "
                "Name an input that it depends on, or add a random factor to the model."
            )
        self.input_places, slots = _enrol(self.input_places, port.slots)
        return Port(name, port.shape, slots, port.units, port.scale, port.offset)

    def output(self, name: str, units: str | None = None, elements: Indices | None = None) -> Port:
        port = self._locate(name, "output", units, elements)
        self.output_places, slots = _enrol(self.output_places, port.slots)
        return Port(name, port.shape, slots, port.units, port.scale, port.offset)

    def _locate(self, name: str, kind: str, units: str | None, elements: Indices | None) -> Port:
        """Read marked vectors through `get_val`, so that OpenMDAO applies indices and units."""
        if name in internals.discrete_names(self._model):
            raise InputError(f"'{name}' is discrete. Only continuous variables can be used here.")
        if name not in self._names and name not in self._sources:
            raise unknown_name(name, kind, self._names)
        own_units = internals.units_of(self._model, name)
        if units is not None:
            convert_units(name, own_units, units)
        outputs, readings = self._vectors[0], []
        with self._restoring():
            for mark in (0.0, 2.0**40, np.arange(outputs.size)):
                outputs[:] = mark
                readings.append(np.array(self.problem.get_val(name, units=units), dtype=float))
        offset = float(readings[0].flat[0])
        scale = (float(readings[1].flat[0]) - offset) / 2.0**40
        if offset:  # the subtraction has cost the scale its last digits
            scale = float(f"{scale:.15g}") if abs(scale - 1) > 1e-9 else 1.0
        places = np.rint((readings[2] - offset) / scale).astype(int)
        places = places if elements is None else places.ravel()[elements]
        return Port(name, places.shape, places.ravel(), units or own_units, scale, offset)

    def output_names(self) -> Sequence[str]:
        return self._names

    def output_groups(self) -> Indices:
        return np.asarray(self._owner[self.output_places])

    def current(self) -> Array:
        return np.asarray(self._vectors[0][self.input_places])

    def settings(self) -> tuple[bytes, str]:
        others = self._is_free.copy()
        others[self.input_places] = False
        discrete = internals.discrete_settings(self._model)
        # A repr leaves out the middle of a long array, and a digest the inside of an object.
        return self._vectors[0][others].tobytes(), repr(discrete) + digest(discrete)

    def named_settings(self) -> dict[str, str]:
        return self.layout.settings(self.input_places)

    def describe(self) -> dict[str, Any]:
        places = {"inputs": self.input_places, "outputs": self.output_places}
        return {kind: self.layout.describe(each) for kind, each in places.items()}

    def lead_in(self) -> int:
        return 0

    def builder(self, factory: Any) -> Callable[[], "ProblemEvaluator"]:
        return partial(type(self).from_factory, factory)

    def snapshot(self) -> Any:
        key = self.settings(), self.input_places.size, self.output_places.size
        if self._snapshot is None or self._snapshot[0] != key:
            self._snapshot = key, self.layout.snapshot(self.input_places, self.output_places)
        return self._snapshot[1]

    def load(self, snapshot: Snapshot) -> None:
        self.input_places, self.output_places = self.layout.load(snapshot)
        self._last_state = self._last_point = None

    def last_run(self) -> tuple[Array, Array] | None:
        """The point and the outputs of the latest run in this process, unless it failed."""
        if self._last_point is None or self._last_state is None:
            return None
        return self._last_point, self._last_state[0][self.output_places]

    def evaluate(self, points: Array, rows: Sequence[Indices] | None = None) -> Iterator[Finished]:
        with self._restoring(), _strict(self._nonlinear_solvers):
            self._warm_start()
            for position, point in enumerate(points):
                error = self._run(point)
                if error:
                    yield Finished(position, None, error)
                    continue
                values = self._vectors[0][self.output_places][None]
                wanted = NO_ROWS if rows is None else rows[position]
                yield Finished(position, values, "", self._linearize(wanted))

    def settle(self, point: Array) -> tuple[int, str]:
        """Leave the problem solved at `point`. Returns the runs it took, and any error."""
        self._warm_start()
        if self._last_point is not None and np.array_equal(self._last_point, point):
            self._vectors[0][self.input_places] = point
            return 0, ""
        with _strict(self._nonlinear_solvers):
            error = self._run(point)
        self._vectors[0][self.input_places] = point
        return 1, error

    def _warm_start(self) -> None:
        if self._last_state is None:
            self._last_state = [vector.copy() for vector in self._vectors]
        outputs, inputs = self._vectors
        outputs[~self._is_free] = self._last_state[0][~self._is_free]
        inputs[:] = self._last_state[1]

    def _run(self, point: Array) -> str:
        outputs, inputs = self._vectors
        outputs[self.input_places] = point
        self._last_point = None
        try:
            self._model.run_solve_nonlinear()
            error = "" if np.isfinite(outputs[self.output_places]).all() else NOT_FINITE
        except Exception as exception:
            error = describe_failure(exception)
        if error:  # what a failed solver leaves behind would spoil the next run
            self._warm_start()
        else:
            self._last_state, self._last_point = [outputs.copy(), inputs.copy()], point.copy()
        return error

    def _linearize(self, rows: Indices) -> Array | None:
        if not len(rows):
            return None
        of, wrt = (
            [self._sources[owner] for owner in np.unique(self._owner[places])]
            for places in (self.output_places, self.input_places)
        )
        try:
            with _strict(self._linear_solvers):
                return internals.total_derivatives(
                    self._model, of, wrt, self.output_places[rows], self.input_places
                )
        except Exception as exception:
            if not isinstance(exception, RuntimeError):
                describe_failure(exception)
            return np.full((len(rows), self.input_places.size), np.nan)

    @contextmanager
    def _restoring(self) -> Iterator[None]:
        saved = [vector.copy() for vector in self._vectors]
        try:
            yield
        finally:
            for vector, values in zip(self._vectors, saved, strict=True):
                vector[:] = values


def convert_units(name: str, given: str | None, wanted: str | None) -> tuple[float, float]:
    """The scale and offset from `given` to `wanted` units, for the variable `name`."""
    if given == wanted:
        return 1.0, 0.0
    if given is None or wanted is None:
        raise InputError(f"'{name}' has no units to convert to '{given or wanted}'. Drop units=.")
    try:
        scale, shift = om.unit_conversion(given, wanted)
    except (TypeError, ValueError, KeyError, NameError, SyntaxError):
        raise InputError(f"The units of '{name}', {given}, do not convert to {wanted}.") from None
    return float(scale), float(scale * shift)


def _enrol(known: Indices, places: Indices) -> tuple[Indices, Indices]:
    """`known` with the new `places` appended, and where in it each of `places` now stands."""
    slots = {place: slot for slot, place in enumerate(known.tolist())}
    found = [slots.setdefault(place, len(slots)) for place in places.tolist()]
    return np.array(list(slots), dtype=int), np.array(found, dtype=int)


def _iterates(solver: Any) -> bool:
    return solver is not None and "err_on_non_converge" in solver.options


def _repeatability(solvers: Sequence[Any]) -> float:
    """A loosely converged result depends on where its solver started."""
    loosest = [100 * solver.options[name] for solver in solvers for name in ("atol", "rtol")]
    return float(min(max([REPEATABILITY, *loosest]), 1e-3))


def _outer_solvers(system: Any) -> Iterator[Any]:
    """The iterating solvers, less those below a Newton solver, which checks their residuals."""
    if _iterates(system.nonlinear_solver):
        yield system.nonlinear_solver
    if not isinstance(system.nonlinear_solver, om.NewtonSolver):
        for child in system.system_iter(recurse=False):
            yield from _outer_solvers(child)


@contextmanager
def _strict(solvers: Sequence[Any]) -> Iterator[None]:
    """By default a solver that does not converge only prints a line."""
    lenient = [solver for solver in solvers if not solver.options["err_on_non_converge"]]
    for solver in lenient:
        solver.options["err_on_non_converge"] = True
    try:
        yield
    finally:
        for solver in lenient:
            solver.options["err_on_non_converge"] = False
